"""The image and the Compose file, as far as they can be checked with no container."""

import re
import subprocess
from pathlib import Path

import yaml

from reprise.cli.main import _app
from reprise.cli.run import SERVICES, _name
from reprise.ops import config
from reprise.ops.datadir import parse_key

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
    assert running == SERVICES.keys() - {"scscf"} | {s.name for s in settings.scscf}


def test_every_secret_of_compose_is_made_once_and_has_no_default(tmp_path):
    def made():
        subprocess.run([FOLDER / "make-secrets", tmp_path], check=True, capture_output=True)
        return dict(line.split("=") for line in (tmp_path / ".env").read_text().split())

    secrets = made()
    assert made() == secrets and len(set(secrets.values())) == len(secrets)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert parse_key(secrets.pop("REPRISE_MASTER_KEY"), ".env")
    assert set(re.findall(r"\$\{(\w+):\?", TEXT)) == secrets.keys()
    assert set(re.findall(r"\$\{(\w+):?-", TEXT)) == {"SIP_ADDRESS"}
