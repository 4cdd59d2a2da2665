"""The `m=text` part of one side's offers and answers (RFC 4103 §10)."""

import re
from collections.abc import Callable
from ipaddress import ip_address
from typing import NamedTuple

from reprise_contracts.media.red import GENERATIONS
from reprise_contracts.sip.sdp import Direction, Media, Sdp

USUAL_CPS = 30  # characters a second, unless a side says otherwise (§6)

_ATTRIBUTE = re.compile(r"a=(rtpmap|fmtp):\s*([0-9]{1,3})\s+(.*)", re.IGNORECASE)
_CPS = re.compile(r"\bcps\s*=\s*([0-9]{1,6})")
_RTCP_PORT = re.compile(r"a=rtcp:([0-9]{1,5})(?: |$)")
_TYPES = {str(number): number for number in (*range(64), *range(96, 128))}
_MIRRORED: dict[Direction, Direction] = {"sendonly": "recvonly", "recvonly": "sendonly"}


class Types(NamedTuple):
    """Payload types."""

    t140: int
    red: int | None = None
    generations: int = 0


_OURS = Types(111, 112, GENERATIONS)  # apart from those of our audio, for whoever reads a capture


class TextEnd(NamedTuple):
    """The other side, as its SDP describes it."""

    host: str  # an IP address
    port: int
    rtcp_port: int
    theirs: Types  # with which we send
    ours: Types
    cps: int = USUAL_CPS
    listens: bool = True
    speaks: bool = True


def text_in(description: Sdp) -> Media | None:
    """The stream of real-time text that we can take."""
    return next((media for media in description.media if _types_in(media)), None)


class TextOffers:
    """`port` is not called before text is in an offer. It gives 0 if there is none to be had."""

    def __init__(self, host: str, port: Callable[[], int]) -> None:
        self.wanted = False  # in our offers: it has been asked for, or is agreed
        self.far: TextEnd | None = None
        self._host, self._port, self._ours = host, port, _OURS

    def offer(self, slots: list[Media]) -> list[Media]:
        """With text in the place of the earlier text, if it is wanted."""
        places = [at for at, media in enumerate(slots) if media.kind == "text"] or [len(slots)]
        at = next((at for at in places[:-1] if slots[at].port), places[-1])
        if self.wanted and (port := self._port()):
            return [*slots[:at], self._media(port, "sendrecv"), *slots[at + 1 :]]
        return [Media([_closed(each)]) if each.kind == "text" else each for each in slots]

    def settle(self, answer: Sdp | None) -> None:
        if answer:
            media = text_in(answer) if self.wanted else None
            self.far = self._far_end(answer, media) if media else None
        self.wanted = self.far is not None

    def answer(self, offered: Sdp, slots: list[Media]) -> list[Media]:
        """With its text taken, in place of the refusal."""
        slots, self.far = list(slots), None
        media = text_in(offered)
        if media and (far := self._far_end(offered, media)) and (port := self._port()):
            self._ours, asked = far.theirs, offered.direction(media)
            self.far = far._replace(ours=far.theirs)
            slots[offered.media.index(media)] = self._media(port, _MIRRORED.get(asked, asked))
        self.wanted = self.far is not None
        return slots

    def _media(self, port: int, direction: Direction) -> Media:
        t140, red, generations = self._ours
        numbers, lines = f"{t140}", [f"a=rtpmap:{t140} t140/1000"]
        if red is not None:
            numbers = f"{red} {t140}"
            copies = "/".join([str(t140)] * (generations + 1))
            lines += [f"a=rtpmap:{red} red/1000", f"a=fmtp:{red} {copies}"]
        return Media([f"m=text {port} RTP/AVP {numbers}", "b=AS:4", *lines, f"a={direction}"])

    def _far_end(self, theirs: Sdp, media: Media) -> TextEnd | None:
        try:
            address = ip_address(theirs.address(media))  # a name is never looked up
        except ValueError:
            return None
        types, direction = _types_in(media), theirs.direction(media)
        if not types or address.is_multicast or address.version != ip_address(self._host).version:
            return None
        cps = _CPS.search(_attributes(media).get(("fmtp", types.t140), ""))
        named = (int(found[1]) for line in media.lines if (found := _RTCP_PORT.match(line)))
        return TextEnd(
            str(address),
            media.port,
            next(named, media.port + 1),
            types,
            self._ours,
            (int(cps[1]) if cps else 0) or USUAL_CPS,
            listens=direction in ("sendrecv", "recvonly") and not address.is_unspecified,
            speaks=direction in ("sendrecv", "sendonly"),
        )


def _closed(media: Media) -> str:
    return " ".join(["m=text 0", media.protocol, *media.formats[:1]])


def _attributes(media: Media) -> dict[tuple[str, int], str]:
    found = filter(None, map(_ATTRIBUTE.match, media.lines))
    return {(each[1].lower(), int(each[2])): each[3].strip().lower() for each in found}


def _types_in(media: Media) -> Types | None:
    if not media.port or (media.kind, media.protocol) != ("text", "RTP/AVP"):
        return None
    said, numbers = _attributes(media), [_TYPES[word] for word in media.formats if word in _TYPES]
    named = {said.get(("rtpmap", n), "").removesuffix("/1"): n for n in reversed(numbers)}
    if (t140 := named.get("t140/1000")) is None:
        return None
    if (red := named.get("red/1000")) is None:
        return Types(t140)
    return Types(t140, red, min(said.get(("fmtp", red), "").count("/") or GENERATIONS, GENERATIONS))
