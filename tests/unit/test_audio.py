"""G.711, RTP packets, and streams over real sockets."""

import socket
import warnings
import wave
from array import array
from contextlib import closing
from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise.cli.scratch import until
from reprise.media.negotiation import Negotiation
from reprise.media.sounds import read_wav, tone
from reprise.media.stream import FarEnd, Stream
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.media.g711 import PCMA, PCMU
from reprise_contracts.media.rtp import Packet, parse_packet
from reprise_contracts.sip import sdp

HOST = "127.0.0.1"


@pytest.mark.parametrize(("codec", "law"), [(PCMU, "ulaw"), (PCMA, "alaw")], ids=["PCMU", "PCMA"])
def test_every_sample_and_code_agrees_with_audioop(codec, law):
    with warnings.catch_warnings(action="ignore"):
        audioop = import_module("audioop")  # from Python 3.13 on, audioop-lts has it
    samples, codes = array("h", range(-32768, 32768)), bytes(range(256))
    assert codec.encode(samples) == getattr(audioop, f"lin2{law}")(samples.tobytes(), 2)
    assert codec.decode(codes).tobytes() == getattr(audioop, f"{law}2lin")(codes, 2)


@given(st.integers(-32768, 32767), st.sampled_from([PCMU, PCMA]))
def test_a_sample_comes_back_within_its_step(sample, codec):
    assert abs(codec.decode(codec.encode([sample]))[0] - sample) <= abs(sample) / 16 + 16


@given(st.integers(0, 2**16 - 1), st.integers(0, 2**32 - 1), st.binary(), st.booleans())
def test_a_packet_reads_as_it_was_written(sequence, timestamp, payload, marker):
    packet = Packet(8, sequence, timestamp, 7, payload, marker)
    assert parse_packet(bytes(packet)) == packet


@given(st.integers(0x80, 0xBF), st.binary(max_size=90))
def test_any_bytes_are_a_packet_or_none(flags, rest):
    packet = parse_packet(bytes([flags]) + rest)
    assert packet is None or packet.payload in rest


def test_sources_extension_and_padding_are_not_taken_for_sound():
    data = bytes.fromhex("b1 00 0001 000000a0 00000007 00000009 bede0001 10ff0000 7f7e 000003")
    assert parse_packet(data) == Packet(0, 1, 160, 7, b"\x7f\x7e")
    assert parse_packet(bytes.fromhex("80c8 0006") + bytes(24)) is None  # RTCP


async def test_a_stream_plays_its_sound_and_follows_a_new_address_and_codec():
    sound, first, second = tone(440), array("h"), array("h")
    with (
        closing(Stream(HOST, sound, lambda _: None)) as speaker,
        closing(Stream(HOST, sound, first.extend)) as one,
        closing(Stream(HOST, sound, second.extend)) as other,
    ):
        speaker.direct(FarEnd(HOST, one.port, 0))
        await until(lambda: one.received >= 3)
        speaker.direct(FarEnd(HOST, other.port, 8))
        sent_before = speaker.sent - 1
        await until(lambda: other.received >= 3)
    assert one.received == sent_before and one.sent == 0  # it was told of no far end
    assert first[:160] == PCMU.decode(PCMU.encode(sound[:160]))
    assert second[:160] == PCMA.decode(PCMA.encode(sound[160 * sent_before :][:160]))


async def test_loss_is_silence_and_a_repeat_or_a_second_voice_is_not_heard():
    heard = array("h")
    with (
        closing(Stream(HOST, tone(440), heard.extend)) as stream,
        socket.socket(type=socket.SOCK_DGRAM) as far,
        socket.socket(type=socket.SOCK_DGRAM) as stranger,
    ):
        for sender, timestamp in (far, -2), (far, -2), (stranger, 0), (far, 2), (far, 0), (far, 4):
            sender.sendto(bytes(Packet(0, 1, timestamp, 7, b"\x80\x80")), (HOST, stream.port))
        await until(lambda: len(heard) >= 8)
    assert [bool(sample) for sample in heard] == [1, 1, 0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("host", "direction"),
    [
        ("media.invalid", "sendrecv"),
        ("224.0.0.1", "sendrecv"),
        ("0.0.0.0", "sendrecv"),
        ("::1", "sendrecv"),
        (HOST, "sendonly"),
        (HOST, "inactive"),
    ],
)
def test_audio_goes_only_to_an_address_that_asks_for_it(host, direction):
    negotiation = Negotiation(HOST, 4000)
    negotiation.answer(sdp.offer(host, 5000, direction))
    assert not (negotiation.far and negotiation.far.listens)


def test_a_file_of_another_rate_is_converted_and_a_wrong_one_is_named(tmp_path):
    with wave.open(str(path := tmp_path / "stereo.wav"), "wb") as file:
        file.setparams((2, 2, 44100, 0, "NONE", ""))
        file.writeframes(array("h", [1000, 3000] * 4410).tobytes())
    assert read_wav(path) == array("h", [2000] * 800)
    for content in b"", b"ID3 and so on, for a while":
        path.write_bytes(content)
        with pytest.raises(OperatorError, match=r"stereo\.wav: .*16-bit PCM"):
            read_wav(path)
