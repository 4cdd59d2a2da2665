"""One RTP stream of G.711: it plays a sound over and over, and hands on what it hears."""

import asyncio
import itertools
import secrets
import socket
from array import array
from collections.abc import Callable
from contextlib import suppress

from reprise.media.negotiation import FarEnd as FarEnd
from reprise.media.sounds import Samples
from reprise.runtime.base.clock import steady
from reprise_contracts.media.g711 import CODECS, RATE
from reprise_contracts.media.rtp import Packet, parse_packet, ticks_between
from reprise_contracts.sip.syntax import host_port

FRAME = 160  # samples
FRAME_S = FRAME / RATE

_MOST_BEHIND = 5  # frames. After a longer stall they are skipped, and not sent in a burst.
_LONGEST_GAP = RATE  # ticks. A greater jump is a new beginning, and not loss or disorder.
_SOURCE_HELD = 500  # ms
_LARGEST = 2048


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
        self._socket = _even_port(host)
        self.port: int = self._socket.getsockname()[1]
        self._ssrc, self._sequence = secrets.randbits(32), secrets.randbits(15)
        self._expected: tuple[int, int] | None = None  # SSRC and timestamp
        self._loop = asyncio.get_running_loop()
        self._epoch = self._loop.time() - secrets.randbits(20) * FRAME_S  # of timestamp 0
        self._timer: asyncio.TimerHandle | None = None
        self._loop.add_reader(self._socket, self._read)

    def direct(self, far: FarEnd | None) -> None:
        """Send there from now on, or nowhere."""
        if far == self.far:
            return
        self.far = far
        if self._timer:
            self._timer.cancel()
        if far and far.listens:
            self._send(far, self._frame_now(), first=True)

    def close(self) -> None:
        self.direct(None)
        if self._socket.fileno() >= 0:
            self._loop.remove_reader(self._socket)
            self._socket.close()

    def _frame_now(self) -> int:
        return int((self._loop.time() - self._epoch) / FRAME_S)

    def _send(self, far: FarEnd, frame: int, first: bool = False) -> None:
        if self._frame_now() - frame > _MOST_BEHIND:
            frame = self._frame_now()
        payload = CODECS[far.payload_type].encode(itertools.islice(self._sound, FRAME))
        self._sequence += 1
        packet = Packet(far.payload_type, self._sequence, frame * FRAME, self._ssrc, payload, first)
        with suppress(OSError):  # no route, or a full buffer: a lost packet like any other
            self._socket.sendto(bytes(packet), (far.host, far.port))
            self.sent += 1
        due_at = self._epoch + (frame + 1) * FRAME_S
        self._timer = self._loop.call_at(due_at, self._send, far, frame + 1)

    def _read(self) -> None:
        try:
            data, sender = self._socket.recvfrom(_LARGEST)
        except OSError:
            return
        packet, source = parse_packet(data), host_port(*sender[:2])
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


def _even_port(host: str) -> socket.socket:
    """RFC 3550 §11. An odd one will do if the system gives no other."""
    for tries_left in reversed(range(16)):
        sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            sock.bind((host, 0))
        except OSError:
            sock.close()
            raise
        if sock.getsockname()[1] % 2 == 0 or not tries_left:
            break
        sock.close()
    sock.setblocking(False)
    return sock
