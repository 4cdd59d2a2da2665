"""Sound in the place of lost packets, for the codecs that make none of their own.

As in G.711 appendix I, the last period of the voice is repeated, and fades out within 60 ms.
Nothing is held back for that, so it adds no delay.
"""

import numpy as np
from numpy.typing import NDArray

from reprise.media.codecs.formats import Pcm

_LONGEST_PERIOD_MS, _SHORTEST_PERIOD_MS = 15, 5
_COMPARED_MS = 20
_FULL_MS, _SILENT_MS = 10, 60
_BLENDED_MS = 4


class Concealer:
    def __init__(self, rate: int) -> None:
        self._ms = rate // 1000
        self._past = np.zeros((_COMPARED_MS + _LONGEST_PERIOD_MS) * self._ms, np.int16)
        self._period = np.zeros(1)
        self._guessed = 0  # samples since the last that was heard

    def heard(self, samples: Pcm) -> Pcm:
        """Remember them. After a loss their start is blended with the guess, against a click."""
        if self._guessed:
            count = min(_BLENDED_MS * self._ms, len(samples))
            share = np.arange(1, count + 1) / (count + 1)
            samples[:count] = samples[:count] * share + self._continued(count) * (1 - share)
            self._guessed = 0
        self._remember(samples)
        return samples

    def guess(self, count: int) -> Pcm:
        if self._guessed > _SILENT_MS * self._ms + len(self._past):
            return np.zeros(count, np.int16)
        if not self._guessed:
            self._period = self._last_period()
        samples = self._continued(count).astype(np.int16)
        self._guessed += count
        self._remember(samples)
        return samples

    def _remember(self, samples: Pcm) -> None:
        self._past = np.concatenate((self._past, samples))[len(samples) :]

    def _continued(self, count: int) -> NDArray[np.float64]:
        at = np.arange(self._guessed, self._guessed + count)
        gain = np.interp(at, (_FULL_MS * self._ms, _SILENT_MS * self._ms), (1, 0))
        return np.asarray(self._period[at % len(self._period)] * gain)

    def _last_period(self) -> NDArray[np.float64]:
        past = self._past.astype(np.float64)
        latest, earlier = past[-_COMPARED_MS * self._ms :], past[: -_SHORTEST_PERIOD_MS * self._ms]
        energy = np.correlate(earlier**2, np.ones(len(latest)))
        likeness = np.correlate(earlier, latest) / np.sqrt(energy + 1)
        length = _LONGEST_PERIOD_MS * self._ms - int(likeness.argmax())
        # A slope takes out the step between the period's end and its start.
        step = past[-1] - past[-length - 1]
        period = past[-length:] + step * np.linspace(1, 0, length, endpoint=False) ** 4
        return np.asarray(period.clip(-32768, 32767))
