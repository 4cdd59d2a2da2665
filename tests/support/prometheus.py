"""A real Prometheus, and the queries of `observability/` as Grafana and the rules put them."""

import asyncio
import json
import re
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import httpx
import yaml

from reprise.runtime.ports import claim_port

FILES = Path(__file__).parents[2] / "observability"
DASHBOARDS = {
    path.stem: json.loads(path.read_text()) for path in FILES.glob("grafana/dashboards/*.json")
}
(_RULES,) = yaml.safe_load((FILES / "prometheus/alerts.yml").read_text())["groups"]
ALERTS = {rule["alert"].removeprefix("Reprise"): rule["expr"] for rule in _RULES["rules"]}


def panels(datasource):
    """By their titles."""
    every = [panel for each in DASHBOARDS.values() for panel in each["panels"]]
    assert len({panel["title"] for panel in every}) == len(every)
    return {each["title"]: each for each in every if each["datasource"]["type"] == datasource}


class Prometheus:
    def __init__(self, client):
        self._client = client

    async def query(self, expression, at=None):
        """Pairs of labels and a value."""
        parameters = {"query": expression} | ({"time": f"{at:.3f}"} if at else {})
        answer = await self._client.get("/api/v1/query", params=parameters)
        assert answer.is_success, f"{expression}: {answer.text}"
        return [(row["metric"], float(row["value"][1])) for row in answer.json()["data"]["result"]]

    async def scrape_with(self, *conditions):
        """The time of a scrape that is yet to begin, and in which all of these hold."""
        since, unmet = time.time(), "no scrape"
        while time.time() < since + 40:
            await asyncio.sleep(0.1)
            if (last := await self.query("timestamp(up)")) and (at := last[0][1]) > since:
                unmet = [each for each in conditions if not await self.query(each, at)]
                if not unmet:
                    return at
        raise TimeoutError(unmet)

    async def firing(self, at):
        """The alerts whose condition holds, with the values of their labels. `for` is left out."""
        return {
            " ".join((name, *labels.values()))
            for name, expression in ALERTS.items()
            for labels, _ in await self.query(expression, at)
        }

    async def drawn(self, panel, since, at):
        """Each line's value by its legend, with the time between two scrapes as the interval.

        A rate is multiplied by that time, so that it can be compared with a count.
        """
        lines, window_ms = {}, round(1000 * (at - since)) + 1
        is_rate = panel["fieldConfig"]["defaults"]["unit"] in ("ops", "pps")
        for target in panel["targets"]:
            expression = target["expr"].replace("$__rate_interval", f"{window_ms}ms")
            for labels, value in await self.query(expression, at):
                legend = re.sub(r"\{(\{\w+\})\}", r"\1", target["legendFormat"]).format_map(labels)
                assert legend not in lines
                lines[legend] = value * window_ms / 1000 if is_rate else value
        return lines


@asynccontextmanager
async def running_prometheus(program, folder, target):
    job = {"job_name": "by-any-name", "static_configs": [{"targets": [target]}]}
    config = {"global": {"scrape_interval": "1500ms"}, "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(json.dumps(config))
    with claim_port() as port:
        options = [f"--web.listen-address=127.0.0.1:{port}", "--config.file=prometheus.yml"]
        options += ["--storage.tsdb.path=series", "--log.level=error"]
        process = await asyncio.create_subprocess_exec(program, *options, cwd=folder)
        try:
            origin = f"http://127.0.0.1:{port}"
            async with httpx.AsyncClient(base_url=origin, trust_env=False, timeout=20) as client:
                await _until_ready(client)
                yield Prometheus(client)
        finally:
            process.kill()
            await process.wait()


async def _until_ready(client):
    async with asyncio.timeout(30):
        while True:
            with suppress(httpx.ConnectError):
                if (await client.get("/-/ready")).is_success:
                    return
            await asyncio.sleep(0.05)
