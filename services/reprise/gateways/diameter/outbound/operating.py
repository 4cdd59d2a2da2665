"""What operators and feature codes ask of the HSS, when all we have is copies of its profiles."""

import asyncio

from reprise.gateways.diameter.outbound.profiles import Profiles
from reprise.ims.directory import User
from reprise.ims.filters import FilterSets
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import LastingError, UnavailableError
from reprise.runtime.log import decode
from reprise.runtime.log.streams import Stored
from reprise.runtime.service import Answers, Runtime
from reprise_contracts.bus import provisioning as bus
from reprise_contracts.bus import subjects
from reprise_contracts.log.subscription import SUBSCRIPTIONS, Provisioned
from reprise_contracts.subscriber import Remark

_ELSEWHERE = "are kept in the outside HSS; change them there"


class Operating:
    def __init__(self, runtime: Runtime, profiles: Profiles) -> None:
        self._runtime, self._log, self._profiles = runtime, runtime.log, profiles
        self._sets = FilterSets.following(runtime)

    def answers(self) -> Answers:
        return {
            bus.Describe: self.describe,
            bus.Provision: self.provision,
            bus.Remove: self.remove,
            bus.Find: self.find,
            bus.Resolve: self.resolve,
            bus.Browse: self.browse,
        }

    async def describe(self, _: bus.Describe) -> bus.Described:
        settings, limits = self._runtime.settings, self._runtime.settings.limits
        return bus.Described(
            settings.domain, settings.country, limits.subscriber_rows, limits.xml_bytes
        )

    async def provision(self, _: bus.Provision) -> bus.Provisioned:
        return bus.Provisioned(faults=[Remark(0, f"subscribers {_ELSEWHERE}")])

    async def remove(self, _: bus.Remove) -> bus.Entries:
        raise LastingError("subscribers", _ELSEWHERE)

    async def find(self, ask: bus.Find) -> bus.Entries:
        _, user = await self._profiles.find_spelt(ask.name)
        return bus.Entries([_entry(user)] if user else [])

    async def resolve(self, ask: bus.Resolve) -> bus.Resolved:
        try:
            criteria = self._sets.of(ask.subscriber)
        except UnavailableError as error:
            return bus.Resolved(fault=f"{error}; add its [[ifc]] table")
        return bus.Resolved(criteria, self._sets.doubts(criteria))

    async def browse(self, ask: bus.Browse) -> bus.Entries:
        page = await self._log.streams.page(subjects.every(SUBSCRIPTIONS.kind), ask.after)
        entries = await asyncio.gather(*map(self._listed, page))
        return bus.Entries(list(filter(None, entries)), page[-1].sequence if page else 0)

    async def _listed(self, stored: Stored) -> bus.Entry | None:
        record = decode(SUBSCRIPTIONS, stored)
        if not isinstance(record.events[-1], Provisioned):
            return None
        user = await self._profiles.find(record.key)
        return _entry(user) if user and user.subscription.version == stored.sequence else None


def _entry(user: User) -> bus.Entry:
    subscriber = user.subscriber
    scheme = subscriber.scheme or ("aka" if subscriber.imsi else "digest")
    return bus.Entry(subscriber, scheme, user.in_force(now()))
