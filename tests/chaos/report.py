"""A judged history, in figures and in words."""

from collections import Counter
from statistics import median

from tests.chaos.checker import RULES

TARGETS_MS = {"kill": 100, "dying": 100, "freeze": 1000, "edge": 300}
RECOVERY_S = 3
_MOMENTS = {
    "kill": "once the killed process is gone",
    "dying": "in the same instant as the kill",
    "freeze": "in the same instant as the freeze",
    "edge": "in the same instant as the kill of its edge",
}
_MOST_SHOWN = 10


def delays_ms(history, calls):
    """From each INVITE's leaving the caller to its reaching the callee, if it did."""
    rung_at = {ring.call: ring.at for ring in reversed(history.rings)}
    return sorted(1000 * (rung_at[call.id] - call.began) for call in calls if call.id in rung_at)


def first_call_delays_ms(history, kind):
    ids = {each.call for each in history.takeovers if each.kind == kind and each.moved}
    return delays_ms(history, [call for call in history.calls if call.id in ids])


def cut_off_in_setup(history, call):
    """Its server was lost between its 100 and its answer. That state is on no other server."""
    return call.status != 200 and any(
        call.began < r.lost_at + 0.05 < call.ended for r in history.recoveries
    )


def misses(history, verdict):
    """The targets that were missed. Unlike a violation, a miss may be the machine's fault."""
    failed = [call for call in verdict.failed if not cut_off_in_setup(history, call)]
    missed = [f"{len(failed)} failed calls"] if failed else []
    if slow := sum(max(each.call, each.emergency) > RECOVERY_S for each in history.recoveries):
        missed.append(f"after {slow} losses of a server, calls took over {RECOVERY_S} s to return")
    if unmoved := sum(not each.moved for each in history.takeovers):
        missed.append(f"{unmoved} first calls moved nobody")
    for kind, target in TARGETS_MS.items():
        if late := sum(delay >= target for delay in first_call_delays_ms(history, kind)):
            missed.append(f"{late} first calls {_MOMENTS[kind]} took {target} ms or more")
    return missed


def lines(history, verdict):
    faults = [f"{fault.kind} {fault.victim.partition('-')[0]}" for fault in history.faults]
    yield f"faults: {_counted(faults)}"
    if users := [fault.users for fault in history.faults if fault.users is not None]:
        yield f"users on a failing S-CSCF: least {min(users)}, median {median(users):.0f}"
    if history.cut_short:
        yield "CUT SHORT: the network did not recover; is the machine too slow for this load?"
    for reason in history.skipped:
        yield f"skipped: {reason}"
    yield f"changes: {_counted(f'{c.kind} {c.outcome}' for c in history.changes)}"
    registers = [c for c in history.changes if c.kind == "register"]
    yield f"time to register: {_spread(sorted(1000 * (c.ended - c.began) for c in registers))}"
    yield f"AKA challenges: {len(history.challenges)}; lookups: {len(history.lookups)}"
    others = len(history.calls) - len(verdict.due)
    yield f"calls between registered users: {len(verdict.due)}; others: {others}"
    yield f"time to ring: {_spread(delays_ms(history, verdict.due))}"
    for kind, moment in _MOMENTS.items():
        if delays := first_call_delays_ms(history, kind):
            yield f"first call {moment}, {len(delays)} times: {_spread(delays)}"
    for what in ("call", "emergency", "registration") if history.recoveries else ():
        times = sorted(1000 * getattr(each, what) for each in history.recoveries)
        yield f"from the loss of a server to the first {what}: {_spread(times)}"
    yield f"failed calls: {len(verdict.failed)}"
    if cut := sum(cut_off_in_setup(history, call) for call in verdict.failed):
        yield f"    {cut} of them were being set up on a server when that was lost"
    for call in verdict.failed[:_MOST_SHOWN]:
        during = [f for f in history.faults if f.began < call.ended and call.began < f.ended]
        causes = ", ".join(f"{fault.kind} {fault.victim}" for fault in during) or "no fault"
        yield f"    at {call.began:.3f}: {call.status} {call.detail} ({causes})"
    for rule in RULES:
        broken = [each for each in verdict.violations if each.rule == rule]
        yield f"{rule}: {len(broken)}"
        for each in broken[:_MOST_SHOWN]:
            yield f"    {each.user}: {each.detail}"
    for missed in misses(history, verdict):
        yield f"MISSED: {missed}"


def _counted(names):
    return ", ".join(f"{count} {name}" for name, count in sorted(Counter(names).items()))


def _spread(ordered_ms):
    if not ordered_ms:
        return "none"
    high = f"99% {ordered_ms[len(ordered_ms) * 99 // 100]:.0f} ms, " * (len(ordered_ms) > 100)
    return f"median {median(ordered_ms):.0f} ms, {high}worst {ordered_ms[-1]:.0f} ms"
