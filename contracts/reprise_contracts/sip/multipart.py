"""Bodies of several parts (RFC 2046 §5.1, RFC 5621). A plain body reads as one part.

Phones are sloppy here, so bare line feeds and a missing closing delimiter are taken. A part's
bytes are given as they came: SIP is a binary transport, and no transfer encoding is undone.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from typing import Self, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Message
from reprise_contracts.sip.syntax import TOKEN, parse_params, unquote

Headers: TypeAlias = tuple[tuple[str, str], ...]

MOST_PARTS = 16
MOST_DEPTH = 4

# Only these pass between a part and its message, so that a part cannot smuggle a SIP header.
_ABOUT_THE_BODY = (
    "Content-Type",
    "Content-ID",
    "Content-Disposition",
    "Content-Encoding",
    "Content-Language",
    "Content-Transfer-Encoding",
)
_BLANK_LINE = re.compile(rb"\n\r?\n")
_FOLD = re.compile(r"\r?\n[ \t]+")
_LENGTH = re.compile(rb"^(content-length[ \t]*:[ \t]*)[0-9]+", re.IGNORECASE | re.MULTILINE)


class Part(Struct, frozen=True):
    headers: Headers
    body: bytes

    @classmethod
    def of(cls, content_type: str, body: bytes, *headers: tuple[str, str]) -> Self:
        return cls((("Content-Type", content_type), *headers), body)

    def get(self, name: str) -> str:
        return _get(self.headers, name)

    @property
    def content_type(self) -> str:
        """In lower case, without parameters."""
        return _media_type(self.headers)

    @property
    def content_id(self) -> str:
        """Without its angle brackets, as a `cid:` URL names it."""
        return self.get("content-id").removeprefix("<").removesuffix(">")

    def __bytes__(self) -> bytes:
        lines = (re.sub("[\r\n]", " ", f"{name}: {value}") for name, value in self.headers)
        return "".join(f"{line}\r\n" for line in (*lines, "")).encode(errors="replace") + self.body


class _Span(Struct, frozen=True):
    """Where a part lies in the message's body: its headers from `head`, its own from `start`."""

    headers: Headers
    head: int
    start: int
    end: int


def parts_of(message: Message, most: int = MOST_PARTS, depth: int = MOST_DEPTH) -> list[Part]:
    """The innermost parts, in order. Raises MalformedError."""
    return [_part(message, span) for span in _spans(message, most, depth)]


def whole(message: Message) -> Part:
    """The body as one part."""
    given = {name: message.get(name) for name in _ABOUT_THE_BODY}
    given["Content-Encoding"] = ", ".join(message.get_all("content-encoding"))  # a list
    return Part(tuple(each for each in given.items() if each[1]), message.body)


def inside(part: Part, most: int = MOST_PARTS) -> list[Part]:
    """The parts of a multipart one, not opened any further. One more than `most` at the most."""
    spans = _children(part.body, _Span(part.headers, 0, 0, len(part.body)))
    return [Part(s.headers, part.body[s.start : s.end]) for s in islice(spans, most + 1)]


def find(
    message: Message, content_type: str, most: int = MOST_PARTS, depth: int = MOST_DEPTH
) -> Part | None:
    """The first part of this type, if it comes before any fault."""
    span = _first(message, content_type, most, depth)
    return _part(message, span) if span else None


def set_parts(message: Message, parts: Sequence[Part]) -> None:
    """Give the message no body, a plain one, or a multipart/mixed one."""
    body = parts[0] if len(parts) == 1 else _mixed(parts) if parts else Part((), b"")
    message.set_body(body.get("content-type") or "text/plain", body.body)
    for name in _ABOUT_THE_BODY[1:]:
        message.set(name, *filter(None, [body.get(name)]))


def replace_body(
    message: Message, content_type: str, new: bytes, most: int = MOST_PARTS, depth: int = MOST_DEPTH
) -> bool:
    """Change the part that `find` gives, and say whether there was one.

    All other bytes stay, but for that part's own Content-Length. Only if `new` could be taken
    for a piece of a delimiter is the whole body written anew, which may raise MalformedError.
    """
    if not (span := _first(message, content_type, most, depth)):
        return False
    body = message.body
    head = _LENGTH.sub(rb"\g<1>%d" % len(new), body[span.head : span.start])
    has_room = span.start < span.end or head.endswith((b"\n\n", b"\n\r\n"))
    stays_inside = b"\n--" not in b"\n" + new and not new.endswith(b"\r")
    if span.start == 0 or (has_room and stays_inside):
        message.body = body[: span.head] + head + new + body[span.end :]
        return True
    parts = parts_of(message, most, depth)
    at = parts.index(_part(message, span))
    kept = tuple(header for header in span.headers if header[0].lower() != "content-length")
    parts[at] = replace(parts[at], headers=kept, body=new)
    set_parts(message, parts)
    return True


def _mixed(parts: Sequence[Part]) -> Part:
    # Derived, so that a worker that is given the same request again sends the same bytes.
    # No part can hold its own hash.
    written = [bytes(part) for part in parts]
    boundary = sha256(b"".join(written)).hexdigest()[:32]
    delimiter = b"--" + boundary.encode()
    body = b"".join(b"%b\r\n%b\r\n" % (delimiter, part) for part in written)
    return Part.of(f"multipart/mixed;boundary={boundary}", body + delimiter + b"--\r\n")


def _get(headers: Headers, name: str) -> str:
    return next((value for key, value in headers if key.lower() == name.lower()), "")


def _media_type(headers: Headers) -> str:
    return _get(headers, "content-type").partition(";")[0].strip().lower() or "text/plain"


def _part(message: Message, span: _Span) -> Part:
    return Part(span.headers, message.body[span.start : span.end])


def _first(message: Message, content_type: str, most: int, depth: int) -> _Span | None:
    with suppress(MalformedError):
        for span in _spans(message, most, depth):
            if _media_type(span.headers) == content_type.lower():
                return span
    return None


def _spans(message: Message, most: int, depth: int) -> Iterator[_Span]:
    if not message.body:
        return
    outermost = _Span(whole(message).headers, 0, 0, len(message.body))
    for count, span in enumerate(_leaves(message.body, outermost, depth), 1):
        if count > most:
            raise MalformedError(f"the body has more than {most} parts", 413)
        yield span


def _leaves(body: bytes, span: _Span, depth: int) -> Iterator[_Span]:
    if not _media_type(span.headers).startswith("multipart/"):
        yield span
        return
    if depth < 1:
        raise MalformedError("the body's parts are nested too deeply", 413)
    for child in _children(body, span):
        yield from _leaves(body, child, depth - 1)


def _children(body: bytes, span: _Span) -> Iterator[_Span]:
    params = parse_params(_get(span.headers, "content-type").partition(";")[2])
    if not (boundary := unquote(params.get("boundary") or "")):
        raise MalformedError("a multipart body names no boundary")
    empty = True
    for head, end in _between(body, boundary.encode(errors="replace"), span.start, span.end):
        empty = False
        yield _read_head(body, head, end)
    if empty:
        raise MalformedError("a multipart body has no part that begins with its boundary")


def _between(body: bytes, boundary: bytes, at: int, end: int) -> Iterator[tuple[int, int]]:
    """The stretches between delimiter lines. The line end before a delimiter belongs to it."""
    delimiter, first, opened = b"--" + boundary, at, None
    while (found := body.find(delimiter, at, end)) >= 0:
        at = body.find(b"\n", found, end) + 1 or end
        rest = body[found + len(delimiter) : at].strip()
        if rest not in (b"", b"--") or (found > first and body[found - 1 : found] != b"\n"):
            continue
        if opened is not None and (stop := found - 1 - body.endswith(b"\r\n", 0, found)) > opened:
            yield opened, stop
        if rest:
            return
        opened = at
    if opened is not None and body[opened:end].strip():
        yield opened, end


def _read_head(body: bytes, head: int, end: int) -> _Span:
    # From the delimiter's own line feed, so that a part with no headers is no special case.
    blank = _BLANK_LINE.search(body, head - 1, end)
    start = blank.end() if blank else end
    return _Span(headers_in(body[head:start]), head, start, end)


def headers_in(block: bytes) -> Headers:
    """Raises MalformedError."""
    headers = []
    for line in _FOLD.sub(" ", block.decode(errors="replace")).split("\n"):
        if line.strip():
            name, colon, value = line.partition(":")
            if not colon or not TOKEN.fullmatch(name.strip()):
                raise MalformedError("a header of a body part cannot be read")
            headers.append((name.strip(), value.strip()))
    return tuple(headers)
