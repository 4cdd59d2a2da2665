"""The GSM 7-bit default alphabet and its packing (TS 23.038 §6.1.2, §6.2.1).

Unpacked septets are held one to a byte. National language tables are not applied.
"""

import re

ALPHABET = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
EXTENSION = dict(zip("\f^{}\\[~]|€", b"\x0a\x14\x28\x29\x2f\x3c\x3d\x3e\x40\x65", strict=True))
ESCAPE = 0x1B

SEPTETS = {char: bytes([code]) for code, char in enumerate(ALPHABET) if code != ESCAPE} | {
    char: bytes([ESCAPE, code]) for char, code in EXTENSION.items()
}
"""The one or two septets of each character that the alphabet has."""

_CHARS = {septets: char for char, septets in SEPTETS.items()}
_CHARACTER = re.compile(rb"\x1b?.", re.DOTALL)


def decode(septets: bytes) -> str:
    # §6.2.1.1: an unknown escape shows as the main table's character, and a bare one as a space.
    return "".join(
        _CHARS.get(each) or _CHARS.get(each[-1:], " ") for each in _CHARACTER.findall(septets)
    )


def octets_for(septets: int) -> int:
    return (septets * 7 + 7) // 8


def septets_for(octets: int) -> int:
    return (octets * 8 + 6) // 7


def pack(septets: bytes) -> bytes:
    bits = sum((septet & 0x7F) << 7 * at for at, septet in enumerate(septets))
    return bits.to_bytes(octets_for(len(septets)), "little")


def unpack(octets: bytes, count: int) -> bytes:
    bits = int.from_bytes(octets, "little")
    return bytes(bits >> 7 * at & 0x7F for at in range(count))
