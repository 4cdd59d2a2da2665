"""The callee's services: barring, forwarding, do-not-disturb, absence and the call limit."""

from reprise.apps.mmtel import override
from reprise.apps.mmtel.diversion import Cause, divert
from reprise.apps.mmtel.leases import Leases
from reprise.runtime.application import proceed, profile_of
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.decisions import Decision, Reply
from reprise.runtime.engine import Hop
from reprise_contracts.bus.continuation import Continuation
from reprise_contracts.bus.emergency import Callback
from reprise_contracts.identity import sip_uri
from reprise_contracts.sip.message import Response
from reprise_contracts.subscriber import Subscriber


class Forwarding(Continuation, frozen=True):
    cause: str


class Callee:
    def __init__(self, leases: Leases) -> None:
        self._leases = leases

    async def on_invite(self, hop: Hop) -> Decision:
        callee, name = profile_of(hop), hop.serving.name
        overrides = override.take_mark(hop.request)
        replaces = hop.serving.device  # the S-CSCF has found the phone with that call
        if overrides or replaces or await _is_callback(hop, callee):
            if callee.max_calls:
                await self._leases.take(hop, most=None)
            why = "override" if overrides else "transfer" if replaces else "psap_callback"
            return proceed(hop, why, f"the services of {name} are skipped")
        if callee.incoming == "none":
            return Reply(603, "barred", f"incoming calls to {name} are barred")
        if callee.incoming == "internal" and hop.envelope.source.peer:
            return Reply(603, "barred", f"{name} takes calls from this network only")
        if callee.forward_always:
            return await self._divert(hop, Cause.ALWAYS)
        if callee.dnd:
            return Reply(486, "do_not_disturb", f"{name} has do-not-disturb on")
        if callee.absent:
            return Reply(480, "absent", f"{name} is absent")
        if not hop.serving.assigned:
            if callee.forward_unreachable:
                return await self._divert(hop, Cause.NOT_REGISTERED)
        elif callee.max_calls and not await self._leases.take(hop, callee.max_calls):
            if callee.forward_busy:
                return await self._divert(hop, Cause.BUSY)
            return Reply(486, "call_limit", f"{name} has {callee.max_calls} call(s) already")
        self._watch(hop, callee)
        return proceed(hop, "callee_available")

    def _watch(self, hop: Hop, callee: Subscriber) -> None:
        timers = hop.settings.timers
        if callee.forward_busy:
            hop.watch(486, 600, note=Forwarding(Cause.BUSY.name))
        if callee.forward_no_answer:
            note = Forwarding(
                Cause.NO_ANSWER.name
            )  # a phone may give up ringing before our timer does
            hop.watch(408, 480, after_ringing=True, no_answer_s=timers.no_answer, note=note)
        if callee.forward_unreachable:
            statuses, note = (408, 430, 480, 500, 503), Forwarding(Cause.UNREACHABLE.name)
            hop.watch(*statuses, early=True, no_progress_s=timers.unreachable, note=note)

    async def on_failure(self, hop: Hop, response: Response) -> Decision:
        return await self._divert(hop, Cause[hop.continuation(Forwarding).cause], response.status)

    async def _divert(self, hop: Hop, cause: Cause, status: int = 0) -> Decision:
        callee, name, settings = profile_of(hop), hop.serving.name, hop.settings
        target = {
            Cause.ALWAYS: callee.forward_always,
            Cause.BUSY: callee.forward_busy,
            Cause.NO_ANSWER: callee.forward_no_answer,
        }.get(cause, callee.forward_unreachable)
        hop.unwatch()  # this user's other rules and timers end here
        await self._leases.give_back(hop)
        if refusal := divert(hop, target, cause, status, settings):
            return refusal
        headers = [("History-Info", entry) for entry in hop.request.get_all("history-info")]
        if not callee.withhold:
            headers.insert(0, ("P-Asserted-Identity", f"<{sip_uri(name, settings.domain)}>"))
        hop.inform(181, headers)
        return proceed(hop, f"forwarded_{cause.name.lower()}", f"from {name} to {target}")


async def _is_callback(hop: Hop, callee: Subscriber) -> bool:
    """From a PSAP, to somebody who has lately called one. If that cannot be known, it counts."""
    if not hop.envelope.source.psap:
        return False
    try:
        return (await hop.ask("the E-CSCF", Callback(callee.public_names[0]), within=250)).recent
    except UnavailableError:
        return True
