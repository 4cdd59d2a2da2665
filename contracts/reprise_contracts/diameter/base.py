"""The messages that keep a connection (RFC 6733 §5), and what every answer has (§6.2, §7)."""

from contextlib import suppress

from msgspec import Struct

from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import Avp, Avps, DiameterError, Member
from reprise_contracts.diameter.message import ERROR, PROXIABLE, REQUEST, Message
from reprise_contracts.diameter.results import Code, Experimental, Outcome

CX_APPLICATION = d.VENDOR_SPECIFIC_APPLICATION_ID.of(
    d.VENDOR_ID(d.TGPP), d.AUTH_APPLICATION_ID(d.CX)
)
CX_PREAMBLE = CX_APPLICATION, d.AUTH_SESSION_STATE(1)  # no state is kept
_MOST_ECHOED = 1024


class Node(Struct, frozen=True):
    """One end of an exchange."""

    host: str
    realm: str

    @property
    def origin(self) -> tuple[Avp, Avp]:
        return d.ORIGIN_HOST(self.host), d.ORIGIN_REALM(self.realm)


def origin_of(message: Message) -> Node:
    return Node(message.avps.one(d.ORIGIN_HOST), message.avps.one(d.ORIGIN_REALM))


def request(command: d.Command, node: Node, *avps: Member) -> Message:
    """A CER, a DWR or a DPR."""
    return Message(command, d.BASE, REQUEST, Avps.of((*node.origin, *avps)))


def capabilities(address: str, application: int = d.CX) -> tuple[Avp, ...]:
    """What a CER and a CEA say of us."""
    return (
        d.HOST_IP_ADDRESS(address),
        d.VENDOR_ID(0),
        d.PRODUCT_NAME("Reprise"),
        d.SUPPORTED_VENDOR_ID(d.TGPP),
        d.SUPPORTED_VENDOR_ID(d.ETSI),
        d.VENDOR_SPECIFIC_APPLICATION_ID.of(
            d.VENDOR_ID(d.TGPP), d.AUTH_APPLICATION_ID(application)
        ),
    )


def offers(message: Message, application: int) -> bool:
    """Whether a CER or a CEA does."""
    avps = message.avps
    groups = (avps, *avps.all(d.VENDOR_SPECIFIC_APPLICATION_ID))
    if application == d.RELAY and application in avps.all(d.ACCT_APPLICATION_ID):
        return True
    return any(application in group.all(d.AUTH_APPLICATION_ID) for group in groups)


def read_capabilities(message: Message, application: int = d.CX) -> Node:
    """Who sent a CER or a CEA, if it has the application. Kamailio may send no Host-IP-Address."""
    node, avps = origin_of(message), message.avps
    if not offers(message, application) and not offers(message, d.RELAY):
        name = "Rx" if application == d.RX else "Cx"
        raise DiameterError(Code.NO_COMMON_APPLICATION, f"{name} ({application}) is not offered")
    if 0 not in (avps.all(d.INBAND_SECURITY_ID) or [0]):
        raise DiameterError(Code.NO_COMMON_SECURITY, "TLS within the connection is not supported")
    return node


def answer(asked: Message, node: Node, outcome: Outcome, *avps: Member) -> Message:
    """The answer to any request, of Cx too."""
    flags = asked.flags & PROXIABLE
    if isinstance(outcome, Experimental):
        code = d.EXPERIMENTAL_RESULT_CODE(outcome.value)
        result = d.EXPERIMENTAL_RESULT.of(d.VENDOR_ID(d.TGPP), code)
    else:
        result = d.RESULT_CODE(outcome.value)
        flags |= ERROR if outcome.value // 1000 == 3 else 0
    members = (
        *asked.avps.raw(d.SESSION_ID)[:1],
        *(CX_PREAMBLE if asked.application == d.CX else ()),
        result,
        *node.origin,
        *avps,
        *asked.avps.raw(d.PROXY_INFO),
    )
    ids = asked.hop_by_hop, asked.end_to_end
    return Message(asked.command, asked.application, flags, Avps.of(members), *ids)


def refusal(asked: Message, node: Node, error: DiameterError, *avps: Member) -> Message:
    failed = error.failed
    if failed and len(failed.data) > _MOST_ECHOED:
        failed = Avp(failed.code, b"", failed.vendor, failed.flags)
    blamed = d.FAILED_AVP.of(failed) if failed else None
    return answer(asked, node, error.code, *avps, d.ERROR_MESSAGE(str(error)), blamed)


def result_of(answered: Message) -> Outcome:
    """A code that is not known here counts as plain success or failure, by its class."""
    space: type[Outcome] = Code
    if (number := answered.avps.get(d.RESULT_CODE)) is None:
        number = answered.avps.one(d.EXPERIMENTAL_RESULT).one(d.EXPERIMENTAL_RESULT_CODE)
        space = Experimental
    with suppress(ValueError):
        return space(number)
    return {2: Code.SUCCESS, 3: Code.UNABLE_TO_DELIVER}.get(number // 1000, Code.UNABLE_TO_COMPLY)
