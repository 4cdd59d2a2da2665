"""Outgoing barring: whom a user may call. It judges what the dial plan has made of the number."""

from typing import TypeVar

from reprise.ims.destinations import Destination, redialled
from reprise.runtime.settings import Settings
from reprise_contracts.numbering import is_national
from reprise_contracts.simservs.columns import simservs_of
from reprise_contracts.simservs.matching import Facts, barring
from reprise_contracts.sip.uri import Uri
from reprise_contracts.subscriber import Subscriber
from reprise_contracts.time import Millis

T = TypeVar("T")


def is_limited(user: Subscriber) -> bool:
    return user.outgoing != "all" or bool(user.simservs and simservs_of(user).outgoing.in_force)


def why_barred(
    settings: Settings,
    user: Subscriber,
    name: str,
    dialled: Uri,
    to: Destination[T],
    media: set[str],
    now: Millis,
) -> str:
    """Empty if the user, who calls as `name`, may."""
    is_home = to.is_ours or is_national(to.name, settings.country)
    if user.simservs:
        callee = redialled(dialled, to.ruling, settings.domain)
        facts = Facts([callee], media, now, settings.country, international=not is_home)
        if rule := barring(simservs_of(user).outgoing, facts):
            return f"the rule {rule.id} of {name} bars it"
    allowed = {"all": True, "national": is_home, "internal": to.is_ours, "none": False}
    if allowed[user.outgoing]:
        return ""
    may = "no" if user.outgoing == "none" else f"only {user.outgoing}"
    return f"{name} may make {may} calls"
