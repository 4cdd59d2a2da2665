"""The answering point's core: its incidents, and what a call taker can do with them."""

import asyncio
import itertools
import logging
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from typing import Self

from reprise.endpoints.agent import Incoming, UserAgent
from reprise.endpoints.psap import caller
from reprise.endpoints.psap.call import ALLOW, Call
from reprise.endpoints.psap.incident import CallingBack, Event, Incident
from reprise.endpoints.psap.options import Options
from reprise.runtime.errors import OperatorError
from reprise_contracts.sip.syntax import host_port

logger = logging.getLogger(__name__)

_MOST_CLOSED = 1000


class Psap:
    """Each of the `watchers` is given every event as it happens, and must not block."""

    def __init__(self, options: Options, watchers: Iterable[Callable[[Event], None]] = ()) -> None:
        self.options, self.watchers = options, list(watchers)
        self.incidents: dict[int, Incident] = {}  # the open ones, and the latest that are closed
        uri = f"sip:psap@{host_port(options.host, options.port or None)}"
        self.agent = UserAgent(uri, host=options.host, port=options.port)
        self._calls: dict[tuple[str, str], Call] = {}  # by Call-ID and our tag
        self._numbers = itertools.count(1)
        self._held = AsyncExitStack()

    async def __aenter__(self) -> Self:
        await self._held.enter_async_context(self.agent)
        self._held.callback(asyncio.create_task(self._serve()).cancel)
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._held:
            while calls := list(self._calls.values()):
                await asyncio.gather(*(call.hang_up("the PSAP is closing") for call in calls))

    # A call taker's actions. They raise OperatorError.

    async def hang_up(self, number: int) -> None:
        if not (call := self._call_of(self._incident(number))):
            raise OperatorError(f"incident {number} has no call to hang up")
        await call.hang_up()

    def call_back(self, number: int) -> None:
        """Ring the caller through the network that brought the call. Events tell how it goes."""
        incident = self._incident(number)
        if self._call_of(incident):
            raise OperatorError(f"incident {number} is still in a call; hang up first")
        if not incident.callback_uri:
            raise OperatorError(f"the caller of incident {number} gave no number")
        request = self.agent.request("INVITE", incident.callback_uri)
        request.add("Route", incident.callback_route)
        call = self._new_call(incident, (request.call_id, request.from_.tag))
        incident.note(CallingBack(incident.callback_uri))
        call.dial(request)

    def _incident(self, number: int) -> Incident:
        if number not in self.incidents:
            raise OperatorError(f"there is no incident {number}")
        return self.incidents[number]

    def _call_of(self, incident: Incident) -> Call | None:
        return next((call for call in self._calls.values() if call.incident is incident), None)

    def _new_call(self, incident: Incident, key: tuple[str, str]) -> Call:
        if len(self._calls) >= self.options.most_calls:
            raise OperatorError(f"all {self.options.most_calls} lines are busy")
        try:
            call = Call(self.agent, incident, self.options, lambda: self._calls.pop(key))
        except OSError as error:
            raise OperatorError(f"there is no port for audio: {error.strerror}") from None
        self._calls[key] = call
        return call

    # Requests

    async def _serve(self) -> None:
        async for incoming in self.agent:
            try:
                await self._dispatch(incoming)
            except Exception:
                logger.exception("a request from %s could not be handled", incoming.flow)
                incoming.refuse(500)

    async def _dispatch(self, incoming: Incoming) -> None:
        request = incoming.request
        if call := self._calls.get((request.call_id, incoming.tag)):
            await call.handle(incoming)
        elif request.in_dialog:
            incoming.refuse(200 if request.method == "BYE" else 481)  # it crossed our own BYE
        elif request.method == "INVITE":
            self._open(incoming)
        else:
            await incoming.reply(200 if request.method == "OPTIONS" else 405, ALLOW)

    def _open(self, invite: Incoming) -> None:
        request, incident = invite.request, Incident(next(self._numbers), self._publish)
        opened = caller.opened_by(request, invite.flow)
        incident.callback_uri = caller.callback_uri(request)
        incident.callback_route = caller.callback_route(request, invite.flow)
        try:
            call = self._new_call(incident, (request.call_id, invite.tag))
        except OperatorError as error:
            logger.warning("a call is turned away, for another PSAP to take: %s", error)
            invite.refuse(486)
            return
        self.incidents[incident.number] = incident
        if len(self.incidents) > _MOST_CLOSED + len(self._calls):
            closed = (each for each in self.incidents.values() if not self._call_of(each))
            del self.incidents[next(closed).number]
        incident.note(opened)
        call.take(invite)

    def _publish(self, event: Event) -> None:
        for watcher in self.watchers:
            try:
                watcher(event)
            except Exception:
                logger.exception("an event could not be shown")
