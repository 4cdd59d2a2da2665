"""`reprise up` and `reprise status`, as an operator meets them."""

import signal
import socket
import sys

import nats
import pytest

from reprise.cli.scratch import ScratchNetwork, run_command, until
from reprise.runtime.datadir import DataDir
from reprise.runtime.ports import claim_port

INSTANCES = {"nats", "edge", "pcscf", "icscf", "scscf-a", "scscf-b", "hss"}
ALICE = "number,user,password\n+447700900001,alice,alice-secret\n"


@pytest.fixture(scope="module")
async def network(tmp_path_factory):
    async with ScratchNetwork(tmp_path_factory.mktemp("up"), {}, ALICE) as network:
        yield network


async def states(network):
    return {row["name"]: row["state"] for row in (await network.cli("status", "--json")).json()}


async def refusal(folder, config):
    """What `up` says to this configuration, having changed nothing."""
    (folder / "network.toml").write_text(config)
    result = await run_command("up", "--config", folder / "network.toml", "--data", folder / "data")
    assert (result.returncode, result.stdout) == (1, "")
    assert not (folder / "data").exists()
    (line,) = result.stderr.splitlines()
    return line


def bus_url(network):
    bus = DataDir(network.data).bus()
    return bus.urls[0].replace("//", f"//{bus.user}:{bus.password}@")


async def test_up_tells_what_to_type_into_a_phone_and_no_secret(network):
    output = network.output.read_text()
    assert network.domain in output and "{}:{}".format(*network.sip) in output
    assert "alice-secret" not in output and DataDir(network.data).bus().password not in output


async def test_status_lists_each_instance_with_its_process(network):
    rows = (await network.cli("status", "--json")).json()
    assert {(row["name"], row["pid"], row["state"]) for row in rows} == {
        (name, *network.pids(name), "running") for name in INSTANCES
    }
    assert len({row["pid"] for row in rows}) == len(INSTANCES) - 1  # two CSCFs share one


async def test_status_needs_only_the_address_of_the_bus(network):
    rows = (await run_command("status", "--json", "--nats", bus_url(network))).json()
    assert {row["name"] for row in rows if row["state"] == "running"} == INSTANCES


async def test_the_bundled_bus_lets_no_stranger_in(network):
    with pytest.raises(nats.errors.Error, match="Authorization"):
        await nats.connect(DataDir(network.data).bus().urls[0], allow_reconnect=False)


async def test_a_second_up_on_the_same_folder_is_refused(network):
    pids = network.pids()
    result = await network.cli("up", "--config", network.config)
    assert result.returncode == 1 and "already running" in result.stderr
    assert network.pids() == pids


@pytest.mark.parametrize("kind", [socket.SOCK_DGRAM, socket.SOCK_STREAM], ids=["UDP", "TCP"])
async def test_a_port_in_use_is_named(tmp_path, kind):
    with claim_port() as port, socket.socket(type=kind) as squatter:
        squatter.bind(("127.0.0.1", port))
        line = await refusal(tmp_path, f'domain = "a.example"\nlisten.sip = "127.0.0.1:{port}"')
    assert f"127.0.0.1:{port}" in line and "in use" in line


async def test_a_wrong_setting_is_named(tmp_path):
    line = await refusal(tmp_path, 'domain = "a.example"\n[registration]\nmax_expire = 5')
    assert "network.toml" in line and "max_expire" in line


async def test_an_outside_bus_that_is_away_is_named(tmp_path):
    with claim_port() as sip, claim_port() as bus:
        config = f'domain = "a.example"\nlisten.sip = "127.0.0.1:{sip}"\n'
        line = await refusal(tmp_path, f'{config}bus.url = "nats://u:secret@127.0.0.1:{bus}"')
    assert f"127.0.0.1:{bus}" in line and "secret" not in line


@pytest.mark.parametrize(
    ("args", "status", "advice"),
    [
        (["status"], 2, "--data DIR"),
        (["up"], 2, "--config"),
        (["stats"], 2, "status"),
        (["status", "--data", "/nonexistent"], 1, "reprise up"),
    ],
)
async def test_a_mistake_gets_one_line_of_advice(args, status, advice):
    result = await run_command(*args)
    (line,) = result.stderr.splitlines()
    assert result.returncode == status and advice in line


async def test_what_dies_is_restarted_and_ctrl_c_ends_everything(tmp_path):
    async with ScratchNetwork(tmp_path) as network:
        for name in ("scscf-a", "nats"):
            await network.kill(name)
            await until(lambda name=name: network.pids(name))
        network.freeze("hss")
        network.process.send_signal(signal.SIGINT)
        assert await network.process.wait() == 0
        assert network.pids() == []


async def test_status_tells_the_dead_from_the_frozen_and_sees_a_replacement(tmp_path):
    async with ScratchNetwork(tmp_path, restart=False) as network:
        await network.kill("scscf-a")
        network.freeze("scscf-b")
        running = dict.fromkeys(INSTANCES, "running")
        assert await states(network) == running | {"scscf-a": "stopped", "scscf-b": "unresponsive"}
        network.thaw("scscf-b")
        await network.start("scscf", "scscf-a")
        assert await states(network) == running


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's parent-death signal")
async def test_killing_up_leaves_no_process_and_loses_no_subscriber(tmp_path):
    async with ScratchNetwork(tmp_path, {}, ALICE) as network:
        network.freeze("edge")
        network.process.kill()
        await until(lambda: not network.pids())
        assert "no network is running" in (await network.cli("status")).stderr
        await network.restart()
        assert "+447700900001" in (await network.cli("subscribers", "list")).stdout


async def test_three_replicas_run_on_three_servers_and_stay_three(tmp_path):
    async with ScratchNetwork(tmp_path, {"log": {"replicas": 3}}, ALICE) as network:
        names = INSTANCES - {"nats"} | {"nats-1", "nats-2", "nats-3"}
        assert await states(network) == dict.fromkeys(names, "running")
    network.config.write_text(network.config.read_text().replace('"replicas" = 3', "replicas = 1"))
    result = await network.cli("up", "--config", network.config)
    assert result.returncode == 1 and "replicas = 3" in result.stderr
