"""Telling that a phone is behind NAT, and what can be done about it with no relay."""

from contextlib import suppress

from reprise_contracts.sip import multipart, sdp
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Message, Request
from reprise_contracts.sip.syntax import same_host

_READABLE = ("RTP/AVP", "RTP/AVPF", "UDP/TLS/RTP/SAVPF")


def sdp_in(message: Message) -> bytes:
    part = multipart.find(message, sdp.CONTENT_TYPE)
    return part.body if part else b""


def plain_audio_in(body: bytes) -> bool:
    """Whether the relay can read its sound: as plain RTP, or as the end of a browser's DTLS."""
    with suppress(MalformedError):
        return any(
            each.kind == "audio" and each.port and each.protocol in _READABLE
            for each in sdp.parse_sdp(body).media
        )
    return False


def is_from_nat(request: Request, flow: Flow) -> bool:
    """Whether a phone's Via or SDP names another address than the one that it sends from."""
    claimed = []
    with suppress(MalformedError):
        claimed.append(request.via.host)
        offer = sdp.parse_sdp(sdp_in(request))
        claimed += [offer.address(media) for media in offer.media if media.port]
    return not all(same_host(host, flow.host) for host in claimed)


def use_outer_address(message: Message, flow: Flow) -> bool:
    """Put the NAT's address in place of the phone's own in its SDP, and say whether it was there.

    This is enough where the NAT keeps the port. An address that the phone does not give in Contact
    as well is left alone: it may be that of a media server, or one found by STUN.
    """
    if flow.trunk:
        return False
    with suppress(MalformedError):
        described = sdp.parse_sdp(sdp_in(message))
        own = [each.uri.host.strip("[]") for each in message.addresses("contact")[:1]]
        if not own or same_host(own[0], flow.host):
            return False
        outer, changed = f"IN {'IP6' if ':' in flow.host else 'IP4'} {flow.host}", False
        for lines in (described.lines, *(media.lines for media in described.media)):
            for at, line in enumerate(lines):
                head, found, address = line.partition("IN IP")
                if found and head.startswith(("c=", "a=rtcp:")) and same_host(address[2:], own[0]):
                    lines[at], changed = head + outer, True
        return changed and multipart.replace_body(message, sdp.CONTENT_TYPE, bytes(described))
    return False
