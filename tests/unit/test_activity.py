"""The history that is drawn from readings of the edges' counters."""

from reprise.console.overview import Trunk, trunks_of
from reprise.ops.monitoring.activity import HOUR, MINUTE, Counts, Failures, activity
from reprise_contracts.bus.question import Instance
from reprise_contracts.log.activity import Meter, Reading

START = 500_000 * HOUR


def read(minute, calls, *, born=0, edge="edge", **more):
    counts = {"calls succeeded": calls, **more}
    return Reading(START + int(minute * MINUTE), {edge: Meter(START + int(born * MINUTE), counts)})


def drawn(*readings):
    """The last four slots, each its calls or a gap; and the total."""
    found = activity(readings, max(each.at for each in readings))
    slots = ["gap" if each.gap else each.calls.succeeded for each in found.slots[-4:]]
    return slots, found.calls.succeeded


def test_a_slot_has_what_was_counted_in_its_minute():
    assert drawn(read(1, 2), read(2, 2), read(3, 7), read(3.5, 8)) == ([2, 0, 5, 1], 8)


def test_two_consoles_count_nothing_twice_even_if_their_readings_cross():
    assert drawn(read(1, 3), read(1.001, 2), read(2, 4), read(2.001, 4)) == ([0, 3, 1, 0], 4)


def test_edges_are_added_up():
    assert drawn(read(1, 3), read(1, 4, edge="west")) == ([0, 0, 7, 0], 7)


def test_the_time_without_a_console_is_a_gap_whose_calls_are_in_the_total():
    assert drawn(read(1, 2), read(4.5, 9), read(5.2, 10)) == (["gap", "gap", "gap", 0], 10)


def test_it_is_no_gap_if_nothing_happened():
    assert drawn(read(1, 2), read(30, 2)) == ([0, 0, 0, 0], 2)


def test_the_minute_in_which_an_edge_died_is_a_gap():
    after = [read(2, 1, born=1.5), read(3, 4, born=1.5)]
    assert drawn(read(1, 50), *after) == ([50, "gap", 3, 0], 54)


def test_a_long_history_is_six_hours_and_leaves_out_what_is_older():
    found = activity([read(n, n) for n in range(1, 420)], START + 419 * MINUTE)
    assert (found.minutes, len(found.slots), found.calls.succeeded) == (5, 72, 359)
    assert {each.calls.succeeded for each in found.slots[:-1]} == {5}


def test_our_own_faults_come_first_and_are_recent_for_a_quarter_of_an_hour():
    counts = {"failures calls failed unavailable": 1, "failures registrations refused guessing": 9}
    counts |= {"registrations challenged": 9, "registrations refused": 9}
    readings = [read(1, 0, **counts | {"emergency_calls north failed": 1})]
    found = activity(readings, START + MINUTE)
    assert found.failures == [
        Failures("calls", "unavailable", True, 1),
        Failures("registrations", "guessing", False, 9),
    ]
    assert (found.calls, found.registrations) == (Counts(failed=1), Counts(unsuccessful=9))
    assert (found.recent_faults, activity(readings, START + 17 * MINUTE).recent_faults) == (1, 0)


def test_a_trunk_is_as_bad_as_any_edge_in_service_finds_it():
    def edge(up, **more):
        return Instance("edge", "edge", 1, "", {"peer_up a": up, "peer_calls a": 2, **more})

    assert trunks_of(["a", "b"], [edge(1), edge(0)]) == [
        Trunk("a", "down", 4, None),
        Trunk("b", "unknown", None, None),
    ]
    assert trunks_of(["a"], [edge(1), edge(0, standing_by=1)]) == [Trunk("a", "up", 2, None)]
