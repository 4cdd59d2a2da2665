"""Showing a message to the functions that have anchored its call.

A call does not depend on them: if one is away, the message goes on without it.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from reprise.runtime.bus import Bus
from reprise.runtime.clock import now
from reprise.runtime.errors import UnavailableError
from reprise_contracts.bus.anchors import Passage, Passing
from reprise_contracts.bus.envelope import Anchor, Step
from reprise_contracts.time import Millis

_PATIENCE: Millis = 400


async def show(bus: Bus, anchors: Sequence[Anchor], passing: Passing, trail: list[Step]) -> Passage:
    """What the anchors, in turn, make of the message."""
    result = Passage()
    for anchor in anchors:
        question = replace(passing, key=anchor.key, deadline=now() + (anchor.patience or _PATIENCE))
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
