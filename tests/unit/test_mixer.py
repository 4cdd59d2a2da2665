"""Each hears all but itself, at its own rate, and a loud room is turned down and not clipped."""

import numpy as np
import pytest
from tests.support.tones import UNHEARD, VOICES, frames_of, share, sine, tones_in

from reprise.media.mixer import CEILING, Mixer


def mixed(voices, mixer=None):
    """What each hears, given each one's (sound, rate)."""
    mixer = mixer or Mixer()
    ticks = zip(*(frames_of(*voice) for voice in voices), strict=True)
    heard = [mixer.mix(dict(enumerate(frames))) for frames in ticks]
    return [np.concatenate([tick[member] for tick in heard]) for member in range(len(voices))]


@pytest.mark.parametrize("peak", [4000, 32000], ids=["quiet", "shouting"])
@pytest.mark.parametrize("rates", [[8000] * 4, [16000] * 4, [8000, 16000, 16000, 8000]], ids=str)
def test_each_hears_the_others_and_nothing_else(rates, peak):
    members = list(zip(VOICES, rates, strict=True))
    heard = mixed([(sine(hertz, 0.4, rate, peak), rate) for hertz, rate in members])
    for (own, rate), sound in zip(members, heard, strict=True):
        others = set(VOICES) - {own}
        assert (sound.dtype, len(sound)) == (np.int16, 0.4 * rate)
        assert tones_in(sound, rate) == others and share(sound, own, rate) < UNHEARD
        spectrum = np.abs(np.fft.rfft(sound[-rate // 5 :])) ** 2  # 5 Hz to a bin
        noise = 1 - sum(spectrum[hertz // 5] for hertz in others) / spectrum.sum()
        assert noise < 0.001  # clipping the shouts would give a hundred times that


def test_two_members_hear_each_other_unchanged_and_one_alone_hears_silence():
    one, other = sine(440, 0.1), sine(700, 0.1)
    assert np.array_equal(mixed([(one, 8000), (other, 8000)]), [other, one])
    assert not mixed([(one, 8000)])[0].any()
    assert Mixer().mix({}) == {}


def test_wideband_members_keep_their_band_beside_a_narrowband_one():
    high, silence = sine(6000, 0.2, 16000), np.zeros(3200, np.int16)
    _, wide, narrow = mixed([(high, 16000), (silence, 16000), (silence[::2], 8000)])
    assert np.array_equal(wide, high)
    assert np.abs(narrow[160:]).max() < 80  # and it is not folded down to 2 kHz


def test_the_gain_comes_back_after_a_shout_without_a_step():
    level = np.repeat(np.array([32000, 1000], np.int16), [160, 8000])
    *_, heard = mixed([(level, 8000)] * 3 + [(level * 0, 8000)])
    assert heard[159] == CEILING and heard[-1] == 3000
    assert set(np.diff(heard[160:])) == {0, 1}


def test_no_sound_overflows_while_members_come_go_and_change_their_rate():
    random, mixer = np.random.default_rng(1), Mixer()
    for _ in range(200):
        spoken = {
            member: random.integers(-32768, 32768, random.choice([160, 320]), np.int16)
            >> random.choice([0, 0, 4, 15]).item()
            for member in random.choice(12, random.integers(12), replace=False)
        }
        heard = mixer.mix(spoken)
        assert {m: len(f) for m, f in heard.items()} == {m: len(f) for m, f in spoken.items()}
        assert all(np.abs(frame.astype(int)).max() <= CEILING for frame in heard.values())
