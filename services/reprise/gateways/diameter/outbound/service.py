"""The half of the gateway that answers for an outside HSS."""

from collections.abc import Mapping
from functools import partial

from reprise.gateways.diameter.outbound.client import Client
from reprise.gateways.diameter.outbound.lookups import Lookups
from reprise.gateways.diameter.outbound.operating import Operating
from reprise.gateways.diameter.outbound.peers import Peers
from reprise.gateways.diameter.outbound.profiles import Profiles
from reprise.gateways.diameter.outbound.pushes import Pushes
from reprise.gateways.diameter.outbound.registrations import Registrations
from reprise.ims import holders
from reprise.runtime.diameter.link import Local
from reprise.runtime.service import Answers, Runtime, Service, Wakes
from reprise_contracts.bus.cx import Lir, Mar, Sar, Uar
from reprise_contracts.bus.holders import FindHolder, ListHolders
from reprise_contracts.log.registration import REGISTRATIONS
from reprise_contracts.log.subscription import SUBSCRIPTIONS


class Outbound(Service):
    service = "diameter"
    cached = (SUBSCRIPTIONS, REGISTRATIONS)

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._local = Local(self.settings)
        self._peers, self._profiles = Peers(runtime, self._local), Profiles(runtime)
        client = Client(self._peers, self.settings, self._local.node.host)
        self._registrations = Registrations(runtime, client, self._profiles)
        self._lookups = Lookups(self.settings, client, self._profiles, self._registrations)
        self._pushes = Pushes(runtime, self._profiles, self._registrations)
        self._operating = Operating(runtime, self._profiles)

    def answers(self) -> Answers:
        return {
            Uar: self._lookups.uar,
            Lir: self._lookups.lir,
            Mar: self._lookups.mar,
            Sar: self._registrations.sar,
            FindHolder: partial(holders.answer_find, self.log),
            ListHolders: partial(holders.answer_list, self.log),
            **self._operating.answers(),
        }

    def wakes(self) -> Wakes:
        return (REGISTRATIONS, self._registrations.lapse), (SUBSCRIPTIONS, self.finish_removal)

    def counters(self) -> Mapping[str, int]:
        return {**self._local.counters, "hss_links": self._peers.connected}

    async def start(self) -> None:
        await self._peers.start(self._pushes.handlers())

    async def drain(self) -> None:
        await self._peers.stop()

    async def finish_removal(self, name: str) -> None:
        async with self._registrations.turns.of(name):
            await self._profiles.erase(name)
        await self._registrations.lapse(name)
