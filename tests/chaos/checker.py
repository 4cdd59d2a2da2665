"""Judges a history. It is pure, and knows the product's promises but none of its code.

A user is absent, idle or registered. An acknowledged change has happened by the time of its answer,
and no earlier change may land after it. A change with an unknown outcome may happen at any time
until the next acknowledged one, or never. So at any time a user has a set of possible states, and
an observation is wrong only if none of them explains it.
"""

from collections import Counter, defaultdict

from msgspec import Struct

LOST = "acknowledged registration lost"
WRITE_LOST = "acknowledged write lost"
CAME_BACK = "came back from removal"
RUNG_TWICE = "phone rung twice"
WRONG_PHONE = "wrong phone rung"
SQN_REPEATED = "sequence number repeated"
DIVERGED = "live state differs from the log"
FORBIDDEN = "403 for a good user"
RULES = (LOST, WRITE_LOST, CAME_BACK, RUNG_TWICE, WRONG_PHONE, SQN_REPEATED, DIVERGED, FORBIDDEN)

ABSENT, IDLE, REGISTERED = "absent", "idle", "registered"
# What a change makes of each state. One that is not listed stays as it is.
EFFECTS = {
    "add": {ABSENT: IDLE},
    "remove": {IDLE: ABSENT, REGISTERED: ABSENT},
    "register": {IDLE: REGISTERED},
    "deregister": {REGISTERED: IDLE},
}


class Violation(Struct, frozen=True):
    rule: str
    user: str
    detail: str


class Verdict(Struct):
    violations: list[Violation]
    due: list  # the calls between users who were certainly registered
    failed: list  # those of them that did not complete


class Model:
    def __init__(self, changes):
        self._changes = defaultdict(list)
        for change in sorted(changes, key=lambda change: change.began):
            if change.outcome != "refused":
                self._changes[change.user].append(change)

    def possible(self, user, began, ended):
        """The states that the user may have been in at some time between the two."""
        states = {ABSENT}
        for change in self._changes[user]:
            if change.began >= ended:
                break
            after = {EFFECTS[change.kind].get(state, state) for state in states}
            states = after if _done_by(change, began) else states | after
        return states

    def least_cseq(self, user, at):
        """That of the last REGISTER to be acknowledged by then."""
        return max((c.cseq for c in self._changes[user] if _done_by(c, at)), default=0)


def _done_by(change, at):
    return change.outcome == "acknowledged" and change.ended <= at


def check(history):
    model = Model(history.changes)
    due = [
        call
        for call in history.calls
        if all(
            model.possible(user, call.began, call.ended) == {REGISTERED}
            for user in (call.caller, call.callee)
        )
    ]
    violations = [
        *_registers(history, model),
        *_lookups(history, model),
        *_refusals(due),
        *_rings(history, model),
        *_sequence_numbers(history),
        *_audit(history),
    ]
    return Verdict(violations, due, [call for call in due if not call.completed])


def _registers(history, model):
    for change in history.changes:
        if change.kind not in ("register", "deregister"):
            continue
        states = model.possible(change.user, change.began, change.ended)
        what = f"a REGISTER at {change.began:.3f}"
        if change.outcome == "refused" and ABSENT not in states:
            yield Violation(FORBIDDEN, change.user, f"{what}: {change.detail}")
        elif change.outcome == "acknowledged" and states == {ABSENT}:
            yield Violation(CAME_BACK, change.user, f"{what} had a 200")


def _lookups(history, model):
    """A server that comes back from a cut may answer from before it, until it has caught up."""
    cuts = [each for each in history.faults if (each.kind, each.victim) == ("cut", "server")]
    for seen in history.lookups:
        since = next((c.began for c in cuts if c.began < seen.began < c.ended), seen.began)
        states = model.possible(seen.user, since, seen.ended)
        what = f"at {seen.began:.3f} the HSS said {seen.state}"
        if seen.state not in states:
            if states == {REGISTERED}:
                rule = LOST
            else:
                rule = WRITE_LOST if seen.state == ABSENT else CAME_BACK
            yield Violation(rule, seen.user, f"{what}, not {' or '.join(sorted(states))}")
        elif seen.state == REGISTERED and seen.cseq < (least := model.least_cseq(seen.user, since)):
            yield Violation(WRITE_LOST, seen.user, f"{what} by CSeq {seen.cseq}, not {least}")


def _refusals(due):
    for call in due:
        what = f"a call at {call.began:.3f} had {call.status} {call.detail}"
        if call.status == 403:
            yield Violation(FORBIDDEN, call.caller, what)
        elif call.status == 404 or (call.status == 480 and "not registered" in call.detail):
            yield Violation(LOST, call.callee, what)


def _rings(history, model):
    calls = {call.id: call for call in history.calls}
    for (call, user), count in Counter((ring.call, ring.user) for ring in history.rings).items():
        if count > 1:
            yield Violation(RUNG_TWICE, user, f"{count} times for the call {call}")
    for ring in history.rings:
        call = calls.get(ring.call)
        if call is None or call.callee != ring.user:
            yield Violation(WRONG_PHONE, ring.user, f"at {ring.at:.3f}, by the call {ring.call}")
            continue
        for user in (call.caller, call.callee):
            if REGISTERED not in model.possible(user, call.began, ring.at):
                yield Violation(CAME_BACK, user, f"its call at {call.began:.3f} was put through")


def _sequence_numbers(history):
    nonces = defaultdict(set)  # the same challenge may well arrive twice
    for challenge in history.challenges:
        nonces[challenge.user, challenge.sqn].add(challenge.nonce)
    for (user, sqn), seen in nonces.items():
        if len(seen) > 1:
            yield Violation(SQN_REPEATED, user, f"{sqn} was in {len(seen)} challenges")
        if history.audit and sqn > (logged := history.audit.sqns.get(user, 0)):
            yield Violation(WRITE_LOST, user, f"the SIM was sent {sqn}; the log ends at {logged}")


def _audit(history):
    if not (audit := history.audit):
        return
    for worker, live in audit.live.items():
        for user in sorted(live.keys() | audit.replayed.keys()):
            if (theirs := live.get(user)) != (ours := audit.replayed.get(user)):
                yield Violation(DIVERGED, user, f"{worker} has {theirs}, and the log {ours}")
