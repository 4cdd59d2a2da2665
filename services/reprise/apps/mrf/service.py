"""The MRF as a service. Each process is one worker, and also routes requests to any of them."""

import logging
from collections import Counter
from collections.abc import Mapping

from reprise.apps.mrf import routing
from reprise.apps.mrf.applications import APPLICATIONS
from reprise.apps.mrf.call import ENDINGS
from reprise.apps.mrf.voice import PACKETS
from reprise.apps.mrf.worker import Worker
from reprise.media.codecs import shortfall
from reprise.runtime.base.sockets import allow_files
from reprise.runtime.decisions import Decision
from reprise.runtime.engine import Function, Hop
from reprise.runtime.service import Answers, Runtime, Wakes
from reprise_contracts.bus import subjects
from reprise_contracts.sip.message import Response

logger = logging.getLogger(__name__)


class Mrf(Function):
    service = "mrf"
    beats = True

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        worker = self.worker = Worker(runtime)
        worker.applications = self._applications = {
            name: kind(worker) for name, kind in APPLICATIONS.items()
        }
        # Prometheus sees no increase in a series that is born with its first event.
        worker.counters.update({f"mrf_packets {kind}": 0 for kind in PACKETS})
        worker.counters.update({f"mrf_calls {a} {end}": 0 for a in APPLICATIONS for end in ENDINGS})

    async def start(self) -> None:
        if lacking := shortfall():
            logger.warning(lacking)
        self.runtime.follow(lambda settings: allow_files(2 * settings.mrf.max_calls + 1000))
        for application in self._applications.values():
            await application.start()
        await self.worker.start()
        await super().start()

    async def on_request(self, hop: Hop) -> Decision:
        return routing.route(hop, self.worker.pulse, self.worker.others())

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        return routing.route_again(hop, response, self.worker.pulse, self.worker.others())

    def answers(self) -> Answers:
        return {q: a for each in self._applications.values() for q, a in each.answers().items()}

    def wakes(self) -> Wakes:
        return [wake for each in self._applications.values() for wake in each.wakes()]

    def counters(self) -> Mapping[str, int]:
        worker = self.worker
        counters = Counter(worker.counters)
        for call in worker.calls:
            counters.update(call.packets())
        for application in self._applications.values():
            counters.update(application.counters)
        return {
            **counters,
            "mrf_calls_live": len(worker.calls),
            "mrf_max_calls": self.settings.mrf.max_calls,
            "mrf_skipped_ticks": worker.clock.skipped,
        }

    async def drain(self) -> None:
        await self.runtime.bus.withdraw(subjects.function(self.name))
        await self.worker.stop()
        for application in self._applications.values():
            await application.drain()
