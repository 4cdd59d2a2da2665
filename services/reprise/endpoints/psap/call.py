"""One dialog of an incident, as SIP sees it. Nothing in an INVITE's body costs the call."""

import asyncio
import random
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Literal

from reprise.endpoints.agent import Incoming, Outgoing, UnexpectedError, UserAgent
from reprise.endpoints.audio.negotiation import audio_in, awaits_resources, sdp_in
from reprise.endpoints.psap.incident import Answered, Ended, Incident, Trouble
from reprise.endpoints.psap.options import Options
from reprise.endpoints.psap.voice import Voice
from reprise.endpoints.psap.whereabouts import Whereabouts
from reprise.runtime.clock import steady
from reprise.runtime.tasks import Tasks
from reprise_contracts.sip.dialog import Dialog
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Message, Request
from reprise_contracts.sip.sdp import Sdp

ALLOW = {"Allow": "INVITE, ACK, BYE, CANCEL, OPTIONS, PRACK, UPDATE"}

_OFFERS_IN_GLARE = 4
_CALLBACK_RINGS_S = 60


class Call:
    """Raises OSError if there is no port for its audio."""

    def __init__(
        self, agent: UserAgent, incident: Incident, options: Options, on_end: Callable[[], object]
    ) -> None:
        self.incident, self._agent, self._options, self._on_end = incident, agent, options, on_end
        self._voice = Voice(incident, options)
        self._sdp = self._voice.negotiation
        self._whereabouts = Whereabouts(incident, options)
        self._first: Incoming | Outgoing | None = None
        self._dialog: Dialog | None = None  # once it is answered
        self._tasks, self._jobs = Tasks(), list[asyncio.Task[None]]()
        self._pracked, self._ready, self._acked = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._answer_due_in: int | None = None  # the CSeq of the ACK that settles our offer
        self._asked_at = steady()
        self._over = False

    # Beginning

    def take(self, invite: Incoming) -> None:
        self._first = invite
        self._whereabouts.read(invite.request)
        self._start(self._answer(invite), self._whereabouts.follow())

    def dial(self, request: Request) -> None:
        """Call the caller back (RFC 7090)."""
        headers = {"Priority": "psap-callback", **ALLOW}
        self._first = self._agent.start(self._agent.completed(request, headers, self._sdp.offer()))
        self._start(self._await_answer(self._first))

    def _start(self, *jobs: Coroutine[Any, Any, None]) -> None:
        for job in (*jobs, self._voice.watch(), self._notice_abandonment()):
            self._jobs.append(self._tasks.spawn(job))

    async def _answer(self, invite: Incoming) -> None:
        request = invite.request
        offered = self._description(request)
        ours = self._sdp.answer(offered) if offered else self._sdp.offer()
        unusable = not audio_in(offered) and offered.active if offered else _meant_sdp(request)
        if offered and unusable:
            self.incident.note(Trouble("the caller offers no G.711 audio; it will be asked for"))

        conveyed = await self._ring(invite, offered, ours)
        if invite.answered:
            return self._end("caller", "it was given up before the answer")
        if self._sdp.offering:
            self._answer_due_in = request.cseq[0]
        await invite.reply(200, ALLOW, b"" if conveyed else ours)
        self._establish(invite.dialog)
        if not await _within(self._acked, 64 * self._agent.layer.timers.t1 / 1000):
            return self._end("network", "the answer was never acknowledged")  # the agent sends BYE
        if unusable and not self._sdp.far:
            await self.offer_voice()
        return None

    async def _ring(self, invite: Incoming, offered: Sdp | None, ours: Sdp) -> bool:
        """Gives whether `ours` has reached the caller in a reliable response."""
        required = "100rel" in invite.request.tokens("require")
        able = required or "100rel" in invite.request.tokens("supported")
        waiting = able and offered is not None and awaits_resources(offered)
        conveyed = False
        if waiting:
            conveyed = await self._reliably(invite, 183, ours, "100rel, precondition")
            await _within(self._ready, self._options.patience_s if conveyed else 0)
        if not required:
            await invite.reply(180, ALLOW)
        elif not waiting:
            conveyed = await self._reliably(invite, 180, ours)
        elif conveyed:  # RFC 3262 §3: never a second one while the first has no PRACK
            await self._reliably(invite, 180, None)
        await asyncio.sleep(self._options.ring_s)
        return conveyed

    async def _reliably(
        self, invite: Incoming, status: int, body: Sdp | None, require: str = "100rel"
    ) -> bool:
        self._pracked.clear()
        await invite.reply(status, {"Require": require, **ALLOW}, body, reliably=True)
        return await _within(self._pracked, self._options.patience_s)

    async def _await_answer(self, invite: Outgoing) -> None:
        try:
            response = await invite.final(_CALLBACK_RINGS_S)
        except UnexpectedError:
            return await self.hang_up("nobody answered")
        if not response.is_success:
            return self._end("network", f"{response.status} {response.reason}")
        await invite.ack()
        self._acked.set()
        self._sdp.settle(self._description(response))
        return self._establish(invite.dialog)

    def _establish(self, dialog: Dialog | None) -> None:
        self._dialog = dialog
        self.incident.note(Answered())
        self._follow()

    def _follow(self) -> None:
        if self._dialog and not self._over:
            self._voice.follow()

    # The far end's requests

    async def handle(self, incoming: Incoming) -> None:
        request, self._asked_at = incoming.request, steady()
        match request.method:
            case "BYE":
                await incoming.reply(200)
                self._end("caller", request.get("reason"))
            case "CANCEL" if not self._dialog:
                self._end("caller", request.get("reason") or "it was given up before the answer")
            case "ACK":
                if self._answer_due_in == request.cseq[0]:
                    self._answer_due_in = None
                    self._sdp.settle(self._description(request))
                self._acked.set()
            case "PRACK":
                if self._sdp.offering:
                    self._sdp.settle(self._description(request))
                    await incoming.reply(200)
                else:
                    await self._take_offer(incoming)
                self._pracked.set()
            case "INVITE" if not self._dialog:
                await incoming.reply(500, {"Retry-After": 1})  # RFC 3261 §14.2
            case "INVITE" | "UPDATE":
                self._whereabouts.read(request)
                await self._take_offer(incoming)
            case method:
                await incoming.reply(200 if method == "OPTIONS" else 405, ALLOW)
        self._follow()

    async def _take_offer(self, incoming: Incoming) -> None:
        """A refusal here leaves the call and its audio as they were (RFC 3261 §14.1)."""
        request = incoming.request
        offered, invite = self._description(request), request.method == "INVITE"
        if incoming.answered:
            return
        if self._sdp.offering and (offered or invite):
            await incoming.reply(491)
        elif offered and (audio_in(offered) or not offered.active or not self._sdp.far):
            await incoming.reply(200, body=self._sdp.answer(offered))
            if not awaits_resources(offered):
                self._ready.set()
        elif offered or _meant_sdp(request):
            self.incident.note(Trouble("a change to media that cannot be used is refused"))
            await incoming.reply(488)
        elif invite:
            self._answer_due_in = request.cseq[0]
            await incoming.reply(200, body=self._sdp.offer())
        else:
            await incoming.reply(200)

    def _description(self, message: Message) -> Sdp | None:
        try:
            return sdp_in(message)
        except MalformedError as error:
            self.incident.note(Trouble(f"the caller's SDP cannot be read: {error}"))
            return None

    # Our own requests

    async def offer_voice(self) -> None:
        """Ask for G.711 by re-INVITE, unless the far end brings audio first."""
        for _ in range(_OFFERS_IN_GLARE):
            if self._over or not self._dialog or self._sdp.far:
                return
            if not self._sdp.offering and await self._reinvite(self._dialog) != 491:
                break
            ours = isinstance(self._first, Outgoing)  # RFC 3261 §14.1: the Call-ID's owner yields
            await asyncio.sleep(random.uniform(2.1, 4) if ours else random.uniform(0, 2))
        if not self._sdp.far and not self._over:
            self.incident.note(Trouble("no audio could be agreed; the call stays up"))

    async def _reinvite(self, dialog: Dialog) -> int:
        try:
            invite = self._agent.send_in(dialog, "INVITE", ALLOW, self._sdp.offer())
        except (ValueError, MalformedError):  # its Route or Contact is no IP address
            self._sdp.settle(None)
            return 503
        response = await invite.final(None)
        self._sdp.settle(self._description(response) if response.is_success else None)
        if response.is_success:
            await invite.ack()
            self._follow()
        elif response.status == 481:
            self._end("network", "the far end no longer knows the call")
        return response.status

    async def hang_up(self, reason: str = "") -> None:
        """Returns once the far end has confirmed it, or has had its time."""
        first, dialog, patience_s = self._first, self._dialog, self._options.patience_s
        if dialog:
            await _within(self._acked, patience_s)  # RFC 3261 §15
        if self._over:
            return
        self._end("psap", reason)
        if isinstance(first, Incoming):
            first.refuse(480)  # if it still rings; the network then tries another PSAP
        # The far end may be silent, or have given a Route or Contact that is no IP address.
        with suppress(UnexpectedError, ValueError, MalformedError):
            if isinstance(first, Outgoing) and not dialog:
                await first.cancel()
                if (await first.final()).is_success:  # the answer crossed the CANCEL
                    await first.ack()
                    dialog = first.dialog
            if dialog:
                await self._agent.send_in(dialog, "BYE").final(patience_s)

    async def _notice_abandonment(self) -> None:
        limit = 1000 * self._options.abandoned_after_s
        while (left := max(self._asked_at, self._voice.stream.heard_at) + limit - steady()) > 0:
            await asyncio.sleep(left / 1000)
        await self.hang_up(f"nothing has come for {self._options.abandoned_after_s:g} s")

    def _end(self, by: Literal["caller", "psap", "network"], reason: str) -> None:
        if self._over:
            return
        self._over = True
        for job in self._jobs:
            if job is not asyncio.current_task():
                job.cancel()
        self._voice.close()
        self._on_end()
        stream = self._voice.stream
        self.incident.note(Ended(by, reason, stream.sent, stream.received, self._voice.recorded))


def _meant_sdp(request: Request) -> bool:
    """Whether there seems to be an offer, be it in a body that cannot be read."""
    return (
        request.content_type == "application/sdp" and bool(request.body)
    ) or b"m=audio" in request.body


async def _within(event: asyncio.Event, timeout_s: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()
