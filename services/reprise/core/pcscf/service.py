"""The P-CSCF (TS 24.229 §5.2): the first function that a phone's request meets, and the last."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from reprise.core.pcscf import flows, media
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.decisions import Decision, Fork, Forward, Hunt, Pass, Reply
from reprise.runtime.engine import Function, Hop
from reprise.runtime.log import Loaded
from reprise.runtime.service import Runtime
from reprise_contracts.bus.envelope import (
    Branch,
    Group,
    Member,
    Party,
    Role,
    Serving,
    Stamp,
    Target,
    TargetSet,
)
from reprise_contracts.bus.media import MEDIA
from reprise_contracts.bus.tokens import Tokens, listens_at, route_uri
from reprise_contracts.identity import claimed_names
from reprise_contracts.log.flow import FLOWS, Caller, FlowState, key_of
from reprise_contracts.media import nat
from reprise_contracts.sip import emergency, trust
from reprise_contracts.sip.assertion import assert_identity
from reprise_contracts.sip.flow import listening_port, may_be_a_detour, udp_twin
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.reginfo import is_reg_subscription
from reprise_contracts.time import Millis

_LOOK_UP_S = 0.1  # for which an emergency call waits to have its caller named


class Pcscf(Function):
    service = "pcscf"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._tokens = Tokens(runtime.master_key)
        self._media = media.Relaying(runtime) if self.settings.media.relays else None

    def watched(self) -> Iterable[str]:
        return [MEDIA] if self._media else []

    async def on_request(self, hop: Hop) -> Decision:
        if hop.role is Role.DELIVERING:
            return await self._to_phones(hop)
        if hop.role is Role.EMERGENCY:
            return await self._emergency(hop)
        trust.from_untrusted(hop.request)
        hop.request.remove("Route")  # the route is ours to choose, whatever the phone preloaded
        if hop.request.method == "REGISTER":
            return self._register(hop)
        return await self._from_phone(hop)

    async def _emergency(self, hop: Hop) -> Decision:
        envelope, flow = hop.envelope, hop.envelope.source.flow
        if not (flow.trunk or envelope.stamp.vouched_for(hop.request, hop.now)):
            with suppress(UnavailableError, TimeoutError):
                async with asyncio.timeout(_LOOK_UP_S):
                    await self._look_up(hop)
        callers = envelope.stamp.vouched_for(hop.request, hop.now)
        envelope.source, caller = emergency.admit(
            hop.request, envelope.emergency, envelope.source, callers, hop.settings.domain
        )
        envelope.serving = Serving(caller, originating=True)
        if self._media and nat.use_outer_address(hop.request, flow):
            hop.note("skip", "emergency_media_direct", f"media goes to the NAT at {flow.host}")
        return Forward(
            "ecscf", "emergency", f"{envelope.emergency} from {caller or 'an unknown caller'}"
        )

    def _register(self, hop: Hop) -> Decision:
        flow = hop.envelope.source.flow
        params = ";ob" + (media.NAT if self._media and nat.is_from_nat(hop.request, flow) else "")
        params += listens_at(listening_port(flow, hop.request))
        path = route_uri(self._tokens.path(flow), hop.envelope.address, flow.transport, params)
        hop.request.add("Path", path)
        hop.watch(200)
        return Forward("icscf", "register")

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        """The 200 to a REGISTER."""
        key = key_of(hop.envelope.source.flow)
        flow = await self.log.commit(
            FLOWS,
            key,
            lambda state: flows.decide(state, hop.request, response, hop.now),
            likely_new=not hop.envelope.stamp.version,
        )
        hop.envelope.stamp = _stamp(flow)
        return Pass(response, "flow_recorded")

    async def _look_up(self, hop: Hop) -> None:
        """The edge knows nobody on this flow, but it may only have restarted or forgotten."""
        envelope = hop.envelope
        key = key_of(envelope.source.flow)
        envelope.stamp = _stamp(await self.log.load(FLOWS, key, hurried=True))
        if not envelope.stamp.callers and self.log.streams.replicated:
            envelope.stamp = _stamp(await self.log.load(FLOWS, key))  # only the leader may refuse
        if not envelope.stamp.callers and (twin := udp_twin(envelope.source.flow, hop.request)):
            stamp = _stamp(await self.log.load(FLOWS, key_of(twin)))
            if stamp.own_address:
                envelope.stamp, envelope.source = stamp, Party(twin)

    async def _from_phone(self, hop: Hop) -> Decision:
        if not _callers(hop):
            await self._look_up(hop)
        envelope, flow = hop.envelope, hop.envelope.source.flow
        if not (callers := _callers(hop)):
            if may_be_a_detour(flow) and not hop.request.in_dialog:
                name = claimed_names(hop.request)[0]
                envelope.serving = Serving(name, originating=True, unproven=True)
                return Forward("icscf", "unproven", f"{flow} claims to be from {name}")
            return Reply(403, "caller_not_registered", f"nobody is registered from {flow}")
        # A reg subscription's dialog ends at the S-CSCF, and so has no token.
        if hop.request.in_dialog and not is_reg_subscription(hop.request):
            return Reply(481, "no_dialog", "the request has no Route that this network recorded")
        party = envelope.source = assert_identity(hop.request, flow, callers, hop.settings.domain)
        envelope.serving = Serving(party.name, originating=True, path=self._tokens.path(flow))
        if self._media:
            await self._media.from_phone(hop)
        return Forward("icscf", "identified", f"the caller is {party.name}")

    async def _to_phones(self, hop: Hop) -> Decision:
        name = hop.envelope.serving.name if hop.envelope.serving else ""
        branches = []
        for target in hop.envelope.targets:
            if phone := self._tokens.phone_at(target.path, name, target.device):
                request = hop.request.copy()
                request.uri = target.uri
                trust.to_untrusted(request)
                branches.append(Branch(request, phone))
        if not branches:
            return Reply(480, "foreign_path", "the callee registered through another P-CSCF")
        if self._media:
            await self._media.to_phones(hop, branches)
        detail = ", ".join(str(each.party.way) for each in branches)
        silence = int(1000 * hop.settings.timers.peer)
        if targets := _one_flow_at_a_time(branches, hop.envelope.targets, silence):
            return Hunt(targets, "delivered", detail)
        return Fork(branches, "delivered", detail)


def _one_flow_at_a_time(
    branches: list[Branch], contacts: tuple[Target, ...], silence: Millis
) -> TargetSet | None:
    """RFC 5626 §7: a phone's further flows are spares. None if no phone has more than one."""
    instances = {each.device: each.instance.lower() for each in contacts if each.reg_id}
    phones: dict[str, list[Member]] = {}
    for branch in branches if len(instances) > 1 else ():
        device = branch.party.device
        ways = phones.setdefault(instances.get(device) or device, [])
        ways.append(Member(branch.party, request=branch.request, spare=bool(ways), silence=silence))
    if len(phones) in (0, len(branches)):
        return None
    members = tuple(member for ways in phones.values() for member in ways)
    return TargetSet(branches[0].request, (Group(members),))


def _stamp(flow: Loaded[FlowState]) -> Stamp:
    return Stamp(flow.version, flow.state.callers, flow.state.crowded)


def _callers(hop: Hop) -> list[Caller]:
    stamp = hop.envelope.stamp
    callers = [caller for caller in stamp.callers if caller.expires_at > hop.now]
    if stamp.crowded:  # take the sender's word, which the S-CSCF checks against its registration
        callers.append(Caller(tuple(claimed_names(hop.request)[:1]), "", hop.now))
    if proven := hop.envelope.serving:  # by a challenge, which says nothing of the flow's others
        return [caller for caller in callers if proven.name in caller.names]
    return callers
