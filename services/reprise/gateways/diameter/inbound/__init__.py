"""Other CSCFs use our HSS: the listener, and the requests that the HSS sends them."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from ipaddress import ip_address, ip_network

from reprise.gateways.diameter.inbound.commands import Commands
from reprise.gateways.diameter.inbound.profiles import Profiles
from reprise.runtime.base.buckets import source_of
from reprise.runtime.base.errors import OperatorError, UnavailableError
from reprise.runtime.diameter.link import Link, Local
from reprise.runtime.ports import REMEDIES
from reprise.runtime.service import Answers, Runtime, Service
from reprise.runtime.settings import endpoint
from reprise_contracts.bus.cx import Push
from reprise_contracts.bus.question import Done
from reprise_contracts.diameter import base, cx
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import DiameterError
from reprise_contracts.diameter.message import ERROR, Message
from reprise_contracts.diameter.results import Code
from reprise_contracts.log.registration import Change, Server

logger = logging.getLogger(__name__)

_REASONS: dict[Change, tuple[d.ReasonCode, str]] = {
    "administrative": (d.ReasonCode.PERMANENT_TERMINATION, "The operator ended the registration"),
    "removed": (d.ReasonCode.PERMANENT_TERMINATION, "The subscription has ended"),
    "credentials_changed": (d.ReasonCode.SERVER_CHANGE, "The credentials have changed"),
    "moved": (d.ReasonCode.NEW_SERVER_ASSIGNED, "Another S-CSCF has the user"),
}
_PUSH_S = 1.5  # the HSS waits a little longer


class _Accepted(Link):
    on_made: Callable[[Link], None]

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.on_made(self)


class Inbound(Service):
    service = "diameter"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._local = Local(self.settings)
        self._profiles = Profiles(runtime)
        self._handlers = Commands(runtime, self._local.node, self._profiles).handlers()
        self._networks = [ip_network(each, strict=False) for each in self.settings.diameter.peers]
        self._links: list[Link] = []  # those that are open, oldest first
        self._accepted: list[Link] = []  # likewise, with those that have yet to send a CER
        self._listener: asyncio.Server | None = None

    def answers(self) -> Answers:
        return {Push: self.push}

    def counters(self) -> Mapping[str, int]:
        return {**self._local.counters, "diameter_clients": len(self._links)}

    async def start(self) -> None:
        address, loop = self.settings.listen.diameter, asyncio.get_running_loop()
        try:
            self._listener = await loop.create_server(self._new_link, *endpoint(address))
        except OSError as error:
            remedy = REMEDIES.get(error.errno or 0, error.strerror)
            raise OperatorError(f"cannot listen on {address} for Diameter: {remedy}") from None

    async def drain(self) -> None:
        if self._listener:
            self._listener.close()
        await asyncio.gather(*(link.close() for link in self._links))

    def _new_link(self) -> Link:
        link = _Accepted(self._local, self._handlers, admits=self.admits, on_change=self._on_change)
        link.on_made = self._make_room
        return link

    def _make_room(self, new: Link) -> None:
        """An open link is never displaced, and a stranger displaces no listed peer."""
        if not new.address:
            new.abort("it has gone already")
            return
        limits, source = self.settings.limits, source_of(new.address)
        self._accepted = [*(link for link in self._accepted if not link.ended.is_set()), new]
        crowd = [link for link in self._accepted if source_of(link.address) == source]
        if len(crowd) <= limits.diameter_source_connections:
            crowd = self._accepted
            if len(crowd) <= limits.diameter_connections:
                return
        waiting = [link for link in crowd if not link.is_open]
        oldest = next((link for link in waiting if not self.admits(link.address)), waiting[0])
        oldest.abort("there are more connections than [limits] allows")
        self._local.counters["diameter_dropped_connections"] += 1

    def admits(self, host: str) -> bool:
        address = ip_address(host)
        return address.is_loopback or any(address in network for network in self._networks)

    def _on_change(self, link: Link) -> None:
        (self._links.append if link.is_open else self._links.remove)(link)

    async def push(self, push: Push) -> Done:
        server = push.notice.server
        if push.notice.change == "profile" and not push.profile:
            return Done()  # the subscriber has gone, and an RTR is about to follow
        link, request = self._link_to(server), self._request(push)
        try:
            answer = await link.request(request, _PUSH_S)
        except UnavailableError:
            if not push.profile or link.suspect or not link.is_open:
                raise
            # Kamailio answers no PPR. The answer to its next SAR will have the profile.
            logger.warning("%s did not answer a PPR, and may keep the old profile", server.name)
            return Done()
        try:
            result = base.result_of(answer)
        except DiameterError:
            result = Code.UNABLE_TO_COMPLY
        if answer.flags & ERROR and result is not Code.COMMAND_UNSUPPORTED:
            raise UnavailableError(server.name, f"was not reached: {result.name}")
        if result is not Code.SUCCESS:
            command = d.Command(answer.command).name
            logger.warning("%s refused a %s with %s", server.name, command, result.name)
        return Done()

    def _link_to(self, server: Server) -> Link:
        """Its own newest link or, with none, that of the relay which its request came through."""
        for host in filter(None, (server.host, server.via)):
            if links := [each for each in self._links if each.peer.host.lower() == host.lower()]:
                return min(reversed(links), key=lambda link: link.suspect)
        raise UnavailableError(server.name, "is not connected")

    def _request(self, push: Push) -> Message:
        server = push.notice.server
        head = self._local.session(), self._local.node, base.Node(server.host, server.realm)
        user = d.USER_NAME(server.impi)
        if push.profile:
            return cx.request(
                d.Command.PPR, *head, user, self._profiles.user_data(push.profile, server)
            )
        # The private identity alone would do, but Kamailio ignores such an RTR. One public
        # identity stands for its whole implicit registration set.
        impu = d.PUBLIC_IDENTITY(server.impu) if server.impu else None
        code, text = _REASONS[push.notice.change]
        reason = d.DEREGISTRATION_REASON.of(d.REASON_CODE(code), d.REASON_INFO(text))
        return cx.request(d.Command.RTR, *head, user, impu, reason)
