"""The checker on small histories: it must see each broken promise, and raise no false alarm."""

import pytest
from tests.chaos import checker, report
from tests.chaos.checker import check
from tests.chaos.history import Audit, Call, Challenge, Change, History, Lookup, Ring, Takeover


def change(kind, at, outcome="acknowledged", user="bob"):
    cseq = at if "register" in kind else 0
    return Change(kind, user, at, at + 1, outcome, cseq)


def history(*changes, **seen):
    """Alice and Bob have registered by the time 3, with CSeq 2."""
    joined = [
        change(kind, at, user=user)
        for user in ("alice", "bob")
        for kind, at in (("add", 0), ("register", 2))
    ]
    return History([*joined, *changes], **seen)


def call(status, detail="", at=30):
    return Call("c1", "alice", "bob", at, at + 1, status, detail, completed=status == 200)


def lookup(state, at=30, cseq=99):
    return Lookup("bob", at, at + 0.5, state, cseq)


def broken(made):
    return [violation.rule for violation in check(made).violations]


def test_a_good_history_breaks_nothing():
    made = history(
        calls=[call(200)],
        rings=[Ring("c1", "bob", 30.5)],
        lookups=[lookup("registered", cseq=2)],
        challenges=[Challenge("bob", "n1", 32), Challenge("bob", "n2", 64)],
        audit=Audit({"bob": 1}, {"hss 1": {"bob": 1}}, {"bob": 96}),
    )
    verdict = check(made)
    assert (verdict.violations, verdict.due, verdict.failed) == ([], made.calls, [])


@pytest.mark.parametrize(
    ("changes", "allowed"),
    [
        ([], {"registered"}),
        ([change("deregister", 10)], {"idle"}),
        ([change("deregister", 10, "unknown")], {"registered", "idle"}),
        ([change("deregister", 10, "unknown"), change("register", 20)], {"registered"}),
        ([change("deregister", 10), change("register", 20, "unknown")], {"registered", "idle"}),
        ([change("remove", 10)], {"absent"}),
        ([change("remove", 10, "unknown")], {"registered", "absent"}),
        ([change("remove", 10), change("register", 20, "unknown")], {"absent"}),
        ([change("remove", 10), change("register", 20, "refused")], {"absent"}),
        ([change("remove", 10), change("add", 20)], {"idle"}),
        ([change("remove", 10), change("add", 20, "unknown")], {"absent", "idle"}),
        ([change("remove", 29.5)], {"registered", "absent"}),  # it overlaps the lookup
        ([change("remove", 31)], {"registered"}),  # it comes after
    ],
)
def test_the_hss_may_show_any_state_that_the_answers_leave_possible(changes, allowed):
    states = ("absent", "idle", "registered")
    assert {s for s in states if not broken(history(*changes, lookups=[lookup(s)]))} == allowed


@pytest.mark.parametrize(
    ("rule", "made"),
    [
        (checker.LOST, history(lookups=[lookup("idle")])),
        (checker.LOST, history(calls=[call(480, "bob is not registered")])),
        (checker.LOST, history(calls=[call(404)])),
        (
            checker.WRITE_LOST,
            history(change("register", 9), lookups=[lookup("registered", cseq=2)]),
        ),
        (checker.WRITE_LOST, history(change("deregister", 10), lookups=[lookup("absent")])),
        (
            checker.WRITE_LOST,
            history(challenges=[Challenge("bob", "n", 64)], audit=Audit(sqns={"bob": 32})),
        ),
        (checker.CAME_BACK, history(change("remove", 10), lookups=[lookup("idle")])),
        (checker.CAME_BACK, history(change("remove", 10), change("register", 20))),
        (
            checker.CAME_BACK,
            history(change("deregister", 10), calls=[call(200)], rings=[Ring("c1", "bob", 30.5)]),
        ),
        (
            checker.CAME_BACK,
            history(
                change("remove", 10, user="alice"),
                calls=[call(200)],
                rings=[Ring("c1", "bob", 30.5)],
            ),
        ),
        (checker.RUNG_TWICE, history(calls=[call(200)], rings=[Ring("c1", "bob", 30.5)] * 2)),
        (checker.WRONG_PHONE, history(calls=[call(200)], rings=[Ring("c1", "alice", 30.5)])),
        (
            checker.SQN_REPEATED,
            history(challenges=[Challenge("bob", "n1", 32), Challenge("bob", "n2", 32)]),
        ),
        (checker.DIVERGED, history(audit=Audit({"bob": 1}, {"1": {"bob": 1}, "2": {"bob": 2}}))),
        (checker.DIVERGED, history(audit=Audit({}, {"1": {"bob": 1}}))),
        (checker.FORBIDDEN, history(change("register", 10, "refused"))),
        (checker.FORBIDDEN, history(calls=[call(403)])),
    ],
)
def test_each_broken_promise_is_named(rule, made):
    assert broken(made) == [rule]


def test_a_refresh_with_no_answer_may_have_landed_or_not():
    lookups = [lookup("registered", 20, cseq=2), lookup("registered", 30, cseq=10)]
    assert broken(history(change("register", 10, "unknown"), lookups=lookups)) == []


def test_one_challenge_seen_twice_or_two_sims_with_one_number_repeat_nothing():
    seen = [Challenge("bob", "n1", 32), Challenge("bob", "n1", 32), Challenge("alice", "n2", 32)]
    assert broken(history(challenges=seen)) == []


def test_a_call_that_the_network_could_not_decide_is_a_failure_and_no_violation():
    made = history(calls=[call(480, "the log is not available")])
    verdict = check(made)
    assert (verdict.violations, verdict.failed) == ([], made.calls)
    assert report.misses(made, verdict) == ["1 failed calls"]


def test_a_call_to_a_user_who_may_have_left_is_not_counted():
    made = history(change("deregister", 10, "unknown"), calls=[call(480, "bob is not registered")])
    verdict = check(made)
    assert (verdict.violations, verdict.due) == ([], [])


@pytest.mark.parametrize(
    ("rung_at", "moved", "missed"),
    [(30.05, True, None), (30.3, True, "100 ms or more"), (30.05, False, "moved nobody")],
)
def test_a_first_call_counts_only_if_it_was_quick_and_moved_its_user(rung_at, moved, missed):
    made = history(
        calls=[call(200)],
        rings=[Ring("c1", "bob", rung_at)],
        takeovers=[Takeover("kill", "callee", "c1", moved)],
    )
    assert [missed in each for each in report.misses(made, check(made))] == [True] * bool(missed)
