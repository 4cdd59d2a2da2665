"""A running network, as a real Prometheus and an OTLP receiver see it."""

import asyncio
import json
import subprocess
from pathlib import Path

import httpx
import msgspec
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from tests.support.ims import Ims, call, connect, hang_up
from tests.support.nats import hosted, nats

from reprise.cli.scratch import ScratchNetwork, until
from reprise.ops.monitoring.tracing import export_for_ever
from reprise.runtime.base.clock import now
from reprise.runtime.ports import claim_port
from reprise.runtime.service import Service
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Party
from reprise_contracts.journal import Batch, Transaction, trace_id
from reprise_contracts.sip.flow import Flow

FILES = Path(__file__).parents[2] / "observability"


def test_each_alert_fires_when_it_should_and_only_then(tool):
    for command in ("check config prometheus.yml", "test rules alerts.test.yml"):
        subprocess.run([tool("promtool"), *command.split()], cwd=FILES / "prometheus", check=True)


async def collecting(spans, port=0):
    async def receive(reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        body = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
        for group in ExportTraceServiceRequest.FromString(body).resource_spans:
            resource = {each.key: each.value.string_value for each in group.resource.attributes}
            for span in group.scope_spans[0].spans:
                spans.add((span.trace_id.hex(), resource["service.name"], span.name))
        writer.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    return await asyncio.start_server(receive, "127.0.0.1", port)


async def test_traces_wait_in_the_journal_while_the_collector_is_away(tmp_path, monkeypatch):
    class Exporting(Service):
        service = "exporting"

    spans, calls = set(), ["first", "second", "third"]
    phone = Party(Flow("edge", "udp", "127.0.0.1", 5062))
    with claim_port() as port:
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_TIMEOUT", "0.5")
        async with nats(tmp_path / "data") as access, hosted(access, Exporting) as runtime:
            exporting = runtime.bus.tasks.spawn(export_for_ever(runtime))
            for call_id in calls:
                request = (call_id, "INVITE", 1, False, "<tel:20>", "tel:21")
                done = Transaction("ab" * 10, "edge", *request, phone, now(), now(), 200, ())
                batch = msgspec.msgpack.encode(Batch("edge", [], [done]))
                await runtime.log.streams.append(subjects.journal("edge"), batch, {})
            await until(lambda: runtime.bus.counters["trace_batches failed"] >= 2, 20)
            async with await collecting(spans, port):
                await until(lambda: runtime.bus.counters["trace_batches exported"] == 3, 20)
            exporting.cancel()
    assert spans == {(trace_id(each), "edge", "INVITE") for each in calls}


async def test_calls_become_traces_and_fill_every_dashboard(tool, tmp_path, monkeypatch):
    program, spans = tool("prometheus"), set()
    receiver = await collecting(spans)
    endpoint = f"http://127.0.0.1:{receiver.sockets[0].getsockname()[1]}"
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint)
    monkeypatch.setenv("OTEL_TRACES_SAMPLER", "always_off")
    with claim_port() as http, claim_port() as trunk, claim_port() as sos, claim_port() as web:
        settings = {
            "listen": {"http": f"127.0.0.1:{http}", "trunk": f"127.0.0.1:{trunk}"},
            "psap": [{"name": "city", "uri": f"sip:sos@127.0.0.1:{sos}"}],
            "emergency": {"deadline": 5},
        }
        job = {"job_name": "reprise", "static_configs": [{"targets": [f"127.0.0.1:{http}"]}]}
        config = {"global": {"scrape_interval": "2s"}, "scrape_configs": [job]}
        (tmp_path / "prometheus.yml").write_text(json.dumps(config))
        options = [f"--web.listen-address=127.0.0.1:{web}", "--config.file=prometheus.yml"]
        options.append("--storage.tsdb.path=series")
        prometheus = await asyncio.create_subprocess_exec(program, *options, cwd=tmp_path)
        try:
            network = ScratchNetwork(tmp_path / "ims", settings)
            async with receiver, network, Ims(network) as ims:
                alice, bob = await ims.registered("alice", "bob")
                psap = await ims.agent("sip:sos@127.0.0.1", port=sos, proxy=("127.0.0.1", trunk))
                ordinary = trace_id((await call(alice, bob)).call_id)
                outgoing, _ = await connect(alice, psap, "urn:service:sos")
                await hang_up(outgoing, psap)
                emergency = trace_id(outgoing.request.call_id)
                await until(lambda: (emergency, "edge", "BYE") in spans, 20)
                assert {"edge", "pcscf", "ecscf"} <= {s for t, s, _ in spans if t == emergency}
                assert ordinary not in {trace for trace, _, _ in spans}
                await every_query_has_data(f"http://127.0.0.1:{web}")
        finally:
            prometheus.kill()
            await prometheus.wait()


async def every_query_has_data(origin):
    queries = [
        target["expr"].replace("$__rate_interval", "1m")
        for path in FILES.glob("grafana/dashboards/*.json")
        for panel in json.loads(path.read_text())["panels"]
        for target in panel["targets"]
        if "expr" in target
    ]
    queries += [
        'sum(reprise_calls_total{outcome="succeeded"}) == 1',
        'sum(reprise_registrations_total{outcome="succeeded"}) == 2',
        'sum(reprise_registrations_total{outcome="failed"}) == 0',
        'reprise_emergency_calls_total{psap="city",outcome="answered"} == 1',
        "reprise_instances_up == reprise_instances_configured",
    ]
    async with httpx.AsyncClient(base_url=origin, trust_env=False) as client, asyncio.timeout(30):
        for query in queries:
            print(query)  # the last is the one that had none
            while True:
                answer = await client.get("/api/v1/query", params={"query": query})
                if answer.is_success and answer.json()["data"]["result"]:
                    break
                await asyncio.sleep(0.1)
