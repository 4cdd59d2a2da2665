"""Third-party REGISTER: telling outside servers of a registration (TS 24.229 §5.4.1.7)."""

from collections.abc import Callable
from typing import TypeAlias
from xml.sax.saxutils import escape

from reprise.ims import peers
from reprise.ims.filters import FilterSets
from reprise.runtime.catalogue import APPLICATIONS, BUILT_IN
from reprise.runtime.service import Runtime
from reprise_contracts.bus.applications import Registered
from reprise_contracts.bus.cx import THE_HSS, Assignment, Sar
from reprise_contracts.bus.envelope import Branch, Serving, Watch
from reprise_contracts.bus.legs import Originate
from reprise_contracts.bus.tokens import OUR_ADDRESS
from reprise_contracts.identity import sip_uri
from reprise_contracts.profile.criteria import Criterion, RegistrationType, SessionCase
from reprise_contracts.profile.matching import matches
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip import charging, multipart
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.subscriber import Subscriber
from reprise_contracts.time import Millis

Exchange: TypeAlias = tuple[Request, Callable[[], Response]]  # few servers want the 200


class ThirdParty:
    def __init__(self, runtime: Runtime, name: str, sets: FilterSets) -> None:
        self._runtime = runtime
        self._name, self._sets = name, sets

    def tell(
        self,
        profile: Subscriber,
        kind: RegistrationType,
        expires_s: int,
        version: int,
        exchange: Exchange | None = None,
    ) -> None:
        """`exchange` is the phone's REGISTER and its 200. With none, the network has ended it."""
        settings = self._runtime.settings
        trigger = exchange[0] if exchange else Request("REGISTER", f"sip:{settings.domain}")
        for criterion in self._sets.of(profile):
            case = SessionCase.ORIGINATING
            if not matches(criterion, trigger, case, registered=True, registration=kind):
                continue
            if service := BUILT_IN.get(criterion.server):
                if service in APPLICATIONS:
                    self._runtime.tell(service, Registered(profile.key))
                continue
            party = peers.server_at(settings, settings.edges[0].name, parse_uri(criterion.server))
            vital = criterion.terminate and expires_s
            if party:
                request = self._register(profile, criterion, expires_s, version)
                multipart.set_parts(request, _parts(criterion, exchange))
                watches = self._watches(profile, request) if vital else ()
                label = f"{request.call_id} {version}"
                self._runtime.originate(Originate(label, Branch(request, party), watches))
            elif vital:
                self._deregister(profile.key, version)

    def _deregister(self, user: str, version: int) -> None:
        sar = Sar(user, self._name, Assignment.ADMINISTRATIVE_DEREGISTRATION)
        self._runtime.beside(
            f"deregister {user} {version}", lambda: self._runtime.ask(THE_HSS, sar)
        )

    def _register(
        self, profile: Subscriber, criterion: Criterion, expires_s: int, version: int
    ) -> Request:
        call_id = short_hash(
            " ".join([profile.key, str(criterion.priority), *criterion.identities]), 12
        )
        name = next(
            (n for n in criterion.identities if n in profile.names), profile.public_names[0]
        )
        us = f"<sip:{self._name}@{OUR_ADDRESS}>"
        request = Request("REGISTER", criterion.server)
        request.add("Max-Forwards", 70)
        request.add("From", f"<sip:{self._name}@{self._runtime.settings.domain}>;tag={call_id[:8]}")
        request.add("To", f"<{sip_uri(name, self._runtime.settings.domain)}>")
        request.add("Call-ID", call_id)
        request.add("CSeq", f"{version % 2**31} REGISTER")  # it grows, whichever S-CSCF sends it
        request.add("Contact", us)
        request.add("Expires", expires_s)
        request.add("P-Visited-Network-ID", self._runtime.settings.domain)
        charging.add_vector(request, self._runtime.settings.domain)
        return request

    def _watches(self, profile: Subscriber, request: Request) -> tuple[Watch, ...]:
        """With the default handling "terminate", a server's failure ends the registration."""
        silence: Millis = int(1000 * self._runtime.settings.timers.application_server)
        serving = Serving(profile.key, user=profile.key)
        return (Watch(self._name, (408, 430, 5), request, serving, silence=silence),)


def _parts(criterion: Criterion, exchange: Exchange | None) -> list[multipart.Part]:
    parts = []
    if info := criterion.service_info:
        xml = f'<ims-3gpp version="1"><service-info>{escape(info)}</service-info></ims-3gpp>'
        parts.append(multipart.Part.of("application/3gpp-ims+xml", xml.encode()))
    if exchange and criterion.include_request:
        register = exchange[0].copy()
        register.remove("Authorization")
        parts.append(multipart.Part.of("message/sip", bytes(register)))
    if exchange and criterion.include_response:
        parts.append(multipart.Part.of("message/sip", bytes(exchange[1]())))
    return parts
