"""Telephone numbers: telling one from a name, and completing one that was dialled in short."""

import re
from functools import lru_cache

from reprise_contracts.memo import memo

_NO_SEPARATORS = str.maketrans("", "", "-.() ")
_NUMBER = re.compile(r"\+[0-9]+|[0-9*#]+")

# Some plans (Germany's, Austria's) allow nearly any length, so length alone would take every
# extension for a public number. Fewer digits than these are left as they were dialled.
_SHORTEST = 7
_SHORTEST_WITHOUT_TRUNK_PREFIX = 9
_LONGEST = 20  # E.164's 15 digits behind an international prefix


@memo
def as_number(text: str) -> str | None:
    """`text` without its visual separators (RFC 3966 §5.1.1), or None if it is no number."""
    number = text.translate(_NO_SEPARATORS)
    return number if _NUMBER.fullmatch(number) else None


def complete(number: str, country: str, context: str = "") -> str:
    """A result of `as_number` in E.164, if it is a public number as dialled in `country`.

    A global `context` (a phone-context such as "+4420") stands in for the country, and supplies
    the leading digits of a local number. Extensions, service codes and all else come back
    unchanged. Only lengths are judged, so a range that is unassigned or new works too.
    """
    if not number.isdigit() or len(number) > _LONGEST:
        return number
    prefix = as_number(context) if context.startswith("+") else None
    if prefix and len(prefix) <= _LONGEST:
        return _under_prefix(number, prefix) or number
    if not country or len(number) < _SHORTEST:
        return number
    return _as_dialled_in(number, country.upper()) or number


@lru_cache(maxsize=16384)
def _as_dialled_in(number: str, region: str) -> str | None:
    import phonenumbers  # slow to load, and a network that dials in E.164 never needs it

    try:
        parsed = phonenumbers.parse(number, region)
    except phonenumbers.NumberParseException:
        return None
    possible = phonenumbers.is_possible_number_with_reason(parsed)
    if possible != phonenumbers.ValidationResult.IS_POSSIBLE:
        return None
    significant = phonenumbers.national_significant_number(parsed)
    lacks_prefix = number == significant and phonenumbers.ndd_prefix_for_region(region, True)
    if len(number) < (_SHORTEST_WITHOUT_TRUNK_PREFIX if lacks_prefix else _SHORTEST):
        return None
    return f"+{parsed.country_code}{significant}"


@lru_cache(maxsize=16384)
def _under_prefix(number: str, prefix: str) -> str | None:
    import phonenumbers

    # No country code begins another, so at most one of these is known.
    for digits in (1, 2, 3):
        if regions := phonenumbers.COUNTRY_CODE_TO_REGION_CODE.get(int(prefix[1 : 1 + digits])):
            # A whole number first: some handsets give their own number as the context.
            return _as_dialled_in(number, regions[0]) or (
                _as_dialled_in(prefix + number, regions[0])
                if len(prefix + number) > 1 + digits + _SHORTEST
                else None
            )
    return None


def from_msisdn(digits: str) -> str:
    """An HSS writes no plus. Labs also give it extensions and made-up digits, which get none."""
    return f"+{digits}" if digits.isdecimal() and is_international(digits) else digits


def is_international(digits: str) -> bool:
    """Whether these digits are a country code and a number of a length that its plan allows."""
    return len(digits) > _SHORTEST and _is_possible(digits[:5].ljust(len(digits), "0"))


@lru_cache(maxsize=1024)
def _is_possible(digits: str) -> bool:
    import phonenumbers

    try:
        parsed = phonenumbers.parse(f"+{digits}")
    except phonenumbers.NumberParseException:
        return False
    possible = phonenumbers.is_possible_number_with_reason(parsed)
    whole = f"{parsed.country_code}{phonenumbers.national_significant_number(parsed)}" == digits
    return whole and possible == phonenumbers.ValidationResult.IS_POSSIBLE


def is_national(number: str, country: str) -> bool:
    """Whether a completed number is in `country`, or is a short one that only counts there."""
    if not number.startswith("+"):
        return number.isdigit() and len(number) < _SHORTEST
    import phonenumbers

    code = phonenumbers.country_code_for_region(country) if country else 0
    return bool(code) and number.startswith(f"+{code}")


def is_global(name: str) -> bool:
    """Whether a name is a number in E.164, as against an extension, a code or a user's name."""
    return name.startswith("+") and as_number(name) is not None


@lru_cache(maxsize=16384)
def as_dialled_from(number: str, country: str) -> str:
    """A global number as one dials it in `country`, behind the trunk or international prefix."""
    import phonenumbers

    code = f"+{phonenumbers.country_code_for_region(country)}"
    if number.startswith(code):
        return (phonenumbers.ndd_prefix_for_region(country, True) or "") + number[len(code) :]
    plan = phonenumbers.PhoneMetadata.metadata_for_region(country)
    ways = (plan.preferred_international_prefix, plan.international_prefix) if plan else ()
    prefix = next(filter(str.isdigit, ((each or "").replace("~", "") for each in ways)), "")
    return prefix + number[1:] if prefix else number  # some countries have one for each carrier
