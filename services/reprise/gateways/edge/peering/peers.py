"""Where the peers and the PSAPs are: by the configuration, or by their names in the DNS."""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING

from msgspec.structs import replace

from reprise.ims import peers
from reprise.runtime.settings import Settings
from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.mrf import worker_at
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.uri import Uri, parse_uri

if TYPE_CHECKING:
    from reprise.gateways.edge.peering.lookup import Lookup

_FIRST_LOOKUP_S = 1  # for which the start waits


class Peers:
    def __init__(self, settings: Settings, edge: str) -> None:
        self._edge = edge
        self._lookups: dict[Flow, Lookup] = {}
        self._following: dict[Flow, asyncio.Task[None]] = {}
        self._know(settings)

    def _know(self, settings: Settings) -> None:
        self._settings = settings
        known = [peers.party_of(settings, self._edge, peer) for peer in settings.peer]
        for psap in settings.psap:
            if psap.uri and (uri := parse_uri(psap.uri)).is_sip:
                known.append(peers.psap_at(settings, self._edge, psap, uri))
        self._named = [party for party in known if party.flow.is_unresolved]
        self._by_host: dict[str, list[Party]] = {}
        for party in known:
            if not party.flow.is_unresolved:
                self._by_host.setdefault(party.flow.host, []).append(party)

    def adopt(self, settings: Settings) -> None:
        """A name that stays keeps its addresses."""
        self._know(settings)
        self._follow_names()

    def _follow_names(self) -> None:
        """These names are the only ones that are ever looked up."""
        named = dict.fromkeys(party.flow for party in self._named)
        for flow in [flow for flow in self._lookups if flow not in named]:
            del self._lookups[flow]
            self._following.pop(flow).cancel()
        for flow in named:
            if flow not in self._lookups:
                from reprise.gateways.edge.peering.lookup import Lookup  # dnspython is large

                self._lookups[flow] = Lookup(self._settings, flow)
                self._following[flow] = asyncio.create_task(self._lookups[flow].follow())
            self._lookups[flow].settings = self._settings

    async def open(self) -> None:
        self._follow_names()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_LOOKUP_S):
                for lookup in self._lookups.values():
                    await lookup.tried.wait()

    async def close(self) -> None:
        for following in self._following.values():
            following.cancel()

    def ways(self, flow: Flow) -> list[Flow]:
        """The flows that it stands for, in the order in which to try them now."""
        if not flow.is_unresolved:
            return [flow]
        lookup = self._lookup(flow)
        return [
            replace(
                peers.trunk_flow(self._settings, self._edge, host, server.port, server.transport),
                name=flow.name if server.transport == "tls" else "",
            )
            for server in (lookup.in_order() if lookup else ())
            for host in server.hosts
        ]

    def why_unresolved(self, flow: Flow) -> str:
        lookup = self._lookup(flow)
        return f"{flow} has no address: {lookup.trouble if lookup else 'it is not configured'}"

    def _lookup(self, flow: Flow) -> "Lookup | None":
        return self._lookups.get(replace(flow, edge=self._edge))

    def sender_on(self, flow: Flow) -> Party | None:
        """A peer or a PSAP is known by its IP address. Of several at one, the port may tell."""
        if flow.is_on_bus:
            return worker_at(flow)
        there = [(party, way) for party, way in self._at(flow.host) if _may_use(party, flow)]
        exact = [(party, way) for party, way in there if way.port == flow.port]
        party = min((party for party, _ in exact or there), key=lambda p: p.trusted, default=None)
        return party and replace(party, flow=flow)

    def why_unknown(self, flow: Flow) -> str:
        if self._at(flow.host):
            return f"the peer at {flow.host} must use TLS"
        return f"{flow.host} is not a peer of this network"

    def _at(self, host: str) -> list[tuple[Party, Flow]]:
        likely = (*self._by_host.get(host, ()), *self._named)
        return [(p, way) for p in likely for way in self.ways(p.flow) if way.host == host]

    def way_back(self, closed: Flow, next_hop: Uri) -> Flow:
        """For a closed connection: a peer's configured address, or the port that a server names.

        What began by TLS goes on by TLS, or not at all.
        """
        if closed.is_unresolved:
            return next(iter(self.ways(closed)), closed)
        if closed.transport == "tls" and not closed.connection:
            return closed  # we made it, and can make it again
        ways = []
        if sender := self.sender_on(closed):
            ways = [way for party, way in self._at(closed.host) if party.peer == sender.peer]
            ways.sort(key=lambda way: way.port != closed.port)
        if (server := peers.server_at(self._settings, closed.edge, next_hop)) is not None:
            ways.append(server.flow)
        safe = (way for way in ways if way.transport == "tls" or closed.transport != "tls")
        return next((way for way in safe if way.host == closed.host), closed)


def _may_use(party: Party, flow: Flow) -> bool:
    return flow.transport == "tls" or party.flow.transport != "tls"
