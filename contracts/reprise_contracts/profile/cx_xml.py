"""A service profile as the XML of the Cx interface (TS 29.228 annex E).

Reading is strict wherever a slip would change which calls go where. It lets pass what cannot:
the order of elements, attributes, and extensions that the schema leaves open.
"""

import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Literal

from lxml import etree
from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts import xml
from reprise_contracts.identity import name_in, name_typed, uris_of
from reprise_contracts.profile import patterns
from reprise_contracts.profile.criteria import (
    ByCase,
    ByHeader,
    ByMethod,
    BySdp,
    ByUri,
    Criterion,
    Point,
    RegistrationType,
    SessionCase,
)
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.subscriber import Subscriber
from reprise_contracts.xml import Element, XmlError

_KINDS = ("RequestURI", "Method", "SIPHeader", "SessionCase", "SessionDescription")
_PARTS: tuple[Literal["registered", "unregistered"], ...] = ("registered", "unregistered")
_BOOLEANS = {"0": False, "false": False, "1": True, "true": True}
_LARGEST = 2**31 - 1  # xs:int


class Identity(Struct, frozen=True):
    uri: str
    barred: bool = False


class Profile(Struct, frozen=True):
    private_id: str = ""
    identities: tuple[Identity, ...] = ()
    criteria: tuple[Criterion, ...] = ()  # by priority
    shared_sets: tuple[str, ...] = ()  # each SharedIFCSetID, as the name of a set


def read(data: bytes, most: int = xml.MOST_BYTES, *, shared_sets: bool = True) -> Profile:
    """An IMSSubscription, a ServiceProfile, or InitialFilterCriteria one after another.

    Without `shared_sets`, a profile that refers to one is refused. Raises XmlError.
    """
    top = [_Node(element) for element in xml.parse_all(data, most)]
    if len(top) == 1 and top[0].name == "IMSSubscription":
        return _subscription(top[0], shared_sets)
    if len(top) == 1 and top[0].name == "ServiceProfile":
        return _service_profile(top[0], shared_sets)
    for node in top:
        if node.name != "InitialFilterCriteria":
            raise node.fault(
                "cannot stand here; a profile is one IMSSubscription, one ServiceProfile, "
                "or a list of InitialFilterCriteria"
            )
    return Profile(criteria=_criteria(top))


class _Node:
    """An element, which refuses with its own name and line."""

    def __init__(self, element: Element) -> None:
        tag = etree.QName(element)
        self._element, self._namespace, self.name = element, tag.namespace, tag.localname
        self.line, self.has_text = xml.line_of(element), bool((element.text or "").strip())
        self._children: list[_Node] = []

    def fault(self, problem: str) -> XmlError:
        return XmlError(self.line, f"{self.name} {problem}")

    def holding(self, *names: str) -> "_Node":
        """Say which elements may be inside, beside an Extension and those of other namespaces."""
        element = self._element
        if any((text or "").strip() for text in (element.text, *(e.tail for e in element))):
            raise self.fault(f"has text where only {', '.join(names)} may be")
        children = map(_Node, element)
        self._children = [each for each in children if each._namespace in (None, self._namespace)]
        for child in self._children:
            if child.name not in (*names, "Extension"):
                by_lower = {name.lower(): name for name in names}
                close = get_close_matches(child.name.lower(), by_lower, n=1, cutoff=0.75)
                advice = f"did you mean {by_lower[close[0]]}?" if close else ""
                advice = advice or f"that takes {', '.join(names)}"
                raise child.fault(f"is not an element of {self.name}; {advice}")
        return self

    def every(self, *names: str, needed: bool = False) -> list["_Node"]:
        found = [child for child in self._children if child.name in names]
        if needed and not found:
            raise self.fault(f"lacks its {' or '.join(names)}")
        return found

    def optional(self, *names: str) -> "_Node | None":
        found = self.every(*names)
        if len(found) > 1:
            raise found[1].fault(f"follows {found[0].name}, but {self.name} takes only one")
        return found[0] if found else None

    def one(self, *names: str) -> "_Node":
        return self.optional(*names) or self.every(*names, needed=True)[0]

    def extension(self, *names: str) -> "_Node":
        return (self.optional("Extension") or _Node(etree.Element("Extension"))).holding(*names)

    def given(self, name: str) -> "_Node | None":
        """An optional value. Templates leave an element empty to mean its default."""
        return node if (node := self.optional(name)) and node.text(empty=True) else None

    def flag(self, name: str) -> bool:
        return node.boolean() if (node := self.given(name)) else False

    def text(self, *, empty: bool = False) -> str:
        if len(self._element):
            raise self.fault("takes a value, not more elements")
        if not (text := (self._element.text or "").strip()) and not empty:
            raise self.fault("is empty")
        return text

    def boolean(self) -> bool:
        if (value := _BOOLEANS.get(self.text().lower())) is None:
            raise self.fault(f"must be 0 or 1, not {self.text()[:40]!r}")
        return value

    def number(self, most: int = _LARGEST) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,20}", text := self.text()) or int(text) > most:
            raise self.fault(f"must be a whole number from 0 to {most}, not {text[:40]!r}")
        return int(text)

    def pattern(self, compile: Callable[[str], object] = patterns.compiled) -> str:
        try:
            compile(self.text())
        except patterns.PatternError as error:
            raise self.fault(f"is not a usable regular expression: {error}") from None
        return self.text()


def _subscription(node: _Node, shared_sets: bool) -> Profile:
    private_id = node.holding("PrivateID", "ServiceProfile").one("PrivateID").text()
    nodes = node.every("ServiceProfile", needed=True)
    profiles = [_service_profile(each, shared_sets) for each in nodes]
    first = profiles[0]
    for each, profile in zip(nodes, profiles, strict=True):
        each.every("PublicIdentity", needed=True)
        if profile.shared_sets != first.shared_sets:
            raise each.fault(
                f"has other shared sets than the one on line {nodes[0].line}, but all of a "
                "subscriber's identities have the same; give each its own criteria instead"
            )
    identities = tuple(identity for profile in profiles for identity in profile.identities)
    return replace(first, private_id=private_id, identities=identities, criteria=_joined(profiles))


def _joined(profiles: list[Profile]) -> tuple[Criterion, ...]:
    """A criterion that only some profiles have names their identities."""
    holders: dict[Criterion, list[Profile]] = {}
    for profile in profiles:
        for criterion in profile.criteria:
            holders.setdefault(criterion, []).append(profile)
    joined = []
    for criterion, some in holders.items():
        names = (name_typed(each.uri) for profile in some for each in profile.identities)
        own = tuple(dict.fromkeys(names)) if len(some) < len(profiles) else ()
        joined.append(replace(criterion, identities=own))
    return tuple(sorted(joined, key=lambda each: each.priority))


def _service_profile(node: _Node, shared_sets: bool) -> Profile:
    node.holding("PublicIdentity", "CoreNetworkServicesAuthorization", "InitialFilterCriteria")
    identities = tuple(map(_identity, node.every("PublicIdentity")))
    criteria = _criteria(node.every("InitialFilterCriteria"))
    sets = node.extension("SharedIFCSetID").every("SharedIFCSetID")
    if sets and not shared_sets:
        raise sets[0].fault("cannot be in a shared set; name both sets in the column ifc")
    return Profile("", identities, criteria, tuple(dict.fromkeys(str(s.number()) for s in sets)))


def _identity(node: _Node) -> Identity:
    uri = node.holding("BarringIndication", "Identity").one("Identity")
    if not uri.text().lower().startswith(("sip:", "sips:", "tel:")):
        raise uri.fault("must be a SIP or tel URI")
    return Identity(uri.text(), node.flag("BarringIndication"))


def _criteria(nodes: list[_Node]) -> tuple[Criterion, ...]:
    criteria, lines = [], dict[int, int]()
    for node in nodes:
        criteria.append(criterion := _criterion(node))
        priority = node.one("Priority")
        if line := lines.get(criterion.priority):
            raise priority.fault(f"{criterion.priority} is also on line {line}; each needs its own")
        lines[criterion.priority] = priority.line
    return tuple(sorted(criteria, key=lambda criterion: criterion.priority))


def _criterion(node: _Node) -> Criterion:
    node.holding("Priority", "TriggerPoint", "ApplicationServer", "ProfilePartIndicator")
    if trigger := node.optional("TriggerPoint"):
        trigger.holding("ConditionTypeCNF", "SPT")
    server = node.one("ApplicationServer").holding("ServerName", "DefaultHandling", "ServiceInfo")
    includes = server.extension("IncludeRegisterRequest", "IncludeRegisterResponse")
    handling, info = server.given("DefaultHandling"), server.given("ServiceInfo")
    part = node.given("ProfilePartIndicator")
    return Criterion(
        priority=node.one("Priority").number(),
        server=_server_name(server.one("ServerName")),
        points=tuple(map(_point, trigger.every("SPT", needed=True))) if trigger else (),
        cnf=trigger.one("ConditionTypeCNF").boolean() if trigger else False,
        terminate=bool(handling and handling.number(1)),
        part=_PARTS[part.number(1)] if part else None,
        service_info=info.text() if info else "",
        include_request=_included(includes.optional("IncludeRegisterRequest")),
        include_response=_included(includes.optional("IncludeRegisterResponse")),
    )


def _included(node: _Node | None) -> bool:
    """The element's presence says yes, but a 0 in it must not."""
    return bool(node and (not node.has_text or node.boolean()))


def _server_name(node: _Node) -> str:
    text = node.text()
    try:
        if (uri := parse_uri(text)).is_sip and re.fullmatch(r"[!#-~]+", text) and not uri.headers:
            return str(uri)
    except MalformedError:
        pass
    raise node.fault(f"must be a SIP URI, such as sip:192.0.2.1:5060, not {text[:80]!r}")


def _point(node: _Node) -> Point:
    node.holding("ConditionNegated", "Group", *_KINDS)
    groups = tuple(dict.fromkeys(group.number() for group in node.every("Group", needed=True)))
    listed = node.extension("RegistrationType").every("RegistrationType")
    types = {RegistrationType(each.number(max(RegistrationType))) for each in listed}
    point = _condition(node.one(*_KINDS))
    if point == ByMethod("REGISTER") and len(types) < len(RegistrationType):
        point = ByMethod("REGISTER", tuple(sorted(types)))
    return replace(point, groups=groups, negated=node.flag("ConditionNegated"))


def _condition(node: _Node) -> Point:
    match node.name:
        case "RequestURI":
            return ByUri(node.pattern())
        case "SessionCase":
            return ByCase(SessionCase(node.number(max(SessionCase))))
        case "SIPHeader":
            header = node.holding("Header", "Content").one("Header")
            return ByHeader(header.pattern(patterns.header_name), _content(node))
        case "SessionDescription":
            line = node.holding("Line", "Content").one("Line")
            return BySdp(line.pattern(patterns.sdp_type), _content(node))
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", node.text()):
        raise node.fault(f"must be one method's name, such as INVITE, not {node.text()[:40]!r}")
    return ByMethod(node.text().upper())


def _content(node: _Node) -> str | None:
    return content.pattern() if (content := node.given("Content")) else None


def write(
    subscriber: Subscriber,
    domain: str,
    criteria: Iterable[Criterion],
    impi: str = "",
    impu: str = "",
) -> bytes:
    """An S-CSCF compares identities as text, so it gets `impi` and `impu` as it wrote them."""
    root = etree.Element("IMSSubscription")
    _add(root, "PrivateID", impi or f"{subscriber.imsi or subscriber.number}@{domain}")
    identities = [Identity(uri) for uri in uris_of(subscriber.public_names, domain)]
    if subscriber.imsi:
        identities.append(Identity(f"sip:{subscriber.imsi}@{domain}", barred=True))
    name = name_in(parse_uri(impu)) if impu else ""
    if name in subscriber.names and all(identity.uri != impu for identity in identities):
        identities.append(Identity(impu, barred=name not in subscriber.public_names))
    profiles: dict[tuple[Criterion, ...], list[Identity]] = {}
    criteria = tuple(criteria)
    for identity in identities:
        name = name_typed(identity.uri)
        own = tuple(each for each in criteria if not each.identities or name in each.identities)
        profiles.setdefault(own, []).append(identity)
    for own, holders in profiles.items():
        profile = _add(root, "ServiceProfile")
        for identity in holders:
            element = _add(profile, "PublicIdentity")
            _add(element, "BarringIndication", identity.barred)
            _add(element, "Identity", identity.uri)
        for criterion in own:
            _write_criterion(_add(profile, "InitialFilterCriteria"), criterion)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _add(parent: Element, name: str, value: str | int | None = None) -> Element:
    element = etree.SubElement(parent, name)
    element.text = str(int(value)) if isinstance(value, int) else value
    return element


def _write_criterion(element: Element, criterion: Criterion) -> None:
    _add(element, "Priority", criterion.priority)
    if criterion.points:
        trigger = _add(element, "TriggerPoint")
        _add(trigger, "ConditionTypeCNF", criterion.cnf)
        for point in criterion.points:
            _write_point(_add(trigger, "SPT"), point)
    server = _add(element, "ApplicationServer")
    _add(server, "ServerName", criterion.server)
    _add(server, "DefaultHandling", criterion.terminate)
    if criterion.service_info:
        _add(server, "ServiceInfo", criterion.service_info)
    if criterion.include_request or criterion.include_response:
        extension = _add(server, "Extension")
        if criterion.include_request:
            _add(extension, "IncludeRegisterRequest")
        if criterion.include_response:
            _add(extension, "IncludeRegisterResponse")
    if criterion.part:
        _add(element, "ProfilePartIndicator", _PARTS.index(criterion.part))


def _write_point(element: Element, point: Point) -> None:
    _add(element, "ConditionNegated", point.negated)
    for group in point.groups:
        _add(element, "Group", group)
    match point:
        case ByUri():
            _add(element, "RequestURI", point.pattern)
        case ByCase():
            _add(element, "SessionCase", point.case)
        case ByHeader():
            _write_pair(_add(element, "SIPHeader"), "Header", point.header, point.content)
        case BySdp():
            _write_pair(_add(element, "SessionDescription"), "Line", point.line, point.content)
        case ByMethod():
            _add(element, "Method", point.method)
            if point.registration_types:
                extension = _add(element, "Extension")
                for kind in point.registration_types:
                    _add(extension, "RegistrationType", kind)


def _write_pair(element: Element, name: str, which: str, content: str | None) -> None:
    _add(element, name, which)
    if content:
        _add(element, "Content", content)
