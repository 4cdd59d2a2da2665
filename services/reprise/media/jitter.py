"""When each packet is to be played. It reads no clock: its time is the frames taken from it.

Playing begins with no delay. A packet that comes after its turn puts playing back by as much as it
missed. A delay that no packet has needed for some seconds is `spare`, and the reader sheds it by
taking two frames for one. A sender's fast or slow clock needs nothing more.
"""

from collections import deque
from heapq import heappop, heappush

from reprise_contracts.media.rtp import ticks_between

MOST_DELAY = 10  # frames

_SPAN = 50  # frames, for each of which the least lead is kept
_SPANS = 4
_LONGEST_JUMP = 50  # frames. A greater one is a new time base, and not delay.
_MOST_HELD = 128  # packets


class JitterBuffer:
    """For one stream, without repeats. `frame` is 20 ms in ticks of the RTP clock.

    A packet's *place* is its timestamp on a scale of our own, which neither wraps nor jumps.
    Its *lead* is the number of whole frames that it has to wait.
    """

    def __init__(self, frame: int) -> None:
        self._frame = frame
        self._held: list[tuple[int, bytes]] = []  # a heap, by place
        self._position = 0  # the place of the next frame
        self._played = -1  # that of the last packet to be taken
        self._newest: tuple[int, int] | None = None  # timestamp and place
        self._spacing = frame
        self._leads: deque[int] = deque(maxlen=_SPANS)
        self._least: int | None = None  # in the span that has begun
        self._taken = 0

    @property
    def depth(self) -> int:
        """The frames that the newest packet has still to wait."""
        if not (self._newest and self._held):
            return 0
        return (self._newest[1] - self._position) // self._frame

    @property
    def spare(self) -> int:
        """The frames of delay that could go without making any recent packet late."""
        if len(self._leads) < 2:
            return 0
        return min(self._leads) if self._least is None else min(self._least, *self._leads)

    def put(self, timestamp: int, payload: bytes, *, newest: bool = True) -> bool:
        """Say whether it will be played. A packet is `newest` by its sequence number."""
        if len(self._held) >= _MOST_HELD:
            return False
        if (place := self._place(timestamp, newest)) is None:
            return False
        lead = (place - self._position) // self._frame
        in_order = place > self._played
        if lead < 0 and (in_order or self.depth - lead <= MOST_DELAY):
            self._shift(-lead)
            lead = 0
        if not in_order:
            if lead == 0:
                self._least = 0
            return False
        if self._least is None or lead < self._least:
            self._least = lead
        heappush(self._held, (place, payload))
        return True

    def take(self) -> list[tuple[int, bytes]]:
        """The packets that begin in the next frame, each with how many ticks into it."""
        due, start = [], self._position
        self._position += self._frame
        while self._held and self._held[0][0] < self._position:
            self._played, payload = heappop(self._held)
            due.append((self._played - start, payload))
        self._taken += 1
        if self._taken % _SPAN == 0 and self._least is not None:
            self._leads.append(self._least)
            self._least = None
        return due

    def shed(self) -> None:
        """Note that a frame has been taken out of turn."""
        self._adjust(-1)

    def rebase(self) -> None:
        """The next packet has another time base. It is played after those that wait."""
        self._newest = None

    def _place(self, timestamp: int, newest: bool) -> int | None:
        if self._newest:
            apart = ticks_between(self._newest[0], timestamp)
            place = self._newest[1] + apart
            if not newest:
                return place if apart < 0 else None  # it is of an earlier time base
            if apart > 0 and abs(place - self._position) <= _LONGEST_JUMP * self._frame:
                self._newest = timestamp, place
                self._spacing = min(apart, MOST_DELAY * self._frame)
                return place
        last = max(self._held)[0] if self._held else self._played
        place = max(self._position, last + self._spacing) if last >= 0 else max(self._position, 0)
        self._newest = timestamp, place
        return place

    def _shift(self, frames: int) -> None:
        self._position -= frames * self._frame
        self._adjust(frames)

    def _adjust(self, frames: int) -> None:
        self._leads = deque((max(0, lead + frames) for lead in self._leads), _SPANS)
        if self._least is not None:
            self._least = max(0, self._least + frames)
