"""What a `[[group]]` must be, by itself and among the other settings."""

import re

from reprise_contracts.numbering import as_number


def as_member(text: str) -> str:
    if number := as_number(text):
        return number
    if not re.fullmatch(r"[^\s@:;<>]+", text):
        raise ValueError(f'{text!r} must be a number or a user\'s name, such as "2001" or "bob"')
    return text.lower()
