"""What `reprise run` takes from its surroundings, and what it says when that is wrong."""

import asyncio
import json
import sys
from contextlib import AsyncExitStack

import pytest
from tests.deploy.pods import http_get
from tests.support.nats import KEY, nats

from reprise.cli.options import UsageError
from reprise.cli.processes import end, spawn
from reprise.cli.run import _advertising, _probes_at
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.probes import Health, serve_probes
from reprise.runtime.bus.connection import Connection, inbox_prefix
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import Settings
from reprise.runtime.settings.bus_access import BusAccess


def test_credentials_come_from_a_file_unless_the_address_has_some(monkeypatch, tmp_path):
    (tmp_path / "password").write_text("from a file\r\n")
    monkeypatch.setenv("REPRISE_NATS_USER", "hss")
    monkeypatch.setenv("REPRISE_NATS_PASSWORD_FILE", str(tmp_path / "password"))
    assert BusAccess.from_url("tls://bus") == BusAccess(("tls://bus:4222",), "hss", "from a file")
    assert BusAccess.from_url("tls://me:mine@bus").password == "mine"


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({"USER": "hss"}, "exactly one of"),
        ({"PASSWORD": "s3cret"}, "exactly one of"),
        ({"USER": "hss", "PASSWORD": "s3cret", "PASSWORD_FILE": "x"}, "exactly one of"),
        ({"USER": "hss", "PASSWORD_FILE": "s3cret"}, "No such file"),
        ({"CA_FILE": "missing.crt"}, "No such file"),
        ({"CA_FILE": __file__}, "no PEM certificate"),
    ],
)
def test_a_wrong_variable_is_named_and_no_password_shown(monkeypatch, variables, complaint):
    for name, value in variables.items():
        monkeypatch.setenv(f"REPRISE_NATS_{name}", value)
    with pytest.raises(OperatorError, match=complaint) as caught:
        Connection(BusAccess.from_url("tls://127.0.0.1"), "test")
    assert "REPRISE_NATS_" in str(caught.value) and "s3cret" not in str(caught.value)


def test_a_users_name_stays_one_token_of_its_inbox():
    assert inbox_prefix("a.b *>") == "_INBOX.a_b___"


@pytest.mark.parametrize("text", ["edge.example.net", "0.0.0.0", "192.0.2.1,192.0.2.2", ","])
def test_an_address_that_cannot_be_advertised_is_refused(text):
    with pytest.raises(UsageError, match="REPRISE_ADVERTISE"):
        _advertising(Settings(domain="example.net"), text)


@pytest.mark.parametrize("text", ["8081", "localhost:8081", "127.0.0.1", "127.0.0.1:70000"])
def test_probes_need_an_address_and_a_port(text):
    with pytest.raises(UsageError, match="IP:PORT"):
        _probes_at(text)


async def test_probes_tell_alive_from_ready_and_outlast_what_is_no_request():
    async with serve_probes("127.0.0.1", 0, lambda: Health("waiting")) as port:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"\xff\r\n\r\n")
        assert (await reader.read()).startswith(b"HTTP/1.1 404")
        writer.close()
        assert await http_get("127.0.0.1", port, "/healthz") == (200, "waiting\n")
        assert await http_get("127.0.0.1", port, "/readyz?verbose") == (503, "waiting\n")
        with pytest.raises(OperatorError, match="cannot answer probes"):
            await serve_probes("127.0.0.1", port, lambda: Health("")).__aenter__()


async def test_a_worker_tells_of_a_lost_bus_by_its_probes_and_in_json(tmp_path):
    (config := tmp_path / "network.toml").write_text('domain = "example.net"')
    (key := tmp_path / "master.key").write_text(KEY.hex())

    async def until_it_is(*wanted):
        async with asyncio.timeout(20):
            while await http_get("127.0.0.1", port, "/readyz") != wanted:
                pass

    async with AsyncExitStack() as stack:
        port = stack.enter_context(claim_port())
        async with nats(tmp_path / "data") as access:
            given = {"CONFIG": config, "KEY_FILE": key, "NATS": access.urls[0]}
            given |= {"NATS_USER": access.user, "NATS_PASSWORD": access.password}
            variables = [f"REPRISE_{name}={value}" for name, value in given.items()]
            command = ["env", *variables, sys.executable, "-m", "reprise", "run", "pcscf"]
            options = ["--log-format", "json", "--probes", f"127.0.0.1:{port}"]
            worker = await spawn([*command, *options], stderr=asyncio.subprocess.PIPE)
            stack.push_async_callback(end, worker, 10)
            assert await worker.stdout.readline() == b"ready\n"
            await until_it_is(200, "serving\n")
        await until_it_is(503, "waiting for the bus\n")
        assert (await http_get("127.0.0.1", port, "/healthz"))[0] == 200
        async with nats(tmp_path / "data"):
            await until_it_is(200, "serving\n")
            await end(worker, 10)
    lines = [json.loads(line) async for line in worker.stderr]
    assert worker.returncode == 0
    assert {tuple(line) for line in lines} == {("time", "level", "process", "logger", "message")}
    assert ("pcscf", "bus: connected again") in [(x["process"], x["message"]) for x in lines]
