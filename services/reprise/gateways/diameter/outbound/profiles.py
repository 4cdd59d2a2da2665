"""Our copy of the profiles that an outside HSS has sent. It lies in the log, as subscriptions."""

from contextlib import suppress
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from reprise.ims import directory, mailboxes
from reprise.ims.directory import User
from reprise.ims.filters import DEFAULT
from reprise.runtime.base.clock import now, steady
from reprise.runtime.base.errors import LastingError, UnavailableError
from reprise.runtime.log import Append
from reprise.runtime.log.streams import THE_LOG, ConflictError
from reprise.runtime.service import Runtime
from reprise_contracts.author import OUTSIDE_HSS, Author
from reprise_contracts.identity import is_home, is_number, name_in
from reprise_contracts.log.registration import REGISTRATIONS, Erased
from reprise_contracts.log.subscription import SUBSCRIPTIONS, Aliased, Provisioned, Removed
from reprise_contracts.numbering import from_msisdn
from reprise_contracts.profile import cx_xml
from reprise_contracts.profile.criteria import Criterion
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.subscriber import Scheme, Subscriber
from reprise_contracts.time import Millis
from reprise_contracts.xml import XmlError

GENERATION = 1  # Cx does not tell when credentials change; an RTR ends what they have made
_MOST_NAMES = 100
_THEIRS = Author(OUTSIDE_HSS)
_MOST_PRIVATE = 16


class UnusableProfileError(Exception):
    """The text says why, for the operator."""


class Spelling(Struct, frozen=True, omit_defaults=True):
    """A user's identities as the HSS writes them. They take the place of sealed credentials."""

    private: tuple[str, ...] = ()  # that have registered, the latest last
    public: dict[str, str] = {}  # a URI for each name


class Claim(Struct, frozen=True):
    """What the HSS has accepted of a REGISTER, and said of its user, before any profile."""

    impu: str
    impi: str
    scheme: Scheme | None = None
    capabilities: tuple[int, ...] | None = None
    at: Millis = field(default_factory=steady)
    name: str = ""  # in the REGISTER's To, which the profile has yet to confirm

    @property
    def is_own(self) -> bool:
        return self.impu == own_identity(self.impi)


class Download(Struct, frozen=True):
    """A profile, in our terms."""

    private_id: str
    public: dict[str, str]  # a URI for each name, barred or not
    usable: tuple[str, ...]  # the names that are not barred, the default first
    criteria: tuple[Criterion, ...]
    shared_sets: tuple[str, ...]

    def listed(self, name: str) -> str:
        """The name as this profile has it, or an empty string."""
        return next((each for each in spellings(name) if each in self.public), "")


def own_identity(impi: str) -> str:
    """The public identity that is derived from a private one (TS 23.003 §13.4B)."""
    return f"sip:{impi}"


def may_be_an_imsi(name: str) -> bool:
    return name.isdecimal() and len(name) in (14, 15)


def spellings(name: str) -> list[str]:
    """The name, and a public number with its plus put on or taken off, as an HSS may have it."""
    bare = name.removeprefix("+")
    return list(dict.fromkeys((name, from_msisdn(bare) if bare == name else bare)))


def name_for(uri: str, domain: str) -> str:
    """Empty for an identity that no request to this network can have."""
    with suppress(MalformedError):
        name = name_in(parsed := parse_uri(uri))
        if is_number(name) or is_home(parsed, domain):
            return name
    return ""


def read(xml: bytes, domain: str, most_bytes: int) -> Download:
    try:
        profile = cx_xml.read(xml, most_bytes)
    except XmlError as error:
        raise UnusableProfileError(str(error)) from None
    imsi = profile.private_id.partition("@")[0]
    named = []
    for each in profile.identities:
        name = name_for(each.uri, domain)
        if name == imsi and may_be_an_imsi(name) and each.uri[:4].lower() != "tel:":
            named.append((name, replace(each, barred=True)))  # whether or not the HSS says so
        elif name:
            named.append(
                (name if each.barred and may_be_an_imsi(name) else from_msisdn(name), each)
            )
    public: dict[str, str] = {}
    for name, each in sorted(named, key=lambda pair: pair[1].barred):
        public.setdefault(name, each.uri)
    if not 0 < len(public) <= _MOST_NAMES:
        raise UnusableProfileError(f"it must have 1 to {_MOST_NAMES} identities in {domain}")
    # An IMSI looks like a number too, so those that are surely numbers come first.
    numbers = [name for name, each in named if name[0] == "+" or each.uri[:4].lower() == "tel:"]
    unbarred = [name for name, each in named if not each.barred]
    usable = tuple(dict.fromkeys((*(name for name in numbers if name in unbarred), *unbarred)))
    return Download(profile.private_id, public, usable, profile.criteria, profile.shared_sets)


def _subscriber(got: Download, key: str, asked: str, was: Subscriber, claim: Claim) -> Subscriber:
    others = [name for name in got.usable if name != key]
    user = next((name for name in others if not is_number(name)), "")
    barred = [name for name in (asked, was.imsi, *got.public) if name in got.public]
    return Subscriber(
        number=key if got.usable else "",
        user=user,
        identities=tuple(name for name in others if name != user),
        imsi=next((name for name in barred if name not in got.usable), "") if got.usable else key,
        scheme=claim.scheme or was.scheme,
        capabilities=was.capabilities if claim.capabilities is None else claim.capabilities,
        ifc=(*got.shared_sets, DEFAULT) if got.shared_sets else (),
        criteria=got.criteria,
    )


def _index(impi: str) -> str:
    """The key under which a private identity points to its user."""
    return f"private {impi}"


class Profiles:
    def __init__(self, runtime: Runtime) -> None:
        self._log, self._seal = runtime.log, runtime.seal("outside identities", Spelling)

    def spelling(self, user: directory.Found | None) -> Spelling:
        return (self._opened(user) if user else None) or Spelling()

    def _opened(self, user: directory.Found) -> Spelling | None:
        return self._seal.open(user.subscription.state.credentials, user.subscriber.key)

    async def find(self, name: str, *, for_call: bool = False) -> User | None:
        """A subscriber that our own HSS has left in the log does not count."""
        user = await (directory.find_for_call if for_call else directory.find_user)(self._log, name)
        return user if user and self._opened(user) else None

    async def find_spelt(self, name: str, *, for_call: bool = False) -> tuple[str, User | None]:
        """For a name from outside, which may have a plus where ours has none or the reverse."""
        for each in spellings(name):
            if user := await self.find(each, for_call=for_call):
                return each, user
        return name, None

    async def find_private(self, impi: str) -> User | None:
        key = (await self._log.load(SUBSCRIPTIONS, _index(impi))).state.alias_of
        user = await self.find(key) if key else None
        return user if impi in self.spelling(user).private else None

    async def keep(self, got: Download, asked: str, claim: Claim) -> User:
        """Write what has changed. `asked` is one of the profile's names."""
        while True:
            with suppress(ConflictError):
                key, appends = await self._plan(got, asked, claim)
                if appends:
                    await self._log.append_all(appends)
                if user := await self.find(key):
                    return user
                raise UnavailableError(THE_LOG, "has not yet shown a profile that it took")

    async def _plan(
        self, got: Download, asked: str, claim: Claim
    ) -> tuple[str, list[Append[Any, Any]]]:
        got = await self._with_old_key(got)
        held = {name: await self._log.load(SUBSCRIPTIONS, name) for name in got.public}
        for name, loaded in held.items():
            found = await directory.find(self._log, name) if loaded.version else None
            if found and not self._opened(found):
                cause = f"has {name} as a subscriber of our own HSS; use a new data directory"
                raise LastingError(THE_LOG, cause)
        # The registration lies under the key, so a user keeps it for as long as it has that name.
        possible = got.usable or tuple(got.public)
        key = next((name for name in possible if held[name].state.subscriber), possible[0])
        old = held[key].state
        was = self._seal.open(old.credentials, key) or Spelling()
        private = was.private or (got.private_id,)
        if claim.impi:
            private = (*(each for each in was.private if each != claim.impi), claim.impi)
        spelling = Spelling(tuple(filter(None, private))[-_MOST_PRIVATE:], got.public)
        subscriber = _subscriber(got, key, asked, old.subscriber or Subscriber(), claim)

        appends: list[Append[Any, Any]] = []
        if (subscriber, spelling) != (old.subscriber, was):
            sealed = self._seal.seal(spelling, key)
            provisioned = Provisioned(subscriber, sealed, GENERATION, old.since or now())
            appends.append(Append(SUBSCRIPTIONS, key, held[key], [provisioned], _THEIRS))
        for name in (*subscriber.names, *map(_index, spelling.private)):
            loaded = held.get(name) or await self._log.load(SUBSCRIPTIONS, name)
            if name != key and loaded.state.alias_of != key:
                appends.append(Append(SUBSCRIPTIONS, name, loaded, [Aliased(key)], _THEIRS))
        return key, appends

    async def _with_old_key(self, got: Download) -> Download:
        """Release 0.1.0 kept a number with no plus. Its registration and texts lie under that."""
        for name in got.usable:
            bare = name.removeprefix("+")
            user = None if bare in got.public else await self.find(bare)
            if user and user.subscriber.key == bare:
                public = {bare: got.public[name]} | got.public
                return replace(got, public=public, usable=(bare, *got.usable))
        return got

    async def forget(self, key: str) -> None:
        while user := await self.find(key):
            removed = [Removed(now())]
            appends = [
                Append(SUBSCRIPTIONS, user.subscriber.key, user.subscription, removed, _THEIRS)
            ]
            for name in (*user.subscriber.names, *map(_index, self.spelling(user).private)):
                loaded = await self._log.load(SUBSCRIPTIONS, name)
                if loaded.state.alias_of == user.subscriber.key:
                    appends.append(Append(SUBSCRIPTIONS, name, loaded, removed, _THEIRS))
            with suppress(ConflictError):
                await self._log.append_all(appends)

    async def erase(self, name: str) -> None:
        """Leave nothing of a forgotten name but a tombstone, which expires."""
        await mailboxes.tidy(self._log, name)
        tombstone = await self._log.load(SUBSCRIPTIONS, name)
        if at := tombstone.state.removed_at:
            await self._log.erase_history(SUBSCRIPTIONS, name, before=tombstone.version)
            erased = await self._log.commit(
                REGISTRATIONS, name, lambda held: [Erased(at)] if held.backup else []
            )
            await self._log.erase_history(REGISTRATIONS, name, before=erased.version)
