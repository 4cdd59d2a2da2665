"""Reading the journal's messages, which are as faulty as their senders made them."""

from contextlib import suppress

from msgspec import Struct

from reprise_contracts.bus.envelope import Party
from reprise_contracts.identity import name_in
from reprise_contracts.journal import Packet, Transaction
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.parser import RefusedError, parse
from reprise_contracts.sip.syntax import unquote
from reprise_contracts.sip.uri import parse_uri


class Seen(Struct, frozen=True):
    """A packet, with the message in it."""

    packet: Packet
    message: Request | Response
    cseq: int
    method: str  # of the request, or of the one that it answers
    status: int  # 0 for a request

    @property
    def warning(self) -> str:
        """The text of the Warning header (RFC 3261 §20.43)."""
        return unquote(self.message.get("warning").split(" ", 2)[-1])


def message_in(packet: Packet) -> Request | Response | None:
    try:
        return parse(packet.data, len(packet.data), len(packet.data))
    except RefusedError as error:
        return error.request
    except MalformedError:
        return None


def read(packets: list[Packet]) -> list[Seen]:
    found = []
    for packet in packets:
        if (message := message_in(packet)) is None:
            continue
        cseq, method = 0, ""
        with suppress(MalformedError):
            cseq, method = message.cseq
        if isinstance(message, Request):
            found.append(Seen(packet, message, cseq, message.method, 0))
        else:
            found.append(Seen(packet, message, cseq, method, message.status))
    return found


def name_in_header(value: str) -> str:
    try:
        return name_in(parse_address(value).uri)
    except MalformedError:
        return ""


def name_in_target(uri: str) -> str:
    try:
        return name_in(parse_uri(uri))
    except MalformedError:
        return ""


def sender_of(transaction: Transaction) -> str:
    """Who the network took it for or, failing that, who it claimed to be."""
    source, sms = transaction.source, transaction.sms
    if transaction.to and not (transaction.in_dialog or transaction.emergency):
        # The source of a text that the gateway delivers is the phone that gets it.
        return (sms and sms.other) or name_in_header(transaction.sender) or transaction.sender
    return source.name or name_in_header(transaction.sender) or str(source.flow)


def target_of(transaction: Transaction) -> str:
    """Whom it is for, as that was dialled."""
    if transaction.to and (name := name_in_header(transaction.to)):
        return name
    if transaction.sms and transaction.sms.other and not transaction.own:
        return transaction.sms.other
    return name_in_target(transaction.target) or transaction.target


def described(party: Party) -> str:
    if party.psap and party.name and not party.flow.trunk:
        return f"the phone of {party.name} in the control room {party.psap}"
    if party.psap:
        return f"the PSAP {party.psap}"
    if party.flow.is_on_bus:
        return "the MRF"
    if party.peer and party.flow.trunk:
        return f"the peer {party.peer}"
    if party.flow.trunk:
        return f"the server at {party.flow}"
    return f"the phone of {party.name}" if party.name else f"the phone at {party.flow}"
