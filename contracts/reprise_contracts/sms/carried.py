"""How text rides in SIP: as an SMS or as plain text, alone or among other parts of a body."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, TypeAlias
from zlib import crc32

from reprise_contracts.charsets import is_charset
from reprise_contracts.sip import multipart, sdp
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Message, Request
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sip.syntax import parse_params, unquote
from reprise_contracts.sms import aml, rp, tp, wrappers
from reprise_contracts.sms.errors import Cause, SmsError
from reprise_contracts.sms.text import UserData, split

Kind: TypeAlias = Literal["text", "maybe", "voice"]

PLAIN = "text/plain"
ACCEPT = f"{PLAIN}, {wrappers.CPIM}, multipart/mixed, {rp.CONTENT_TYPE}"
TEXT_DIALOG_TAG = "+u.reprise.esms"  # in the Contact of a phone that can text a PSAP in a dialog
HINTS = {"Accept": rp.CONTENT_TYPE, "Priority": "emergency-sms", "Emergency-Text": "sms"}
"""The header values by which an emergency INVITE may say that it is meant for text."""

_MEDIA_LINE = re.compile(rb"^[ \t]*m[ \t]*=", re.IGNORECASE | re.MULTILINE)


def user_data_in(
    message: Message, most: int = multipart.MOST_PARTS, depth: int = multipart.MOST_DEPTH
) -> list[UserData]:
    """Every text in the body, in order. Plain text is split as an SMS would be.

    Acknowledgements and reports give nothing. Raises SmsError for a broken SMS or body.
    """
    try:
        parts = wrappers.contents(message, most, depth)
    except MalformedError as error:
        raise SmsError(Cause.INVALID_INFORMATION, str(error)) from error
    # Elsewhere, a body with no type is more likely to be sloppy SDP than something said.
    untyped_too = isinstance(message, Request) and message.method == "MESSAGE"
    # Derived, so that the same request gives the same parts, and the next request other ones.
    reference = crc32(message.get("call-id").encode(errors="replace")) + _sequence(message)
    found = []
    for at, part in enumerate(parts):
        if part.content_type == rp.CONTENT_TYPE:
            found += _in_sms(part)
        elif part.content_type == PLAIN and (untyped_too or part.get("content-type")):
            found += split(_decoded(part), reference + at)
    return found


def why_unreadable(message: Message, *, wholly: bool = False) -> str:
    """Nothing if it holds plain text: among other things or, with `wholly`, alone. Never raises."""
    try:
        parts = wrappers.contents(message, multipart.MOST_PARTS, multipart.MOST_DEPTH)
    except MalformedError as error:
        return str(error)
    others = [part.content_type for part in parts if part.content_type != PLAIN]
    if others and (wholly or len(others) == len(parts)):
        return f"{others[0][:60]} is not a text"
    return "" if any(part.body for part in parts) else "the text is empty"


def addressee(message: Request) -> str:
    """The URI that a text is for. That of an SMS names only the centre, and a report has none."""
    if message.content_type != rp.CONTENT_TYPE:
        return message.uri
    with suppress(SmsError):
        match rp.read(message.body):
            case rp.Data(tpdu=tp.Submit(to=number)):
                return f"tel:{number}"
    return ""


def is_report(message: Request) -> bool:
    """Whether it says what has become of an SMS."""
    with suppress(SmsError):
        is_sms = message.method == "MESSAGE" and message.content_type == rp.CONTENT_TYPE
        return is_sms and isinstance(rp.read(message.body), rp.Ack | rp.Error)
    return False


def kind_of(invite: Message) -> Kind:
    """Whether an emergency INVITE asks for text, for voice, or may be either. Never raises.

    Text can be refused where no PSAP takes it, so whatever is in doubt is not called text.
    """
    sms = multipart.find(invite, rp.CONTENT_TYPE)
    with suppress(SmsError):
        # A position beside an offer of audio does not make a voice call a text.
        if sms and any(aml.text_of(each) is None for each in _in_sms(sms)):
            return "text"
    if offers_voice(invite):
        return "voice"
    parts = multipart.parts_of(invite)
    if (offers := _offers(parts)) and not any(offer.media for offer in offers):
        return "text"
    typed = {part.content_type for part in parts if part.get("content-type")}
    return "text" if sms or PLAIN in typed or _hints(invite) else "maybe"


def offers_voice(invite: Message) -> bool:
    """Whether it has active media, or a body so mangled that it may have. Never raises."""
    try:
        offers = _offers(multipart.parts_of(invite))
    except MalformedError:
        return True
    if any(offer.media for offer in offers):
        return any(offer.active for offer in offers)
    return bool(_MEDIA_LINE.search(invite.body))  # in SDP that is mangled, or has the wrong type


def _offers(parts: Iterable[Part]) -> list[sdp.Sdp]:
    return [sdp.parse_sdp(part.body) for part in parts if part.content_type == sdp.CONTENT_TYPE]


def _hints(invite: Message) -> bool:
    return any(
        hint in re.split(r'[,;\s"]+', value.lower())
        for name, hint in HINTS.items()
        for value in invite.get_all(name)
    )


def _sequence(message: Message) -> int:
    try:
        return message.cseq[0]
    except MalformedError:
        return 0


def _in_sms(part: Part) -> list[UserData]:
    match rp.read(part.body):
        case rp.Data(tpdu=tp.Submit() | tp.Deliver() as tpdu):
            return [tpdu.user_data]
    return []


def _decoded(part: Part) -> str:
    """By its charset, or as UTF-8 if that is missing or unknown (RFC 3261 §7.4.1)."""
    params = parse_params(part.get("content-type").partition(";")[2])
    named = unquote(params.get("charset") or "")
    with suppress(LookupError):
        charset = codecs.lookup(named if is_charset(named) else "utf-8").name
        if charset == "utf-16" and part.body[:2] not in (codecs.BOM_BE, codecs.BOM_LE):
            charset = "utf-16-be"  # RFC 2781 §4.3
        if charset != "ascii":  # UTF-8 contains it, and is what such a sender often means
            return part.body.decode(charset, "replace")
    return part.body.decode(errors="replace")
