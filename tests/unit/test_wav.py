"""Resampling, and WAV files as programs write them."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.tones import sine

from reprise.media.resampling import Resampler, resample
from reprise.media.sounds import level_db
from reprise.media.wav import Sound, load_wav, parse_wav, wav_bytes
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.media.g711 import PCMA, PCMU

SOUND = sine(440, 0.05, 16000)
rates = st.sampled_from([8000, 11025, 16000, 44100, 48000])


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 48000])
@pytest.mark.parametrize("hertz", [300, 3200])
def test_a_whole_sound_keeps_its_wave_and_its_time_at_another_rate(rate, hertz):
    for old, new in (rate, 16000), (16000, rate):
        made, true = resample(sine(hertz, 0.2, old), old, new), sine(hertz, 0.2, new)
        assert len(made) == len(true)
        assert np.abs(made - true)[200:-200].max() < 0.002 * true.max()


@pytest.mark.parametrize("hertz", [4050, 5000, 7900])
def test_what_the_lower_rate_cannot_hold_is_removed_and_not_folded_down(hertz):
    loud = sine(hertz, 0.1, 16000)
    assert level_db(Resampler(16000, 8000)(loud)[100:]) < level_db(loud) - 65


@given(rates, rates, st.lists(st.integers(0, len(SOUND)), max_size=6))
def test_a_stream_is_the_same_however_it_is_cut(old, new, cuts):
    pieces = map(Resampler(old, new), np.split(SOUND, sorted(cuts)))
    assert np.array_equal(np.concatenate(list(pieces)), Resampler(old, new)(SOUND))


@given(rates.filter(lambda rate: rate % 50 == 0), st.sampled_from([8000, 16000]))
def test_a_frame_gives_a_frame(old, new):
    resampler = Resampler(old, new)
    assert {len(resampler(np.zeros(old // 50, np.int16))) for _ in range(3)} == {new // 50}


def test_an_overshoot_is_clipped_and_does_not_wrap():
    step = np.repeat(np.array([-32768, 32767], np.int16), 100)
    made = resample(step, 8000, 16000)
    assert made[:198].max() < 0 < made[200:].min()


def chunk(name, data, size=None):
    return (
        name + struct.pack("<I", len(data) if size is None else size) + data + bytes(len(data) % 2)
    )


def wav(data, coding=1, width=2, channels=1, rate=16000, *, extensible=False, size=None, extra=b""):
    block, tag = width * channels, 0xFFFE if extensible else coding
    described = struct.pack("<HHIIHH", tag, channels, rate, rate * block, block, 8 * width)
    if extensible:
        described += struct.pack("<HHIH14x", 22, 8 * width, 0, coding)
    chunks = extra + chunk(b"fmt ", described) + extra + chunk(b"data", bytes(data), size)
    return chunk(b"RIFF", b"WAVE" + chunks + (extra if size is None else b""), size)


WIDE = SOUND.astype("<i4") << 16
FILES = {
    "ours": (wav_bytes(Sound(SOUND, 16000)), 0),
    "stereo": (wav(SOUND.repeat(2), channels=2), 0),
    "8 bits": (wav(((SOUND >> 8) + 128).astype(np.uint8), width=1), 256),
    "24 bits": (wav(WIDE.view(np.uint8).reshape(-1, 4)[:, 1:], width=3, extensible=True), 0),
    "32 bits": (wav(WIDE, width=4), 0),
    "float": (wav((SOUND / 32768).astype("<f4"), 3, 4), 0),
    "double": (wav(SOUND / 32768, 3, 8, extensible=True), 0),
    "A-law": (wav(PCMA.encode(SOUND.tolist()), 6, 1), 256),
    "mu-law": (wav(PCMU.encode(SOUND.tolist()), 7, 1), 256),
    "with tags": (wav(SOUND, extra=chunk(b"LIST", b"data" * 30 + b"!")), 0),
    "from a pipe": (wav(SOUND, size=2**32 - 1), 0),
    "never closed": (wav(SOUND, size=0), 0),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_reads_the_same_however_it_was_saved(name):
    data, tolerance = FILES[name]
    sound = parse_wav(data)
    assert (sound.rate, sound.seconds, sound.samples.dtype) == (16000, 0.05, np.int16)
    assert np.abs(sound.samples - SOUND).max() <= tolerance


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (b"ID3\x04 and some music", "not a WAV file"),
        (wav(SOUND)[:30], "cut short"),
        (wav(b""), "no sound"),
        (wav(b"", extra=chunk(b"LIST", b"INFO and a title")), "no sound"),
        (wav(SOUND, coding=0x31), "compressed"),
        (wav(SOUND, channels=0), "0 channels"),
        (wav(SOUND, rate=1), "its rate is 1 Hz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_played_is_named_with_the_cause(tmp_path, data, cause):
    (path := tmp_path / "hello.wav").write_bytes(data)
    with pytest.raises(OperatorError, match=f"hello.wav: .*{cause}.*; give a WAV file"):
        load_wav(path)


@given(st.sampled_from(list(FILES)), st.integers(0, 70), st.binary(max_size=4))
def test_a_damaged_header_gives_a_sound_or_a_refusal(name, at, damage):
    data = FILES[name][0]
    try:
        sound = parse_wav(data[:at] + damage + data[at + len(damage) :])
    except ValueError as error:
        assert str(error).startswith("it")
    else:
        assert sound.at(8000).dtype == np.int16


def test_only_the_beginning_of_a_long_file_is_read(tmp_path):
    (path := tmp_path / "long.wav").write_bytes(wav(np.tile(SOUND, 50)))
    assert load_wav(path, longest_s=2).seconds == 2
