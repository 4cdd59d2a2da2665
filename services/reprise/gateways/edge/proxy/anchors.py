"""Showing a message to the functions that have anchored its call.

A call does not depend on them: if one is away, the message goes on without it.
"""

from functools import partial

from msgspec.structs import replace

from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.service import Runtime
from reprise_contracts.bus import media
from reprise_contracts.bus.anchors import Interest, Passage, Passing
from reprise_contracts.bus.envelope import Anchor, Branch, Step
from reprise_contracts.media import nat
from reprise_contracts.time import Millis

_PATIENCE: Millis = 400


async def show(runtime: Runtime, passing: Passing, trail: list[Step]) -> Passage:
    """What the anchors, in turn, make of the message. A response meets them in reverse."""
    result, bus = Passage(), runtime.bus
    if runtime.settings.media.relays:
        _keep_outer_address(passing)
    for anchor in passing.anchors[:: -1 if passing.response else 1]:
        question = replace(passing, key=anchor.key, deadline=now() + (anchor.patience or _PATIENCE))
        if (interest := _interest(anchor, passing)) == "told":
            status = passing.response and passing.response.status
            runtime.beside(
                f"{anchor.function} {anchor.key} {passing.transaction} {status}",
                partial(runtime.ask, anchor.function, question, to=anchor.function),
            )
        if interest != "waits":
            continue
        try:
            passage = await bus.ask(anchor.function, question, to=anchor.function, repeat=120)
        except UnavailableError as error:
            trail.append(Step(anchor.function, "bypass", "unavailable", str(error), now()))
            continue
        trail.append(Step(anchor.function, "pass", passage.why, passage.detail, now()))
        if passage.branch:
            passing = replace(
                passing, request=passage.branch.request, receiver=passage.branch.party
            )
            result = passage
        elif passage.response and passing.response:
            passing, result = replace(passing, response=passage.response), passage
        elif passage.response or passage.absorb:
            return passage
    return result


def _keep_outer_address(passing: Passing) -> None:
    """An emergency call has no relay. Its later SDP is changed as the P-CSCF changed the first."""
    author = passing.receiver if passing.response else passing.sender
    if author and any(anchor.function == "ecscf" for anchor in passing.anchors):
        nat.use_outer_address(passing.response or passing.request, author.flow)


def _interest(anchor: Anchor, passing: Passing) -> Interest:
    if anchor.function == media.MEDIA:
        return media.interest(passing)
    if anchor.waits:
        return "waits"
    return "told" if passing.response is None or passing.response.is_final else "none"


def onward(branch: Branch, passage: Passage) -> Branch:
    """If a request still goes to the same party, the edge knows best by which flow."""
    changed = passage.branch or branch
    if replace(changed.party, flow=branch.party.flow) == branch.party:
        return Branch(changed.request, branch.party)
    return changed
