"""Showing a message to the functions that have anchored its call.

A call does not depend on them: if one is away, the message goes on without it.
"""

from functools import partial

from msgspec.structs import replace

from reprise.gateways.edge.emergency.calls import keep_outer_address
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.service import Runtime
from reprise_contracts.bus.anchors import Passage, Passing, interest_of
from reprise_contracts.bus.envelope import Anchor, Step
from reprise_contracts.time import Millis

_PATIENCE: Millis = 400


async def show(
    runtime: Runtime, passing: Passing, trail: list[Step], only: tuple[Anchor, ...] = ()
) -> Passage:
    """What the anchors, in turn, make of the message. A response meets them in reverse."""
    result, bus = Passage(), runtime.bus
    if runtime.settings.media.relays:
        keep_outer_address(passing)
    anchors = only or passing.anchors
    for anchor in anchors[:: -1 if passing.response else 1]:
        question = replace(passing, key=anchor.key, deadline=now() + (anchor.patience or _PATIENCE))
        if (interest := interest_of(anchor, passing)) == "told":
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
        elif (
            passage.response
            and passing.response
            and (passing.response.is_final or not passage.response.is_final)
        ):
            passing, result = replace(passing, response=passage.response), passage
        elif passage.response or passage.absorb:
            return passage
    return result
