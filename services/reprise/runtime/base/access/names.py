"""The names by which people sign in."""

import unicodedata

from reprise.runtime.base.errors import OperatorError

_LONGEST = 40


def key_of(name: str) -> str:
    """A name is the same in any case, and however a keyboard composes its letters."""
    return unicodedata.normalize("NFKC", " ".join(name.split())).casefold()


def tidied(name: str, *, whose: str) -> str:
    """As it will be shown. Raises OperatorError for a name that will not do."""
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if not (0 < len(name) <= _LONGEST and name.isprintable()):
        raise OperatorError(f"{whose} name has 1 to {_LONGEST} printable characters")
    return name
