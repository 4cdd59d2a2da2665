"""Blocks of additional data in an emergency call (RFC 7852), carried by value."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from html import escape
from typing import TypeAlias

from reprise_contracts.sip import call_info, multipart
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Message, Request
from reprise_contracts.sip.multipart import Part

Blocks: TypeAlias = Mapping[str, Mapping[str, str]]  # by name, with their elements in order

PROVIDER, SERVICE, REFERENCE = "ProviderInfo", "ServiceInfo", "DataProviderReference"
BY_REFERENCE = ("Content-Disposition", "by-reference;handling=optional")

_LARGEST_BODY = 32_768  # beyond which ours might be what makes a request too large


def reference_of(call: str) -> str:
    """It ties a provider's blocks together. Made of the call's identifier, it cannot be forged."""
    return call.replace(":", "@")


def with_blocks(invite: Request, reference: str, blocks: Blocks) -> Request | None:
    """None if the caller's body cannot safely be added to. Each part of that keeps its bytes."""
    if (parts := _open(invite, len(blocks))) is None:
        return None
    request = invite.copy()
    for name, elements in blocks.items():
        content_id, kind = f"{name}.{reference}", f"application/EmergencyCallData.{name}+xml"
        document = _written(name, {REFERENCE: reference, **elements})
        parts.append(Part.of(kind, document, ("Content-ID", f"<{content_id}>"), BY_REFERENCE))
        request.add("Call-Info", call_info.pointer(content_id, name))
    multipart.set_parts(request, parts)
    return request


def _open(invite: Request, room: int) -> list[Part] | None:
    """The outermost parts."""
    if not invite.body:
        return []
    whole = multipart.whole(invite)
    if len(invite.body) > _LARGEST_BODY or not invite.content_type or whole.get("content-encoding"):
        return None
    with suppress(MalformedError):
        multipart.parts_of(invite, multipart.MOST_PARTS - room, multipart.MOST_DEPTH - 1)
        return multipart.inside(whole) if whole.content_type == "multipart/mixed" else [whole]
    return None


def _written(name: str, elements: Mapping[str, str]) -> bytes:
    inner = "".join(f"<{key}>{escape(text)}</{key}>" for key, text in elements.items() if text)
    root, namespace = f"EmergencyCallData.{name}", "urn:ietf:params:xml:ns:EmergencyCallData"
    declaration = '<?xml version="1.0" encoding="UTF-8"?>\r\n'
    return f'{declaration}<{root} xmlns="{namespace}:{name}">{inner}</{root}>'.encode()


def blocks_in(message: Message, name: str) -> Iterator[dict[str, str]]:
    """The simple elements of each block of that name which can be read."""
    from reprise_contracts import xml  # lxml is large, and the edge only writes

    parts: Sequence[Part] = ()
    with suppress(MalformedError):
        parts = multipart.parts_of(message)
    for part in parts:
        if part.content_type == f"application/emergencycalldata.{name.lower()}+xml":
            with suppress(xml.XmlError):
                children = xml.parse(part.body)
                yield {str(e.tag).rpartition("}")[2]: (e.text or "").strip() for e in children}
