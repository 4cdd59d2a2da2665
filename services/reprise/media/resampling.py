"""From one sample rate to another, by a polyphase filter."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from reprise.media.codecs.formats import Pcm

# With these, a telephone's band is kept, and what would alias is 70 dB down.
_REACH = 24  # samples at the lower rate, on each side. It is the delay: 3 ms at 8000.
_CUTOFF = 0.455  # of the lower rate
_KAISER_BETA = 7.0


class Resampler:
    """For one stream, in pieces of any length. 20 ms in gives 20 ms out."""

    def __init__(self, from_rate: int, to_rate: int) -> None:
        common = math.gcd(from_rate, to_rate)
        self._up, self._down = to_rate // common, from_rate // common
        self._phases = _filter(self._up, self._down)
        self._past = np.zeros(self._phases.shape[1] - 1, np.float32)
        self._next = 0  # the next output's time after the next input's, in 1/up of an input

    def __call__(self, samples: Pcm) -> Pcm:
        up, down = self._up, self._down
        if up == down:
            return samples
        given = np.concatenate((self._past, samples), dtype=np.float32)
        times = range(self._next, len(samples) * up, down)
        made = np.empty(len(times), np.float32)
        taps, size = self._phases.shape[1], given.itemsize
        for at, time in enumerate(times[:up]):  # every up-th output has the same phase
            first, phase = divmod(time, up)
            shape = len(times[at::up]), taps
            windows = np.ndarray(shape, np.float32, given.data, first * size, (down * size, size))
            made[at::up] = np.einsum("ij,j->i", windows, self._phases[phase])
        self._past = given[len(samples) :]
        self._next += len(times) * down - len(samples) * up
        return np.minimum(np.maximum(made.round(), -32768), 32767).astype(np.int16)


def resample(samples: Pcm, from_rate: int, to_rate: int) -> Pcm:
    """A whole sound, with no delay at its start and nothing cut from its end."""
    if from_rate == to_rate or not len(samples):
        return samples
    resampler = Resampler(from_rate, to_rate)
    reach = len(resampler._past) // 2
    resampler._past[:] = samples[0]
    resampler._next = reach * resampler._up
    made = resampler(np.pad(samples, (0, reach), "edge"))
    return made[: len(samples) * to_rate // from_rate]


@lru_cache(maxsize=8)
def _filter(up: int, down: int) -> NDArray[np.float32]:
    """A row of weights for each place that an output can have between two inputs."""
    stretch = max(down / up, 1)
    reach = math.ceil(_REACH * stretch)
    distance = np.arange(-reach, reach + 1) - np.arange(up)[:, None] / up
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / (reach + 1)) ** 2))
    weights = np.sinc(2 * _CUTOFF * distance / stretch) * window
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
