"""One process reads its configuration again, and takes all of it or nothing."""

import asyncio
import logging
from collections.abc import Callable

from reprise.runtime.base.errors import OperatorError
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Settings
from reprise.runtime.settings.changes import fingerprint, needing_a_restart

logger = logging.getLogger(__name__)


class Reloader:
    def __init__(
        self,
        runtime: Runtime,
        first: Settings,
        read: Callable[[], Settings],
        adjust: Callable[[Settings], Settings],
    ) -> None:
        self._runtime, self._read, self._adjust = runtime, read, adjust
        self.config, self.refused = fingerprint(first), ""
        self._again = False
        self._task: asyncio.Task[None] | None = None

    def ask(self) -> None:
        """Requests that come during a reload make one more."""
        self._again = True
        if not self._task or self._task.done():
            self._task = asyncio.create_task(self._reload())

    async def _reload(self) -> None:
        counters = self._runtime.bus.counters
        while self._again:
            self._again = False
            try:
                config, swap = await asyncio.to_thread(self._prepare)
            except (OperatorError, OSError) as error:
                self.refused = str(error)
                counters["reloads refused"] += 1
                logger.error("the configuration %s stands: %s", self.config, error)
                continue
            self.refused = ""
            if swap:
                swap()
                self.config = config
                counters["reloads applied"] += 1

    def _prepare(self) -> tuple[str, Callable[[], None] | None]:
        given = self._read()
        config, settings = fingerprint(given), self._adjust(given)
        if keys := needing_a_restart(self._runtime.settings, settings):
            raise OperatorError(f"a change of {', '.join(keys)} needs a restart")
        return config, None if config == self.config else self._runtime.prepare_for(settings)
