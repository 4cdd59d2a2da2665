"""The jitter buffer. Each sample carries its own number, so what is played can be read exactly."""

import random

import numpy as np
import pytest

from reprise.media.codecs import G722, PCMU
from reprise.media.counters import Counters
from reprise.media.jitter import MOST_DELAY
from reprise.media.playout import Playout

MADE_UP = 1


class Plain:
    in_silence = False

    def __init__(self, format):
        self.format = format

    def decode(self, payload):
        return np.frombuffer(payload, np.int16)

    def conceal(self):
        return np.full(self.format.frame_samples, MADE_UP, np.int16)


class Run:
    """`arrival(n)` gives the ms at which packet n comes, or None. It holds the level 1000 + n."""

    def __init__(self, count, arrival, ptime=20, format=PCMU, stamp=None, level=lambda n: 1000 + n):
        self.counters, self.frames, self.waits, self.refused = Counters(), [], {}, []
        playout, highest = Playout(Plain(format), self.counters), -1
        stamp = stamp or (lambda n: n * ptime * 8)
        coming = sorted((at, n) for n in range(count) if (at := arrival(n)) is not None)[::-1]
        for now in range(0, int(coming[0][0]) + 400, 20):
            while coming and coming[-1][0] <= now:
                n = coming.pop()[1]
                payload = np.full(ptime * format.rate // 1000, level(n), np.int16).tobytes()
                if playout.buffer.put((stamp(n) - 999) % 2**32, payload, newest=n > highest):
                    self.waits[n] = playout.buffer.depth
                else:
                    self.refused.append(n)
                highest = max(highest, n)
            self.frames.append(playout.read())
        assert {len(frame) for frame in self.frames} == {format.frame_samples}
        self.sound = np.concatenate(self.frames)
        self.played = [int(each[0]) - 1000 for each in self.frames if each[0] == each[-1] >= 1000]


def test_a_steady_stream_is_played_at_once_and_a_loss_is_concealed_in_its_place():
    run = Run(300, lambda n: None if n == 5 else 20 * n)
    assert [frame[0] for frame in run.frames[:300]] == [
        MADE_UP if n == 5 else 1000 + n for n in range(300)
    ]


@pytest.mark.parametrize("format", [PCMU, G722], ids=lambda format: format.name)
@pytest.mark.parametrize("ptime", [5, 10, 20, 30, 40, 50, 60, 120, 240])
def test_packets_of_any_length_are_played_whole_and_soon_without_a_gap(ptime, format):
    run = Run(count := 6000 // ptime, lambda n: ptime * n + 7, ptime, format)
    (real,) = np.nonzero(run.sound >= 1000)
    sent = np.repeat(1000 + np.arange(count), ptime * format.rate // 1000)
    assert np.array_equal(run.sound[real], sent)
    assert (np.diff(real[format.rate // 2 :]) == 1).all()


@pytest.mark.parametrize("seed", range(5))
def test_jitter_is_learnt_and_its_delay_is_given_back_when_it_ends(seed):
    chance = random.Random(seed)
    run = Run(1000, lambda n: 20 * n + chance.uniform(0, 80) * (n < 500))
    assert run.played == sorted(set(run.played))
    assert len(run.refused) <= 5 and max(run.waits.values()) <= 5
    assert {run.waits[n] for n in range(850, 1000)} == {0}


@pytest.mark.parametrize("ppm", [-2000, 2000])
def test_a_sender_with_a_wrong_clock_neither_fills_nor_drains_it(ppm):
    run = Run(5000, lambda n: 20 * n * (1 + ppm / 1e6))
    assert not run.refused and max(run.waits.values()) <= 1
    assert len(run.played) >= 5000 - 2 * 10  # the clocks part by ten frames, and a cut joins two


def test_spare_delay_is_taken_out_of_a_pause_and_not_out_of_a_word():
    def level(n):
        return 1000 + n if n % 30 < 25 else 0

    run = Run(600, lambda n: max(20 * n, 60), level=level)
    assert run.counters.shed == 3 and run.waits[599] == 0
    assert {n for n in range(600) if 3 <= n % 30 < 25} <= {*run.played}


def test_speech_after_pauses_of_any_length_is_whole_and_on_time():
    def sent_at(n):
        return 20 * n + sum([0, 160, 900, 30_000][: n // 20 + 1])

    run = Run(80, sent_at, stamp=lambda n: 8 * sent_at(n))
    assert [run.frames[sent_at(n) // 20][0] for n in range(80)] == [*range(1000, 1080)]
    assert not run.frames[1000].any()


@pytest.mark.parametrize("jump", [-(2**30), -8000, -160, 16000, 2**30])
def test_a_jump_of_the_timestamp_loses_nothing(jump):
    run = Run(100, lambda n: 20 * n, stamp=lambda n: 160 * n + jump * (n >= 50))
    assert [frame[0] for frame in run.frames[:100]] == [*range(1000, 1100)]


@pytest.mark.parametrize("stall_ms", [100, 600, 2000])
def test_a_stall_in_the_network_leaves_no_lasting_delay(stall_ms):
    run = Run(700, lambda n: max(20 * n, (2000 + stall_ms) * (n >= 100)))
    assert max(run.waits[n] for n in range(210, 700)) <= MOST_DELAY + 1
    assert run.waits[699] == 0 and run.played == sorted(set(run.played))
    if stall_ms <= 20 * MOST_DELAY:
        assert {*range(200)} <= {*run.played}


def test_one_very_late_packet_is_dropped_and_adds_no_delay():
    run = Run(200, lambda n: 20 * n + 700 * (n == 50))
    assert run.refused == [50] and set(run.waits.values()) == {0}
