"""The registrar's rules, and the registration aggregate that stores their result."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise.core.hss.authentication import advance
from reprise.core.scscf.bindings import ContactUpdate, rebind, spend, spent_by
from reprise.runtime.decisions import Reply
from reprise_contracts.log.aka import SIMS, Leaps, Sim
from reprise_contracts.log.backup import Backup, Binding, Spent, read_backup, write_backup
from reprise_contracts.log.registration import (
    REGISTRATIONS,
    Deregistered,
    Registered,
    Registration,
    Restored,
)
from reprise_contracts.sealing import Seal

HOUR = 3600_000


def update(device, cseq, bound, at=0):
    contact = (f"<sip:{device}>", "path", at + 2 * HOUR) if bound else ()
    return ContactUpdate(device, cseq, (Binding(device, device, cseq, *contact, at=at),), at=at)


@pytest.mark.parametrize("bound", [True, False])
@pytest.mark.parametrize(
    ("later", "is_late"), [(0, True), (31_999, True), (32_000, False), (-HOUR, False)]
)
def test_a_lower_cseq_is_refused_only_for_as_long_as_a_register_can_live(bound, later, is_late):
    backup = rebind(Backup(), [], update("a", 5002, bound, at=HOUR), 10)
    result = rebind(backup, backup.live(HOUR + later), update("a", 1, True, at=HOUR + later), 10)
    assert isinstance(result, Reply) == is_late


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 20), st.booleans()), max_size=30))
def test_the_highest_cseq_wins_in_whatever_order_registers_arrive(registers):
    backup, newest = Backup(), {}
    for device, cseq, bound in registers:
        result = rebind(backup, backup.live(0), update(device, cseq, bound), 10)
        assert isinstance(result, Reply) == (cseq <= newest.get(device, (0,))[0])
        if not isinstance(result, Reply):
            backup, newest[device] = read_backup(write_backup(result)), (cseq, bound)
    assert {each.device for each in backup.live(0)} == {d for d, (_, on) in newest.items() if on}


@given(st.lists(st.integers(1, 50), max_size=40))
def test_no_challenge_is_good_twice_though_few_are_remembered(times):
    backup, used = Backup(), []
    for serial, issued_at in enumerate(times):
        if spent_by(backup, answer := Spent(str(serial), issued_at, "tx")) is None:
            backup = spend(backup, answer)
            used.append(answer)
    assert all(spent_by(backup, answer) is not None for answer in used)
    assert len(backup.spent) <= 4


@given(st.lists(st.none() | st.integers(0, 2**30), max_size=30))
def test_a_sequence_number_only_grows_whatever_the_sim_reports(reports):
    sim = Sim()
    for theirs in reports:
        before, sim = sim, SIMS.apply(sim, advance(sim, theirs, Leaps()))
        assert sim.sqn > max(before.sqn, theirs or 0)


scscfs = st.sampled_from(["a", "b"])
events = (
    st.builds(Registered, scscfs, st.just(1), st.text(max_size=3), st.integers(1, 99))
    | st.builds(Restored, scscfs, st.integers(1, 99))
    | st.builds(Deregistered, st.just("expired"))
)


@given(st.lists(events, max_size=20))
def test_an_epoch_names_one_scscf_only(history):
    state, holders = Registration(), {}
    for event in history:
        state = REGISTRATIONS.apply(state, [event])
        assert not state.scscf or holders.setdefault(state.epoch, state.scscf) == state.scscf


@given(st.text(), st.text(max_size=5), st.integers(0))
def test_a_token_opens_only_as_it_was_sealed(value, context, position):
    seal = Seal(bytes(32), "test", str)
    token = seal.seal(value, context)
    at = position % len(token)
    altered = token[:at] + ("A" if token[at] != "A" else "B") + token[at + 1 :]
    assert seal.open(token, context) == value
    assert seal.open(altered, context) is None
    assert seal.open(token, context + "x") is None
    assert Seal(bytes(32), "other", str).open(token, context) is None
