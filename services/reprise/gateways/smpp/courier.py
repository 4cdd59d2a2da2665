"""Takes an account's receipts and replies from the IP-SM-GW to a session, by deliver_sm.

Each stays in the log until the machine has answered, so a kill can repeat one but lose none.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from reprise.gateways.smpp.session import Session
from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.base.machine import random_hex
from reprise.runtime.service import Runtime
from reprise_contracts.bus.texts import THE_GATEWAY, Answer, Collect, FinalReceipt
from reprise_contracts.smpp.bodies import Message
from reprise_contracts.smpp.content import delivery
from reprise_contracts.smpp.pdu import Command, Status
from reprise_contracts.smpp.submission import Note

_WINDOW = 10
_POLL_S, _RETRY_S = 0.5, 5
_TEMPORARY = (Status.SYSERR, Status.MSGQFUL, Status.THROTTLED, Status.X_T_APPN, Status.UNKNOWNERR)


class Courier:
    def __init__(
        self,
        runtime: Runtime,
        notices: Notices,
        account: str,
        sessions: Callable[[], list[Session]],
    ) -> None:
        """`sessions` gives those of the account, the oldest first."""
        self._runtime, self._notices = runtime, notices
        self._account, self._sessions, self._name = account, sessions, random_hex(8)
        self._under_way: set[str] = set()
        self._answered: dict[str, bool] = {}  # whether taken, until the IP-SM-GW knows
        self._news = asyncio.Event()
        self._running: asyncio.Task[None] | None = None

    def start(self) -> None:
        """It stops by itself when no session receives."""
        if not self._running or self._running.done():
            self._running = self._runtime.bus.tasks.spawn(self._run())

    async def _run(self) -> None:
        while True:
            self._news.clear()
            most = _WINDOW if self._receiver() else 0
            with suppress(UnavailableError):
                await self._collect(most)
            if not (most or self._under_way or self._answered or self._receiver()):
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _POLL_S)

    async def _collect(self, most: int) -> None:
        done = tuple(id for id, taken in self._answered.items() if taken)
        refused = tuple(id for id, taken in self._answered.items() if not taken)
        question = Collect(self._account, self._name, done, refused, most)
        for item in (await self._runtime.ask(THE_GATEWAY, question)).items:
            if item.id not in self._under_way and item.id not in self._answered:
                self._under_way.add(item.id)
                self._runtime.bus.tasks.spawn(self._carry(item))
        for id in (*done, *refused):
            del self._answered[id]

    def _receiver(self) -> Session | None:
        """The newest: an older one may be what a machine left behind when it started again."""
        return next((each for each in reversed(self._sessions()) if each.receives), None)

    async def _carry(self, item: Answer | FinalReceipt) -> None:
        try:
            if isinstance(item, Answer):
                messages = [delivery(item)]
            else:
                messages = msgspec.msgpack.decode(item.note, type=Note).receipts(item)
                for session in self._sessions():  # or it might overtake its own message_id
                    await session.settled()
            outcomes = []
            for message in messages:
                outcomes.append(outcome := await self._deliver(message))
                if outcome == "deferred":
                    await asyncio.sleep(_RETRY_S)
                if outcome in ("deferred", "unanswered"):
                    return
            self._answered[item.id] = "refused" not in outcomes
            self._news.set()
        finally:
            self._under_way.discard(item.id)

    async def _deliver(self, message: Message) -> str:
        if not (session := self._receiver()):
            return "unanswered"
        body = bytes(message if session.takes_options else replace(message, options={}))
        if not (response := await session.request(Command.DELIVER_SM, body)):
            outcome = "unanswered"
        elif response.status == Status.OK and response.command != Command.GENERIC_NACK:
            outcome = "taken"
        else:
            outcome = "deferred" if response.status in _TEMPORARY else "refused"
            line = f"{session} has {outcome} a deliver_sm with the status {response.status:#04x}"
            self._notices.log(logging.WARNING, f"{self._account} {outcome}", line)
        self._runtime.bus.counters[f"smpp_deliveries {self._account} {outcome}"] += 1
        return outcome
