"""The lines that a user types or a script holds. Reading one checks it, and does nothing yet."""

import asyncio
import math
import re
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias, get_args

from reprise.endpoints.agent import UnexpectedError
from reprise.endpoints.phone.events import KINDS, Failed
from reprise.endpoints.phone.options import Way
from reprise.endpoints.phone.phone import Phone, dialled, keypad
from reprise.runtime.agent.inbox import PATIENCE_S
from reprise.runtime.base import textfile
from reprise.runtime.base.errors import OperatorError
from reprise_contracts.location.shapes import Circle, Location, Point, Position

Action: TypeAlias = Callable[[Phone], Awaitable[object] | int | None]

USAGE = {
    "text": ("text NUMBER WORDS", "Send a text. To 112 it goes in an emergency dialog."),
    "call": ("call NUMBER", "Call a number or a SIP name."),
    "answer": ("answer", "Answer the call that rings."),
    "voice": ("voice", "Add voice to a dialog of text alone."),
    "rtt": ("rtt", "Add real-time text to the call."),
    "type": ("type WORDS", "Send a line of real-time text."),
    "dtmf": ("dtmf KEYS", "Press keys in a call, such as 1234#."),
    "hangup": ("hangup", "End or refuse the latest call or dialog."),
    "location": (
        "location LAT LON [METRES] [by update|publish|aml]",
        "Move the phone, and tell the PSAP if there is a dialog.",
    ),
    "expect": ("expect EVENT [WORDS] [within SECONDS]", "Wait for an event, 10 s unless told."),
    "wait": ("wait SECONDS", "Let time pass."),
    "quit": ("quit", "Finish sending, hang up and switch off."),
}

_WITHIN = re.compile(r"(?:^|\s+)within\s+([-+0-9.,]+)\s*(?:s|seconds?)?$", re.IGNORECASE)


def parse(line: str) -> Action | None:
    """None for `quit`. Raises OperatorError."""
    verb, rest = _first_word(line)
    first, words = _first_word(rest)
    match verb.lower(), bool(first), bool(words):
        case "text", True, True:
            to = dialled(first)
            return lambda phone: phone.text(to, words)
        case "call", True, _:
            to = dialled(rest if first.isalpha() else "".join(rest.split()))
            return lambda phone: phone.call(to)
        case "answer", False, _:
            return Phone.answer
        case "voice", False, _:
            return Phone.add_voice
        case "rtt", False, _:
            return Phone.add_text
        case "type", True, _:
            return lambda phone: phone.type(f"{rest}\n")
        case "dtmf", True, _:
            keys = keypad(rest)
            return lambda phone: phone.press(keys)
        case "hangup", False, _:
            return Phone.hang_up
        case "location", True, _:
            place, _, by = " ".join(rest.lower().split()).partition(" by ")
            location, way = read_location(place), _way(by)
            return lambda phone: phone.locate(location, way)
        case "expect", True, _:
            return _expectation(first.lower(), words)
        case "wait", True, False:
            seconds = _seconds(first)
            return lambda _: asyncio.sleep(seconds)
        case "quit", False, _:
            return None
        case known, _, _ if known in USAGE:
            raise OperatorError(f"write it as `{USAGE[known][0]}`")
    raise OperatorError(f"{verb[:40]!r} is no command; they are {', '.join(USAGE)}")


async def perform(action: Action, phone: Phone) -> None:
    """Raises OperatorError."""
    try:
        if isinstance(result := action(phone), Awaitable):
            await result
    except UnexpectedError as error:
        raise OperatorError(str(error)) from None


def is_blank(line: str) -> bool:
    return line.strip()[:1] in ("", "#")


class Script:
    """The whole file is checked before anything is sent. Raises OperatorError, with the line."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._steps: list[tuple[int, Action | None]] = []
        for number, line in enumerate(textfile.read(path).split("\n"), 1):
            try:
                if is_blank(line):
                    continue
                if textfile.is_undecoded(line):
                    raise OperatorError("this is not UTF-8; save the file as UTF-8")
                self._steps.append((number, parse(line)))
            except OperatorError as error:
                raise OperatorError(f"{path}, line {number}: {error}") from None
        if not self._steps:
            raise OperatorError(f"{path}: it holds no command")

    async def run(self, phone: Phone) -> None:
        for number, action in self._steps:
            if action is None:
                break
            try:
                await perform(action, phone)
            except OperatorError as error:
                raise OperatorError(f"{self._path}, line {number}: {error}") from None
        await finish(phone)


async def finish(phone: Phone) -> None:
    """Wait for the texts on their way. Raises OperatorError if one has failed unexpectedly."""
    await phone.flush()
    with suppress(UnexpectedError):
        if isinstance(failed := await phone.events.expect("failed", timeout_s=0), Failed):
            raise OperatorError(f"the text to {failed.to} failed: {failed.reason}")


def read_location(text: str) -> Location:
    """Raises OperatorError."""
    advice = "give latitude, longitude and perhaps a radius in metres, such as 51.508 -0.128 20"
    text = text.replace("\N{MINUS SIGN}", "-")
    if "." not in text and re.search("[0-9],[0-9]", text):
        raise OperatorError(f"the commas in {text!r} could be decimal ones; {advice}")
    try:
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise OperatorError(f"{text!r} is no location; {advice}")
    try:
        centre = Position(numbers[0], numbers[1])
        return Location(Circle(centre, numbers[2]) if numbers[2:] else Point(centre), method="GPS")
    except ValueError as error:
        raise OperatorError(f"{error}; {advice}") from None


def _expectation(kind: str, words: str) -> Action:
    if kind not in KINDS:
        raise OperatorError(f"{kind[:40]!r} is no event; they are {', '.join(KINDS)}")
    seconds = PATIENCE_S
    if within := _WITHIN.search(words):
        words, seconds = words[: within.start()], _seconds(within[1])
    return lambda phone: phone.events.expect(kind, words, seconds)


def _first_word(text: str) -> tuple[str, str]:
    first, rest, *_ = *text.strip().split(None, 1), "", ""
    return first, rest


def _way(word: str) -> Way | None:
    ways: tuple[Way, ...] = get_args(Way)
    for way in ways:
        if way == word:
            return way
    if word:
        raise OperatorError(f"a location goes by update, publish or aml, and not by {word!r}")
    return None


def _seconds(word: str) -> float:
    try:
        seconds = float(word.removesuffix("s"))
    except ValueError:
        seconds = -1
    if not 0 <= seconds < math.inf:
        raise OperatorError(f"{word!r} is no number of seconds, such as 5 or 0.5")
    return seconds
