"""Making tones, and finding them in sound and in WAV files.

Each 20 ms is judged alone, so that a late packet, which shifts the phase, costs only itself.
That tells tones apart if they are 150 Hz or more from each other, as those of VOICES are.
"""

import struct
import wave

import numpy as np

VOICES = 440, 700, 1150, 1600  # Hz. None is a harmonic of another, and AMR carries each.
HEARD, UNHEARD = 0.1, 0.01  # shares: above the one a tone is there, and below the other it is not
_NEAR_HZ = 75
_QUIET = 30  # the amplitude of a codec's own noise


def sine(hertz, seconds=1.0, rate=8000, peak=8000):
    times = np.arange(round(seconds * rate)) / rate
    return np.rint(peak * np.sin(2 * np.pi * hertz * times)).astype(np.int16)


def frames_of(sound, rate=8000):
    """Its whole frames of 20 ms, as rows."""
    size = rate // 50
    return np.asarray(sound)[: len(sound) // size * size].reshape(-1, size)


def shares(sound, hertz, rate=8000):
    """For each frame, the part of its power that is this tone. Silence has none."""
    frames = frames_of(sound, rate).astype(float)
    power = np.abs(np.fft.rfft(frames * np.hanning(rate // 50), rate // 10)) ** 2
    near = np.abs(np.fft.rfftfreq(rate // 10, 1 / rate) - hertz) <= _NEAR_HZ
    audible = frames.std(axis=1) > _QUIET
    return audible * power[:, near].sum(axis=1) / np.maximum(power.sum(axis=1), 1)


def share(sound, hertz, rate=8000, last_s=None):
    """The tone's mean share, from 0 to 1, of all the sound or of its last seconds.

    A sound shorter than `last_s` counts as if silence came before it.
    """
    each = shares(sound[-round(last_s * rate) :] if last_s else sound, hertz, rate)
    return float(each.sum() / max(round(last_s * 50) if last_s else len(each), 1))


def seconds_of(sound, hertz, rate=8000):
    """For how long in all the tone is heard, alone or among others."""
    return int((shares(sound, hertz, rate) > HEARD).sum()) / 50


def tones_in(sound, rate=8000, among=VOICES, last_s=None):
    return {hertz for hertz in among if share(sound, hertz, rate, last_s) > HEARD}


def ends_with(sound, rate, tones_hz):
    """Whether its last half second is all of these tones, and little else."""
    each = [share(sound, hertz, rate, last_s=0.5) for hertz in tones_hz]
    return min(each) > HEARD and sum(each) > 0.8


def load_wav(path):
    """(sound, rate) of a 16-bit mono file that may still grow, and so have no length yet."""
    head, _, data = path.read_bytes().partition(b"data")
    if not data:
        return np.zeros(0, np.int16), 8000
    (rate,) = struct.unpack_from("<I", head, head.index(b"fmt ") + 12)
    return np.frombuffer(data[4 : len(data) // 2 * 2], "<i2"), rate


def save_wav(path, sound, rate=8000):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes(np.asarray(sound, "<i2").tobytes())
    return path
