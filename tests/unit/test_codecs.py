"""Each codec with real sound, with loss, and with what a far end may get wrong."""

import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from tests.support.codecs import needs_amr, without_amr
from tests.support.tones import share, sine

from reprise.media.codecs import AMR, AMR_WB, G722, PCMA, PCMU, libraries, open_codec
from reprise.media.sounds import level_db
from reprise_contracts.media import amr, g711
from reprise_contracts.media.amr import Frame, Payload


def each(*formats):
    cases = [
        pytest.param(it, id=f"{it.name} {it.fmtp}", marks=[needs_amr] * (it.name in amr.BANDS))
        for it in formats
    ]
    return pytest.mark.parametrize("format", cases)


ALIGNED = [replace(format, fmtp="octet-align=1") for format in (AMR, AMR_WB)]
every_format = each(PCMU, PCMA, G722, AMR, AMR_WB, *ALIGNED)
both_bands = each(AMR, AMR_WB)


def frames(format, count, hertz=440):
    return sine(hertz, 1, format.rate).reshape(50, -1)[:count]


def payloads(format, count, hertz=440):
    return list(map(open_codec(format).encode, frames(format, count, hertz)))


def speech(format, count):
    band = amr.BANDS[format.name]
    return [amr.unpack(band, each, False).frames[0] for each in payloads(format, count)]


def packed(format, *frames, request=amr.NO_REQUEST):
    return amr.pack(amr.BANDS[format.name], Payload(frames, request), False)


def modes_sent(codec, count):
    band = amr.BANDS[codec.format.name]
    sent = map(codec.encode, frames(codec.format, count))
    return [amr.unpack(band, payload, False).frames[0].type for payload in sent]


@every_format
def test_a_tone_comes_through_at_its_level_and_the_input_is_left_alone(format):
    codec, given = open_codec(format), frames(format, 20)
    heard = np.concatenate([codec.decode(codec.encode(frame)) for frame in given])
    assert heard.dtype == np.int16 and len(heard) == given.size
    assert share(heard, 440, format.rate, last_s=0.2) > 0.9
    assert abs(level_db(heard[given.size // 2 :]) - level_db(given[0])) <= 1
    assert np.array_equal(given, frames(format, 20))


@each(G722, AMR_WB)
def test_wideband_carries_what_a_telephone_band_cannot(format):
    heard = np.concatenate(list(map(open_codec(format).decode, payloads(format, 20, 5000))))
    assert share(heard, 5000, format.rate, last_s=0.2) > 0.8


@pytest.mark.parametrize(("format", "law"), [(PCMU, g711.PCMU), (PCMA, g711.PCMA)])
def test_g711_agrees_with_the_plain_tables_for_every_sample_and_code(format, law):
    codec, samples = open_codec(format), np.arange(-32800, 32800).astype(np.int16)
    assert b"".join(map(codec.encode, samples.reshape(-1, 160))) == law.encode(samples.tolist())
    assert codec.decode(bytes(range(256))).tolist() == law.decode(bytes(range(256))).tolist()


@every_format
def test_a_lost_frame_is_filled_and_a_long_loss_fades_out(format):
    codec = open_codec(format)
    heard = [codec.decode(payload) for payload in payloads(format, 15)]
    guesses = [codec.conceal() for _ in range(25)]
    assert {guess.shape for guess in guesses} == {(format.frame_samples,)}
    assert level_db(guesses[0]) > level_db(heard[-1]) - 12
    assert level_db(guesses[-1]) < -55 and not codec.in_silence


@each(PCMU, G722)
@pytest.mark.parametrize("hertz", [97, 233, 440])
def test_concealment_carries_the_wave_on_without_a_click(format, hertz):
    whole, lossy, sent = open_codec(format), open_codec(format), payloads(format, 8, hertz)
    true = np.concatenate([whole.decode(payload) for payload in sent]).astype(float)
    heard = [lossy.conceal() if at == 5 else lossy.decode(it) for at, it in enumerate(sent)]
    heard, size = np.concatenate(heard).astype(float), format.frame_samples
    gap = slice(5 * size, 6 * size)
    assert np.std(heard[gap] - true[gap]) < 0.3 * np.std(true[gap])
    steps = [np.abs(np.diff(sound[4 * size : 6 * size + 4])).max() for sound in (heard, true)]
    assert steps[0] < 1.5 * steps[1]


@every_format
def test_a_frame_of_the_wrong_size_or_type_is_not_encoded(format):
    (frame,) = frames(format, 1)
    for wrong in frame[:-1], frame[:0], frame.astype(np.int8), frame.astype(float), frame[:, None]:
        with pytest.raises(ValueError, match="samples of int16"):
            open_codec(format).encode(wrong)


@every_format
def test_a_frame_that_is_a_view_of_other_samples_is_encoded_like_a_copy(format):
    view = frames(format, 2).ravel()[::2]
    view.flags.writeable = False
    assert open_codec(format).encode(view) == open_codec(format).encode(view.copy())


@every_format
def test_a_malformed_payload_is_refused_and_leaves_no_mark(format):
    codec, untouched = open_codec(format), open_codec(format)
    for payload in payloads(format, 4):
        for wrong in b"", payload * 40, *[payload[:-1]] * (format.name in amr.BANDS):
            for read in codec.decode, codec.samples_in:
                with pytest.raises(ValueError, match="payload"):
                    read(wrong)
        assert codec.samples_in(payload) == format.frame_samples
        assert np.array_equal(codec.decode(payload), untouched.decode(payload))


@both_bands
def test_the_library_gets_only_known_frames_with_all_their_bytes(format, monkeypatch):
    band, chance, given = amr.BANDS[format.name], random.Random(1), []
    name = {"AMR": "Decoder_Interface_Decode", "AMR-WB": "D_IF_decode"}[format.name]
    real = libraries.functions()[name]
    spy = lambda state, frame, *rest: (given.append(frame), real(state, frame, *rest))  # noqa: E731
    monkeypatch.setitem(libraries.functions(), name, spy)
    codec = open_codec(format)
    assert not codec.conceal().any()
    assert not codec.decode(packed(format, Frame(band.sid, b"\xff" * 5))).any()
    assert codec.in_silence and not given  # its state is not fit for these until speech has come
    for kind in range(16):
        for length in range(70):
            before = len(given)
            payload = (15 << 12 | kind << 7 | 1 << 6).to_bytes(2) + chance.randbytes(length)
            fits = kind in band.bits and len(payload) == (band.bits[kind] + 10 + 7) // 8
            try:
                codec.decode(payload)
            except ValueError:
                assert not fits and len(given) == before
            else:
                assert fits and len(given) == before + 1
    assert {frame[0] >> 3 for frame in given} == {*band.modes, band.sid, amr.NO_DATA}
    assert min(map(len, given)) > 1 + 477 / 8


@both_bands
def test_several_frames_in_a_packet_sound_as_they_would_alone(format):
    said, one_by_one = speech(format, 12), open_codec(format)
    expected = np.concatenate([one_by_one.decode(packed(format, frame)) for frame in said])
    assert open_codec(format).samples_in(packed(format, *said)) == len(expected)
    assert np.array_equal(open_codec(format).decode(packed(format, *said)), expected)


@both_bands
def test_a_damaged_or_absent_frame_is_concealed(format):
    *before, last = speech(format, 8)
    (lossy := open_codec(format)).decode(packed(format, *before))
    expected = lossy.conceal()
    lost = [Frame(14)] if format is AMR_WB else []
    for frame in last._replace(good=False), Frame(amr.NO_DATA), *lost:
        (codec := open_codec(format)).decode(packed(format, *before))
        assert np.array_equal(codec.decode(packed(format, frame)), expected)


@both_bands
def test_a_pause_with_dtx_is_filled_with_noise_like_the_senders(format):
    band, rate, codec = amr.BANDS[format.name], format.rate, open_codec(format)
    noise = np.random.default_rng(1).normal(0, 30, 2 * rate).astype(np.int16)
    sent = with_dtx(format, np.concatenate([noise, sine(440, 0.2, rate)]))
    heard, pausing = [], []
    for frame in sent:  # a handset sends no packet for NO_DATA
        absent = frame.type == amr.NO_DATA
        heard.append(codec.conceal() if absent else codec.decode(packed(format, frame)))
        pausing.append(codec.in_silence)
    assert {frame.type for frame in sent[70:100]} == {band.sid, amr.NO_DATA}
    assert pausing == [frame.type >= band.sid for frame in sent] and not pausing[-1]
    assert abs(level_db(np.concatenate(heard[70:100])) - level_db(noise)) <= 6


def with_dtx(format, sound):
    """What a handset would send. Our own encoder never pauses."""
    call, coded, made = libraries.functions(), bytes(128), []
    wide = format is AMR_WB
    state = call["E_IF_init"]() if wide else call["Encoder_Interface_init"](1)
    encode = call["E_IF_encode" if wide else "Encoder_Interface_Encode"]
    for frame in sound.reshape(-1, format.frame_samples):
        length = encode(state, 2, frame.tobytes(), coded, int(wide))
        made.append(Frame(coded[0] >> 3 & 15, coded[1:length]))
    call["E_IF_exit" if wide else "Encoder_Interface_exit"](state)
    return made


@needs_amr
def test_a_mode_request_is_followed_through_the_mode_set_at_every_other_frame():
    codec = open_codec(replace(AMR, fmtp="mode-set=0,2,4,7"))
    assert modes_sent(codec, 3) == [7, 7, 7]
    codec.decode(packed(AMR, Frame(amr.NO_DATA), request=0))
    assert modes_sent(codec, 7) == [7, 4, 4, 2, 2, 0, 0]
    for outside in 5, 12:
        codec.decode(packed(AMR, Frame(amr.NO_DATA), request=outside))
        assert modes_sent(codec, 2) == [0, 0]
    codec.decode(packed(AMR, Frame(amr.NO_DATA)))
    assert modes_sent(codec, 8) == [2, 2, 4, 4, 7, 7, 7, 7]


@both_bands
def test_every_mode_carries_a_tone(format):
    for mode in amr.BANDS[format.name].modes:
        only = replace(format, fmtp=f"mode-set={mode}")
        assert modes_sent(open_codec(only), 1) == [mode]
        heard = np.concatenate(list(map(open_codec(format).decode, payloads(only, 15))))
        assert share(heard, 440, format.rate, last_s=0.2) > 0.7


WITHOUT = """
import sys
from reprise.media import codecs, negotiation, sounds
print(codecs.shortfall())
print(*codecs.available())
print(negotiation.Negotiation("127.0.0.1", 4000, codecs.available()).offer().media[0].lines[0])
assert "numpy" not in sys.modules
codec = codecs.open_codec(codecs.G722)
print(len(codec.encode(codec.conceal())))
codecs.open_codec(codecs.AMR_WB)
"""


@pytest.mark.parametrize(
    ("hidden", "packages", "left", "offered"),
    [
        ((), "libopencore-amrnb0 libopencore-amrwb0 libvo-amrwbenc0", "", ""),
        pytest.param(("vo-amrwbenc",), "libvo-amrwbenc0", "AMR ", "98 99 ", marks=needs_amr),
    ],
)
def test_without_a_library_its_package_is_named_and_the_other_codecs_work(
    tmp_path, hidden, packages, left, offered
):
    environment = without_amr(tmp_path, *hidden)
    command = [sys.executable, "-c", WITHOUT]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    told, *rest = done.stdout.splitlines()
    assert f"`apt install {packages}`" in told
    assert rest == [f"G722 {left}PCMU PCMA", f"m=audio 4000 RTP/AVP 9 {offered}0 8 101", "160"]
    assert done.stderr.endswith("ValueError: the codec AMR-WB is not available\n")
