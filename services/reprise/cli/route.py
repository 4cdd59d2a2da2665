"""`reprise route`: where a dialled number would go, by the running network's own resolver."""

from typing import Annotated

from cyclopts import Parameter
from msgspec import to_builtins

from reprise.cli.options import Json, Target, UsageError, print_json
from reprise.cli.output import print_table, printable
from reprise.ops.operator import connect
from reprise.runtime.base.clock import now
from reprise_contracts.bus.routes import Course, Plot
from reprise_contracts.dialling import with_name
from reprise_contracts.identity import name_of
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.uri import Uri, parse_uri
from reprise_contracts.time import Millis

_PATIENCE: Millis = 8000
_OUTCOMES = {
    "subscriber": "goes to the subscriber {to}",
    "group": "goes to the group {to}",
    "mrf": "goes to {to}, at the MRF",
    "peer": "goes to the peer {peer}",
    "emergency": "is an emergency call, to {to}; `reprise locate` tells which PSAP gets it",
    "code": "is a feature code, and rings nobody",
    "refused": "is refused",
    "nowhere": "leads nowhere",
}


async def route(
    dialled: str,
    /,
    *,
    user: Annotated[str | None, Parameter(name="--from")] = None,
    peer: str = "",
    target: Target = Target(),
    json: Json = False,
) -> None:
    """Show where a dialled number would go, by which rules, and why. No call is made.

    The callee's own services, such as forwarding, and outside application servers are left out.

    Parameters
    ----------
    dialled
        A number as it is dialled, a user's name or a URI.
    user
        The subscriber who dials. Left out: one with no class and no public number.
    peer
        In place of --from: the peer from which the call comes in.
    """
    if user is not None and peer:
        raise UsageError("a call comes --from a subscriber or from a --peer; give one of them")
    async with connect(target.access()) as operator:
        uri = _uri(dialled.strip(), (await operator.settings()).domain)
        caller = None if user is None else (await operator.find(user)).subscriber
        if caller and not caller.public_names:
            raise UsageError(f"{user} has no number or name, and so can dial nothing")
        asked = Plot(str(uri), caller, peer.lower(), deadline=now() + _PATIENCE)
        course = await operator.bus.ask("the I-CSCF", asked)
    if json:
        fields = to_builtins(course)
        del fields["type"]
        print_json({"dialled": dialled, "from": caller.key if caller else None, **fields})
    else:
        _tell(dialled, course)


def _uri(dialled: str, domain: str) -> Uri:
    if not dialled:
        raise UsageError("give the number to dial")
    if ":" not in dialled and "@" not in dialled:
        return with_name(Uri("sip", host=domain), name_of(dialled))
    try:
        return parse_uri(dialled if ":" in dialled.partition("@")[0] else f"sip:{dialled}")
    except MalformedError as error:
        raise UsageError(f"{dialled!r} is no number, name or URI: {error}") from None


def _tell(dialled: str, course: Course) -> None:
    peer = course.peers[0].peer if course.peers else ""
    print(printable(f"{dialled} {_OUTCOMES[course.outcome].format(to=course.to, peer=peer)}."))
    for step in course.why:
        print(printable(f"  {step}"))
    if course.peers:
        print()
        rows = [(way.peer, way.number, way.caller_id, way.uri) for way in course.peers]
        print_table(("peer", "number", "caller id", "request-uri"), rows)
