"""UAR, MAR and LIR from the bus: from a name to the identities that the HSS knows it by."""

from collections.abc import Iterator

from msgspec.structs import replace

from reprise.gateways.diameter.outbound.client import Client
from reprise.gateways.diameter.outbound.profiles import Claim, Profiles, own_identity, spellings
from reprise.gateways.diameter.outbound.registrations import Registrations
from reprise.ims import assignment
from reprise.ims.directory import User
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now, steady
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.base.turns import Turns
from reprise.runtime.settings import Settings
from reprise_contracts.bus.cx import Lir, Location, Maa, Mar, Result, Uar
from reprise_contracts.identity import is_number, sip_uri
from reprise_contracts.time import Millis

_FRESH: Millis = 1000  # one call asks about its callee several times, and the HSS is asked once


class Lookups:
    def __init__(
        self, settings: Settings, client: Client, profiles: Profiles, registrations: Registrations
    ) -> None:
        self._domain, self._client = settings.domain, client
        self._profiles, self._registrations = profiles, registrations
        self._claims, self._turns = registrations.claims, Turns()
        self._located_at: Cache[str, Millis] = Cache(settings.limits.cache_entries)

    def _uris(self, name: str, user: User | None, *, dialled: bool) -> list[str]:
        """As the HSS has written it, else as a phone would register it or as a number is routed."""
        uris = []
        for each in spellings(name):
            forms = [sip_uri(each, self._domain)]
            if is_number(each):
                forms.insert(0 if dialled else 1, f"tel:{each.replace('#', '%23')}")
            uris += forms
        known = self._profiles.spelling(user).public.get(name)
        return list(dict.fromkeys([known, *uris] if known else uris))

    def _private(self, name: str, written: str, user: User | None) -> list[str]:
        """A softphone's first REGISTER has none, so it is derived (TS 24.229 §5.3.1.2)."""
        if written:
            return [written]
        known = self._profiles.spelling(user).private[-1:]
        return list(dict.fromkeys((*known, f"{name}@{self._domain}", name)))

    async def uar(self, uar: Uar) -> Location:
        what = "uar", uar.impu, uar.impi, uar.emergency
        claim = await self._turns.once(what, lambda: self._authorize(uar))
        if isinstance(claim, Result):
            return Location(claim)
        name, user = await self._profiles.find_spelt(uar.impu)
        found = Location(Result.SUCCESS, name)
        if user:  # its profile will show whether the identities belong together
            found = assignment.authorize(Uar(name, emergency=True), user, self._domain, now())
        if claim.capabilities is None:
            return found
        return replace(found, capabilities=claim.capabilities)

    async def _authorize(self, uar: Uar) -> Claim | Result:
        """An HSS that knows the private identity's own public one is never told of another.

        Some take any pair on trust, and Open5GS then lists it in the profile.
        """
        name, user = await self._profiles.find_spelt(uar.impu)
        last = self._claims.get(uar.impu, uar.impi)

        def claims() -> Iterator[Claim]:
            for impi in self._private(name, uar.impi, user):
                worked = [last.impu] if last and last.impi == impi else []
                own = [own_identity(impi)] if "@" in impi else []
                for uri in dict.fromkeys([*worked, *own, *self._uris(name, user, dialled=False)]):
                    yield Claim(uri, impi, name=uar.impu)

        claim = await self._client.authorize(claims(), emergency=uar.emergency)
        if isinstance(claim, Claim):
            last = self._claims.get(uar.impu, uar.impi) or self._claims.latest(uar.impu) or claim
            if claim.capabilities is None:  # the HSS gives them only until a server is assigned
                claim = replace(claim, capabilities=last.capabilities)
            scheme = last.scheme or (user.subscriber.scheme if user else None)
            self._claims.put(uar.impi, claim := replace(claim, scheme=scheme))
        return claim

    async def mar(self, mar: Mar) -> Maa:
        what = "mar", mar.impu, mar.impi, mar.resync, mar.registered
        is_repeat = self._turns.is_running(what)
        maa = await self._turns.once(what, lambda: self._authenticate(mar))
        return await self._authenticate(mar) if is_repeat and maa.vector else maa  # good only once

    async def _authenticate(self, mar: Mar) -> Maa:
        # For a phone that gave no private identity, the S-CSCF gives the bare name.
        written, claim = mar.impi, self._claims.get(mar.impu, mar.impi)
        if not claim and written == mar.impu:
            written, claim = "", self._claims.get(mar.impu, "")
        found = claim or await self._authorize(Uar(mar.impu, written))
        if isinstance(found, Result):
            return Maa(found)
        if mar.registered:
            _, user = await self._profiles.find_spelt(mar.impu)
            if found.impi not in self._profiles.spelling(user).private:
                return Maa(Result.IDENTITIES_DONT_MATCH)
        maa = await self._client.authenticate(found, mar.resync)
        if maa.result is Result.SUCCESS:
            self._claims.put(written, replace(found, scheme=maa.scheme))
        return maa

    async def lir(self, lir: Lir) -> Location:
        name, user = await self._profiles.find_spelt(lir.impu, for_call=True)
        fresh = steady() < (self._located_at.get(name) or -_FRESH) + _FRESH
        # Cx has no part in a registered user's own request.
        if not (user and (fresh or (lir.originating and user.in_force(now())))):
            what, asked = ("lir", name, lir.originating), replace(lir, impu=name)
            if not await self._turns.once(what, lambda: self._locate(asked, user)):
                return Location(Result.USER_UNKNOWN)
            name, user = await self._profiles.find_spelt(name, for_call=True)
        return assignment.locate(replace(lir, impu=name), user, now())

    async def _locate(self, lir: Lir, user: User | None) -> bool:
        """Whether there is such a user. If so, its profile is in the log."""
        here = bool(user and user.in_force(now()))
        uris = self._uris(lir.impu, user, dialled=True)
        try:
            uri = await self._client.locate(uris, originating=lir.originating, hurried=here)
        except UnavailableError:
            if here:  # the log has all that the call needs
                return True
            raise
        if uri and (here or await self._registrations.download(lir.impu, Claim(uri, ""))):
            self._located_at.put(lir.impu, steady())
            return True
        return False
