"""A copy of the repository, in which Compose is used as the manual says."""

import ctypes
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
COPIED = ".dockerignore pyproject.toml constraints.txt LICENSE README.md contracts services deploy"
READY_S = 300


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}: {done.stdout[-1000:]}{done.stderr[-1500:]}"
    return done.stdout


def add_other_machine(ours, *theirs):
    """A network namespace at the far end of a cable, so that its packets pass the bridge's NAT."""
    run("ip", "netns", "add", "other")
    run("ip", "link", "add", "cable", "up", "type", "veth", "peer", "cable", "netns", "other")
    run("ip", "address", "add", f"{ours}/24", "dev", "cable")
    for address in theirs:
        run("ip", "-n", "other", "address", "add", f"{address}/24", "dev", "cable")
    for link in ("lo", "cable"):
        run("ip", "-n", "other", "link", "set", link, "up")


@contextmanager
def on_other_machine():
    """The sockets that this thread opens meanwhile are that machine's."""

    def enter(namespace):
        assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0

    with open("/proc/thread-self/ns/net") as home, open("/run/netns/other") as other:
        enter(other)
        try:
            yield
        finally:
            enter(home)


class Project:
    def __init__(self, root):
        self.root, self.folder, self.flags = root, root / "deploy/compose", []
        private = shutil.ignore_patterns("__pycache__", ".env", "tls")
        for name in COPIED.split():
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, root / name, ignore=private)
            else:
                shutil.copy(ROOT / name, root)
        run("./make-secrets", cwd=self.folder)

    def __call__(self, *words, **options):
        return run("docker-compose", *self.flags, *words, cwd=self.folder, **options)

    @property
    def variables(self):
        return dict(line.split("=", 1) for line in (self.folder / ".env").read_text().splitlines())

    def set(self, **variables):
        lines = (f"{name}={value}\n" for name, value in (self.variables | variables).items())
        (self.folder / ".env").write_text("".join(lines))

    def up(self):
        """Start all that has our image, since no other can be pulled, and wait for their health."""
        services = yaml.safe_load(self("config"))["services"]
        ours = [name for name, each in services.items() if each["image"].startswith("reprise:")]
        self("up", "--build", "--detach", *ours)
        end = time.monotonic() + READY_S
        for name in (name for name in ours if "healthcheck" in services[name]):
            while not self.is_healthy(name):
                assert time.monotonic() < end, self("logs", "--tail", "20", name, "nats")
                time.sleep(0.5)

    def is_healthy(self, service):
        """With no systemd, podman runs a check only when it is told to."""
        command = ["podman", "healthcheck", "run", f"reprise-{service}-1"]
        return subprocess.run(command, capture_output=True).returncode == 0

    def reprise(self, *words, service="console", **options):
        return self("exec", "-T", service, "reprise", *words, **options)
