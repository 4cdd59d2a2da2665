"""Looking into a network's log from outside."""

import gzip
from contextlib import asynccontextmanager, suppress

from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.runtime.log import decode
from reprise_contracts.bus import subjects
from reprise_contracts.log.catalogue import AGGREGATES


@asynccontextmanager
async def log_of(network):
    async with connect(DataDir(network.data).bus()) as operator:
        yield operator.log


async def records(log, pattern=f"{subjects.LOG}.>"):
    """Each as its aggregate and its `Record`."""
    found = []
    async for stored in log.read(pattern):
        aggregate = AGGREGATES[subjects.kind_in(stored.subject)]
        found.append((aggregate, decode(aggregate, stored)))
    return found


def unpacked(backup):
    return gzip.decompress(backup.read_bytes())


def contents(network):
    """Of each file in the data folder. The server writes some under a name that it then changes."""
    found = {}
    for path in network.data.rglob("*"):
        with suppress(FileNotFoundError, IsADirectoryError):
            found[path] = path.read_bytes()
    return found
