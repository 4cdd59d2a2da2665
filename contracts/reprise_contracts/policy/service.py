"""The service information of one phone's session, from an offer and its answer (TS 29.213 §6)."""

from enum import IntEnum
from ipaddress import ip_address

from msgspec import Struct

from reprise_contracts.sip.sdp import Media, Sdp
from reprise_contracts.sip.syntax import number

OVERRIDE = "override"  # as a priority; any other is an emergency service, such as "sos.fire"
MOST_COMPONENTS = 8
_MOST_CODEC_BYTES = 2000
_MOST_BPS = 2**32 - 1


class Status(IntEnum):
    """As Flow-Status numbers them."""

    UPLINK = 0
    DOWNLINK = 1
    ENABLED = 2
    DISABLED = 3
    REMOVED = 4


class Flows(Struct, frozen=True, omit_defaults=True):
    """RTP or RTCP, as a filter for each direction."""

    filters: tuple[str, ...]
    rtcp: bool = False


class Component(Struct, frozen=True, omit_defaults=True):
    number: int  # of its m= line, from 1; 0 for the signalling path
    kind: str  # "audio", "video", "text" or "control"
    status: Status = Status.ENABLED
    uplink_bps: int = 0
    downlink_bps: int = 0
    rs_bps: int | None = None
    rr_bps: int | None = None
    flows: tuple[Flows, ...] = ()
    codecs: tuple[str, ...] = ()


class Service(Struct, frozen=True, omit_defaults=True):
    address: str  # the phone's
    identity: str  # its SIP URI; empty for an unknown emergency caller
    components: tuple[Component, ...]
    priority: str = ""
    charging_id: str = ""
    forking: bool = False  # there are several early dialogs

    @property
    def is_signalling(self) -> bool:
        return self.components[0].number == 0

    @property
    def emergency(self) -> str:
        return "" if self.priority == OVERRIDE else self.priority

    def __str__(self) -> str:
        words = (
            f"{c.kind} {c.downlink_bps // 1000} kbit/s"
            + ("" if c.status is Status.ENABLED else f" ({c.status.name.lower()})")
            for c in self.components
        )
        return "the signalling path" if self.is_signalling else ", ".join(words)


SIGNALLING = (Component(0, "control"),)


def components(
    address: str, own: Sdp, far: Sdp, *, offered: bool, kbps: dict[str, int]
) -> tuple[Component, ...]:
    """`own` is the phone's SDP, and `far` is what it was given. `offered` says which came first.

    Only the kinds in `kbps` are asked for, at that rate if the SDP names none.
    """
    found = []
    for position, (ours, theirs) in enumerate(zip(own.media, far.media, strict=False), 1):
        if ours.kind not in kbps or not ours.protocol.upper().startswith(("RTP/", "UDP")):
            continue
        if not (ours.port and theirs.port):
            found.append(Component(position, ours.kind, Status.REMOVED))
            continue
        default = 1000 * kbps[ours.kind]
        # A bandwidth says what its author will receive.
        down, up = (1000 * (_value(each, "b=AS:") or 0) or default for each in (ours, theirs))
        answer, peer = theirs if offered else ours, _peer(far.address(theirs), address)
        roles = ("offer", "answer") if offered else ("answer", "offer")
        found.append(
            Component(
                position,
                ours.kind,
                _status(own.direction(ours), far.direction(theirs)),
                min(up, _MOST_BPS),
                min(down, _MOST_BPS),
                _value(answer, "b=RS:"),
                _value(answer, "b=RR:"),
                _flows(address, ours, peer, theirs),
                (_codec("uplink", roles[0], ours), _codec("downlink", roles[1], theirs)),
            )
        )
    # PyHSS looks only at the first.
    return tuple(sorted(found, key=lambda each: each.kind != "audio")[:MOST_COMPONENTS])


def _status(own: str, far: str) -> Status:
    sends = own in ("sendrecv", "sendonly") and far in ("sendrecv", "recvonly")
    receives = own in ("sendrecv", "recvonly") and far in ("sendrecv", "sendonly")
    if sends:
        return Status.ENABLED if receives else Status.UPLINK
    return Status.DOWNLINK if receives else Status.DISABLED


def _peer(text: str, phone: str) -> str:
    """A filter takes only an address of the phone's own family, and no text from a stranger."""
    try:
        peer = ip_address(text.partition("%")[0])
    except ValueError:
        return "any"
    return str(peer) if peer.version == ip_address(phone).version and int(peer) else "any"


def _flows(phone: str, ours: Media, peer: str, theirs: Media) -> tuple[Flows, ...]:
    """The phone's end is the address that it signals from, whatever its SDP claims."""

    def between(near: int, far: int) -> tuple[str, str]:
        return (
            f"permit out 17 from {peer} {far} to {phone} {near}",
            f"permit in 17 from {phone} {near} to {peer} {far}",
        )

    rtp = Flows(between(ours.port, theirs.port))
    if all("a=rtcp-mux" in map(str.rstrip, each.lines) for each in (ours, theirs)):
        return (rtp,)
    near, far = (min(_value(e, "a=rtcp:") or e.port + 1, 65535) for e in (ours, theirs))
    return rtp, Flows(between(near, far), rtcp=True)


def _value(media: Media, start: str) -> int | None:
    found = (line[len(start) :].split() for line in media.lines if line.startswith(start))
    return number((next(found, None) or [""])[0], _MOST_BPS)


def _codec(direction: str, role: str, media: Media) -> str:
    """Only what names the codecs: preconditions change with each exchange, and keys are secret."""
    lines = [line for line in media.lines if line.startswith(("m=", "b=", "a=rtpmap", "a=fmtp"))]
    text = "\n".join([direction, role, *lines]).encode("ascii", "replace").decode()
    return text[:_MOST_CODEC_BYTES] + "\n"
