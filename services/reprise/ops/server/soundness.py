"""Whether the bundled log is whole: judged before a server may open it, and watched while it runs.

`nats/reached.json` says how far the log has been, so that one that has gone backwards is known.
"""

import asyncio
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from reprise.ops.datadir import DataDir
from reprise.ops.server import blocks
from reprise.runtime.base.clock import now
from reprise.runtime.base.private import write_private
from reprise.runtime.log.streams import Streams
from reprise_contracts.time import iso


class Reached(Struct, frozen=True, omit_defaults=True):
    sequence: int = 0
    loss: str = ""  # that a running server has reported, and has made final


class Soundness:
    def __init__(self, data: DataDir) -> None:
        self._data, self._folder = data, data.path / "nats"
        self._file = self._folder / "reached.json"

    @property
    def has_begun(self) -> bool:
        return self._file.exists()

    @property
    def loss(self) -> str:
        return self._reached().loss

    def fault(self, node: str, *, alone: bool) -> str:
        """Why this server's copy must not be opened. One of a cluster may well be behind."""
        reached, store = self._reached(), self._folder / node
        last, damage = 0, None
        for each in blocks.read(store):
            if isinstance(each, blocks.Damage):
                damage = damage or each
            elif damage:
                return _described(damage)
            else:
                last = max(last, each.sequence)
        # Damage with nothing after it may be a write that a crash tore, and nobody relied on.
        if last < (known := max(blocks.last_indexed(store), reached.sequence if alone else 0)):
            cause = _described(damage) if damage else f"{blocks.folder_in(store)} has lost its end"
            return f"{cause}: the log ends at record {last}, and has had {known}"
        return reached.loss

    def advice(self, fault: str) -> str:
        data = self._data.path
        return (
            f"THE LOG IS DAMAGED, and is not opened: {fault}. With the network stopped, put a "
            f"backup in its place: `reprise restore FILE --replace --data {data}`. To make one "
            f"of all that is intact: `reprise backup FILE --salvage --data {data}`. Neither "
            "changes the damaged files."
        )

    def set_aside(self, *nodes: str) -> Path:
        """Gives where their files are kept."""
        kept = self._data.path / f"damaged-{iso(now()).replace(':', '')}"
        kept.mkdir(mode=0o700, exist_ok=True)
        for node in nodes:
            with suppress(FileNotFoundError):
                (self._folder / node).rename(kept / node)
        return kept

    def forget(self) -> None:
        """Another log is about to take this one's place."""
        self._file.unlink(missing_ok=True)

    async def check(self, streams: Streams) -> str:
        """Note how far the running log is. Gives the loss, if it has had one."""
        reached = self._reached()
        if reached.loss or not (info := await streams.info()):
            return reached.loss
        last, lost = info["state"]["last_seq"], info["state"].get("lost", {}).get("msgs") or []
        found = Reached(max(last, reached.sequence))
        if count := sum(sequence <= reached.sequence for sequence in lost):
            found = Reached(found.sequence, f"NATS has dropped {count} records that it cannot read")
        elif last < reached.sequence and not info.get("cluster", {}).get("replicas"):
            found = Reached(found.sequence, f"it has gone back from {found.sequence} to {last}")
        if found != reached:
            with suppress(OSError):  # a full disk, on which the log does not grow either
                await asyncio.to_thread(write_private, self._file, msgspec.json.encode(found))
        return found.loss

    def _reached(self) -> Reached:
        try:
            return msgspec.json.decode(self._file.read_bytes(), type=Reached)
        except (OSError, ValueError):
            return Reached()


def _described(damage: blocks.Damage) -> str:
    return f"{damage.size:,} bytes of {damage.file} cannot be read, from byte {damage.offset:,}"
