"""The provisional responses to a caller, who may insist on PRACK or wait for a bearer."""

import asyncio

from reprise.endpoints.agent import Incoming
from reprise.endpoints.psap.options import Options
from reprise.media.negotiation import awaits_resources
from reprise.runtime.agent.inbox import within
from reprise_contracts.sip.sdp import Sdp

ALLOW = {"Allow": "INVITE, ACK, BYE, CANCEL, OPTIONS, PRACK, UPDATE, MESSAGE, PUBLISH, INFO"}

_REMIND_EVERY_S = 60


class Ringing:
    """The call sets `pracked` at each PRACK, and `ready` once the caller has its bearer."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self.pracked, self.ready = asyncio.Event(), asyncio.Event()

    async def ring(self, invite: Incoming, offered: Sdp | None, ours: Sdp | None) -> bool:
        """Gives whether `ours` has reached the caller in a reliable response."""
        required = "100rel" in invite.request.tokens("require")
        able = required or "100rel" in invite.request.tokens("supported")
        waiting = able and offered is not None and awaits_resources(offered)
        conveyed = False
        if waiting:
            conveyed = await self._reliably(invite, 183, ours, "100rel, precondition")
            await within(self.ready, self._options.patience_s if conveyed else 0)
        if not required:
            await invite.reply(180, ALLOW)
        elif not waiting:
            conveyed = await self._reliably(invite, 180, ours)
        elif conveyed:  # RFC 3262 §3: never a second one while the first has no PRACK
            await self._reliably(invite, 180, None)
        await asyncio.sleep(self._options.ring_s)
        return conveyed

    async def keep_ringing(self, invite: Incoming, until: asyncio.Event) -> None:
        """A proxy may cancel a call of which it hears nothing (RFC 3261 §13.3.1.1)."""
        while not await within(until, _REMIND_EVERY_S):
            if "100rel" not in invite.request.tokens("require"):
                await invite.reply(180, ALLOW)
            elif self.pracked.is_set():
                await self._reliably(invite, 180, None)

    async def _reliably(
        self, invite: Incoming, status: int, body: Sdp | None, require: str = "100rel"
    ) -> bool:
        self.pracked.clear()
        await invite.reply(status, {"Require": require, **ALLOW}, body, reliably=True)
        return await within(self.pracked, self._options.patience_s)
