"""The columns of a subscriber, and how the text of each becomes a value.

A parser raises ValueError with what would be right. It does not quote what it refuses, because in
a row whose cells have slipped that may be a secret.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, TypeAlias, get_args

from msgspec import structs

from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Settings
from reprise_contracts.milenage import derive_opc
from reprise_contracts.numbering import as_number, complete
from reprise_contracts.subscriber import Credentials, Edit, Subscriber

Warn: TypeAlias = Callable[[str], None]
Parser: TypeAlias = Callable[[str, Settings, Warn], Any]

_E164 = re.compile(r"\+[1-9][0-9]{2,14}")
_CALCULATED = re.compile(r"-[0-9]+|\+?[0-9]+[.,]0{1,2}|[0-9]{1,3}(?:,[0-9]{3})+")
_NAME = re.compile(r"[a-z0-9_][a-z0-9_.+~'-]{0,63}")
_ADDRESS = re.compile(r"(?:sips?:|tel:)?([^@]*)(?:@([a-z0-9.:\[\]-]+))?")
_SET_NAME = re.compile(r"[a-z0-9][a-z0-9-]{0,39}")
_ICCID = re.compile(r"([0-9]{18,22})f?")  # on the card, an odd count is padded with F
_LONGEST_DISPLAY_NAME = 64
_LOST_CHARACTER = "has a character that was lost in a change of encoding; enter it again"
_HEX = re.compile(r"[0-9a-f]+")
_WHOLE = re.compile(r"(0|[1-9][0-9]{0,8})(?:[.,]0{1,2})?")
# Word processors swap spaces and hyphens for look-alikes; contact lists add direction marks.
_LOOK_ALIKES = str.maketrans(
    "\u00a0\u2009\u202f\u2010\u2011\u2012\u2013", "   ----", "\u200b\u200e\u202a\u202c\u202d"
)
# A spreadsheet writes TRUE and FALSE in its user's language.
_YES = {"yes", "y", "true", "1", "on", "x", "wahr", "vrai", "verdadero", "vero", "waar"}
_NO = {"no", "n", "false", "0", "off", "falsch", "faux", "falso", "onwaar"}


def digits_of(text: str) -> str:
    """A number as it is written, with or without its +, but with nothing else."""
    if _E164.fullmatch(text):
        return text
    text = text.translate(_LOOK_ALIKES).lower().removeprefix("'").removeprefix("tel:")
    if _CALCULATED.fullmatch(text):
        raise ValueError(
            "a spreadsheet has treated it as a quantity; format the column as text and enter "
            "it again"
        )
    number = as_number(text.replace("(0)", "") if text.startswith("+") else text) or ""
    if not _E164.fullmatch(number) and (not number.isdigit() or len(number) > 15):
        raise ValueError("must be a number such as +447700900001 or 1001, of at most 15 digits")
    return number


def _number(text: str, settings: Settings, warn: Warn) -> str:
    if (number := digits_of(text)).startswith("+"):
        return number
    # The first digits and the length decide, so asking by those makes a whole range one look-up.
    pattern = number[:5].ljust(len(number), "0")
    public = complete(pattern, settings.country)
    if public == f"+{pattern}":
        raise ValueError(
            f"{number} lacks its +, which spreadsheets drop; write +{number}, in a column "
            "formatted as text"
        )
    if public != pattern or len(number) > 10:
        warn(
            f"{number} is kept as a private number, though it looks like a public one; "
            "if it is, write it with + and the country code"
        )
    return number


def _identity(text: str, settings: Settings, warn: Warn) -> str:
    """A number or a SIP name of this network."""
    address = _ADDRESS.fullmatch(text.translate(_LOOK_ALIKES).lower().removeprefix("'"))
    if address and address[2] not in (None, settings.domain):
        raise ValueError(f"must be in this network's domain, {settings.domain}, or have no @")
    if address and as_number(address[1]):
        return _number(address[1], settings, warn)
    if not address or not _NAME.fullmatch(address[1]):
        raise ValueError(
            "must be a number, or a SIP name such as alice: up to 64 ASCII letters, digits "
            "and _ . + ~ ' -"
        )
    return address[1]


def _identities(text: str, settings: Settings, warn: Warn) -> tuple[str, ...]:
    if re.search(r"(?:^|\s)\+[0-9]{1,4}\s+[0-9(]", text):
        raise ValueError("spaces split the identities, so write each number without any")
    return tuple(dict.fromkeys(_identity(item, settings, warn) for item in _items(text)))


def _target(text: str, settings: Settings, warn: Warn) -> str:
    """An identity, a number elsewhere, or the SIP URI of someone in another domain."""
    if re.fullmatch(r"[0-9]{0,19}[*#][0-9*#]{0,19}", text):  # as voicemail's number may be
        return text
    address = _ADDRESS.fullmatch(text.lower())
    if not address or address[2] in (None, settings.domain):
        # It is dialled, so a national number works. Whether it leads anywhere is the HSS's to say.
        target = _identity(text, settings, lambda _: None)
        is_private = target.isdigit() and complete(target, settings.country) == target
        if is_private and len(_items(text)) > 1:
            raise ValueError("takes one target; write a private number with no space in it")
        return target
    if text.lower().startswith("sips:") or not _NAME.fullmatch(address[1].removeprefix("+")):
        raise ValueError("must be a number, a SIP name, or a URI such as sip:bob@example.org")
    return f"sip:{text[address.start(1) : address.end(1)]}@{address[2]}"


def _imsi(text: str, settings: Settings, warn: Warn) -> str:
    imsi = text.removeprefix("'").replace(" ", "")
    if not (imsi.isascii() and imsi.isdigit()) or len(imsi) > 15:
        raise ValueError("must be 15 digits, in a column formatted as text")
    if len(imsi) == 14 and imsi[0] in "234567":  # the first digit of a country's own MCC
        warn("has 14 digits, where nearly every IMSI has 15")
    elif len(imsi) < 15:
        raise ValueError(
            f"has {len(imsi)} digits, not 15; if a spreadsheet dropped its leading zeros, "
            "format the column as text and enter it again"
        )
    return imsi


def _iccid(text: str, settings: Settings, warn: Warn) -> str:
    if not (found := _ICCID.fullmatch(re.sub("[ -]", "", text.lower().removeprefix("'")))):
        raise ValueError("must be 18 to 22 digits, in a column formatted as text")
    iccid = found[1]
    if not iccid[15:].strip("0"):  # a spreadsheet keeps 15 digits
        if not _passes_luhn(iccid):
            raise ValueError(
                "a spreadsheet has rounded its last digits to zeros; format the column as text "
                "and enter it again"
            )
        warn("ends in zeros, as it would if a spreadsheet had rounded it")
    return iccid


def _passes_luhn(digits: str) -> bool:
    """The check digit of ITU-T E.118. Not every vendor's list has it."""
    weighted = (int(digit) * (1 + at % 2) for at, digit in enumerate(reversed(digits)))
    return sum(sum(divmod(each, 10)) for each in weighted) % 10 == 0


def _display_name(text: str, settings: Settings, warn: Warn) -> str:
    if re.search("[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", text):
        raise ValueError("must be one line of text, with no control character")
    if "\ufffd" in text:
        raise ValueError(_LOST_CHARACTER)
    if len(text) > _LONGEST_DISPLAY_NAME:
        raise ValueError(f"has {len(text)} characters, and may have {_LONGEST_DISPLAY_NAME}")
    return text.replace("\u00a0", " ")


def _class(text: str, settings: Settings, warn: Warn) -> str:
    if not _SET_NAME.fullmatch(name := text.lower()):
        raise ValueError("must be one word such as staff: up to 40 ASCII letters, digits and -")
    return name


def _password(text: str, settings: Settings, warn: Warn) -> str:
    if text != text.strip() or re.search("[\0-\x1f\x7f\ud800-\udfff]", text):
        raise ValueError("must be text with no control character, and no space at either end")
    if "\ufffd" in text:
        raise ValueError(_LOST_CHARACTER)
    if not text.isprintable():
        warn("has a non-breaking space or an invisible character, which the phone must send too")
    return text


def _hex(digits: int) -> Parser:
    def parse(text: str, settings: Settings, warn: Warn) -> str:
        value = text.lower().removeprefix("'").removeprefix("0x").replace(" ", "").replace(":", "")
        if not _HEX.fullmatch(value):
            raise ValueError(f"must be {digits} hexadecimal digits (0 to 9, a to f)")
        if len(value) != digits:
            lost = "; a spreadsheet may have dropped its leading zeros" * (len(value) < digits)
            raise ValueError(f"has {len(value)} hexadecimal digits, not {digits}{lost}")
        if value.isdigit() and value[0] != "0" and value[15:] == "0" * 17:
            warn("ends in 17 zeros, as it would if a spreadsheet had rounded it")
        return value

    return parse


def _flag(text: str, settings: Settings, warn: Warn) -> bool:
    word = text.lower()
    if word not in _YES and word not in _NO:
        raise ValueError("must be yes or no")
    return word in _YES


def _whole(text: str, settings: Settings, warn: Warn) -> int:
    if not (whole := _WHOLE.fullmatch(text)):
        raise ValueError("must be a whole number, 0 or more")
    return int(whole[1])


def _wholes(text: str, settings: Settings, warn: Warn) -> tuple[int, ...]:
    try:
        return tuple(dict.fromkeys(_whole(item, settings, warn) for item in _items(text)))
    except ValueError:
        raise ValueError("must be whole numbers split by spaces, such as 1 2") from None


def _set_names(text: str, settings: Settings, warn: Warn) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(_items(text.lower())))
    if not all(_SET_NAME.fullmatch(name) for name in names):
        raise ValueError("must be names of [[ifc]] sets split by spaces, such as default voicemail")
    return names


def _choice(field: str) -> Parser:
    """One of the words in the Literal, optional or not, that is the type of `field`."""
    kind = next(f.type for f in structs.fields(Subscriber) if f.name == field)
    words = [word for arg in get_args(kind) for word in get_args(arg) or [arg]]
    by_folded = {folded(word): word for word in words if isinstance(word, str)}

    def parse(text: str, settings: Settings, warn: Warn) -> str:
        if not (word := by_folded.get(folded(text))):
            raise ValueError(f"must be one of {', '.join(by_folded.values())}")
        return word

    return parse


def _items(text: str) -> list[str]:
    return text.replace(",", " ").replace(";", " ").split()


@lru_cache(maxsize=1024)
def folded(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


# In the order of an export.
PARSERS: dict[str, Parser] = {
    "number": _number,
    "user": _identity,
    "password": _password,
    "imsi": _imsi,
    "k": _hex(32),
    "opc": _hex(32),
    "op": _hex(32),
    "amf": _hex(4),
    "identities": _identities,
    "scheme": _choice("scheme"),
    "override": _flag,
    "dnd": _flag,
    "absent": _flag,
    "incoming": _choice("incoming"),
    "outgoing": _choice("outgoing"),
    "withhold": _flag,
    "max_calls": _whole,
    "forward_always": _target,
    "forward_busy": _target,
    "forward_no_answer": _target,
    "forward_unreachable": _target,
    "capabilities": _wholes,
    "ifc": _set_names,
    "name": _display_name,
    "iccid": _iccid,
    "class": _class,
    "suspended": _flag,
}
# These only describe a subscriber. In a file, a bad one is named and left out, and stops nothing.
LABELS = frozenset({"name", "iccid"})
SECRETS = frozenset({*Credentials.__struct_fields__, "op"})
# What a blank cell gives. Blank, the other columns are not named, and so keep what is stored.
DEFAULTS = {
    name: value
    for name, value in Subscriber().by_column().items()
    if name in PARSERS and name not in ("number", "imsi")
}
_OTHER_NAMES = {
    "msisdn": "number",
    "phonenumber": "number",
    "telephonenumber": "number",
    "username": "user",
    "displayname": "name",
    "ki": "k",
    "donotdisturb": "dnd",
}
_BY_HEADING = {folded(name): name for name in PARSERS} | _OTHER_NAMES
# What SIM vendors list beside the keys. Some are near our own headings, but are no misspellings.
_OF_THE_CARD = re.compile(r"(?:iccid|acc|pin|puk|adm|ki[cdk]|eki|eopc|mcc|mnc|smsp|name)[0-9]*")


def column_named(heading: str) -> str | None:
    """The column that a heading means, whatever its letter case, spaces and punctuation."""
    return _BY_HEADING.get(folded(heading))


def columns_of(headings: Sequence[str]) -> list[str | None]:
    """In pySim's lists, `name` is that of the network, which the card shows."""
    is_pysim = {"mcc", "mnc", "imsi"} <= set(map(folded, headings))
    return [None if is_pysim and folded(h) == "name" else column_named(h) for h in headings]


def suggestion(heading: str) -> str:
    close = get_close_matches(folded(heading), _BY_HEADING, n=1, cutoff=0.65)
    if not close or _OF_THE_CARD.fullmatch(folded(heading)):
        return ""
    return f"; did you mean {_BY_HEADING[close[0]]}?"


def replace_op(fields: dict[str, Any]) -> None:
    """Turn the operator's OP, which is never stored, into this SIM's OPc."""
    op = fields.pop("op")
    if "k" not in fields:
        raise ValueError("needs k beside it, to derive opc")
    opc = derive_opc(bytes.fromhex(fields["k"]), bytes.fromhex(op)).hex()
    if fields.setdefault("opc", opc) != opc:
        raise ValueError("does not give the opc that is beside it; keep only the right one")


def edit_from(
    values: Mapping[str, str],
    settings: Settings,
    line: int = 0,
    warn: Warn | None = None,
    *,
    emptying: bool = False,
) -> Edit:
    """The edit that these texts, by column, describe. Raises OperatorError with every fault.

    When `emptying`, a blank takes away even what a blank cell of a file would leave as it is.
    """
    fields: dict[str, Any] = {}
    faults: list[str] = []
    for heading, given in values.items():
        if not (name := column_named(heading)):
            faults.append(f"{heading}: a subscriber has no such field{suggestion(heading)}")
            continue
        doubts: list[str] = []
        try:
            if text := (given if name == "password" else given.strip()):
                fields[name] = PARSERS[name](text, settings, doubts.append)
            elif name in DEFAULTS:
                fields[name] = DEFAULTS[name]
            elif emptying:
                column = "opc" if name == "op" else name
                fields.setdefault(column, getattr(Credentials(), column, ""))
        except ValueError as error:
            faults.append(f"{name}: {error}")
        if warn and doubts:
            warn(f"{name}: {'; '.join(doubts)}")
    if "op" in fields and not faults:
        try:
            replace_op(fields)
        except ValueError as error:
            faults.append(f"op: {error}")
    if faults:
        raise OperatorError("\n".join(faults))
    return Edit(fields, line)
