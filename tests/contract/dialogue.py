"""Plays a dialogue of contracts/golden/services against one service, as all its neighbours.

A step is one of these:

    send: SUBJECT, event: ...            publish an event
    expect: SUBJECT, event: ...          the service publishes exactly this; `answer:` replies
    whenever: SUBJECT, event, answer     the same, as often as the service likes
    ask: ..., answer: ...                put a question, and get exactly this answer
    logged: KIND, key: ..., events: ...  the service appends exactly these
    phone sends: SIP, phone gets: SIP    over UDP

Events are written as on the wire, less their defaults, trace context and deadlines, with SIP as
text and a trail as one line a step. Any instant is `TIME`. `$name` matches anything the first time,
and from then on stands for what it matched; `$_` always matches anything.
"""

import asyncio
import re
from collections import defaultdict
from contextlib import asynccontextmanager

import msgspec
from msgspec import Struct
from tests.contract import survey

from reprise.runtime.base.clock import now
from reprise.runtime.bus.connection import flush
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Envelope, Step
from reprise_contracts.bus.question import Question
from reprise_contracts.log.catalogue import AGGREGATES
from reprise_contracts.sip.message import Message
from reprise_contracts.sip.parser import parse

_PATIENCE_S = 20
_TRACEPARENT = f"00-{'a' * 32}-{'b' * 16}-00"
_NAME = re.compile(r"\$(\w+)")
_START_LINE = re.compile(r"SIP/2\.0 \d|\S+ \S+ SIP/2\.0\n")


def _on_the_wire(text):
    head, _, body = text.removesuffix("\n").partition("\n\n")
    return f"{head}\n\n{body}".replace("\n", "\r\n").encode()


def shown(value):
    """A value as a dialogue writes it."""
    match value:
        case Message():
            lines = [each for each in value.lines if not each.startswith("Content-Length")]
            body = ["", *value.body.decode().splitlines()] if value.body else []
            return "\n".join([value.start_line, *lines, *body, ""])
        case Step():
            return f"{value.function} {value.decision} ({value.why})"
        case Struct():
            return _shown_struct(value)
        case list() | tuple():
            return [shown(each) for each in value]
        case int() if value > 10**12:
            return "TIME"
    return msgspec.to_builtins(value)


def _shown_struct(value):
    config, fields = value.__struct_config__, msgspec.structs.fields(value)
    given = [
        field.name
        for field in fields
        if getattr(value, field.name) != field.default
        and (field.default_factory is msgspec.NODEFAULT or getattr(value, field.name))
        and field.name not in ("deadline", "traceparent")
    ]
    if config.array_like:
        length = value.__struct_fields__.index(given[-1]) + 1
        return shown(msgspec.structs.astuple(value)[:length])
    tag = {"type": config.tag} if config.tag else {}
    return tag | {name: shown(getattr(value, name)) for name in given}


class Neighbours:
    def __init__(self, client, phone, names, steps):
        self._steps, self._standing = steps, {}
        self._client, self._phone, self._names = client, phone, dict(names)
        self._heard, self._repeats = defaultdict(asyncio.Queue), set()

    @asynccontextmanager
    async def listening(self):
        """For the service's whole life, since it may still ask while it drains."""
        subscriptions = [
            await self._client.subscribe(subject, cb=self._keeper(subject))
            for subject in set(filter(None, map(_subject_of, self._steps)))
        ]
        await flush(self._client)
        try:
            yield
        finally:
            for subscription in subscriptions:
                await subscription.unsubscribe()
        for step in self._standing.values():
            heard = self._heard[step["whenever"]]
            assert heard.qsize(), f"the service never asked {step['event']}"
            while heard.qsize():
                self._hold(_unpacked(heard.get_nowait().data), step["event"])

    async def play(self):
        for number, step in enumerate(self._steps, 1):
            try:
                async with asyncio.timeout(_PATIENCE_S):
                    await self._take(step)
            except TimeoutError:
                raise AssertionError(f"nothing came in step {number}: {step}") from None

    def _keeper(self, subject):
        async def keep(message):
            if (sent := (message.reply, message.data)) not in self._repeats:
                self._repeats.add(sent)
                self._heard[subject].put_nowait(message)
            if step := self._standing.get(subject):
                await message.respond(self._packed(step["answer"]))

        return keep

    async def _take(self, step):
        loop = asyncio.get_running_loop()
        match step:
            case {"send": subject, "event": event}:
                await self._client.publish(subject, self._packed(event))
            case {"expect": subject, "event": event}:
                message = await self._heard[subject].get()
                self._hold(_unpacked(message.data), event)
                if "answer" in step:
                    await message.respond(self._packed(step["answer"]))
            case {"whenever": subject}:
                self._standing[subject] = step
            case {"ask": question, "answer": answer}:
                subject = survey.versioned()[question["type"]].subject
                subject += f".{step['to']}" if "to" in step else ""
                reply = await self._client.request(subject, self._packed(question), _PATIENCE_S)
                self._hold(_unpacked(reply.data), answer)
            case {"logged": kind, "key": key, "events": events}:
                message = await self._heard[subjects.every(kind)].get()
                record = AGGREGATES[kind].decoder.decode(message.data)
                self._hold([record.key, record.events], [key, events])
            case {"phone sends": text}:
                await loop.sock_sendall(self._phone, _on_the_wire(self._text(text)))
            case {"phone gets": text}:
                self._hold(parse(await loop.sock_recv(self._phone, 65536)), text)
            case _:
                raise AssertionError(f"this is no step: {step}")

    def _text(self, text):
        return _NAME.sub(lambda found: str(self._names.get(found[1], found[0])), text)

    def _filled(self, value):
        match value:
            case dict():
                return {key: self._filled(each) for key, each in value.items()}
            case list():
                return [self._filled(each) for each in value]
            case "TIME":
                return now() + 600_000
            case str() if _START_LINE.match(value):
                return parse(_on_the_wire(self._text(value)))
            case str() if whole := _NAME.fullmatch(value):
                return self._names[whole[1]]
        return self._text(value) if isinstance(value, str) else value

    def _packed(self, event):
        event, kind = self._filled(event), survey.versioned()[event["type"]]
        if issubclass(kind, Envelope | Question):
            event |= {"deadline": now() + 1000 * _PATIENCE_S, "traceparent": _TRACEPARENT}
        return msgspec.msgpack.encode(event)

    def _hold(self, value, golden):
        actual = shown(value)
        expected = self._resolved(golden, actual)
        if actual != expected:
            raise AssertionError("\n".join(_differences(expected, actual, "")))

    def _resolved(self, golden, actual):
        """The golden value, with what the actual one has in place of its names."""
        match golden, actual:
            case dict(), dict():
                return {key: self._resolved(each, actual.get(key)) for key, each in golden.items()}
            case list(), list() if len(golden) == len(actual):
                return [self._resolved(*pair) for pair in zip(golden, actual, strict=True)]
            case "$_", _ if actual is not None:
                return actual
            case str(), _ if whole := _NAME.fullmatch(golden):
                return self._names.setdefault(whole[1], actual)
            case str(), str():
                pieces = _NAME.split(golden := self._text(golden))
                if found := re.fullmatch("(.+?)".join(map(re.escape, pieces[::2])), actual):
                    self._names |= dict(zip(pieces[1::2], found.groups(), strict=True))
                    self._names.pop("_", None)
                    return actual
        return golden


def _differences(expected, actual, path):
    if isinstance(expected, dict) and isinstance(actual, dict):
        for key in expected | actual:
            yield from _differences(expected.get(key), actual.get(key), f"{path}/{key}")
    elif expected != actual:
        yield f"{path or '/'}\n  golden: {expected!r}\n  actual: {actual!r}"


def _subject_of(step):
    if "logged" in step:
        return subjects.every(step["logged"])
    return step.get("expect") or step.get("whenever")


def _unpacked(data):
    kind = survey.versioned()[msgspec.msgpack.decode(data)["type"]]
    return msgspec.msgpack.decode(data, type=kind)
