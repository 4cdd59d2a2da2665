"""Streams of real-time text on a virtual clock: their pace, their limits, and loss."""

import asyncio

import pytest
from tests.support.rtp_lab import ELSEWHERE, HERE, THERE, on_a_virtual_network

from reprise.media import text
from reprise.media.ports import Port, Ports
from reprise.runtime.base.clock import steady
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.media import red, t140
from reprise_contracts.media.rtp import Packet, parse_packet
from reprise_contracts.media.t140 import LOST, NEW_LINE
from reprise_contracts.sip import sdp

RED = ["a=rtpmap:98 t140/1000", "a=rtpmap:100 red/1000", "a=fmtp:100 98/98/98"]


class Scene:
    """A stream of ours, and a bare port as its far end."""

    def __init__(self, formats="100 98", *lines):
        self.keys, self.troubles, self.packets = [], [], []
        self.stream = text.TextStream(Ports(HERE), self.keys.append, self.troubles.append)
        self.port = Port(THERE, 4000)
        self.port.listen(lambda data, _: self.packets.append((steady(), parse_packet(data))))
        offer = sdp.offer(THERE, 0)
        offer.media = [sdp.Media([f"m=text 4000 RTP/AVP {formats}", *RED, *lines])]
        self.target = HERE, self.stream.offers.answer(offer, offer.media)[0].port
        self.stream.follow()

    def send(self, sequence, words, port=None):
        (port or self.port).send(bytes(Packet(98, sequence, 0, 7, words.encode())), self.target)

    async def read(self, after_s):
        await asyncio.sleep(after_s)
        return "".join(self.keys)


@on_a_virtual_network
async def test_a_key_goes_at_once_is_repeated_twice_and_then_only_keep_alives_go(network):
    scene = Scene()
    await asyncio.sleep(2)
    scene.packets.clear()
    began = steady()
    scene.stream.write("H")
    await asyncio.sleep(0.1)
    scene.stream.write("i")
    await asyncio.sleep(11)
    sent = [(round(at - began, -2), p.marker, red.unpack(p.payload)) for at, p in scene.packets]
    assert sent == [
        (0, True, [b"", b"", b"H"]),
        (300, False, [b"", b"H", b"i"]),
        (600, False, [b"H", b"i", b""]),
        (900, False, [b"i", b"", b""]),
        (10900, True, [b"", b"", t140.KEEP_ALIVE.encode()]),
    ]


@pytest.mark.parametrize(("line", "cps"), [("a=sendrecv", 30), ("a=fmtp:98 cps=2", 2)])
@on_a_virtual_network
async def test_a_long_text_goes_at_the_far_ends_pace_and_no_more_can_wait(network, line, cps):
    scene = Scene("98", line)
    scene.stream.write("é" * text.MOST_UNSENT)
    with pytest.raises(OperatorError, match="at most 2000"):
        scene.stream.write("x")
    await asyncio.sleep(10)
    sent = b"".join(packet.payload for _, packet in scene.packets).decode().count("é")
    assert 9 * cps <= sent <= 11 * cps
    scene.stream.close()
    assert scene.troubles == [f"this real-time text was NOT SENT: {'é' * (2000 - sent)}"]


@on_a_virtual_network
async def test_a_gap_is_marked_after_a_second_and_another_host_is_not_heard(network):
    scene = Scene()
    scene.send(1, "a")
    await asyncio.sleep(0.05)
    scene.send(3, "c")
    stranger = Port(ELSEWHERE, 4000)
    for sequence in (2, 3, 4):
        scene.send(sequence, "X", stranger)
    assert await scene.read(0.9) == "a"
    assert await scene.read(0.3) == f"a{LOST}c"


@on_a_virtual_network
async def test_a_flood_is_cut_and_marked_and_the_caller_is_heard_after_it(network):
    scene = Scene()
    for sequence in range(1000):
        scene.send(sequence, "x\n" * 50)
        await asyncio.sleep(0.005)
    read = await scene.read(0.2)
    assert len(scene.keys) <= 53
    assert LOST in read
    assert len(read.replace(LOST, "")) <= text.TAKEN_AT_ONCE + 5.2 * text.TAKEN_CPS
    assert read.count(NEW_LINE) <= text.TAKEN_LINES_AT_ONCE + 6
    scene.send(1000, "help")
    assert (await scene.read(0.2)).endswith("help")
