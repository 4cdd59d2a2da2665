"""What a receiver knows of one RTP source: order, loss and jitter (RFC 3550 §A.1, §A.3, §A.8)."""

from reprise_contracts.media.rtcp import Block
from reprise_contracts.media.rtp import Packet, ticks_between
from reprise_contracts.time import Millis

MOST_DROPOUT = 3000  # packets
_MOST_MISORDER = 100
_WINDOW = 2 ** (_MOST_MISORDER + 1) - 1


class Reception:
    """Unlike §A.1 it leaves repeats out, so that they cannot hide loss."""

    def __init__(self, first: Packet) -> None:
        self.ssrc = first.ssrc
        self.jitter_ms = 0.0
        self._lost_before = 0  # its sender began to count anew
        self._timed: tuple[int, Millis] | None = None
        self._begin(first.sequence)

    def _begin(self, sequence: int) -> None:
        self._first, self._highest = sequence, sequence - 1
        self._received = self._seen = 0  # a bit for each of the latest numbers
        self._told = 0, 0
        self._after_jump: int | None = None

    @property
    def lost(self) -> int:
        return self._lost_before + max(0, self._expected - self._received)

    def place(self, sequence: int) -> int | None:
        """Count a packet. The result is 0 for the newest, and otherwise how far it is behind that.

        It is None for a repeat, and for a wild number unless the packet before led up to it.
        """
        ahead = (sequence - self._highest + 2**15) % 2**16 - 2**15
        if not -_MOST_MISORDER <= ahead < MOST_DROPOUT:
            if sequence != self._after_jump:
                self._after_jump = (sequence + 1) % 2**16
                return None
            self._lost_before = self.lost
            self._begin(sequence)
            ahead = 1
        if ahead > 0:
            self._highest += ahead
            self._seen = self._seen << ahead & _WINDOW
        behind = max(0, -ahead)
        if self._seen >> behind & 1:
            return None
        self._seen |= 1 << behind
        self._first = min(self._first, self._highest - behind)
        self._received += 1
        return behind

    def time(self, timestamp: int, now: Millis, clock_rate: int) -> None:
        """For packets of sound only: an event's timestamp stands still."""
        if self._timed:
            apart_ms = ticks_between(self._timed[0], timestamp) * 1000 / clock_rate
            if (change_ms := abs(now - self._timed[1] - apart_ms)) < 3000:  # or a new time base
                self.jitter_ms += (change_ms - self.jitter_ms) / 16
        self._timed = timestamp, now

    def block(self, clock_rate: int, last_report: int, since_report: int) -> Block | None:
        """For the next report, if anything has come since the last."""
        expected, received = self._expected - self._told[0], self._received - self._told[1]
        if not received:
            return None
        self._told = self._expected, self._received
        fraction = max(0, expected - received) * 256 // max(expected, 1)
        jitter = round(self.jitter_ms * clock_rate / 1000)
        return Block(
            self.ssrc, fraction, self.lost, self._highest, jitter, last_report, since_report
        )

    @property
    def _expected(self) -> int:
        return self._highest - self._first + 1
