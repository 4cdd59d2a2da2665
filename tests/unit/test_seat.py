"""A page's sound on its way into a call, tick by tick."""

import numpy as np
import pytest

from reprise.endpoints.psap import seat as module
from reprise.endpoints.psap.seat import Seat


class Bench:
    """Each frame is a level that tells its number, so that its delay can be read off."""

    def __init__(self):
        self.seat, self.now, self.spoken = Seat(), 0, 0
        self.seat.exchange(None)

    def tick(self, frames=1, *, read=True):
        """Gives the delay in ms."""
        self.now += 20
        for _ in range(frames):
            self.spoken += 1
            self.seat.speak(np.full(320, 1000 + self.spoken, "<i2").tobytes())
        if not read:
            return None
        return 20 * (1000 + self.spoken - int(self.seat.exchange(np.zeros(320, np.int16))[-1]))


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(module, "steady", lambda: 0)
    made = Bench()
    monkeypatch.setattr(module, "steady", lambda: made.now)
    return made


def test_a_steady_page_is_not_delayed_and_one_that_does_not_read_costs_ten_frames(bench):
    assert {bench.tick() for _ in range(100)} == {0}
    assert len(bench.seat.unsent) == 10


@pytest.mark.parametrize("stall", [3, 20, 45, 100, 400])
def test_the_delay_after_a_stall_is_bounded_and_is_given_back(bench, stall):
    bench.tick()
    for _ in range(stall):
        bench.tick(0)
    assert bench.seat.occupied == (stall < 50)
    bench.tick(stall + 1)
    delays = [bench.tick() for _ in range(500)]
    assert max(delays[15:]) <= 220 and delays[-1] == 0


def test_a_sound_card_that_runs_fast_adds_no_growing_delay(bench):
    assert max(bench.tick(2 if n % 500 == 0 else 1) for n in range(10_000)) <= 40


def test_what_is_said_during_a_hold_is_never_played(bench):
    for _ in range(5):
        bench.tick(read=False)
        bench.seat.pause()
    bench.tick(read=False)
    assert not bench.seat.exchange(None).any()
    assert bench.tick() == 0
