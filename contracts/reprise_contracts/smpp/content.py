"""What a short message says, as the user data of an SMS: its coding, its ports and its parts."""

from collections.abc import Sequence
from itertools import groupby

from msgspec.structs import replace

from reprise_contracts.bus.texts import Answer
from reprise_contracts.smpp.bodies import Address, Message, Tag
from reprise_contracts.smpp.pdu import SmppError, Status
from reprise_contracts.sms import text
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.octets import Reader, counted
from reprise_contracts.sms.text import UserData

UDHI = 0x40  # in esm_class

# §5.2.19. Handsets know none of these, so they are coded anew.
_CHARSETS = {0x01: "ascii", 0x03: "latin-1", 0x06: "iso8859-5", 0x07: "iso8859-8"}
_PLAIN = {"gsm7": text.GSM7, "octets": text.OCTETS, "ucs2": text.UCS2}
_SAR = {Tag.SAR_MSG_REF_NUM: 2, Tag.SAR_TOTAL_SEGMENTS: 1, Tag.SAR_SEGMENT_SEQNUM: 1}
_PORTS = {Tag.DESTINATION_PORT: 2, Tag.SOURCE_PORT: 2}
_PARTS_8, _PARTS_16, _PORTS_16 = 0x00, 0x08, 0x05  # information elements


def read_content(message: Message) -> UserData:
    """It may be longer than an SMS. Options for parts and ports become elements of its header."""
    options, data = message.options, message.short_message
    if Tag.MESSAGE_PAYLOAD in options:
        if data:
            raise SmppError(Status.OPTPARNOTALLWD, "it has both short_message and message_payload")
        data = options[Tag.MESSAGE_PAYLOAD]
    header = b""
    if message.esm_class & UDHI:
        try:
            header, data = (reader := Reader(data)).counted("header"), reader.rest
            _without_place(header)
        except SmsError:
            raise SmppError(
                Status.INVESMCLASS, "UDHI is set, but no whole header follows"
            ) from None
    if Tag.DESTINATION_PORT in options:
        header += _element(_PORTS_16, _PORTS, {Tag.SOURCE_PORT: bytes(2), **options})
    if options.keys() & _SAR:
        header += (place := _element(_PARTS_16, _SAR, options))
        if not 1 <= place[-1] <= place[-2]:
            raise SmppError(Status.INVOPTPARAMVAL, f"there is no part {place[-1]} of {place[-2]}")
    return replace(_coded(message.data_coding, data), header=header)


def _element(identifier: int, sizes: dict[Tag, int], options: dict[int, bytes]) -> bytes:
    for tag, size in sizes.items():
        if tag not in options:
            raise SmppError(Status.MISSINGOPTPARAM, f"{tag.name.lower()} is missing")
        if len(options[tag]) != size:
            raise SmppError(Status.INVPARLEN, f"the length of {tag.name.lower()} must be {size}")
    return bytes([identifier]) + counted(b"".join(options[tag] for tag in sizes))


def _coded(coding: int, data: bytes) -> UserData:
    if charset := _CHARSETS.get(coding):
        try:
            return text.encode(data.decode(charset))
        except UnicodeDecodeError:
            raise SmppError(Status.SUBMITFAIL, f"the text is not {charset}, as it says") from None
    # From 0x10 to 0x1B and from 0xC0, these are GSM's own: a message class, or a waiting message.
    if not (coding in (0x02, *_PLAIN.values()) or 0x10 <= coding <= 0x1B or coding >= 0xC0):
        raise SmppError(Status.SUBMITFAIL, f"data_coding {coding} is not supported; use 8, UCS-2")
    said = UserData(text.OCTETS if coding == 0x02 else coding, data)
    if said.alphabet == "gsm7" and not data.isascii():
        cause = "takes the GSM alphabet, a septet in each octet; use 3 for Latin-1, or 8 for UCS-2"
        raise SmppError(Status.SUBMITFAIL, f"data_coding {coding} {cause}")
    if said.alphabet == "ucs2" and len(data) % 2:
        raise SmppError(Status.INVMSGLEN, "a text in UCS-2 has an odd number of octets")
    return said


def _without_place(header: bytes) -> bytes:
    reader, kept = Reader(header), b""
    while reader.rest:
        identifier, value = reader.octet("header"), reader.counted("header")
        if identifier not in (_PARTS_8, _PARTS_16):
            kept += bytes([identifier]) + counted(value)
    return kept


def whole(parts: Sequence[UserData]) -> UserData:
    """One text from what `read_content` gave for its parts, in order. It has the first's header."""
    runs = [
        UserData(dcs, b"".join(part.data for part in run))
        for dcs, run in groupby(parts, lambda part: part.dcs)
    ]
    if len(runs) > 1:
        if (said := text.join(runs)) is None:
            raise SmppError(Status.SUBMITFAIL, "its parts are binary, and not all there or alike")
        runs = [text.encode(said)]
    return replace(runs[0], header=_without_place(parts[0].header))


def delivery(answer: Answer) -> Message:
    """The deliver_sm for one SMS from a phone. Of its coding scheme, only the alphabet is told."""
    said = answer.user_data
    return Message(
        Address.of(answer.sender),
        Address.of(answer.to),
        (counted(said.header) if said.header else b"") + said.data,
        data_coding=_PLAIN[said.alphabet],
        esm_class=UDHI if said.header else 0,
        protocol_id=answer.pid,
    )
