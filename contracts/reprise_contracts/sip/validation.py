"""Whether a message is fit to act on (RFC 3261 §8.2, §16.3). Only what we read is checked."""

from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.syntax import number, split
from reprise_contracts.sip.uri import parse_uri

_ONCE = ("From", "To", "Call-ID", "CSeq")


def check(message: Request | Response) -> None:
    """Raise MalformedError, or else the top Via and CSeq can be read.

    So can From, To, Contact and the URI of a request. Those of a response are its user's concern.
    """
    if "" in message.keys:
        raise MalformedError("a header line has no name")
    for name in _ONCE:
        if message.keys.count(name.lower()) != 1:
            raise MalformedError(f"there must be exactly one {name} header")
    if not message.call_id:
        raise MalformedError("Call-ID is empty")
    _, method = message.cseq
    _ = message.via
    if isinstance(message, Response):
        return
    if method != message.method:
        raise MalformedError("CSeq names another method than the request line")
    # RFC 4475 §3.1.2.1. One semicolon at the very end is a harmless habit of some clients.
    if "" in split(message.first("via"), ";")[:-1]:
        raise MalformedError("Via has an empty parameter")
    hops = message.get_all("max-forwards")
    if len(hops) > 1 or (hops and number(hops[0], 256) in (None, 256)):
        raise MalformedError("Max-Forwards must be one number from 0 to 255")
    name = "Request-URI"
    try:
        parse_uri(message.uri)
        for name in ("From", "To"):
            parse_uri(parse_address(message.get(name)).target)
        name = "Contact"
        for contact in message.addresses(name):
            if contact.target != "*":
                parse_uri(contact.target)
    except MalformedError as error:
        raise MalformedError(f"{name}: {error}") from None
