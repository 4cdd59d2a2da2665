"""Checks that the listeners can all be opened, and that they reach every peer and PSAP."""

import logging
from collections.abc import Iterator
from ipaddress import ip_address
from itertools import product

from reprise.ims import groups, peers
from reprise.ops.config.tomlfile import Faults, Key, MisfitError
from reprise.runtime.settings import (
    Edge,
    Psap,
    Settings,
    each,
    endpoint,
)
from reprise_contracts.sip.flow import Flow

logger = logging.getLogger(__name__)


def _listeners(settings: Settings) -> Iterator[tuple[Key, tuple[str, ...]]]:
    for n, edge in enumerate(settings.edges):
        table: Key = ("edge", n) if settings.edge else ("listen",)
        for name in ("sip", "trunk", "tls", "trunk_tls", "ws", "wss", "advertise"):
            yield (*table, name), each(getattr(edge, name))
    for name in ("diameter", "http", "held", "lost", "ut", "smpp", "n5"):
        if address := getattr(settings.listen, name):
            yield ("listen", name), (address,)


def check_listeners(settings: Settings) -> None:
    taken: dict[str, Key] = {}
    for key, addresses in _listeners(settings):
        if key[-1] == "sip" and not addresses:
            raise MisfitError(key, 'needs an address for phones, such as "127.0.0.1:5060"')
        if key[-1] in ("tls", "trunk_tls", "wss") and addresses and not settings.tls.certificate:
            raise MisfitError(key, 'needs a certificate; under [tls], add certificate = "FILE.pem"')
        hosts = addresses if key[-1] == "advertise" else [endpoint(a)[0] for a in addresses]
        if len({ip_address(host).version for host in hosts}) < len(hosts):
            raise MisfitError(key, "takes at most one IPv4 and one IPv6 address")
        if key[-1] == "advertise":
            if any(ip_address(host).is_unspecified for host in hosts):
                raise MisfitError(key, "must be an address that others can send to")
            continue
        for address in addresses:
            for other, owner in taken.items():
                if _clash(address, other):
                    raise MisfitError(
                        key,
                        f"{address} clashes with {owner[0]}.{owner[-1]} = {other}; "
                        "give each listener a port of its own",
                    )
            taken[address] = key


def check_floating(settings: Settings) -> None:
    listen, key = settings.listen, ("listen", "floating")
    if not listen.floating:
        return
    if settings.edge:
        raise MisfitError(key, "is for the one edge of [listen]; leave out the [[edge]] tables")
    if ip_address(endpoint(each(listen.sip)[0])[0]).is_unspecified:
        raise MisfitError(key, "needs the floating address itself in listen.sip")
    if not settings.bus.url:
        raise MisfitError(key, "needs a bus that both servers share; give bus.url")
    if settings.ipsec.enabled and not settings.ipsec.first_port:
        raise MisfitError(key, "needs ipsec.first_port, so that both servers use the same ports")
    if settings.psap and not listen.held:
        raise MisfitError(key, "needs listen.held, so that both servers use the same port")


def _clash(one: str, other: str) -> bool:
    (host_a, port_a), (host_b, port_b) = endpoint(one), endpoint(other)
    a, b = ip_address(host_a), ip_address(host_b)
    overlap = a == b or (a.version == b.version and (a.is_unspecified or b.is_unspecified))
    return overlap and port_a == port_b


def check_peers(settings: Settings) -> None:
    faults, table = Faults(), "an [[edge]]" if settings.edge else "[listen]"
    for n, peer in enumerate(settings.peer):
        flow = peers.party_of(settings, "", peer).flow
        with faults.noted():
            if not any(_reaches(edge, flow) for edge in settings.edges):
                raise MisfitError(("peer", n, "address"), _needs_trunk(flow, table))
    faults.raise_any()


def check_psaps(settings: Settings) -> None:
    """Any edge may have to route an emergency call by itself, so each must reach every PSAP."""
    faults = Faults()
    for n, psap in enumerate(settings.psap):
        with faults.noted():
            (_check_control_room if psap.ring else _check_psap)(settings, n, psap)
            if psap.additional_data:
                _check_additional_data(settings, n, psap)
    faults.raise_any()


def _check_additional_data(settings: Settings, n: int, psap: Psap) -> None:
    key, provider = ("psap", n, "additional_data"), settings.provider
    if not psap.uri.startswith("sip"):
        raise MisfitError(key, "needs a SIP uri; desk phones and legacy PSAPs cannot read it")
    if not (provider.name and provider.contact):
        raise MisfitError(key, "needs a [provider] table with name and contact")
    if provider.id_series != "domain" and not provider.id:
        raise MisfitError(("provider", "id_series"), "needs id beside it")


def _check_control_room(settings: Settings, n: int, psap: Psap) -> None:
    if psap.uri:
        raise MisfitError(("psap", n, "ring"), "stands in place of uri; give only one of the two")
    if psap.text:
        raise MisfitError(
            ("psap", n, "text"),
            "cannot go with ring, since desk phones hold no text dialog; for emergency texts, "
            "add a [[psap]] with a uri, such as that of `reprise psap`",
        )
    for member in groups.expand(settings, psap.ring):
        if member.removeprefix("+") in settings.emergency.numbers:
            raise MisfitError(
                ("psap", n, "ring"),
                f"{member} is an emergency number; name the subscribers or groups that answer it",
            )


def _check_psap(settings: Settings, n: int, psap: Psap) -> None:
    if not psap.uri:
        raise MisfitError(
            ("psap", n, "name"),
            'this PSAP needs uri = "sip:...", or ring = [...] with subscribers or groups',
        )
    if not (flows := peers.flows_to_psap(settings, psap)):
        raise MisfitError(
            ("psap", n, "uri"),
            f"no [[peer]] takes {psap.uri[4:]}; give one a prefix that this number begins with",
        )
    for edge, flow in product(settings.edges, flows):
        if not _reaches(edge, flow):
            table = f"the [[edge]] {edge.name!r}" if settings.edge else "[listen]"
            raise MisfitError(("psap", n, "uri"), _needs_trunk(flow, table))
    for flow in flows:
        if key := _listener_at(settings, flow):
            raise MisfitError(
                ("psap", n, "uri"),
                f"leads to our own {key[0]}.{key[-1]}, so its calls would come back to us; "
                "give the address at which the PSAP listens",
            )
    if any(flow.is_unresolved for flow in flows):
        logger.warning(
            f"the PSAP {psap.name} is reached by a name, so it cannot ask for a call's "
            "location by HELD; that takes an IP address in the configuration"
        )


def _listener_at(settings: Settings, flow: Flow) -> Key | None:
    """Of those that we listen at, or advertise. A wildcard is known to cover only loopback."""
    if not flow.host:
        return None
    there = ip_address(flow.host)
    listeners = dict(_listeners(settings))
    for key, addresses in listeners.items():
        if key[-1] not in ("sip", "trunk", "tls", "trunk_tls", "ws", "wss"):
            continue
        public = map(ip_address, listeners[(*key[:-1], "advertise")])
        is_public = there in public
        for host, port in map(endpoint, addresses):
            ours = ip_address(host)
            covered = ours.is_unspecified and ours.version == there.version and there.is_loopback
            if port == flow.port and (there == ours or is_public or covered):
                return key
    return None


def _reaches(edge: Edge, flow: Flow) -> bool:
    """What the configuration leaves to the DNS is looked up for the listeners that there are."""
    transports = [flow.transport] if flow.transport else ["udp", "tls"]
    families = [":" in flow.host] if flow.host else [False, True]
    return any(edge.reaches(one, ipv6=ipv6) for one, ipv6 in product(transports, families))


def _needs_trunk(flow: Flow, table: str) -> str:
    key, port = ("trunk_tls", 5081) if flow.transport == "tls" else ("trunk", 5080)
    family, host = ("an IPv6", "[::1]") if ":" in flow.host else ("an IPv4", "127.0.0.1")
    kind = f"{family if flow.host else 'a'} {key}"
    return f'needs {kind} listener; give {table} one: {key} = "{host}:{port}"'
