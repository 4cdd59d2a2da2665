"""ENUM (RFC 6116), in the zones of the configuration and no others."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

from reprise.ims.dialplan import expand
from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import steady
from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Settings
from reprise_contracts.bus.routes import Pointers, Translate
from reprise_contracts.profile import patterns
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

_LONGEST = 16  # a plus, and the 15 digits of E.164
_MOST_RECORDS = 16  # of one number in one zone
_MOST_OPEN = 256  # questions, each of which takes a socket
_REST: Millis = 5000  # for which a zone that was silent is not asked


class Enum:
    def __init__(self, runtime: Runtime) -> None:
        self._counters, self._notices, self._open = runtime.bus.counters, Notices(logger), 0
        runtime.follow(self._adopt)

    def _adopt(self, settings: Settings) -> None:
        """A reload forgets all, which is how an operator has a changed record seen at once."""
        self._settings = settings
        self._known: Cache[str, tuple[Millis, tuple[str, ...]]] = Cache(
            settings.limits.cache_entries
        )
        self._rests_until: dict[str, Millis] = {}
        if settings.enum.zones:  # dnspython is large, and the first call is not to wait for it
            import_module("reprise.gateways.edge.peering.lookup")

    async def translate(self, asked: Translate) -> Pointers:
        """The zones are asked together, and count in their order."""
        zones = self._settings.enum.zones if len(asked.number) <= _LONGEST else ()
        answers = await asyncio.gather(*(self._in_zone(zone, asked.number) for zone in zones))
        return Pointers(
            tuple(uri for each in answers for uri in each.uris),
            "; ".join(each.trouble for each in answers if each.trouble),
        )

    async def _in_zone(self, zone: str, number: str) -> Pointers:
        from reprise.gateways.edge.peering.lookup import naptr_records

        name, settings = ".".join([*number[:0:-1], zone]), self._settings
        if (known := self._known.get(name)) and steady() < known[0]:
            return self._counted("cached", Pointers(known[1]))
        if steady() < self._rests_until.get(zone, 0) or self._open >= _MOST_OPEN:
            return self._counted("skipped", Pointers(trouble=f"{zone} has been silent lately"))
        self._open += 1
        try:
            records, holds_s = await naptr_records(settings, name, settings.enum.patience)
        except TimeoutError:
            self._rests_until[zone] = steady() + _REST
            return self._failed(zone, f"the DNS gave no answer for {zone} in time")
        except OSError:
            return self._failed(zone, f"the DNS failed or refused to answer for {zone}")
        finally:
            self._open -= 1
        uris = tuple(uris_in(records, number))
        self._known.put(name, (steady() + int(1000 * holds_s), uris))
        return self._counted("found" if uris else "absent", Pointers(uris))

    def _failed(self, zone: str, cause: str) -> Pointers:
        self._notices.log(logging.WARNING, zone, f"{cause}; calls go by the peers' prefixes")
        return self._counted("failed", Pointers(trouble=cause))

    def _counted(self, outcome: str, pointers: Pointers) -> Pointers:
        self._counters[f"enum_lookups {outcome}"] += 1
        return pointers


def uris_in(records: list[Any], number: str) -> Iterator[str]:
    """Of the terminal NAPTR records for SIP. One that cannot be read is passed over."""
    for record in sorted(records, key=lambda r: (r.order, r.preference))[:_MOST_RECORDS]:
        services = record.service.lower().split(b"+")
        is_sip = b"e2u" in services and any(each.split(b":")[-1] == b"sip" for each in services)
        if is_sip and record.flags.lower() == b"u":
            with suppress(ValueError):
                text = record.regexp.decode("ascii")
                _, pattern, template, _ = text.split(text[:1])
                if found := patterns.program(pattern, captures=True).search(number.encode()):
                    yield expand(template, found)
