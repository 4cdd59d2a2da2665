"""Our payloads as tshark reads them, and through rtpengine's own packing and codecs."""

import asyncio
import socket
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from tests.support.codecs import needs_amr
from tests.support.rtpengine import running_rtpengine
from tests.support.tones import frames_of, share, sine

from reprise.media.codecs import AMR, AMR_WB, open_codec
from reprise.media.negotiation import Negotiation
from reprise.runtime.ports import claim_port
from reprise_contracts.media import amr
from reprise_contracts.media.amr import Frame, Payload
from reprise_contracts.media.rtp import Packet, parse_packet
from reprise_contracts.sip import sdp

pytestmark = [pytest.mark.slow, needs_amr]

HOST = "127.0.0.1"
PACKINGS = {False: "RFC 3267 BW-efficient", True: "RFC 3267 octet aligned"}


def capture(payloads):
    """A pcap file of bare RTP packets, of the link type that is kept for users."""
    data = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 147)
    for at, payload in enumerate(payloads):
        packet = bytes(Packet(96, at, 0, 1, payload))
        data += struct.pack("<IIII", at, 0, len(packet), len(packet)) + packet
    return data


@pytest.mark.parametrize("aligned", PACKINGS, ids=PACKINGS.values())
@pytest.mark.parametrize("format", [AMR, AMR_WB], ids=lambda format: format.name)
def test_tshark_reads_every_mode_and_a_packet_of_several_frames(tool, format, aligned):
    band, sent = amr.BANDS[format.name], []
    for mode in band.modes:
        codec = open_codec(replace(format, fmtp=f"mode-set={mode};octet-align={aligned:d}"))
        sent.append(codec.encode(sine(440, 0.02, format.rate)))
    (speech,) = amr.unpack(band, sent[2], aligned).frames
    several = speech, Frame(band.sid, bytes(5)), Frame(amr.NO_DATA), speech._replace(good=False)
    sent += [amr.pack(band, Payload(several, request=1), aligned), sent[-1][:-1]]

    short, mode = ("wb", "Wideband AMR") if format is AMR_WB else ("nb", "Narrowband AMR")
    fields = f"amr.{short}.cmr", f"amr.{short}.toc.ft", "amr.toc.q", "_ws.expert.message"
    options = [
        'uat:user_dlts:"User 0 (DLT=147)","rtp","0","","0",""',
        f"amr.encoding.version:{PACKINGS[aligned]}",
        f"amr.mode:{mode}",
    ]
    command = [tool("tshark"), "-n", "-r", "-", "-d", "rtp.pt==96,amr", "-T", "fields"]
    command += [*(f"-o{option}" for option in options), *(f"-e{field}" for field in fields)]
    done = subprocess.run(command, input=capture(sent), capture_output=True, check=True)
    *whole, cut = [line.split("\t") for line in done.stdout.decode().splitlines()]
    assert whole == [
        *(["15", str(mode), "1", ""] for mode in band.modes),
        ["1", f"2,{band.sid},15,2", "1,1,1,0", ""],
    ]
    assert aligned or cut[-1], "tshark measures this packing, so it must object to a lost byte"


@pytest.fixture(scope="module")
async def relay(tool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("relay")
    with claim_port() as port:
        async with running_rtpengine(tool("rtpengine"), folder, port, HOST) as daemon:
            yield daemon.control


class End:
    def __init__(self, sock, codec):
        sock.bind((HOST, 0))
        sock.setblocking(False)
        self.sock, self.negotiation = sock, Negotiation(HOST, sock.getsockname()[1], [codec])

    def say(self, hertz):
        far = self.negotiation.far
        codec = open_codec(format := far.format)
        for at, frame in enumerate(frames_of(sine(hertz, 0.6, format.rate), format.rate)):
            ticks = (at + 1) * format.frame_ticks
            packet = Packet(far.payload_type, at + 1, ticks, hertz, codec.encode(frame))
            self.sock.sendto(bytes(packet), (far.host, far.port))

    async def share_of(self, hertz):
        codec, heard = open_codec(format := self.negotiation.far.format), []
        async with asyncio.timeout(20):
            while len(heard) < 20:
                data = await asyncio.get_running_loop().sock_recv(self.sock, 2048)
                packet = parse_packet(data)
                assert packet.payload_type == format.payload_type, "is libavcodec-extra installed?"
                heard.append(codec.decode(packet.payload))
        return share(np.concatenate(heard), hertz, format.rate, last_s=0.2)


@pytest.mark.parametrize(
    ("codec", "aligned"),
    [("AMR", False), ("AMR-WB", False), ("AMR", True), ("AMR-WB", True), ("G722", False)],
)
async def test_rtpengine_turns_our_packets_into_g711_and_back(relay, codec, aligned):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as one,
        socket.socket(type=socket.SOCK_DGRAM) as other,
    ):
        caller, callee = End(one, codec), End(other, "PCMA")
        offer = caller.negotiation.offer()
        media = offer.media[0]
        media.lines[0] = f"m=audio {media.port} RTP/AVP {media.formats[aligned]}"
        call = {"call-id": f"{codec}-{aligned}", "from-tag": "a"}
        asked = {"command": "offer", "sdp": bytes(offer), "codec": {"transcode": ["PCMA"]}}
        passed = await relay.command(call | asked)
        answer = callee.negotiation.answer(sdp.parse_sdp(passed["sdp"]))
        asked = {"command": "answer", "sdp": bytes(answer), "to-tag": "b"}
        caller.negotiation.settle(sdp.parse_sdp((await relay.command(call | asked))["sdp"]))
        agreed = caller.negotiation.far.format
        assert agreed.name == codec and ("octet-align=1" in agreed.fmtp) == aligned

        caller.say(440), callee.say(1150)
        assert await callee.share_of(440) > 0.9
        assert await caller.share_of(1150) > 0.9
