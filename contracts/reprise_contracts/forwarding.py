"""Whether calls can be forwarded to a target: one rule for the operator and for feature codes."""

from collections.abc import Collection

from msgspec import Struct

FORWARDINGS = ("forward_always", "forward_busy", "forward_no_answer", "forward_unreachable")


class Objection(Struct, frozen=True):
    text: str
    lasting: bool  # if not, the target works once a subscriber or a peer is added for it


def objection(
    target: str, own_names: Collection[str], *, subscriber: str, leaves: bool
) -> Objection | None:
    """Why the user who has `own_names` should not forward calls to `target`, if so.

    A call to the target reaches the subscriber who has the name `subscriber`, or `leaves` by a
    peer, or does neither. A user at a phone is refused for any objection. The operator is refused
    for a lasting one and warned of another, since the target may be the next to be added.
    """
    if subscriber and subscriber in own_names:
        return Objection(f"{target} is this same subscriber, so calls would loop", lasting=True)
    if not (subscriber or leaves):
        text = f"{target} leads nowhere: it is no subscriber, and no peer takes it"
        return Objection(text, lasting=False)
    return None
