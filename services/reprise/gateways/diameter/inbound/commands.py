"""UAR, LIR, MAR and SAR (TS 29.228 §6): each becomes a question to our HSS, and its answer."""

import re
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeAlias, TypeVar

from msgspec.structs import replace

from reprise.gateways.diameter.inbound.profiles import Profiles
from reprise.runtime.base.clock import now
from reprise.runtime.diameter.link import Handler, Link
from reprise.runtime.service import Runtime
from reprise.runtime.settings import each, endpoint
from reprise_contracts.bus.cx import Assignment, Lir, Location, Maa, Mar, Result, Sar, Uar
from reprise_contracts.bus.question import Question
from reprise_contracts.diameter import base, cx, restoration
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import Avp, Avps, DiameterError, Kind, Member, split
from reprise_contracts.diameter.dictionary import AssignmentType, AuthorizationType
from reprise_contracts.diameter.message import Message
from reprise_contracts.diameter.results import Code, Experimental, Outcome
from reprise_contracts.identity import is_home, is_number, name_in, name_of
from reprise_contracts.log.backup import Backup, write_backup
from reprise_contracts.log.registration import Server
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.syntax import host_port
from reprise_contracts.sip.uri import Uri, parse_uri
from reprise_contracts.subscriber import Scheme
from reprise_contracts.time import Millis

A = TypeVar("A")

Reply: TypeAlias = tuple[Outcome, list[Member]]

_PATIENCE: Millis = 4000  # Kamailio waits five seconds for an answer
_MOST_VECTORS = 5
_MOST_RESTORATION_BYTES = 32_768
_PRINTABLE = re.compile(r"[^\x00-\x20\x7f\ufffe\uffff]{1,255}")

_OUTCOMES: dict[Result, Outcome] = {
    Result.SUCCESS: Code.SUCCESS,
    Result.USER_UNKNOWN: Experimental.USER_UNKNOWN,
    Result.IDENTITIES_DONT_MATCH: Experimental.IDENTITIES_DONT_MATCH,
    Result.AUTHORIZATION_REJECTED: Code.AUTHORIZATION_REJECTED,
    Result.IDENTITY_ALREADY_REGISTERED: Experimental.IDENTITY_ALREADY_REGISTERED,
    Result.IN_ASSIGNMENT_TYPE: Experimental.IN_ASSIGNMENT_TYPE,
    Result.AUTH_SCHEME_NOT_SUPPORTED: Experimental.AUTH_SCHEME_NOT_SUPPORTED,
    Result.OUT_OF_DATE: Code.UNABLE_TO_COMPLY,
    Result.UNABLE_TO_COMPLY: Code.UNABLE_TO_COMPLY,
}
# Kamailio's Digest-MD5 is not here: it would have the password itself cross the wire.
_SCHEMES: dict[str, Scheme] = {
    cx.AKA.lower(): "aka",
    cx.DIGEST.lower(): "digest",
    cx.UNKNOWN.lower(): "digest",
}
_WITH_PROFILE = {
    AssignmentType.NO_ASSIGNMENT: Assignment.NO_ASSIGNMENT,
    AssignmentType.REGISTRATION: Assignment.REGISTRATION,
    AssignmentType.RE_REGISTRATION: Assignment.RE_REGISTRATION,
    AssignmentType.UNREGISTERED_USER: Assignment.UNREGISTERED_USER,
}
_ASSIGNMENTS = _WITH_PROFILE | {
    AssignmentType.TIMEOUT_DEREGISTRATION: Assignment.USER_DEREGISTRATION,
    AssignmentType.USER_DEREGISTRATION: Assignment.USER_DEREGISTRATION,
    AssignmentType.TIMEOUT_DEREGISTRATION_STORE_SERVER_NAME: Assignment.STORE_SERVER_NAME,
    AssignmentType.USER_DEREGISTRATION_STORE_SERVER_NAME: Assignment.STORE_SERVER_NAME,
    AssignmentType.ADMINISTRATIVE_DEREGISTRATION: Assignment.USER_DEREGISTRATION,
    AssignmentType.AUTHENTICATION_FAILURE: Assignment.AUTHENTICATION_FAILURE,
    AssignmentType.AUTHENTICATION_TIMEOUT: Assignment.AUTHENTICATION_FAILURE,
    AssignmentType.DEREGISTRATION_TOO_MUCH_DATA: Assignment.USER_DEREGISTRATION,
}


class Commands:
    def __init__(self, runtime: Runtime, node: base.Node, profiles: Profiles) -> None:
        self._bus, self._node, self._profiles = runtime.bus, node, profiles
        settings = self._settings = runtime.settings
        self._patience = min(_PATIENCE, int(settings.bus.patience * 1000))
        self._way_in = _trunk_uri(runtime)

    def handlers(self) -> Mapping[int, Handler]:
        commands = {
            d.Command.UAR: self._uar,
            d.Command.LIR: self._lir,
            d.Command.MAR: self._mar,
            d.Command.SAR: self._sar,
        }
        return {code: partial(self._answer, command) for code, command in commands.items()}

    async def _answer(
        self, command: Callable[[Link, Message], Awaitable[Reply]], link: Link, request: Message
    ) -> Message:
        node, avps = self._node, request.avps
        if avps.one(d.DESTINATION_REALM).lower() != node.realm.lower():
            raise DiameterError(Code.REALM_NOT_SERVED, f"this HSS serves the realm {node.realm}")
        if cx.features_of(request, required=True) & ~cx.RESTORATION:
            return base.answer(request, node, Experimental.FEATURE_UNSUPPORTED, cx.features())
        outcome, members = await command(link, request)
        features = cx.features() if avps.raw(d.SUPPORTED_FEATURES) else None
        return base.answer(request, node, outcome, features, *members)

    async def _ask(self, question: Question[A]) -> A:
        question.deadline = now() + self._patience
        return await self._bus.ask("the HSS", question)

    def _name(self, impu: str) -> str:
        """Our name for a public identity. One of another domain gets a name that nobody has."""
        uri = _uri(d.PUBLIC_IDENTITY, impu)
        name = name_in(uri)
        return name if is_number(name) or is_home(uri, self._settings.domain) else ""

    async def _uar(self, _: Link, request: Message) -> Reply:
        avps = request.avps
        avps.one(d.VISITED_NETWORK_IDENTIFIER)  # every subscriber may roam
        kind = avps.get(d.USER_AUTHORIZATION_TYPE)
        uar = Uar(
            self._name(avps.one(d.PUBLIC_IDENTITY)),
            _word(d.USER_NAME, avps.one(d.USER_NAME)),
            emergency=bool((avps.get(d.UAR_FLAGS) or 0) & cx.EMERGENCY),
            reassign=kind is AuthorizationType.REGISTRATION_AND_CAPABILITIES,
        )
        location = await self._ask(uar)
        if location.result is not Result.SUCCESS:
            return _OUTCOMES[location.result], []
        if uar.reassign:
            return Code.SUCCESS, [_capabilities(location)]
        if kind is AuthorizationType.DE_REGISTRATION:
            if name := location.outside or location.authenticating:
                return Code.SUCCESS, [d.SERVER_NAME(name)]
            return Experimental.IDENTITY_NOT_REGISTERED, []
        if name := location.authenticating or location.outside:
            return Experimental.SUBSEQUENT_REGISTRATION, [d.SERVER_NAME(name)]
        return Experimental.FIRST_REGISTRATION, [_capabilities(location)]

    async def _lir(self, _: Link, request: Message) -> Reply:
        avps = request.avps
        kind = avps.get(d.USER_AUTHORIZATION_TYPE)
        lir = Lir(
            self._name(avps.one(d.PUBLIC_IDENTITY)),
            originating=avps.get(d.ORIGINATING_REQUEST) is not None,
            reassign=kind is AuthorizationType.REGISTRATION_AND_CAPABILITIES,
        )
        location = await self._ask(lir)
        if location.result is not Result.SUCCESS:
            return _OUTCOMES[location.result], []
        if location.scscf:
            if self._way_in and not lir.reassign:
                return Code.SUCCESS, [d.SERVER_NAME(self._way_in)]
            return Experimental.IDENTITY_NOT_REGISTERED, []
        if lir.reassign:
            return Code.SUCCESS, [_capabilities(location)]
        if location.outside:
            return Code.SUCCESS, [d.SERVER_NAME(location.outside)]
        if not lir.originating:
            saa = await self._ask(Sar(location.user, "diameter", Assignment.NO_ASSIGNMENT))
            if not (saa.profile and self._profiles.serves_unregistered(saa.profile)):
                return Experimental.IDENTITY_NOT_REGISTERED, []
        if location.authenticating:
            return Code.SUCCESS, [d.SERVER_NAME(location.authenticating)]
        return Experimental.UNREGISTERED_SERVICE, [_capabilities(location)]

    async def _mar(self, _: Link, request: Message) -> Reply:
        avps = request.avps
        impu, impi = avps.one(d.PUBLIC_IDENTITY), _word(d.USER_NAME, avps.one(d.USER_NAME))
        item, wanted = avps.one(d.SIP_AUTH_DATA_ITEM), avps.one(d.SIP_NUMBER_AUTH_ITEMS)
        name, scscf = self._name(impu), _server_name(avps)
        if not (scheme := _SCHEMES.get(item.one(d.SIP_AUTHENTICATION_SCHEME).lower())):
            known = (await self._ask(Uar(name, impi, emergency=True))).result
            return _OUTCOMES[
                Result.AUTH_SCHEME_NOT_SUPPORTED if known is Result.SUCCESS else known
            ], []
        resync = (item.get(d.SIP_AUTHORIZATION) or b"") if scheme == "aka" else b""
        if len(resync) not in (0, 30):
            cause = "SIP-Authorization must be RAND and AUTS, 30 octets"
            raise DiameterError(Code.INVALID_AVP_VALUE, cause, d.SIP_AUTHORIZATION(resync))
        items: list[Member] = []
        for number in range(max(1, min(wanted, _MOST_VECTORS)) if scheme == "aka" else 1):
            maa = await self._ask(Mar(name, impi, scscf, b"" if number else resync, scheme))
            if maa.result is not Result.SUCCESS:
                return _OUTCOMES[maa.result], []
            items.append(_auth_item(maa, number + 1, self._settings.domain))
        identities = d.USER_NAME(impi), d.PUBLIC_IDENTITY(impu)
        return Code.SUCCESS, [*identities, d.SIP_NUMBER_AUTH_ITEMS(len(items)), *items]

    async def _sar(self, link: Link, request: Message) -> Reply:
        avps, origin = request.avps, base.origin_of(request)
        kind = avps.one(d.SERVER_ASSIGNMENT_TYPE)
        avps.one(d.USER_DATA_ALREADY_AVAILABLE)  # it is sent anyway, as §6.6 allows
        impus = (
            [avps.one(d.PUBLIC_IDENTITY)] if kind in _WITH_PROFILE else avps.all(d.PUBLIC_IDENTITY)
        )
        registers = kind in (AssignmentType.REGISTRATION, AssignmentType.RE_REGISTRATION)
        impi = avps.one(d.USER_NAME) if registers or not impus else avps.get(d.USER_NAME) or ""
        server = Server(
            _server_name(avps),
            _word(d.ORIGIN_HOST, origin.host),
            _word(d.ORIGIN_REALM, origin.realm),
            via="" if link.peer.host == origin.host else _word(d.ORIGIN_HOST, link.peer.host),
            impi=impi and _word(d.USER_NAME, impi),
            impu=impus[0] if impus else "",
        )
        name = self._name(impus[0]) if impus else name_of(impi.partition("@")[0])
        sar = Sar(name, server.name, _ASSIGNMENTS[kind], outside=server)
        if cx.features_of(request) & cx.RESTORATION or avps.raw(d.SCSCF_RESTORATION_INFO):
            sar.restoration, sar.backup = _restoration(avps)
            sar.multiple = bool(avps.get(d.MULTIPLE_REGISTRATION_INDICATION))

        saa = await self._ask(sar)
        outcome, held = _OUTCOMES[saa.result], saa.outside
        if saa.result is Result.IDENTITY_ALREADY_REGISTERED:
            other = held.server.name if held else self._way_in
            return outcome, [d.SERVER_NAME(other) if other else None]
        members: list[Member] = [d.USER_NAME(impi)] if impi else []
        served = saa.result in (Result.SUCCESS, Result.IN_ASSIGNMENT_TYPE)
        if served and kind in _WITH_PROFILE and saa.profile and held:
            server = server if impi else replace(server, impi=held.server.impi)
            members = [d.USER_NAME(server.impi), self._profiles.user_data(saa.profile, server)]
            if sar.restoration is not None and not (registers and saa.result is Result.SUCCESS):
                members += split(held.restoration)
        return outcome, members


def _trunk_uri(runtime: Runtime) -> str:
    """Our S-CSCFs have no address. To an outside CSCF, the trunk port stands for them all."""
    for edge in runtime.settings.edges:
        for host, port in map(endpoint, each(edge.trunk)):
            alike = (other for other in each(edge.advertise) if (":" in other) == (":" in host))
            return f"sip:{host_port(next(alike, host), port)}"
    return ""


def _word(kind: Kind[str], text: str) -> str:
    """A name that is fit to be stored, logged and put into XML."""
    if not _PRINTABLE.fullmatch(text):
        cause = f"{kind.name} must be 1 to 255 characters, with no space or control character"
        raise DiameterError(Code.INVALID_AVP_VALUE, cause, kind(text))
    return text


def _uri(kind: Kind[str], text: str) -> Uri:
    with suppress(MalformedError):
        uri = parse_uri(_word(kind, text))
        if uri.is_sip or (uri.scheme == "tel" and kind is d.PUBLIC_IDENTITY):
            return uri
    raise DiameterError(Code.INVALID_AVP_VALUE, f"{kind.name} is not a SIP URI", kind(text))


def _server_name(avps: Avps) -> str:
    _uri(d.SERVER_NAME, name := avps.one(d.SERVER_NAME))
    return name


def _capabilities(location: Location) -> Avp | None:
    needed = map(d.MANDATORY_CAPABILITY, location.capabilities)
    return d.SERVER_CAPABILITIES.of(*needed) if location.capabilities else None


def _auth_item(maa: Maa, number: int, realm: str) -> Avp:
    if vector := maa.vector:
        return d.SIP_AUTH_DATA_ITEM.of(
            d.SIP_ITEM_NUMBER(number),
            d.SIP_AUTHENTICATION_SCHEME(cx.AKA),
            d.SIP_AUTHENTICATE(vector.rand + vector.autn),
            d.SIP_AUTHORIZATION(vector.xres),
            d.CONFIDENTIALITY_KEY(vector.ck),
            d.INTEGRITY_KEY(vector.ik),
        )
    digest = d.SIP_DIGEST_AUTHENTICATE.of(
        d.DIGEST_REALM(realm),
        d.DIGEST_ALGORITHM("MD5"),
        d.DIGEST_QOP("auth"),
        d.DIGEST_HA1(maa.ha1["MD5"]),
    )
    return d.SIP_AUTH_DATA_ITEM.of(d.SIP_AUTHENTICATION_SCHEME(cx.DIGEST), digest)


def _restoration(avps: Avps) -> tuple[bytes, str]:
    """The restoration data as it came, and the contacts in it as backup data."""
    data = bytes(Avps(avps.raw(d.SCSCF_RESTORATION_INFO)))
    if len(data) > _MOST_RESTORATION_BYTES:
        cause = f"at most {_MOST_RESTORATION_BYTES} octets of restoration data are kept for a user"
        raise DiameterError(Code.UNABLE_TO_COMPLY, cause)
    bindings = restoration.read(avps.all(d.SCSCF_RESTORATION_INFO), expires_at=0)
    return data, write_backup(Backup(bindings)) if bindings else ""
