"""The log as a function has it under `log.reader`: it reads through the reader, by kind."""

from typing import Any

from msgspec.structs import replace

from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.bus import Bus
from reprise.runtime.log.streams import THE_LOG, Query, Stored, Streams
from reprise_contracts.bus import subjects


class ConfinedStreams(Streams):
    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        self.bus = bus

    def _getter(self, call: str, stream: str, query: Query) -> str:
        if stream != subjects.LOG_STREAM:
            return super()._getter(call, stream, query)
        wanted = str(query.get("last_by_subj") or query["next_by_subj"])
        return subjects.read(subjects.kind_in(wanted), of_leader=call != "DIRECT.GET")

    async def at(self, subject: str, sequence: int, *, hurried: bool = False) -> Stored:
        """The reader takes no question that names only a sequence."""
        found = await self.get(next_by_subj=subject, seq=sequence, hurried=hurried)
        return found if found.sequence == sequence else replace(found, sequence=0, data=b"")

    async def declare(self, config: dict[str, Any], verb: str = "CREATE") -> None:
        """Left to others: whoever may make or change a stream can have the log copied."""
        if verb == "CREATE":
            raise UnavailableError(THE_LOG, "has not been made yet by the reader or the HSS")
