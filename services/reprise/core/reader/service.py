"""Passes reads on to JetStream, if they stay within the kind that their subject names.

JetStream's gets name the record in their body, where NATS's permissions do not look. A read that is
sent here has its kind in the subject, where they do. The server answers the asker itself, so no
record passes through this service, and it has no state and no key.
"""

import logging

import msgspec
from msgspec import Struct

from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.bus.wire import Message
from reprise.runtime.service import Runtime, Service
from reprise_contracts.bus import subjects
from reprise_contracts.log.aka import SIMS
from reprise_contracts.log.catalogue import AGGREGATES
from reprise_contracts.log.subscription import SUBSCRIPTIONS

logger = logging.getLogger(__name__)

_KINDS = AGGREGATES.keys() - {SUBSCRIPTIONS.kind, SIMS.kind}
_ROUTES = {
    subjects.read(kind, of_leader=of_leader): (f"{subjects.LOG}.{kind}.", call)
    for kind in _KINDS
    for of_leader, call in ((True, "STREAM.MSG.GET"), (False, "DIRECT.GET"))
}


class Get(Struct, omit_defaults=True, forbid_unknown_fields=True):
    last_by_subj: str = ""
    next_by_subj: str = ""
    seq: int = 0
    batch: int = 0
    max_bytes: int = 0

    def is_within(self, prefix: str) -> bool:
        if self.last_by_subj:
            return self == Get(self.last_by_subj) and self.last_by_subj.startswith(prefix)
        return self.next_by_subj.startswith(prefix)


_decode = msgspec.json.Decoder(Get).decode


class Reader(Service):
    service = "reader"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._wire, self._notices = runtime.bus.wire, Notices(logger)
        self._subscription = b""

    async def start(self) -> None:
        self._subscription = self._wire.subscribe(f"{subjects.READ}.>", self._on_read, "workers")
        await self._wire.flush()

    async def drain(self) -> None:
        if self._subscription:
            self._wire.unsubscribe(self._subscription, at_once=False)

    def _on_read(self, message: Message) -> None:
        try:
            (prefix, call), get = _ROUTES[message.subject], _decode(message.data)
            if get.is_within(prefix):
                # Written anew, so that the server cannot read it otherwise than we have.
                subject = f"{self._wire.jetstream}.{call}.{subjects.LOG_STREAM}"
                self._wire.publish(subject, msgspec.json.encode(get), message.reply)
                return
        except (KeyError, ValueError):
            pass
        self.runtime.bus.counters["poison_events"] += 1
        self._notices.log(logging.WARNING, "refused", f"refused a read on {message.subject!r}")
