"""One RTP stream of G.711: it plays a sound over and over, and hands on what it hears.

It hears whoever sends first, so it suits a test or a demonstration. A service uses `Session`.
"""

import itertools
from array import array
from collections.abc import Callable

from reprise.media.negotiation import FarEnd as FarEnd
from reprise.media.ports import Address, Ports
from reprise.media.sounds import Samples
from reprise.media.ticker import ticker
from reprise.runtime.base.clock import steady
from reprise.runtime.base.machine import entropy
from reprise_contracts.media.g711 import CODECS, RATE
from reprise_contracts.media.rtp import Packet, parse_packet, ticks_between
from reprise_contracts.sip.syntax import host_port

FRAME = 160  # samples
FRAME_S = FRAME / RATE

_LONGEST_GAP = RATE  # ticks. A greater jump is a new beginning, and not loss or disorder.
_SOURCE_HELD = 500  # ms


class Stream:
    """Sends to the far end alone, wherever packets come from.

    It hears one source at a time: the far end's own address, or, while that is silent, another,
    since a NAT changes it. There is no jitter buffer: a late packet is dropped, and silence
    stands in its place. Raises OSError if there is no port to be had.
    """

    def __init__(self, host: str, sound: Samples, on_sound: Callable[[Samples], None]) -> None:
        self.far: FarEnd | None = None
        self.source = ""  # of the latest packet
        self.heard_at = 0  # steady time
        self.sent = self.received = 0
        self._sound = itertools.chain.from_iterable(itertools.repeat(sound))
        self._on_sound = on_sound
        self._port, unused = Ports(host).take()
        unused.close()
        self.port = self._port.number
        self._ssrc, self._sequence = entropy().getrandbits(32), entropy().getrandbits(15)
        self._origin = entropy().getrandbits(32)  # the timestamp of tick 0
        self._expected: tuple[int, int] | None = None  # SSRC and timestamp
        self._ticker = ticker()
        self._stop: Callable[[], None] = lambda: None
        self._frame = -1  # the number of the last tick that we sent for
        self._port.listen(self._receive)

    def direct(self, far: FarEnd | None) -> None:
        """Send there from now on, or nowhere."""
        if far == self.far:
            return
        self.far = far
        self._stop()
        if far and far.listens:
            self._send(far, first=True)
            self._stop = self._ticker.every(lambda: self._send(far))

    def close(self) -> None:
        self.direct(None)
        self._port.close()

    def _send(self, far: FarEnd, first: bool = False) -> None:
        if not first and self._ticker.count <= self._frame:
            return
        self._frame = max(self._frame + 1, self._ticker.count)
        payload = CODECS[far.payload_type].encode(itertools.islice(self._sound, FRAME))
        self._sequence += 1
        timestamp = self._origin + self._frame * FRAME
        packet = Packet(far.payload_type, self._sequence, timestamp, self._ssrc, payload, first)
        self.sent += self._port.send(bytes(packet), (far.host, far.port))

    def _receive(self, data: bytes, sender: Address) -> None:
        packet, source = parse_packet(data), host_port(*sender)
        if not packet or packet.payload_type not in CODECS:
            return
        known = source in (self.source, self.far and self.far.address)
        if not known and steady() < self.heard_at + _SOURCE_HELD:
            return
        gap = 0
        if self._expected and self._expected[0] == packet.ssrc:
            gap = ticks_between(self._expected[1], packet.timestamp)
        if -_LONGEST_GAP <= gap < 0:
            return
        self._expected = packet.ssrc, packet.timestamp + len(packet.payload)
        self.source, self.heard_at = source, steady()
        self.received += 1
        silence = array("h", [0]) * (gap if gap <= _LONGEST_GAP else 0)
        self._on_sound(silence + CODECS[packet.payload_type].decode(packet.payload))
