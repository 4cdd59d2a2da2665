"""Finds the records in JSON: one after another, in arrays, or as the MongoDB shell prints them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from reprise.ops.sheet import exports
from reprise.runtime.base.errors import OperatorError

# The shell's prompt with its command, comments, and the fence around a pasted sample.
_NOISE = r"^\w*>[^\n]*|^(?:\#|```)[^\n]*|//[^\n]*|/\*[^*]*+\*/"
_OPENING = re.compile(rf"(?:\s|{_NOISE})*+(?:\{{|\[(?:\s|{_NOISE})*+[\]{{])", re.MULTILINE)
_SHELL = re.compile(
    rf"""(?P<json>"(?:[^"\\\n]|\\.)*+"?)
    | '(?P<quoted>(?:[^'\\\n]|\\.)*+)'
    | (?P<unclosed>'[^\n]*+)  # passed whole, or each quote in it would start the search anew
    | \b(?:new\ )?\w++\(["']?(?P<wrapped>[^()"'\n]*+)["']?\)  # Long("97"), ObjectId('…')
    | (?P<key>(?<![\w$])[\w$]++)(?=\s*:)
    | (?P<folded>\[(?:Object|Array)\])
    | ,(?=\s*[\]}}])
    | {_NOISE}""",
    re.VERBOSE | re.MULTILINE,
)
_BETWEEN = re.compile(r"[\s,]*")


class _RepeatedKeyError(ValueError):
    pass


def is_json(text: str) -> bool:
    return _OPENING.match(text) is not None


def records(path: Path, text: str) -> Iterator[exports.Found]:
    """Each record with its first line. Raises OperatorError, which quotes nothing of the file."""
    text = _SHELL.sub(_as_json, text) if _needs_rewriting(text) else text
    at, line, depth = 0, 1, 0
    while (start := _skip(text, at)) < len(text):
        line += text.count("\n", at, start)
        if text[start] == "{":
            document, at = _decode(path, text, start, line)
            yield from ((line, record) for record in _records_in(document))
            line += text.count("\n", start, at)
        elif text[start] == "[" or (text[start] == "]" and depth):
            at, depth = start + 1, depth + (1 if text[start] == "[" else -1)
        elif text.startswith('Type "it"', start):
            raise OperatorError(
                f"{path}, line {line}: the shell printed only the first records; use mongoexport"
            )
        else:
            raise OperatorError(f"{path}, line {line}: this is not a record, which begins with {{")
    if depth:
        raise OperatorError(f"{path}, line {line}: a [ is never closed; the file is cut short")


def _needs_rewriting(text: str) -> bool:
    """Rewriting leaves JSON as it is, so this only saves time on a large export."""
    return re.search(r"['(/>#`]|[{,]\s*[\w$]+\s*:|,\s*[\]}]|\[[OA]", text) is not None


def _skip(text: str, at: int) -> int:
    found = _BETWEEN.match(text, at)
    return found.end() if found else at


def _as_json(found: re.Match[str]) -> str:
    """Every line end stays, so that lines count as in the file."""
    match found.lastgroup:
        case "json" | "unclosed":
            return found[0]
        case "quoted" | "wrapped" | "key" as group:
            return json.dumps(found[group], ensure_ascii=False)
        case "folded":
            return "null"
    return "\n" * found[0].count("\n")


def _object(pairs: list[tuple[str, Any]]) -> Any:
    """Extended JSON wraps a value to give its type, as in {"$numberLong": "97"}."""
    if len(pairs) == 1 and pairs[0][0].startswith("$"):
        return pairs[0][1]
    if len(fields := dict(pairs)) < len(pairs):
        raise _RepeatedKeyError
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_int=str, parse_float=str)


def _decode(path: Path, text: str, start: int, line: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except json.JSONDecodeError as error:
        cut = not text[error.pos :].strip()
        line, problem = error.lineno, "the file is cut short" if cut else error.msg.lower()
    except _RepeatedKeyError:
        problem = "the record that begins here gives one field twice"
    except RecursionError:
        problem = "it is nested too deeply"
    raise OperatorError(
        f"{path}, line {line}: this is not valid JSON: {problem.removesuffix(' at')}"
    )


def _records_in(document: Any) -> Iterator[dict[str, Any]]:
    """A record, or those that it only wraps, as {"auc": […], "subscriber": […]} does."""
    if not isinstance(document, dict):
        yield {}
        return
    record = dict(document)
    if isinstance(security := record.get("security"), dict):
        del record["security"]
        record |= {f"security.{name}": value for name, value in security.items()}
    lists = [value for value in record.values() if isinstance(value, list)]
    inner = [each for value in lists for each in value if isinstance(each, dict)]
    if inner and "imsi" not in record and not exports.kind_of(record):
        for each in inner:
            yield from _records_in(each)
    else:
        yield record
