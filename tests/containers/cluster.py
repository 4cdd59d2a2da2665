"""A release of the chart on the node of `tests/tools/with-kubernetes`, and calls that load it."""

import asyncio
import json
import time
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import yaml
from tests.deploy.pods import http_get
from tests.support.ims import call

NODE = "10.200.0.1"
CHART = Path(__file__).resolve().parents[2] / "deploy/helm/reprise"


async def run(*command, given="", check=True):
    """What it prints, on both streams."""
    process = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, stderr=PIPE)
    out, errors = (each.decode() for each in await process.communicate(given.encode()))
    assert bool(process.returncode) != check, f"{command}: {process.returncode}\n{out}{errors}"
    return out, errors


async def kubectl(*arguments, **options):
    return (await run("kubectl", *arguments, **options))[0]


async def eventually(condition, timeout_s=120):
    """For what sends no event that a test could wait for."""
    async with asyncio.timeout(timeout_s):
        while not (found := await condition()):
            await asyncio.sleep(0.5)
    return found


class Release:
    def __init__(self, values):
        self.values = values

    async def helm(self, verb, *flags, check=True, **changes):
        """The changed values are kept if Helm takes them. Gives what it says of failures."""
        values = self.values | changes
        files = ["-f", CHART / "values-one-node.yaml", "-f", "-"]
        command = ["helm", verb, "ims", CHART, *files, "--wait", "--timeout", "10m", *flags]
        _, errors = await run(*command, given=yaml.safe_dump(values), check=check)
        if check:
            self.values = values
        return errors

    async def reprise(self, *arguments, **options):
        """Runs the command where the manual says. It must print nothing but its result."""
        inside = ["exec", "-i", "deploy/ims-console", "--", "reprise"]
        out, errors = await run("kubectl", *inside, *arguments, **options)
        assert not errors
        return out

    async def pods(self, selector="app.kubernetes.io/component notin (check, upgrade)"):
        found = json.loads(await kubectl("get", "pods", "-o", "json", "-l", selector))["items"]
        return {
            pod["metadata"]["name"]: pod
            for pod in found
            if "deletionTimestamp" not in pod["metadata"]
        }

    async def containers(self):
        """By pod. Another id means that the pod was replaced, or its container restarted."""
        pods = await self.pods()
        return {
            name: pod["status"]["containerStatuses"][0]["containerID"] for name, pod in pods.items()
        }

    async def until_ready(self):
        async def ready():
            found = json.loads(await kubectl("get", "deploy,sts", "-o", "json"))["items"]
            return all(x["status"].get("readyReplicas") == x["spec"]["replicas"] for x in found)

        await eventually(ready, 300)

    async def secret(self, name):
        return json.loads(await kubectl("get", "secret", name, "-o", "json"))["data"]


class Watched:
    """Two phones that call through one edge without end, and when that edge did not serve."""

    def __init__(self, caller, callee, probes_port):
        self._phones, self._probes_port = (caller, callee), probes_port
        self.made, self.failed, self.away = 0, [], []
        self._stopping = False

    async def another_call(self):
        """One that began after now."""
        wanted = self.made + 2
        async with asyncio.timeout(90):
            while self.made < wanted:
                await asyncio.sleep(0.05)

    @property
    def failed_while_serving(self):
        """An edge stops listening a moment before its probes show it."""
        return [
            error
            for began, ended, error in self.failed
            if not any(began <= at <= ended + 1 for at in self.away)
        ]

    async def _call(self):
        while not self._stopping:
            began = time.monotonic()
            try:
                await call(*self._phones)
                self.made += 1
            except Exception as error:
                self.failed.append((began, time.monotonic(), error))
            await asyncio.sleep(0.2)

    async def _probe(self):
        while not self._stopping:
            status = 0
            with suppress(OSError, IndexError):
                status, _ = await http_get(NODE, self._probes_port, "/readyz")
            if status != 200:
                self.away.append(time.monotonic())
            await asyncio.sleep(0.1)

    @asynccontextmanager
    async def calling(self):
        tasks = asyncio.gather(self._call(), self._probe())
        try:
            await self.another_call()
            yield self
            await self.another_call()
        finally:
            self._stopping = True
            await tasks
            away_s = self.away[-1] - self.away[0] if self.away else 0
            print(f"{self.made} calls made, {len(self.failed)} failed; edge away {away_s:.1f} s")
