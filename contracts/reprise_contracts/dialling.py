"""What a Request-URI dials: a name as it stands, a number to complete, or a code and the rest."""

import re
from urllib.parse import quote

from msgspec.structs import replace

from reprise_contracts.identity import is_number, name_in
from reprise_contracts.numbering import complete
from reprise_contracts.sip.uri import Uri

HIDE_ONCE, SHOW_ONCE = "#31#", "*31#"  # before a number: the caller's own, on this call (TS 22.030)

_SEPARATORS = r"[-.() ]*+"


def names_dialled(uri: Uri, country: str) -> list[str]:
    """As dialled comes first, so that a private range is not taken for a public number."""
    name = name_in(uri)
    completed = complete(name, country, uri.phone_context) if is_number(name) else name
    return [name] if completed == name else [name, completed]


def after_code(uri: Uri, code: str) -> Uri | None:
    """The URI without the code that it begins with, or None. `*` and `#` may be escaped."""
    if not code or code[0] not in (name := uri.name):
        return None
    found = re.match(_SEPARATORS.join(["", *map(re.escape, code), ""]), name)
    if not found or not (uri.is_sip or uri.scheme == "tel"):
        return None
    return with_name(uri, name[found.end() :])


def without_codes(uri: Uri, codes: set[str]) -> tuple[Uri, set[str]]:
    """What follows those of the codes that were dialled, in any order, and which they were."""
    for code in sorted(codes, key=len, reverse=True):
        if rest := after_code(uri, code):
            rest, others = without_codes(rest, codes - {code})
            return rest, {code, *others}
    return uri, set()


def with_name(uri: Uri, name: str) -> Uri:
    _, semicolon, params = uri.user.partition(";")
    return replace(uri, user=quote(name, safe="+*()'!") + semicolon + params)
