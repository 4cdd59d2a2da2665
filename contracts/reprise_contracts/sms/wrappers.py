"""What may lie around a text in a MESSAGE: parts, CPIM (RFC 3862), compression and base64."""

import binascii
import quopri
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from reprise_contracts.sip import multipart
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Message
from reprise_contracts.sip.multipart import Part

CPIM = "message/cpim"

_MOST_BYTES = 65_536  # once inflated
_FRAMINGS = (32 + zlib.MAX_WBITS, -zlib.MAX_WBITS)  # zlib or gzip; and none, as some send deflate
_BLANK_LINE = re.compile(rb"\r?\n\r?\n")


def contents(message: Message, most: int, depth: int) -> list[Part]:
    """The innermost parts, as they were before any encoding. Raises MalformedError."""
    parts = list(islice(_opened(multipart.whole(message), most, depth), most + 1))
    if len(parts) > most:
        raise MalformedError(f"the body has more than {most} parts", 413)
    return parts if message.body else []


def _opened(part: Part, most: int, depth: int) -> Iterator[Part]:
    part = _decoded(part)
    if part.content_type != CPIM and not part.content_type.startswith("multipart/"):
        yield part
        return
    if depth < 1:
        raise MalformedError("the body's parts are nested too deeply", 413)
    inner = [_in_cpim(part.body)] if part.content_type == CPIM else multipart.inside(part, most)
    for each in inner:
        yield from _opened(each, most, depth - 1)


def _in_cpim(body: bytes) -> Part:
    """The content's headers come after CPIM's own. Some senders put a third block first."""
    for block in range(3):
        if not (blank := _BLANK_LINE.search(body)):
            break
        with suppress(MalformedError):
            part = Part(multipart.headers_in(body[: blank.start()]), body[blank.end() :])
            if part.get("content-type") and (block or part.content_type != CPIM):
                return part
        body = body[blank.end() :]
    raise MalformedError("the CPIM body does not say what it holds", 415)


def _decoded(part: Part) -> Part:
    body = part.body
    match part.get("content-transfer-encoding").lower():
        case "" | "binary" | "8bit" | "7bit":
            pass
        case "quoted-printable":
            body = quopri.decodestring(body)
        case "base64":
            try:
                body = binascii.a2b_base64(b"".join(body.split()), strict_mode=True)
            except binascii.Error:
                raise MalformedError("the body is not the base64 that it claims", 415) from None
        case other:
            raise MalformedError(f"the transfer encoding {other[:20]!r} is not known", 415)
    match part.get("content-encoding").lower():
        case "" | "identity":
            return Part(part.headers, body)
        case "deflate" | "gzip":
            return Part(part.headers, _inflated(body))
        case other:
            raise MalformedError(f"the encoding {other[:20]!r} is not known", 415)


def _inflated(body: bytes) -> bytes:
    for framing in _FRAMINGS:
        with suppress(zlib.error):
            inflater = zlib.decompressobj(framing)
            inflated = inflater.decompress(body, _MOST_BYTES)
            if inflater.eof:
                return inflated
    raise MalformedError(f"the body does not inflate to {_MOST_BYTES:,} bytes or fewer", 415)
