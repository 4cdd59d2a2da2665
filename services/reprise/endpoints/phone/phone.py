"""The phone: what its user can do, and where the network's requests go."""

import asyncio
import itertools
import logging
import re
from collections.abc import Awaitable, Callable, Iterable
from contextlib import AsyncExitStack
from typing import Self

from msgspec.structs import replace

from reprise.endpoints.agent import Incoming
from reprise.endpoints.phone.call import ALLOW, Call
from reprise.endpoints.phone.emergency import Emergency
from reprise.endpoints.phone.events import Event, Events, Failed, Redirected, Sending
from reprise.endpoints.phone.line import Line
from reprise.endpoints.phone.options import Options, Way
from reprise.endpoints.phone.sms import NotSentError, Sms, Text
from reprise.media.codecs import available, shortfall
from reprise.media.codecs.formats import SPEECH
from reprise.media.negotiation import G711
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.tasks import Tasks
from reprise_contracts.identity import is_number, name_in
from reprise_contracts.location.shapes import Location
from reprise_contracts.media import t140
from reprise_contracts.sip.message import Request
from reprise_contracts.sms import address, rp
from reprise_contracts.sms.errors import SmsError

logger = logging.getLogger(__name__)

_NAME = re.compile(r"(?:sip:)?([\w.!~*'+-]+)(?:@([\w.-]+))?", re.ASCII)
_CODECS = {name.replace("-", ""): [name] for name in SPEECH} | {"G711": [*G711], "AMRNB": ["AMR"]}


class Phone:
    """Its actions raise OperatorError if they cannot begin. Events tell how they go."""

    def __init__(self, options: Options, watchers: Iterable[Callable[[Event], None]] = ()) -> None:
        options = replace(options, codecs=codecs_named(options.codecs))
        self.options, self.events = options, Events(watchers)
        self._tell, self._tasks = self.events.tell, Tasks()
        self._receipts = Tasks()  # of SMS, which must go out while the phone is still registered
        self._line = Line(options, self._tell)
        self.agent = self._line.agent
        self._sms = Sms(self._line, options, self._tell)
        self._emergency = Emergency(
            self._line, self._sms, options, self._tell, self._tasks, self._new_call, self._lasting
        )
        self._services = dict(options.emergency_numbers)  # a 380 adds to them
        self._calls: list[Call] = []
        self._ids = itertools.count(1)
        # Each keeps its order, and an emergency never waits for the message centre's backlog.
        self._ordinary, self._urgent = asyncio.Queue[Text](), asyncio.Queue[Text]()
        self._unsent: dict[int, Text] = {}
        self._workers: list[asyncio.Task[None]] = []
        self._held = AsyncExitStack()

    async def __aenter__(self) -> Self:
        await self._held.enter_async_context(self.agent)
        self._held.push_async_callback(self._receipts.finish, 0)
        self._held.push_async_callback(self._tasks.finish, 0)
        self._tasks.spawn(self.agent.serve(self._dispatch))
        self._workers = [
            self._tasks.spawn(self._work_off(self._ordinary, self._send_ordinary)),
            self._tasks.spawn(self._work_off(self._urgent, self._send_urgent)),
        ]
        self._line.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._held:
            for worker in self._workers:
                worker.cancel()
            for text in self._unsent.values():
                self._tell(Failed(*text.about, "the phone was switched off first"))
            await asyncio.gather(*(call.hang_up() for call in self._lasting()))
            await self._receipts.finish(1)
            await self._line.close()

    # The user's actions

    def text(self, to: str, words: str) -> int:
        """Gives the id by which events name the text."""
        if not address.is_number(to := dialled(to)):
            raise OperatorError(f"an SMS goes to a number, and {to!r} is none")
        try:
            text = self._sms.compose(next(self._ids), to, words)
        except SmsError as error:
            raise OperatorError(f"this cannot be sent as an SMS: {error}") from None
        self._unsent[text.id] = text
        self._tell(Sending(*text.about))
        (self._urgent if to in self._services else self._ordinary).put_nowait(text)
        return text.id

    async def flush(self) -> None:
        """Wait until each text has reached a PSAP or the message centre, or has failed."""
        await self._ordinary.join()
        await self._urgent.join()
        for call in self._lasting():
            await call.voice.text.stream.drain(self.options.insist_s)

    async def call(self, to: str) -> None:
        if service := self._services.get(to := dialled(to)):
            if call := self._emergency.dialog_for(service):
                self._tasks.spawn(
                    call.add_text() if self.options.rtt == "alone" else call.add_voice()
                )
                return
            for other in self._lasting():
                if not other.service:
                    self._tasks.spawn(other.hang_up("an emergency call goes first"))
            self._tasks.spawn(self._emergency.dial(self._new_call(to, service)))
            return
        if not await self._line.has_service():
            raise OperatorError("the phone is not registered, and can only reach emergency numbers")
        if self._lasting():
            raise OperatorError("the phone is in a call; hang up first")
        uri = f"sip:{to}" if "@" in to else f"sip:{to.replace('#', '%23')}@{self._line.domain}"
        self._tasks.spawn(self._new_call(to).dial(self._line.request("INVITE", uri)))

    async def answer(self) -> None:
        if not (call := next((each for each in self._lasting() if each.is_ringing), None)):
            raise OperatorError("the phone is not ringing")
        await call.answer()

    def add_voice(self) -> None:
        self._tasks.spawn(self._latest("add voice to").add_voice())

    def add_text(self) -> None:
        self._tasks.spawn(self._latest("add real-time text to").add_text())

    def type(self, keys: str) -> None:
        """Send real-time text in the latest call. A backspace erases, and a newline ends a line."""
        self._latest("type in").voice.text.stream.write(t140.plain(keys))

    def press(self, keys: str) -> None:
        """Send DTMF in the latest call. The keys go one after another, after this has returned."""
        self._latest("press keys in").voice.press(keypad(keys))

    async def hang_up(self) -> None:
        await self._latest("hang up").hang_up()

    def locate(self, location: Location, way: Way | None = None) -> None:
        """Move the phone. A PSAP that it has a dialog with is told, and nobody else."""

        async def tell(call: Call) -> None:
            if await call.is_up():
                await self._emergency.send_location(call, location, way or self.options.location_by)

        self._emergency.location = location
        for call in self._lasting():
            if call.service:
                self._tasks.spawn(tell(call))

    def _lasting(self) -> list[Call]:
        self._calls = [call for call in self._calls if not call.ended]
        return self._calls

    def _latest(self, to_do: str) -> Call:
        if not self._lasting():
            raise OperatorError(f"there is no call to {to_do}")
        return self._calls[-1]

    def _new_call(self, party: str, service: str = "") -> Call:
        self._calls.append(call := Call(self.agent, self.options, self._tell, party, service))
        if service:
            self._tasks.spawn(call.end_when_idle())
        return call

    # Texts on their way

    async def _work_off(
        self, queue: asyncio.Queue[Text], send: Callable[[Text], Awaitable[None]]
    ) -> None:
        while text := await queue.get():
            try:
                await send(text)
            except Exception as error:
                if not isinstance(error, NotSentError | OperatorError):
                    logger.exception("a text could not be sent")
                advice = f"; call {text.to} instead" if queue is self._urgent else ""
                self._tell(Failed(*text.about, f"{error}{advice}"))
                self._unsent.pop(text.id, None)
            queue.task_done()

    async def _send_ordinary(self, text: Text) -> None:
        try:
            if text.to not in self._services:
                await self._sms.submit(text)
                del self._unsent[text.id]
                return
        except NotSentError as error:
            if not error.service:
                raise
            self._services[text.to] = error.service
            self._tell(Redirected(*text.about, error.service))
        self._urgent.put_nowait(text)

    async def _send_urgent(self, text: Text) -> None:
        await self._emergency.send(text, self._services[text.to])
        del self._unsent[text.id]

    # The network's requests

    async def _dispatch(self, incoming: Incoming) -> None:
        request = incoming.request
        key = request.call_id, incoming.tag
        if call := next((call for call in self._lasting() if call.key == key), None):
            await call.handle(incoming)
        elif request.in_dialog:
            # It has crossed our BYE. A 481 could overtake that, and read as a lost dialog.
            incoming.refuse(200 if request.method == "BYE" else 480)
        elif incoming.flow.host != self.options.server[0]:
            incoming.refuse(403)  # only the network's word on who is calling counts
        elif request.method == "INVITE":
            await self._ring(incoming)
        elif request.method == "MESSAGE" and request.content_type == rp.CONTENT_TYPE:
            self._receipts.spawn(self._sms.take(incoming))
        elif request.method == "MESSAGE":
            await self._sms.reader.take(incoming, _sender_of(request))
        else:
            await incoming.reply(200 if request.method == "OPTIONS" else 405, ALLOW)

    async def _ring(self, invite: Incoming) -> None:
        request = invite.request
        callback = request.get("priority").lower() == "psap-callback"  # RFC 7090
        if request.has("require"):
            await invite.reply(420, {"Unsupported": ", ".join(request.values("require"))})
        elif self._lasting() and not callback:
            invite.refuse(486)
        else:
            call = self._new_call(_sender_of(request), "sos" if callback else "")
            await call.ring(invite)
            if self.options.auto_answer:
                await call.answer()


def dialled(text: str) -> str:
    """A number without its punctuation, or a SIP name. Raises OperatorError."""
    if address.is_number(number := re.sub(r"^tel:|[-.()]", "", text)):
        return number
    if _NAME.fullmatch(text):
        return text.removeprefix("sip:")
    raise OperatorError(f"{text!r} is neither a number, such as +447700900002, nor a SIP name")


def keypad(text: str) -> str:
    """Keys without the spaces between them. Raises OperatorError."""
    if not re.fullmatch("[0-9*#A-D]+", keys := "".join(text.split()).upper()):
        raise OperatorError(
            f"{text[:40]!r} cannot be pressed; the keys are 0 to 9, *, # and A to D"
        )
    return keys


def codecs_named(names: Iterable[str]) -> tuple[str, ...]:
    """As SDP spells them, once each. Raises OperatorError for one that cannot be used."""
    chosen: list[str] = []
    for name in names:
        if not (meant := _CODECS.get(re.sub(r"[-._\s]", "", name).upper())):
            raise OperatorError(f"{name[:40]!r} is no codec; they are {', '.join(SPEECH)}")
        if not set(meant) <= set(available()):
            raise OperatorError(shortfall())
        chosen += meant
    return tuple(dict.fromkeys(chosen))


def _sender_of(request: Request) -> str:
    senders = request.addresses("p-asserted-identity") or [request.from_]
    names = [name_in(each.uri) for each in senders]
    return next(filter(is_number, names), names[0] or "anonymous")
