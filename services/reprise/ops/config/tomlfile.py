"""Reads TOML into Structs, going by their types, and says in plain words what does not fit."""

import json
import math
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeAlias, TypeVar

import msgspec
from msgspec import Struct, inspect

from reprise.runtime.base.textfile import is_undecoded

Key: TypeAlias = tuple[str | int, ...]  # ("scscf", 0, "name")
# By Struct and field: gives a text its normal form, or raises ValueError with what would be right.
Rules: TypeAlias = Mapping[tuple[type, str], Callable[[str], str]]
S = TypeVar("S", bound=Struct)

_TABLE = re.compile(r"\s*(\[\[?)\s*([\w-]+)\s*\]")
_ASSIGNMENT = re.compile(r"""\s*["']?([\w-]+)["']?\s*=""")
_SYNTAX_HINTS = {
    "[\u2018-\u201f\u00ab\u00bb\udc91-\udc94]": "replace the smart (curly) quotes with plain ones",
    "[\u00a0\u200b\u3000\udca0]": "replace the non-breaking or invisible space with a plain one",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)": "write true or false, in lower case",
    r'=\s*"[^"]*\\': "write / in a path, or put text that has a \\ in 'single quotes'",
    r"""=\s*[^\s"'\[{]""": 'text goes in "quotes", and a number has no unit or leading zero',
    r"^\s*(;|//)": "a comment begins with #",
    r"^[^=\[]*$": "a setting is written key = value, and a comment begins with #",
}


class MisfitError(Exception):
    """What is wrong with the value of `key` or, with no key, with the syntax of `line`."""

    def __init__(self, key: Key, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.key, self.line = key, line
        self.further: list[MisfitError] = []  # that were found in the same pass

    def told(self, file: str, text: str) -> str:
        """The whole message, given the name and the text of the file."""
        line = self.line or _line_of(self.key, text)
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in self.key)[1:]
        place = f"{file}, line {line}" if line else file
        message = ": ".join(filter(None, (place, key, str(self))))
        return message.encode(errors="replace").decode()


class Faults:
    """Gathers the faults of checks that do not depend on each other."""

    def __init__(self) -> None:
        self._found: list[MisfitError] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except MisfitError as error:
            self._found += [error, *error.further]

    def raise_any(self) -> None:
        if self._found:
            first, *further = self._found
            first.further = further
            raise first


def decode(text: str, into: type[S], rules: Rules) -> S:
    """Keys and enumerated values read the same in any letter case. Raises MisfitError."""
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), text) from None
    except (RecursionError, ValueError):
        raise MisfitError((), "a value is too long or too deeply nested to be a setting") from None
    reader = _Reader(rules, into)
    values = reader.table(table, into, ())
    reader.faults.raise_any()
    return msgspec.convert(values, into)


def is_given(key: tuple[str, ...], text: str) -> bool:
    """Whether a text that `decode` has taken sets this key, rather than leave it at its default."""
    table = tomllib.loads(text)
    for part in key:
        table = {_folded(name): value for name, value in table.items()}
        if part not in table:
            return False
        table = table[part]
    return True


class _Reader:
    def __init__(self, rules: Rules, root: type[Struct]) -> None:
        self._rules, self._root, self.faults = rules, root, Faults()

    def table(self, given: Any, struct: type[Struct], key: Key) -> dict[str, Any]:
        if not isinstance(given, dict):
            raise MisfitError(key, f"must be a table, such as [{key[0]}] with its keys below it")
        fields = {field.name: field for field in msgspec.structs.fields(struct)}
        values: dict[str, Any] = {}
        for written, value in given.items():
            with self.faults.noted():
                if (name := _folded(written)) not in fields:
                    advice = self._advice(name, [*fields])
                    raise MisfitError((*key, written), f"unknown key; {advice}")
                if name in values:
                    raise MisfitError((*key, name), "is given twice; keep one")
                rule, values[name] = self._rules.get((struct, name)), None
                values[name] = self._value(value, fields[name].type, rule, (*key, name))
        for name, field in fields.items():
            with self.faults.noted():
                if field.required and name not in values:
                    raise MisfitError((*key, name), f"is missing; add a line {name} = …")
        return values

    def _value(self, given: Any, kind: Any, rule: Callable[[str], str] | None, key: Key) -> Any:
        info = inspect.type_info(kind)
        match info.type if isinstance(info, inspect.Metadata) else info:
            case inspect.StructType(cls=struct):
                return self.table(given, struct, key)
            case inspect.UnionType(types=(inspect.StructType(cls=struct), inspect.NoneType())):
                return self.table(given, struct, key)
            case inspect.VarTupleType(item_type=inspect.StructType(cls=struct)):
                if not isinstance(given, list):
                    raise MisfitError(key, f"write each as a table headed [[{key[-1]}]]")
                return [self.table(item, struct, (*key, n)) for n, item in enumerate(given)]
            case inspect.VarTupleType() if not isinstance(given, list):
                given = [given]
            case inspect.LiteralType() | inspect.StrType(pattern=str()) if isinstance(given, str):
                given = given.lower()
        given = _tidied(given, str.strip, key)
        try:
            value = msgspec.convert(given, kind, strict=False)
        except msgspec.ValidationError:
            raise MisfitError(key, f"must be {_described(info)}{_instead(given)}") from None
        return _tidied(value, rule, key) if rule else value

    def _advice(self, name: str, known: list[str]) -> str:
        for field in msgspec.structs.fields(self._root):
            info = inspect.type_info(field.type)
            table = getattr(info, "item_type", info)
            if field.name == name:
                return "it belongs at the top of the file, above every [table]"
            if isinstance(table, inspect.StructType) and name in table.cls.__struct_fields__:
                header = f"[{field.name}]" if table is info else f"[[{field.name}]]"
                return f"it is a key of {header}; the keys here are {', '.join(known)}"
        if close := get_close_matches(name, known, n=1):
            return f"did you mean {close[0]}?"
        return f"the keys here are {', '.join(known)}"


def _tidied(value: Any, rule: Callable[[str], str], key: Key) -> Any:
    """`value` with `rule` applied to each text in it."""
    match value:
        case list() | tuple():
            return tuple(_tidied(item, rule, key) for item in value)
        case dict():
            return {name: _tidied(item, rule, key) for name, item in value.items()}
        case float() if not math.isfinite(value):
            raise MisfitError(key, "must be a finite number")
        case str() if is_undecoded(value):
            raise MisfitError(key, "has letters in an unknown encoding; save the file as UTF-8")
        case str():
            try:
                return rule(value)
            except ValueError as error:
                raise MisfitError(key, str(error)) from None
    return value


def _described(info: inspect.Type) -> str:
    match info:
        case inspect.BoolType():
            return "true or false"
        case inspect.IntType() | inspect.FloatType():
            bounds = {"above": info.gt, "at least": info.ge, "below": info.lt, "at most": info.le}
            noun = "a whole number" if isinstance(info, inspect.IntType) else "a number"
            return noun + "".join(f", {w} {n:g}" for w, n in bounds.items() if n is not None)
        case inspect.StrType(pattern=pattern):
            return f"text that matches {pattern}" if pattern else "text in quotes"
        case inspect.Metadata(type=inner, extra_json_schema=schema):
            return str((schema or {}).get("description") or _described(inner))
        case inspect.LiteralType(values=values):
            return " or ".join(map(json.dumps, values))
        case inspect.VarTupleType(item_type=item):
            return f"a list in [ ], each item {_described(item)}"
        case inspect.DictType(value_type=item):
            return f"a table in {{ }}, each value {_described(item)}"
        case inspect.UnionType(types=types):
            return ", or ".join(_described(t) for t in types if not isinstance(t, inspect.NoneType))
    return "of another type"


def _instead(given: Any) -> str:
    """Quotes single values only: a list or a table where a URL belongs may hold a password."""
    if isinstance(given, str):
        return f", not {given!r}"
    return f", not {json.dumps(given)}" if isinstance(given, int | float) else ""


def _folded(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def _syntax_error(error: str, text: str) -> MisfitError:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", error)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    hints = (hint for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, lines[number - 1]))
    if re.match("Cannot (overwrite|declare)", error):
        return MisfitError((), "this key or table is given twice; keep one", number)
    problem = f"not valid TOML ({error.partition(' (at ')[0]})"
    return MisfitError((), "; ".join(filter(None, (problem, next(hints, "")))), number)


def _line_of(key: Key, text: str) -> int | None:
    """The line of `key`, or else of the nearest table that holds it."""
    lines: dict[Key, int] = {}
    seen: Counter[str] = Counter()
    table: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _TABLE.match(line):
            name = _folded(header[2])
            table = (name, seen[name]) if header[1] == "[[" else (name,)
            seen[name] += 1
            lines.setdefault((name,), number)
            lines[table] = number
        elif assignment := _ASSIGNMENT.match(line):
            lines[(*table, _folded(assignment[1]))] = number
    key = tuple(_folded(part) if isinstance(part, str) else part for part in key)
    return next((lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in lines), None)
