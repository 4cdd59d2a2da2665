"""A real nats-server, and services hosted on it in the test's own process."""

import os
from contextlib import asynccontextmanager

from reprise.cli.processes import end, spawn
from reprise.runtime import nats_server
from reprise.runtime.datadir import DataDir
from reprise.runtime.host import Host
from reprise.runtime.settings import Settings

KEY = bytes(range(32))
SETTINGS = Settings(domain="ims.example.net", country="GB")


@asynccontextmanager
async def nats(folder):
    data = DataDir(folder)
    data.create()
    bundled = nats_server.BundledNats(data, 1)
    with bundled.configured() as cluster, open(os.devnull, "wb") as quiet:
        process = await spawn(bundled.command(cluster.nodes[0]), stderr=quiet)
        try:
            await nats_server.serving(cluster)
            yield cluster.access
        finally:
            await end(process, 10)


@asynccontextmanager
async def hosted(access, *services, settings=SETTINGS, key=KEY):
    """Each service is a class, or a class and a name. Gives their runtime."""
    wanted = [each if isinstance(each, tuple) else (each, each.service) for each in services]
    host = Host(wanted, settings, access, key)
    try:
        await host.start()
        yield host.runtime
    finally:
        await host.stop()
