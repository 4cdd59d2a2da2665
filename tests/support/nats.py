"""A real nats-server, and services hosted on it in the test's own process."""

import asyncio
import os
import secrets
import subprocess
from contextlib import asynccontextmanager, closing
from functools import cache
from pathlib import Path

from tests.simulation import nats as model

from reprise.cli.processes import end, spawn
from reprise.ops.datadir import DataDir
from reprise.ops.server import nats_server
from reprise.runtime.assembly import Assembly
from reprise.runtime.host import Host
from reprise.runtime.settings import Settings
from reprise.runtime.settings.bus_access import BusAccess

KEY = bytes(range(32))
SETTINGS = Settings(domain="ims.example.net", country="GB")


@cache
def docker_answers():
    """Where nothing points to an engine, no client is loaded and no socket is opened."""
    if (chosen := os.environ.get("REPRISE_TEST_NATS")) in ("bundled", "container"):
        return chosen == "container"
    signs = "/var/run/docker.sock", "~/.docker/contexts", "~/.testcontainers.properties"
    if not os.environ.get("DOCKER_HOST") and not any(Path(s).expanduser().exists() for s in signs):
        return False
    from docker import DockerClient, from_env
    from docker.errors import DockerException
    from testcontainers.core.docker_client import get_docker_host

    try:
        host = get_docker_host()
        by_default = host in (None, os.environ.get("DOCKER_HOST"))
        with closing(
            from_env(timeout=2) if by_default else DockerClient(host, timeout=2)
        ) as client:
            return client.ping()
    except (DockerException, OSError):
        return False


@cache
def server_version():
    said = subprocess.check_output([nats_server.find_program(), "--version"], text=True)
    return said.split()[-1].removeprefix("v")


def which_nats():
    source = "a container, by testcontainers" if docker_answers() else "the bundled binary"
    return f"NATS {server_version()} from {source}"


def any_nats(folder):
    """A server in a container where Docker answers, and the bundled one elsewhere."""
    return _in_container() if docker_answers() else nats(folder)


@asynccontextmanager
async def _in_container():
    from testcontainers.community.nats import NatsContainer

    user, password = nats_server.USER, f"p{secrets.token_hex(24)}"
    container = NatsContainer(f"nats:{server_version()}")
    container.with_command(f"--jetstream --user {user} --pass {password}")
    try:
        await asyncio.to_thread(container.start)
        yield BusAccess((container.nats_uri(),), user, password)
    finally:
        await asyncio.to_thread(container.stop)


@asynccontextmanager
async def nats(folder):
    """The bundled server, with its data in this folder."""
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
    if isinstance(access, model.Server):
        async with _on_the_model(access, wanted, settings, key) as runtime:
            yield runtime
        return
    host = Host(wanted, settings, access, key)
    try:
        await host.start()
        yield host.runtime
    finally:
        await host.stop()


@asynccontextmanager
async def _on_the_model(server, wanted, settings, key):
    assembly = Assembly(wanted, settings, wire := model.Wire(server), key)
    try:
        await model.run(assembly, wire)
        yield assembly.runtime
    finally:
        await assembly.stop()
        wire.cut()
