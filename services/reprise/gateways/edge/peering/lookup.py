"""Locating a SIP server by its name (RFC 3263): NAPTR, then SRV, then A and AAAA records."""

import asyncio
import logging
import random
import time
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address
from typing import Any, NamedTuple

import dns.asyncresolver
import dns.exception
import dns.name
import dns.nameserver
import dns.resolver

from reprise.ims.peers import port_for
from reprise.runtime.settings import Settings, endpoint
from reprise_contracts.sip.flow import Flow

logger = logging.getLogger(__name__)

# By transport, the most wanted first: the service in a NAPTR record, and the labels of the SRV.
_SERVICES = {
    "tls": (b"SIPS+D2T", "_sips._tcp"),
    "udp": (b"SIP+D2U", "_sip._udp"),
    "tcp": (b"SIP+D2T", "_sip._tcp"),
}
_SHORTEST_S, _LONGEST_S = 1, 3600  # between lookups, whatever the TTL
_ABSENT_S = 60  # for which a record that does not exist is believed not to
_LONGEST_RETRY_S = 30
_PATIENCE_S = 4  # with one question, for all the servers together


class SrvTarget(NamedTuple):
    """What one SRV record leads to."""

    transport: str
    hosts: tuple[str, ...]
    port: int
    priority: int = 0
    weight: int = 0


def in_order(servers: Sequence[SrvTarget], chance: random.Random) -> list[SrvTarget]:
    """By priority, and within one by a draw in proportion to the weights (RFC 2782)."""
    return sorted(servers, key=lambda s: (s.priority, chance.expovariate(s.weight or 0.001)))


class Lookup:
    """Follows one name. Its servers are always at hand, so nothing waits for the DNS."""

    def __init__(self, settings: Settings, wanted: Flow) -> None:
        self.servers: list[SrvTarget] = []
        self.trouble = "the DNS has not answered yet"
        self.tried = asyncio.Event()
        self.settings, self._wanted = settings, wanted
        self._chance = random.Random()
        self._last_good: dict[tuple[str, str], list[Any]] = {}
        self._used: dict[tuple[str, str], list[Any]] = {}  # in this round
        self._failure, self._good_until = "", 0.0

    def in_order(self) -> list[SrvTarget]:
        return in_order(self.servers, self._chance)

    async def follow(self) -> None:
        retry_s = _SHORTEST_S
        while True:
            await self.refresh()
            if self.trouble:
                pause_s, retry_s = float(retry_s), min(2 * retry_s, _LONGEST_RETRY_S)
            else:
                pause_s, retry_s = self._good_until - time.time(), _SHORTEST_S
            await asyncio.sleep(min(max(pause_s, _SHORTEST_S), _LONGEST_S))

    async def refresh(self) -> None:
        self._used, self._failure, self._good_until = {}, "", time.time() + _LONGEST_S
        try:
            self.servers = await self._locate()
            self._last_good = self._used
        except (dns.exception.DNSException, OSError, ValueError) as error:
            self._failure = self._failure or f"the lookup failed ({error})"
        trouble = self._failure or ("" if self.servers else "the DNS has no usable record for it")
        if trouble and not (self.trouble and self.tried.is_set()):
            outcome = "the addresses at hand stay in use" if self.servers else "it has no address"
            logger.warning("looking up %s: %s; %s", self._wanted, trouble, outcome)
        elif self.trouble and self.tried.is_set() and not trouble:
            logger.info("looking up %s works now", self._wanted)
        self.trouble = trouble
        self.tried.set()

    async def _locate(self) -> list[SrvTarget]:
        wanted, name = self._wanted, f"{self._wanted.name}."
        transports = [t for t in _SERVICES if wanted.transport in ("", t) and self._kinds(t)]
        if not wanted.port:
            offers = [] if wanted.transport else await self._offers(name, transports)
            offers = offers or [(each, f"{_SERVICES[each][1]}.{name}") for each in transports]
            for transport, service in offers:
                # One transport alone, so that failing over never leads from TLS to clear text.
                if records := await self._ask(service, "SRV"):
                    if servers := await self._servers(transport, records):
                        return servers
                    if transport == "tls":
                        return []
            if any(kind == "SRV" and records for (_, kind), records in self._used.items()):
                return []  # RFC 3263 §4.2: the name's own address is only for want of SRV records
            transports = [transport for transport, _ in offers]
        transport = "udp" if "udp" in transports else transports[0]
        hosts = await self._hosts(name, transport)
        return [SrvTarget(transport, hosts, wanted.port or port_for(transport))] if hosts else []

    async def _offers(self, name: str, transports: list[str]) -> list[tuple[str, str]]:
        known = {_SERVICES[transport][0]: transport for transport in transports}
        records = sorted(await self._ask(name, "NAPTR"), key=lambda r: (r.order, r.preference))
        return [
            (known[record.service.upper()], str(record.replacement))
            for record in records
            if record.flags.lower() == b"s" and record.service.upper() in known
        ]

    async def _servers(self, transport: str, records: list[Any]) -> list[SrvTarget]:
        records = [record for record in records if record.target != dns.name.root and record.port]
        found = await asyncio.gather(*(self._hosts(str(r.target), transport) for r in records))
        return [
            SrvTarget(transport, hosts, record.port, record.priority, record.weight)
            for record, hosts in zip(records, found, strict=True)
            if hosts
        ]

    def _kinds(self, transport: str) -> list[str]:
        """Of address records: those that some edge could send to."""
        edges, kinds = self.settings.edges, {"A": False, "AAAA": True}
        return [k for k, v6 in kinds.items() if any(e.reaches(transport, ipv6=v6) for e in edges)]

    async def _hosts(self, name: str, transport: str) -> tuple[str, ...]:
        hosts: list[str] = []
        for kind in self._kinds(transport):
            with suppress(dns.exception.DNSException):  # the other addresses are still of use
                hosts += [str(ip_address(each.address)) for each in await self._ask(name, kind)]
        return tuple(hosts)

    async def _ask(self, name: str, kind: str) -> list[Any]:
        """If the resolver fails, its last answer to this question. With none, this raises."""
        try:
            answer = await _resolver(self.settings).resolve(name, kind, lifetime=_PATIENCE_S)
            records, expires_at = list(answer), answer.expiration
        except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
            records, expires_at = [], time.time() + _ABSENT_S
        except dns.exception.DNSException:
            self._failure = f"the resolver gave no answer for the {kind} records of {name[:-1]}"
            if (name, kind) not in self._last_good:
                raise
            records, expires_at = self._last_good[name, kind], self._good_until
        self._used[name, kind], self._good_until = records, min(self._good_until, expires_at)
        return records


async def naptr_records(
    settings: Settings, name: str, patience_s: float
) -> tuple[list[Any], float]:
    """With the seconds for which they hold. Raises TimeoutError, or OSError for any other fault."""
    try:
        resolver = _resolver(settings)
        # So that a second server gets its turn, and a lost datagram is sent again.
        resolver.timeout = patience_s / 2
        async with asyncio.timeout(patience_s):
            answer = await resolver.resolve(f"{name}.", "NAPTR", lifetime=patience_s)
    except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
        return [], _ABSENT_S
    except dns.exception.Timeout:
        raise TimeoutError from None
    except dns.exception.DNSException as error:
        raise OSError(str(error)) from None
    return list(answer), min(answer.expiration - time.time(), _LONGEST_S)


def _resolver(settings: Settings) -> dns.asyncresolver.Resolver:
    given = settings.dns.servers
    resolver = dns.asyncresolver.Resolver(configure=not given)
    if given:
        resolver.nameservers = [dns.nameserver.Do53Nameserver(*endpoint(a)) for a in given]
    resolver.timeout = 1
    return resolver
