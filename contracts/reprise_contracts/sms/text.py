"""What an SMS says: its alphabet, its header, and long texts in parts (TS 23.040 §9.2.3.24)."""

import re
from collections.abc import Hashable, Iterable, Iterator
from itertools import groupby
from typing import Literal, Self, TypeAlias

from msgspec import Struct

from reprise_contracts.sms import gsm7
from reprise_contracts.sms.errors import Cause, SmsError
from reprise_contracts.sms.octets import Reader, counted

Alphabet: TypeAlias = Literal["gsm7", "octets", "ucs2"]

GSM7, OCTETS, UCS2 = 0x00, 0x04, 0x08  # the plain data coding schemes
MOST_OCTETS = 140
MOST_PARTS = 255
GAP = "[…]"

# The length of each information element that is read, by its identifier.
_CONCATENATION = {0x00: 3, 0x08: 4}
_PORTS = {0x04: 2, 0x05: 4}

_CHARACTER = {  # neither an escape nor a surrogate pair is to lie across two parts
    "gsm7": re.compile(rb"(?s)\x1b?."),
    "ucs2": re.compile(rb"(?s)[\xd8-\xdb]...|..?"),
    "octets": re.compile(rb"(?s)."),
}


def alphabet_of(dcs: int) -> Alphabet:
    """TS 23.038 §4. Reserved values mean GSM 7-bit, and compressed text is left as octets."""
    if dcs < 0x80:
        if dcs & 0x20 or dcs & 0x0C == OCTETS:
            return "octets"
        return "ucs2" if dcs & 0x0C == UCS2 else "gsm7"
    if dcs >= 0xF0:
        return "octets" if dcs & OCTETS else "gsm7"
    return "ucs2" if dcs >= 0xE0 else "gsm7"


class UserData(Struct, frozen=True, omit_defaults=True, tag="sms.user_data"):
    dcs: int
    data: bytes  # one septet to a byte for GSM 7-bit, else octets
    header: bytes = b""  # the information elements, without the length octet before them

    @property
    def alphabet(self) -> Alphabet:
        return alphabet_of(self.dcs)

    @property
    def text(self) -> str | None:
        """None for 8-bit data."""
        return join([self])

    @property
    def concatenation(self) -> tuple[int, int, int] | None:
        """Reference, total, and index from 1. An impossible index is ignored (§9.2.3.24.1)."""
        value = self._element(_CONCATENATION)
        if not value or not 1 <= value[-1] <= value[-2]:
            return None
        return int.from_bytes(value[:-2]), value[-2], value[-1]

    @property
    def ports(self) -> tuple[int, int] | None:
        """Destination and source, if this is meant for an application."""
        value = self._element(_PORTS)
        half = len(value) // 2
        return (int.from_bytes(value[:half]), int.from_bytes(value[half:])) if value else None

    def _element(self, lengths: dict[int, int]) -> bytes:
        """The last one counts, and none does in a header that does not add up (§9.2.3.24)."""
        reader, found = Reader(self.header), b""
        try:
            while reader.rest:
                identifier, value = reader.octet("header"), reader.counted("header")
                if lengths.get(identifier) == len(value):
                    found = value
        except SmsError:
            return b""
        return found

    def __bytes__(self) -> bytes:
        """TP-UDL and TP-UD."""
        head = 1 + len(self.header) if self.header else 0
        if self.alphabet == "gsm7":
            # The text begins at the first septet boundary after the header.
            units = bytes(gsm7.septets_for(head)) + self.data
            octets = gsm7.pack(units)
        else:
            units = octets = bytes(head) + self.data
        if len(octets) > MOST_OCTETS:
            raise _too_long()
        return bytes([len(units)]) + counted(self.header)[:head] + octets[head:]

    @classmethod
    def read(cls, reader: Reader, dcs: int, has_header: bool) -> Self:
        length, packed = reader.octet("user data"), alphabet_of(dcs) == "gsm7"
        if (size := gsm7.octets_for(length) if packed else length) > MOST_OCTETS:
            raise _too_long()
        octets = reader.take(size, "user data")
        header = Reader(octets).counted("user data header") if has_header else b""
        head = has_header + len(header)
        if not packed:
            return cls(dcs, octets[head:], header)
        if gsm7.septets_for(head) > length:
            raise SmsError(Cause.INVALID_INFORMATION, "the header is longer than the user data")
        return cls(dcs, gsm7.unpack(octets, length)[gsm7.septets_for(head) :], header)


def _too_long() -> SmsError:
    return SmsError(Cause.INVALID_INFORMATION, f"the user data is over {MOST_OCTETS} octets")


def split(text: str, reference: int) -> list[UserData]:
    """As few parts as will hold the text. Only the low octet of `reference` is used."""
    return divide(encode(text), reference)


def encode(text: str) -> UserData:
    """In the GSM alphabet, if that has every character. It may be longer than an SMS."""
    if all(char in gsm7.SEPTETS for char in text):
        return UserData(GSM7, b"".join(gsm7.SEPTETS[char] for char in text))
    return UserData(UCS2, text.encode("utf-16-be", "replace"))


def divide(whole: UserData, reference: int) -> list[UserData]:
    """As `split`, for data in any coding. Each part repeats its header."""
    if len(whole.data) <= _room(whole.alphabet, len(whole.header)):
        return [whole]
    if (room := _room(whole.alphabet, len(whole.header) + 5)) < 4:
        raise _too_long()
    pieces = list(_filled(_CHARACTER[whole.alphabet].findall(whole.data), room))
    if len(pieces) > MOST_PARTS:
        raise SmsError(Cause.TRANSFER_REJECTED, f"the text needs more than {MOST_PARTS} parts")
    header = whole.header + bytes([0x00, 3, reference & 0xFF, len(pieces)])
    return [UserData(whole.dcs, piece, header + bytes([n])) for n, piece in enumerate(pieces, 1)]


def _room(alphabet: Alphabet, header_octets: int) -> int:
    head = header_octets and 1 + header_octets
    return 160 - gsm7.septets_for(head) if alphabet == "gsm7" else MOST_OCTETS - head


def _filled(chars: list[bytes], room: int) -> Iterator[bytes]:
    piece = b""
    for char in chars:
        if len(piece) + len(char) > room:
            yield piece
            piece = b""
        piece += char
    yield piece


def gather(parts: Iterable[UserData]) -> list[list[UserData]]:
    """The parts of each text in index order, and the texts in the order in which they began."""
    texts: dict[Hashable, dict[int, UserData]] = {}
    for at, part in enumerate(parts):
        place = part.concatenation
        texts.setdefault(place[:2] if place else at, {})[place[2] if place else 1] = part
    return [[held[index] for index in sorted(held)] for held in texts.values()]


def join(parts: Iterable[UserData]) -> str | None:
    """None if any part is 8-bit data.

    Parts are decoded together, which mends an escape or a surrogate pair that lies across two.
    """
    pieces = []
    for text in gather(parts):
        for alphabet, run in groupby(text, lambda part: part.alphabet):
            if alphabet == "octets":
                return None
            data = b"".join(part.data for part in run)
            is_gsm7 = alphabet == "gsm7"
            pieces.append(gsm7.decode(data) if is_gsm7 else data.decode("utf-16-be", "replace"))
    return "".join(pieces)


class Reassembly:
    """Parts in, whole texts out. Past its bounds, it forgets the oldest."""

    def __init__(self, most_texts: int = 32, most_seen: int = 1024) -> None:
        self._most_texts, self._most_seen = most_texts, most_seen
        self._begun: dict[tuple[str, int, int], dict[int, UserData]] = {}
        self._seen: dict[Hashable, None] = {}

    def add(self, part: UserData, sender: str = "", identity: Hashable = None) -> str | None:
        """The text that this part completes, if it does and is no duplicate.

        `identity` is what stays the same when an SMS is sent again, such as its TP reference or
        time stamp. Without it a short text is never a duplicate: people do say "yes" twice.
        """
        place = part.concatenation
        if place or identity is not None:
            if (sender, identity, part) in self._seen:
                return None
            self._seen[sender, identity, part] = None
            if len(self._seen) > self._most_seen:
                del self._seen[next(iter(self._seen))]
        if not place:
            return part.text
        reference, total, index = place
        held = self._begun.setdefault(key := (sender, reference, total), {})
        if held.get(index, part) != part:  # the reference has come round to a new text
            held.clear()
        held[index] = part
        if len(held) == total:
            return join(self._begun.pop(key).values())
        if len(self._begun) > self._most_texts:
            del self._begun[next(iter(self._begun))]
        return None

    def unfinished(self, sender: str = "") -> list[str]:
        """What has come of each text that still lacks a part, with its gaps marked."""
        return [
            "".join(
                (join(held[index] for index in run) or "") if has_come else GAP
                for has_come, run in groupby(range(1, total + 1), held.__contains__)
            )
            for (whose, _, total), held in self._begun.items()
            if whose == sender
        ]
