"""RFC 4867's two packings, and its parameters."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.media import amr
from reprise_contracts.media.amr import NARROW, WIDE, Frame, Parameters, Payload

bands = st.sampled_from([NARROW, WIDE])


def bits(text):
    text = text.replace(" ", "")
    return int(text + "0" * (-len(text) % 8), 2).to_bytes((len(text) + 7) // 8)


@st.composite
def payloads(draw):
    band, frames = draw(bands), []
    for kind in draw(st.lists(st.sampled_from(list(band.bits)), min_size=1, max_size=12)):
        size = band.bits[kind]
        data = (draw(st.integers(0, 2**size - 1)) << -size % 8).to_bytes((size + 7) // 8)
        frames.append(Frame(kind, data, draw(st.booleans())))
    return band, Payload(tuple(frames), draw(st.integers(0, 15))), draw(st.booleans())


def test_the_examples_of_the_rfc_are_written_bit_for_bit():
    speech = "10" * 74
    one = Payload((Frame(4, bits(speech)),))
    assert amr.pack(NARROW, one, False) == bits(f"1111 0 0100 1 {speech}")  # §4.3.5.1

    slow, sid, faster = "110" * 44, "1" * 40, "011" * 59
    four = Frame(0, bits(slow)), Frame(9, bits(sid)), Frame(15), Frame(1, bits(faster))
    expected = bits(f"0001 100001 110011 111111 000011 {slow} {sid} {faster}")  # §4.3.5.2
    assert amr.pack(WIDE, Payload(four, request=1), False) == expected and len(expected) == 48

    frame = Frame(5, bits("101" * 53))
    expected = bits("0110 0000 1 0101 1 00 0 0101 1 00") + 2 * frame.data  # §4.4.5.1
    assert amr.pack(NARROW, Payload((frame, frame), request=6), True) == expected


@given(payloads())
def test_a_payload_reads_as_it_was_written_and_only_at_its_own_length(case):
    band, payload, aligned = case
    data = amr.pack(band, payload, aligned)
    assert amr.unpack(band, data, aligned) == payload
    for wrong in data[:-1], data[: len(data) // 2], data + b"\0":
        with pytest.raises(ValueError, match=r"cut short|longer than"):
            amr.unpack(band, wrong, aligned)


def test_whatever_the_first_two_bytes_say_each_frame_is_whole_or_the_payload_is_refused():
    for band in NARROW, WIDE:
        accepted = set()
        for head in range(2**12):
            for length in (0, 5, 12, 30, 59):
                try:
                    payload = amr.unpack(band, (head << 4).to_bytes(2) + bytes(length), False)
                except ValueError:
                    continue
                for frame in payload.frames:
                    assert 0 <= 8 * len(frame.data) - band.bits[frame.type] < 8
                    accepted.add(frame.type)
        assert {band.modes[-1], band.sid, amr.NO_DATA} <= accepted


@pytest.mark.parametrize(("band", "reserved"), [(NARROW, range(9, 15)), (WIDE, range(10, 14))])
def test_a_reserved_frame_type_spoils_the_packet(band, reserved):
    for kind in reserved:
        with pytest.raises(ValueError, match=f"no frame type {kind}"):
            amr.unpack(band, bytes([0xF0, kind << 3 | 4]) + bytes(5), True)


def test_a_small_packet_cannot_stand_for_a_long_sound():
    with pytest.raises(ValueError, match="more than 12 frames"):
        amr.unpack(WIDE, b"\xf0" + b"\xfc" * 12 + b"\x7c", True)


def test_reserved_and_padding_bits_are_ignored():
    sid = Frame(8, b"\xff\xff\xff\xff\xfe")
    assert amr.unpack(NARROW, b"\xff\x47" + b"\xff" * 5, True) == Payload((sid,))


@pytest.mark.parametrize(
    ("fmtp", "read"),
    [
        ("", Parameters()),
        ("mode-change-capability=2;max-red=220", Parameters()),
        ("Octet-Align=1; mode-set=7, 0,2 ;", Parameters(True, (0, 2, 7))),
        ("octet-align", Parameters(True)),
        ("octet-align=0;crc=0;robust-sorting=0;unheard-of=3", Parameters()),
    ],
)
def test_parameters_are_read_as_phones_write_them(fmtp, read):
    assert amr.parse_parameters(NARROW, fmtp) == read == amr.parse_parameters(NARROW, str(read))


@pytest.mark.parametrize(
    "fmtp",
    ["crc=1", "robust-sorting=1", "interleaving=4", "octet-align=2", "mode-set=8", "mode-set="],
)
def test_a_form_that_we_cannot_read_is_named(fmtp):
    with pytest.raises(ValueError, match=fmtp.partition("=")[0]):
        amr.parse_parameters(NARROW, fmtp)
