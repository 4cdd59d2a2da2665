"""The image and the Compose file, as far as they can be checked with no container."""

import asyncio
import re
import subprocess
from itertools import takewhile
from pathlib import Path

import msgspec
import yaml

from reprise.cli.main import _app
from reprise.cli.run import SERVICES, _name
from reprise.ops import config
from reprise.ops.datadir import parse_key
from reprise.runtime.base.probes import Health, serve_probes
from reprise.runtime.settings import Listen

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "deploy/compose"
TEXT = (FOLDER / "compose.yaml").read_text()
CONTAINERS = yaml.safe_load(TEXT)["services"]


def test_the_dockerfile_lints_copies_what_exists_and_drops_root(checker):
    linted = checker("hadolint", dockerfile := ROOT / "deploy/Dockerfile")
    assert linted.returncode == 0, linted.stdout
    allowed = (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY ([^-].*) \S+$", dockerfile.read_text(), re.M):
        assert all((ROOT / path).exists() and f"!{path}" in allowed for path in line.split())
    assert re.findall(r"^USER (.*)", dockerfile.read_text(), re.M) == ["10001:10001"]


def test_compose_mounts_what_exists_and_publishes_on_loopback():
    for container in CONTAINERS.values():
        for volume in container.get("volumes", ()):
            assert not volume.startswith(".") or (FOLDER / volume.partition(":")[0]).exists()
        for port in container.get("ports", ()):
            assert re.sub(r"\$\{\w+:-(.*?)\}", r"\1", port).startswith("127.0.0.1:")


def test_compose_runs_every_service_of_its_configuration():
    settings, running = config.load(FOLDER / "network.toml"), set()
    for container in CONTAINERS.values():
        if (command := container.get("command", [""]))[0] == "run":
            _, bound, _ = _app(command).parse_args(command, exit_on_error=False)
            running |= {_name(each, bound.kwargs.get("name"), settings) for each in bound.args}
    assert {name for name, each in CONTAINERS.items() if "profiles" in each} == {
        "diameter",
        "media",
        "mrf",
        "policy",
        "smpp",
        "ut",
    }
    assert running == SERVICES.keys() - {"scscf", "reader"} | {s.name for s in settings.scscf}


def test_every_secret_of_compose_is_made_once_and_has_no_default(tmp_path):
    def made():
        subprocess.run([FOLDER / "make-secrets", tmp_path], check=True, capture_output=True)
        return dict(line.split("=") for line in (tmp_path / ".env").read_text().split())

    secrets = made()
    assert made() == secrets and len(set(secrets.values())) == len(secrets)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert parse_key(secrets.pop("REPRISE_MASTER_KEY"), ".env")
    assert set(re.findall(r"\$\{(\w+):\?", TEXT)) == secrets.keys()
    assert set(re.findall(r"\$\{(\w+):?-", TEXT)) == {"SIP_ADDRESS", "AMR"}


def test_compose_publishes_every_listener_from_the_container_that_has_it():
    owners = {"http": "console", "held": "lrf", "lost": "lrf", "n5": "policy"}
    owners |= {name: name for name in ("diameter", "ut", "smpp")}
    pattern = r'^(?:# )?(\w+) = "0\.0\.0\.0:(\d+)" *(?:# (.*))?$'
    listeners = re.findall(pattern, (FOLDER / "network.toml").read_text(), re.M)
    fields = {field.name for field in msgspec.structs.fields(Listen)}
    assert {key for key, *_ in listeners} == fields - {"advertise", "floating", "alive_file"}
    for key, port, how in listeners:
        owner = owners.get(key, "edge")
        (name,) = (name for name, each in CONTAINERS.items() if owner in each.get("command", ()))
        container = CONTAINERS[name]
        assert "default" in container["networks"], "an internal network publishes nothing"
        if how.endswith(".yaml"):
            container = yaml.safe_load((FOLDER / how).read_text())["services"][name]
        elif how:
            assert container["profiles"] == [how.removeprefix("--profile ")]
        inner = {each.rpartition(":")[2].removesuffix("/tcp") for each in container["ports"]}
        assert {port, *([f"{port}/udp"] if key in ("sip", "trunk") else [])} <= inner, key


async def test_the_health_check_says_what_the_probe_does():
    async def check(port):
        command = [ROOT / "deploy/is-ready", str(port)]
        done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        return done.returncode, done.stdout

    states = iter([Health("serving", ready=True), Health("waiting for the bus")])
    async with serve_probes("127.0.0.1", 0, lambda: next(states)) as port:
        assert await check(port) == (0, "serving\n")
        assert await check(port) == (1, "waiting for the bus\n")


def test_each_container_gets_the_keys_of_its_own_services_and_not_the_master_key():
    assert [name for name, each in CONTAINERS.items() if "secrets" in each] == ["keyring"]
    written = dict(volume.split(":")[:2] for volume in CONTAINERS["keyring"]["volumes"])
    for container in CONTAINERS.values():
        if (command := container.get("command", [""]))[0] == "run":
            services = takewhile(SERVICES.__contains__, command[1:])
            (share,) = (each for each in container["volumes"] if each.startswith("keys-"))
            assert written[share.removesuffix(":/run/keys:ro")] == f"/shares/{'+'.join(services)}"
