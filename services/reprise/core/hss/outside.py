"""The HSS's rules for S-CSCFs that are not ours (TS 29.228 §6.1.2, §6.3; TS 23.380 §4).

A subscriber has one implicit registration set, so it is assigned as a whole, whichever of its
identities a request names.
"""

from msgspec.structs import replace

from reprise.ims.assignment import owns
from reprise.ims.directory import User
from reprise_contracts.bus.cx import Assignment, Result, Sar
from reprise_contracts.log.registration import (
    Assigned,
    Challenged,
    Changed,
    Doubted,
    Outside,
    Registration,
    RegistrationEvent,
    Server,
    Unassigned,
)
from reprise_contracts.log.subscription import Subscription
from reprise_contracts.time import Millis

Events = list[RegistrationEvent]


def is_stored(name: str, held: Registration) -> bool:
    """Whether a UAR is answered with this S-CSCF."""
    return name == (held.authenticating or (held.outside and held.outside.server.name))


def challenge(name: str, held: Registration) -> Events:
    """We depart from §6.3.1, where a MAR overwrites the assignment.

    Anybody can cause a MAR, so calls go where they went until the REGISTER is authenticated.
    """
    return [] if is_stored(name, held) else [Challenged(name)]


def doubt(held: Registration) -> Events:
    return [Doubted()] if held.authenticating or (held.outside and not held.reassigning) else []


def assign(sar: Sar, server: Server, user: User, domain: str, now: Millis) -> tuple[Result, Events]:
    if server.impi and not owns(user.subscriber, server.impi, domain):
        return Result.IDENTITIES_DONT_MATCH, []
    state, held = user.registration.state, user.outside
    has_it = bool(held and held.server.name == server.name)
    challenged = state.authenticating == server.name
    if sar.assignment is Assignment.AUTHENTICATION_FAILURE:
        return Result.SUCCESS, [Challenged()] if challenged else []
    if sar.assignment is Assignment.NO_ASSIGNMENT:
        return Result.SUCCESS if has_it or state.reassigning else Result.UNABLE_TO_COMPLY, []

    authenticated = challenged and sar.assignment is not Assignment.UNREGISTERED_USER
    if (held or user.in_force(now)) and not (has_it or authenticated or state.reassigning):
        return Result.IDENTITY_ALREADY_REGISTERED, []
    fresh = Outside(_known_as(server, user, domain), user.subscription.state.generation)
    result, wanted = _wanted(sar, held, fresh)
    if wanted is None and not held:
        return result, [Challenged()] if challenged else []
    if wanted == held and not (challenged or state.reassigning):
        return result, []
    last = Assigned(wanted) if wanted else Unassigned()
    return result, [last] if has_it or not held else [Changed("moved", now), last]


def _wanted(sar: Sar, held: Outside | None, fresh: Outside) -> tuple[Result, Outside | None]:
    """The assignment as an S-CSCF that has the right to change it would have it."""
    kept = held and held.registered and replace(held, server=fresh.server)
    restorable = kept if kept and kept.restoration and sar.restoration is not None else None
    match sar.assignment:
        case Assignment.REGISTRATION if (
            sar.multiple and restorable and restorable.restoration != sar.restoration
        ):
            return Result.IN_ASSIGNMENT_TYPE, restorable  # it is to merge the two, and ask again
        case Assignment.RE_REGISTRATION if restorable and not sar.restoration:
            return Result.SUCCESS, restorable
        case Assignment.REGISTRATION | Assignment.RE_REGISTRATION:
            data = sar.restoration or b""
            return Result.SUCCESS, replace(
                fresh, registered=True, restoration=data, backup=sar.backup
            )
        case Assignment.UNREGISTERED_USER if restorable:
            return Result.IN_ASSIGNMENT_TYPE, restorable
        case Assignment.UNREGISTERED_USER | Assignment.STORE_SERVER_NAME:
            return Result.SUCCESS, fresh
    return Result.SUCCESS, None


def _known_as(server: Server, user: User, domain: str) -> Server:
    """A SAR for a call has no private identity, but its answer and an RTR need one."""
    if server.impi:
        return server
    if held := user.outside:
        return replace(server, impi=held.server.impi, impu=held.server.impu)
    return replace(server, impi=f"{user.subscriber.imsi or user.subscriber.number}@{domain}")


def lapse(held: Registration, subscription: Subscription, changed: bool, now: Millis) -> Events:
    if not held.outside:
        return []
    if not subscription.subscriber:
        return [Changed("removed", now)]
    if subscription.generation != held.outside.generation:
        return [Changed("credentials_changed", now)]
    return [Changed("profile", now)] if changed else []
