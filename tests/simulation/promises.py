"""What must hold after any run, beside what the chaos run's checker knows."""

import traceback
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

import msgspec

from reprise_contracts.bus.anchors import Passing
from reprise_contracts.sip.parser import parse

ONE_FINAL = "one final response"
NO_PSAP = "emergency call without a PSAP"
TEXT_LOST = "accepted text lost"
LEFT_OVER = "something is left over"
BEARER_KEPT = "a policy session has outlived its call"
ONE_RECORD = "exactly one record for each call"
INTERNAL_ERROR = "internal error"


class Broken(NamedTuple):
    promise: str
    detail: str
    call_id: str = ""


def _is_one(statuses):
    """RFC 3261 §16.7: a 2xx to an INVITE is passed on even after a failure, but not the reverse."""
    return all(each == statuses[0] or each < 300 for each in statuses)


def final_responses(world):
    """From one life of one edge: the next does not know what it has sent."""
    finals = defaultdict(list)
    for sent in world.loop.sent:
        if (
            sent.sender is not world.field
            and sent.data[:9] > b"SIP/2.0 1"
            and sent.data.startswith(b"SIP/")
        ):
            response = parse(sent.data)
            key = sent.sender, response.call_id, response.via.branch, response.get("cseq")
            finals[key].append(response.status)
    for (node, call_id, _, cseq), statuses in finals.items():
        if not _is_one(statuses):
            yield Broken(ONE_FINAL, f"{node.name} answered {cseq} with {statuses}", call_id)


class Anchors:
    """The final responses that anchors are shown."""

    def __init__(self, world):
        self._finals, self._world = defaultdict(dict), world
        world.server.taps.append(self._on_message)

    def _on_message(self, subject, data):
        if subject.startswith(Passing.subject):
            passing = msgspec.msgpack.decode(data, type=Passing)
            if (response := passing.response) and response.is_final:
                world = self._world  # a function may give an edge's successor the same order
                lives = tuple(each.node for each in world.processes if each.is_edge)
                key = subject, lives, passing.key, passing.transaction, passing.request.call_id
                self._finals[key].setdefault(response.status, passing.at + 1000 * world.set_back_s)

    def final_responses(self, world):
        if not any(world.hosting(edge.name).outages for edge in world.settings.edges):
            for (subject, *_, call_id), statuses in self._finals.items():
                # An anchor that is only told may hear of two in the other order.
                if not _is_one(sorted(statuses, key=statuses.get)):
                    yield Broken(ONE_FINAL, f"{subject} was shown {[*statuses]}", call_id)


def emergencies(world, town, faults):
    """While its edge lives, a call reaches a PSAP. If no datagram is lost, one also answers it."""
    for call in town.emergencies:
        if call.given_up or world.hosting(call.edge).was_away(call.began, call.ended):
            continue
        lossy = any(
            what.startswith("bad_radio") and began <= call.ended and call.began <= ended
            for what, began, ended in faults
        )
        if call.id not in town.at_a_psap or (call.status != 200 and not lossy):
            yield Broken(NO_PSAP, f"the call at {call.began:.3f} had {call.status}", call.id)


def texts(town):
    for words, call_id in town.accepted.items():
        if not town.read[words]:
            yield Broken(TEXT_LOST, repr(words), call_id)


async def bearers(world, pcrf):
    """After the last call. One whose failure was never told counts as ringing for 240 s."""
    with suppress(TimeoutError):
        await pcrf.until_no_calls(250 + world.set_back_s)
    return [Broken(BEARER_KEPT, each.handle) for each in pcrf.calls]


def left_over(world):
    for process in world.processes:
        runtime = process.assembly.runtime
        held = {"waiting": runtime.counters()["waiting"], "tasks": len(runtime.bus.tasks)}
        for service in process.assembly.services:
            counters = service.counters()
            held |= {
                k: counters[k] for k in ("unanswered_requests", "transactions") if k in counters
            }
        if held := {what: count for what, count in held.items() if count}:
            yield Broken(LEFT_OVER, f"{process.label} has {held}")


def errors(found):
    for each in found:
        trace = (
            "".join(traceback.format_exception(each["exception"])) if "exception" in each else ""
        )
        yield Broken(INTERNAL_ERROR, f"{each['message']}\n{trace}")
