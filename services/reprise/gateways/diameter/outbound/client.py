"""The Cx requests that we make, and what their answers mean (TS 29.228 §6)."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from msgspec import Struct
from msgspec.structs import replace

from reprise.gateways.diameter.outbound import profiles
from reprise.gateways.diameter.outbound.peers import THE_HSS, Peers
from reprise.gateways.diameter.outbound.profiles import GENERATION, Claim, Download
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import LastingError, UnavailableError
from reprise.runtime.settings import Settings
from reprise_contracts.bus.cx import Maa, Result
from reprise_contracts.diameter import base, cx, restoration
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import Avps, DiameterError, Member
from reprise_contracts.diameter.dictionary import AssignmentType, Command
from reprise_contracts.diameter.message import Message
from reprise_contracts.diameter.results import Code, Experimental, Outcome
from reprise_contracts.log.backup import Binding
from reprise_contracts.milenage import Vector
from reprise_contracts.sip import digest

_CLEAR_DIGEST = "Digest-MD5"  # not 3GPP's: the HSS hands over the password itself
_SCHEMES = {"aka": cx.AKA, "digest": cx.DIGEST}
_REFUSALS: dict[Outcome, Result] = {
    Experimental.USER_UNKNOWN: Result.USER_UNKNOWN,
    Experimental.IDENTITIES_DONT_MATCH: Result.IDENTITIES_DONT_MATCH,
    Experimental.ROAMING_NOT_ALLOWED: Result.AUTHORIZATION_REJECTED,
    Code.AUTHORIZATION_REJECTED: Result.AUTHORIZATION_REJECTED,
    Code.AUTHENTICATION_REJECTED: Result.AUTHORIZATION_REJECTED,
}
_WRONG_SCHEME = (
    Experimental.AUTH_SCHEME_NOT_SUPPORTED,
    Code.UNABLE_TO_COMPLY,
    Code.INVALID_AVP_VALUE,
)


class Assigned(Struct, frozen=True):
    """What an SAA holds."""

    profile: Download | None
    bindings: tuple[Binding, ...] = ()  # from the restoration data


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except DiameterError as error:
        raise LastingError(THE_HSS, f"sent a faulty answer: {error}") from None
    except profiles.UnusableProfileError as error:
        raise LastingError(THE_HSS, f"sent a profile that cannot be used: {error}") from None


def _succeeded(outcome: Outcome) -> bool:
    return outcome.value in range(2000, 3000)


def _refusal(answer: Message) -> Result:
    """Only what the HSS says of the user is final. Any other error is trouble with the HSS."""
    if result := _REFUSALS.get(outcome := base.result_of(answer)):
        return result
    cause = f"answered {Command(answer.command).name} with {outcome.value} {outcome.name}"
    raise _trouble(outcome, cause)


def _trouble(outcome: Outcome, cause: str) -> UnavailableError:
    """A 5xxx is permanent (RFC 6733 §7.1.5), but an HSS also gives 5012 with its database away."""
    lasts = outcome.value // 1000 == 5 and outcome is not Code.UNABLE_TO_COMPLY
    return (LastingError if lasts else UnavailableError)(THE_HSS, cause)


class Client:
    """To the HSS all our S-CSCFs are one server, so it need know nothing of their failures."""

    def __init__(self, peers: Peers, settings: Settings, host: str) -> None:
        self._peers, self._settings = peers, settings
        self._server = d.SERVER_NAME(f"sip:{host}")

    async def authorize(self, claims: Iterable[Claim], *, emergency: bool) -> Claim | Result:
        """UAR, for each spelling of the identities until the HSS knows one."""
        result = Result.USER_UNKNOWN
        for claim in claims:
            uaa = await self._peers.ask(
                Command.UAR,
                d.USER_NAME(claim.impi),
                cx.features(),
                d.PUBLIC_IDENTITY(claim.impu),
                d.VISITED_NETWORK_IDENTIFIER(self._settings.domain.encode()),
                d.UAR_FLAGS(cx.EMERGENCY) if emergency else None,
            )
            if _succeeded(base.result_of(uaa)):
                with _reading():
                    if (wanted := uaa.avps.get(d.SERVER_CAPABILITIES)) is None:
                        return claim
                    return replace(claim, capabilities=tuple(wanted.all(d.MANDATORY_CAPABILITY)))
            if (refusal := _refusal(uaa)) is Result.AUTHORIZATION_REJECTED:
                return refusal
            if refusal is Result.IDENTITIES_DONT_MATCH:
                result = refusal
        return result

    async def locate(self, uris: Iterable[str], *, originating: bool, hurried: bool) -> str:
        """LIR. Gives the first of the URIs that the HSS knows, or an empty string."""
        perhaps = ""
        for uri in uris:
            lia = await self._peers.ask(
                Command.LIR,
                d.ORIGINATING_REQUEST(0) if originating else None,
                cx.features(),
                d.PUBLIC_IDENTITY(uri),
                hurried=hurried,
            )
            outcome = base.result_of(lia)
            if outcome is Experimental.SUCCESS_SERVER_NAME_NOT_STORED:
                perhaps = perhaps or uri  # Open5GS says this of any URI that it has not seen
            elif _succeeded(outcome) or outcome is Experimental.IDENTITY_NOT_REGISTERED:
                return uri
            else:
                _refusal(lia)
        return perhaps

    async def authenticate(self, claim: Claim, resync: bytes) -> Maa:
        """MAR. A standard HSS takes `Unknown` only for digest users, and some never take it."""
        first = _SCHEMES.get(claim.scheme or "", cx.UNKNOWN)
        schemes = (cx.AKA,) if resync else (first, cx.AKA, cx.DIGEST, _CLEAR_DIGEST)
        for scheme in dict.fromkeys(schemes):
            item = d.SIP_AUTH_DATA_ITEM.of(
                d.SIP_AUTHENTICATION_SCHEME(scheme), d.SIP_AUTHORIZATION(resync) if resync else None
            )
            maa = await self._peers.ask(
                Command.MAR,
                d.USER_NAME(claim.impi),
                d.PUBLIC_IDENTITY(claim.impu),
                item,
                d.SIP_NUMBER_AUTH_ITEMS(1),
                self._server,
            )
            if _succeeded(outcome := base.result_of(maa)):
                with _reading():
                    for each in maa.avps.all(d.SIP_AUTH_DATA_ITEM):
                        if usable := self._credentials(each, claim.impi):
                            return usable
            elif resync or outcome not in _WRONG_SCHEME:
                return Maa(_refusal(maa))
        cause = f"offers neither AKA nor digest; its last answer was {outcome.value} {outcome.name}"
        raise _trouble(outcome, cause)

    def _credentials(self, item: Avps, impi: str) -> Maa | None:
        scheme, realm = item.get(d.SIP_AUTHENTICATION_SCHEME), self._settings.domain
        if scheme == cx.AKA:
            challenge, xres = item.one(d.SIP_AUTHENTICATE), item.one(d.SIP_AUTHORIZATION)
            keys = item.one(d.CONFIDENTIALITY_KEY), item.one(d.INTEGRITY_KEY)
            if [*map(len, (challenge, *keys))] != [32, 16, 16] or not 4 <= len(xres) <= 16:
                raise DiameterError(Code.INVALID_AVP_LENGTH, "a part of the vector is cut or long")
            vector = Vector(challenge[:16], challenge[16:], xres, *keys)
            return Maa(Result.SUCCESS, "aka", GENERATION, vector=vector)
        if (given := item.get(d.SIP_DIGEST_AUTHENTICATE)) is not None:
            if given.get(d.DIGEST_REALM) not in (None, realm):
                raise LastingError(THE_HSS, f"has a Digest-Realm other than {realm}")
            if not re.fullmatch("[0-9a-f]{32}", ha1 := given.one(d.DIGEST_HA1).lower()):
                raise DiameterError(Code.INVALID_AVP_VALUE, "Digest-HA1 is not MD5 in hex")
        elif scheme == _CLEAR_DIGEST and (password := item.get(d.SIP_AUTHORIZATION)):
            ha1 = digest.ha1("MD5", impi, realm, password)
        else:
            return None
        return Maa(Result.SUCCESS, "digest", GENERATION, ha1={"MD5": ha1})

    async def register(
        self, claim: Claim, bindings: Sequence[Binding], *, again: bool
    ) -> Download | None:
        """SAR, with the restoration data. None if the HSS no longer has this user."""
        data = restoration.write(claim.impi, bindings, _SCHEMES.get(claim.scheme or "", ""))
        kind = AssignmentType.RE_REGISTRATION if again else AssignmentType.REGISTRATION
        saa = await self._assign(kind, claim, data)
        if again and not _succeeded(base.result_of(saa)):  # it may have lost the registration
            saa = await self._assign(AssignmentType.REGISTRATION, claim, data)
        assigned = self._read(saa)
        if assigned and not assigned.profile:
            raise LastingError(THE_HSS, "sent no profile with a registration")
        return assigned.profile if assigned else None

    async def download(self, claim: Claim) -> Assigned | None:
        """SAR, for a user who is not registered here. None if the HSS does not have it."""
        return self._read(await self._assign(AssignmentType.UNREGISTERED_USER, claim))

    async def deregister(self, kind: AssignmentType, claim: Claim) -> None:
        """Whatever the HSS answers, the registration is over."""
        await self._assign(kind, claim)

    async def _assign(self, kind: AssignmentType, claim: Claim, data: Member = None) -> Message:
        return await self._peers.ask(
            Command.SAR,
            d.USER_NAME(claim.impi) if claim.impi else None,
            cx.features(),
            d.PUBLIC_IDENTITY(claim.impu),
            self._server,
            d.SERVER_ASSIGNMENT_TYPE(kind),
            d.USER_DATA_ALREADY_AVAILABLE(0),
            data,
        )

    def _read(self, saa: Message) -> Assigned | None:
        settings, outcome = self._settings, base.result_of(saa)
        if not (_succeeded(outcome) or outcome is Experimental.IN_ASSIGNMENT_TYPE):
            _refusal(saa)
            return None
        with _reading():
            xml, longest = saa.avps.get(d.USER_DATA), 1000 * settings.registration.max_expires
            return Assigned(
                profiles.read(xml, settings.domain, settings.limits.xml_bytes) if xml else None,
                restoration.read(saa.avps.all(d.SCSCF_RESTORATION_INFO), now() + longest),
            )
