"""Addresses (TS 23.040 §9.1.2.5, TS 24.011 §8.2.5.1), held as plain strings.

"+15555550100" is international, "1501" and "*100#" are of unknown type, and anything else is a
name. A string cannot hold more than that, so these do not come back as they were read:

- A national or other type of number, and a name of digits alone, read as bare digits.
- The numbering plan is dropped, and always written as E.164.
- The rare digits a, b and c read as those letters, which makes the address a name.
"""

import re

from reprise_contracts.sms import gsm7
from reprise_contracts.sms.errors import Cause, SmsError
from reprise_contracts.sms.octets import Reader, counted

MOST_DIGITS = 20
MOST_SEPTETS = 11

_INTERNATIONAL, _UNKNOWN, _NAME = 0x91, 0x81, 0xD0
_TYPE_OF_NUMBER = 0x70
_NUMBER = re.compile(r"\+?[0-9*#]+")
_TO_NIBBLES = str.maketrans("*#", "ab")
_FROM_NIBBLES = str.maketrans("abcde", "*#abc", "f")


def is_number(address: str) -> bool:
    return bool(_NUMBER.fullmatch(address))


def write_tp(address: str) -> bytes:
    """A name is cut to 11 septets, with "?" for what the alphabet lacks."""
    if is_number(address) or not address:
        number = _write_number(address)
        return bytes([len(address.removeprefix("+"))]) + number
    septets = b"".join(gsm7.SEPTETS.get(char, b"?") for char in address[:MOST_SEPTETS])
    septets = septets[:MOST_SEPTETS].removesuffix(bytes([gsm7.ESCAPE]))
    return bytes([(len(septets) * 7 + 3) // 4, _NAME]) + gsm7.pack(septets)


def read_tp(reader: Reader) -> str:
    nibbles, kind = reader.take(2, "address")
    if nibbles > MOST_DIGITS:
        raise _too_long()
    octets = reader.take((nibbles + 1) // 2, "address")
    if _is(kind, _NAME):
        return gsm7.decode(gsm7.unpack(octets, nibbles * 4 // 7))
    return _read_number(kind, octets, nibbles)


def write_rp(address: str) -> bytes:
    """The relay layer has no names, so a name is written as no address."""
    return counted(_write_number(address) if is_number(address) else b"")


def read_rp(reader: Reader) -> str:
    """Empty for whatever is not a number: nothing is routed by it, so nothing is refused for it."""
    field = reader.counted("service centre address")
    if not field or _is(field[0], _NAME) or len(field) > 1 + MOST_DIGITS // 2:
        return ""
    number = _read_number(field[0], field[1:], MOST_DIGITS)
    return number if is_number(number) else ""


def _is(kind: int, other: int) -> bool:
    return kind & _TYPE_OF_NUMBER == other & _TYPE_OF_NUMBER


def _too_long() -> SmsError:
    return SmsError(Cause.INVALID_INFORMATION, f"an address has more than {MOST_DIGITS} digits")


def _write_number(number: str) -> bytes:
    nibbles = number.removeprefix("+").translate(_TO_NIBBLES)
    if len(nibbles) > MOST_DIGITS:
        raise _too_long()
    nibbles += "f" * (len(nibbles) % 2)
    kind = _INTERNATIONAL if number.startswith("+") else _UNKNOWN
    return bytes([kind]) + bytes.fromhex(nibbles[::-1])[::-1]


def _read_number(kind: int, octets: bytes, nibbles: int) -> str:
    digits = octets[::-1].hex()[::-1][:nibbles].translate(_FROM_NIBBLES)
    return f"+{digits}" if digits and _is(kind, _INTERNATIONAL) else digits
