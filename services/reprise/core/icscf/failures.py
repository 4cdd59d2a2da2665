"""The acknowledgement timer: for how long requests to an S-CSCF that has failed carry the mark.

It lasts as long as the longest registration. By then each user of the failed S-CSCF has been
restored, has registered again, or is gone.
"""

import logging
from functools import partial

from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.service import Runtime
from reprise_contracts.log.failure import FAILURES, Failed, Failure
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

_FRESH: Millis = 1000  # how soon this worker knows what another has found


class Failures:
    """No request waits for the log here."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._notices = runtime, Notices(logger)
        self._until = {scscf.name: 0 for scscf in runtime.settings.scscf}
        self._down: set[str] = set()
        self._read_at: Millis = 0
        runtime.bus.counters.update({f"scscf_failures {name}": 0 for name in self._until})

    def is_marked(self, name: str, now: Millis) -> bool:
        return now < self._until[name]

    def look(self, now: Millis) -> None:
        """Start the timer of each S-CSCF that has newly failed."""
        down = {name for name in self._until if not self._runtime.presence.is_up(name)}
        for name in down - self._down:
            until = self._until[name] = now + 1000 * self._runtime.settings.registration.max_expires
            self._runtime.bus.counters[f"scscf_failures {name}"] += 1
            self._notices.log(logging.WARNING, name, f"{name} has failed, or has not yet started")
            self._runtime.beside(f"failure {name} {until}", partial(self._record, name, until))
        self._down = down
        if now > self._read_at + _FRESH:
            self._read_at = now
            self._runtime.beside("failures", self._read)

    async def _record(self, name: str, until: Millis) -> None:
        def decide(known: Failure) -> list[Failed]:
            return [Failed(until)] if until > known.marked_until + _FRESH else []

        await self._runtime.log.commit(FAILURES, name, decide)

    async def _read(self) -> None:
        for name in self._until:
            known = (await self._runtime.log.load(FAILURES, name)).state
            self._until[name] = max(self._until[name], known.marked_until)
