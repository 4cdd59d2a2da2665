"""The sound of a room, in which each member hears all the others.

Voices are summed at their own rate, and only the sums cross to other rates. So a room resamples
twice a frame however many are in it, and a member's own voice is taken out exactly.
"""

from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from reprise.media.resampling import Resampler

Member = TypeVar("Member", bound=Hashable)

FRAMES_A_SECOND = 50
CEILING = 29_000  # about 1 dB under full scale, since a codec or a filter may overshoot
_RELEASE = 0.02  # of gain in a frame: from half to whole in half a second


class Mixer(Generic[Member]):
    """Call `mix` every 20 ms. A member joins by being given, and leaves by being left out."""

    def __init__(self) -> None:
        self._limiter: _Limiter[Member] = _Limiter()
        self._bridges: dict[tuple[int, int], _Bridge] = {}

    def mix(self, spoken: Mapping[Member, NDArray[np.int16]]) -> dict[Member, NDArray[np.int16]]:
        """What each is to hear, at the rate at which it spoke. A frame's length gives that rate.

        One who only listens speaks silence. A prompt is a member whose share is thrown away.
        """
        groups: dict[int, list[Member]] = {}
        for member, frame in spoken.items():
            groups.setdefault(len(frame) * FRAMES_A_SECOND, []).append(member)
        voices = {
            rate: np.array([spoken[member] for member in members], np.int32)
            for rate, members in groups.items()
        }
        sums = {rate: rows.sum(axis=0, dtype=np.int32) for rate, rows in voices.items()}
        self._bridges = {
            (source, rate): self._bridges.get((source, rate)) or _Bridge(source, rate)
            for source in groups
            for rate in groups
            if source != rate
        }
        totals = dict(sums)
        for (source, rate), bridge in self._bridges.items():
            totals[rate] = totals[rate] + bridge.carry(sums[source])
        self._limiter.keep(spoken)
        heard: dict[Member, NDArray[np.int16]] = {}
        for rate, members in groups.items():
            shares = self._limiter.fit(members, totals[rate] - voices[rate])
            heard.update(zip(members, shares, strict=True))
        return heard


class _Bridge:
    """Takes the sum of one rate's voices to another rate."""

    def __init__(self, from_rate: int, to_rate: int) -> None:
        self._resample = Resampler(from_rate, to_rate)
        self._limiter: _Limiter[None] = _Limiter()

    def carry(self, total: NDArray[np.int32]) -> NDArray[np.int16]:
        return self._resample(self._limiter.fit([None], total[np.newaxis])[0])


class _Limiter(Generic[Member]):
    """Turns a sum down until it fits in 16 bits. Cutting its peaks off would be heard as noise.

    The gain falls just fast enough to pass under each peak, so no sound is held back to look ahead.
    """

    def __init__(self) -> None:
        self._gains: dict[Member, float] = {}  # only of those who are turned down

    def keep(self, members: Mapping[Member, object]) -> None:
        self._gains = {member: gain for member, gain in self._gains.items() if member in members}

    def fit(self, members: list[Member], rows: NDArray[np.int32]) -> NDArray[np.int16]:
        sizes = np.abs(rows)
        if not self._gains and sizes.max() <= CEILING:
            return rows.astype(np.int16)
        before = np.array([[self._gains.pop(member, 1)] for member in members], np.float32)
        allowed = CEILING / np.maximum(sizes, CEILING).astype(np.float32)
        after = np.minimum(allowed.min(axis=1, keepdims=True), before + _RELEASE)
        elapsed = np.arange(1, rows.shape[1] + 1, dtype=np.float32) / rows.shape[1]
        slope = np.minimum(
            ((allowed - before) / elapsed).min(axis=1, keepdims=True), after - before
        )
        gains = np.maximum(before + slope * elapsed, np.minimum(before, after))
        ends = zip(members, after[:, 0].tolist(), strict=True)
        self._gains.update((member, gain) for member, gain in ends if gain < 1)
        return np.asarray(np.rint(rows.astype(np.float32) * gains), np.int16)
