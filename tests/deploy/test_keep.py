"""`reprise keep --follow`, as an edge's pod runs it."""

import asyncio
import os
import signal
import sys
from asyncio.subprocess import PIPE
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from tests.support.nats import KEY, nats

from reprise.cli.processes import end, spawn
from reprise.runtime.ports import claim_port

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]


def only_child_of(pid):
    (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(child)


async def keep(folder, *options):
    (key := folder / "master.key").write_text(KEY.hex())
    files = ["--config", folder / "network.toml", "--key-file", key]
    return await spawn([sys.executable, "-m", "reprise", "keep", *files, *options], stderr=PIPE)


async def test_a_successor_has_the_connections_and_follows_the_configuration(tmp_path):
    async def told(words):
        while words not in (line := (await keeper.stderr.readline()).decode()):
            assert line

    async with AsyncExitStack() as stack:
        port, access = stack.enter_context(claim_port()), nats(tmp_path / "data")
        access = await stack.enter_async_context(access)
        settings = f'domain = "example.net"\nlisten.sip = "127.0.0.1:{port}"\n'
        (config := tmp_path / "network.toml").write_text(settings)
        url = access.urls[0].replace("//", f"//{access.user}:{access.password}@")
        keeper = await keep(tmp_path, "--follow", "--nats", url)
        stack.push_async_callback(end, keeper, 15)
        assert await keeper.stdout.readline() == b"ready\n"

        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        stack.callback(writer.close)
        for _ in range(2):
            writer.write(b"\r\n\r\n")
            assert await reader.readexactly(2) == b"\r\n"
            os.kill(only_child_of(only_child_of(keeper.pid)), signal.SIGKILL)
            await told("edge stopped (signal 9); restarting it")
        writer.write(b"\r\n\r\n")
        assert await reader.readexactly(2) == b"\r\n"

        (draft := tmp_path / "draft").write_text(settings + 'country = "GB"')
        draft.replace(config)
        await told("a change of country needs a restart")
    assert keeper.returncode == 0


async def test_an_edge_that_cannot_start_gets_no_successor(tmp_path):
    (tmp_path / "network.toml").write_text('domain = "example.net"')
    keeper = await keep(tmp_path, "--name", "other", "--nats", "nats://127.0.0.1:1")
    _, errors = await keeper.communicate()
    assert keeper.returncode == 1 and b"say which edge to be" in errors
