"""One side's offers and answers (RFC 3264) through a call, and where they say the audio goes."""

import itertools
import secrets
from ipaddress import ip_address

from reprise.media.stream import FarEnd
from reprise_contracts.media.g711 import CODECS
from reprise_contracts.sip import multipart, sdp
from reprise_contracts.sip.message import Message
from reprise_contracts.sip.sdp import Media, Sdp

_FORMATS = {str(payload_type) for payload_type in CODECS}


def sdp_in(message: Message) -> Sdp | None:
    """The description in a plain or multipart body. Raises MalformedError."""
    part = multipart.find(message, sdp.CONTENT_TYPE)
    return sdp.parse_sdp(part.body) if part else None


def audio_in(description: Sdp) -> Media | None:
    """The stream that we can take, which is the one that `sdp.answer` does."""
    for media in description.media:
        plain = media.port and (media.kind, media.protocol) == ("audio", "RTP/AVP")
        if plain and _FORMATS.intersection(media.formats):
            return media
    return None


def awaits_resources(description: Sdp) -> bool:
    """Whether its writer has yet to get the bearer that it insists on (RFC 3312)."""
    media = audio_in(description)
    return media is not None and any(
        line.startswith(f"a=des:qos mandatory {side} ") and _current(media, side) == "none"
        for line in media.lines
        for side in ("local", "e2e")
    )


class Negotiation:
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._session, self._versions = secrets.randbits(31), itertools.count(1)
        self._slots: list[Media] = []  # of our latest description
        self.far: FarEnd | None = None
        self.offering = False  # our offer has had no answer yet

    def offer(self) -> Sdp:
        """G.711, in the place of the earlier audio: no `m=` line may go or move (§8)."""
        version = next(self._versions)
        ours = sdp.offer(self._host, self._port, session=self._session, version=version)
        slots = self._slots
        places = [at for at, media in enumerate(slots) if media.kind == "audio"] or [len(slots)]
        at = next((at for at, media in enumerate(slots) if media.port), places[0])
        ours.media = self._slots = [*slots[:at], *ours.media, *slots[at + 1 :]]
        self.offering = True
        return ours

    def settle(self, answer: Sdp | None) -> None:
        """Take the answer to our offer. With none, all stays as it was."""
        self.offering = False
        if answer:
            self.far = self._far_end(answer)

    def answer(self, offered: Sdp) -> Sdp:
        version = next(self._versions)
        ours = sdp.answer(offered, self._host, self._port, session=self._session, version=version)
        if theirs := audio_in(offered):
            ours.media[offered.media.index(theirs)].lines += _preconditions(theirs)
        self._slots, self.far = ours.media, self._far_end(offered)
        return ours

    def _far_end(self, theirs: Sdp) -> FarEnd | None:
        if not (media := audio_in(theirs)):
            return None
        try:
            address = ip_address(theirs.address(media))  # a name is never looked up
        except ValueError:
            return None
        if address.is_multicast or address.version != ip_address(self._host).version:
            return None
        listens = theirs.direction(media) in ("sendrecv", "recvonly") and not address.is_unspecified
        payload_type = next(int(format) for format in media.formats if format in _FORMATS)
        return FarEnd(str(address), media.port, payload_type, listens)


def _current(media: Media, side: str) -> str:
    prefix = f"a=curr:qos {side} "
    found = (line.removeprefix(prefix).strip() for line in media.lines if line.startswith(prefix))
    return next(found, "none")


def _preconditions(theirs: Media) -> list[str]:
    """RFC 3312 §5.1, for a side that has nothing to reserve."""
    desired = [line.split() for line in theirs.lines if line.startswith("a=des:qos ")]
    if not desired:
        return []
    end_to_end = any("e2e" in words for words in desired)
    theirs_is, ours_is = ("e2e", "e2e") if end_to_end else ("local", "remote")
    mirrored = {"sendrecv": "sendrecv", "send": "recv", "recv": "send"}
    state = mirrored.get(_current(theirs, theirs_is), "none")
    lines = [f"a=curr:qos {ours_is} {state}", f"a=des:qos mandatory {ours_is} sendrecv"]
    if not end_to_end:
        lines += ["a=curr:qos local sendrecv", "a=des:qos mandatory local sendrecv"]
    return lines if state == "sendrecv" else [*lines, f"a=conf:qos {ours_is} sendrecv"]
