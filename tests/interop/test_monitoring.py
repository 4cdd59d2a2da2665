"""The alert rules under promtool, and the export of traces. See also test_dashboards.py."""

import re
import subprocess

import msgspec
from tests.support.ims import Ims, call, connect, hang_up
from tests.support.jaeger import otlp_receiver
from tests.support.nats import hosted, nats
from tests.support.prometheus import FILES

from reprise.cli.scratch import ScratchNetwork, until
from reprise.ops.monitoring import metrics
from reprise.ops.monitoring.tracing import export_for_ever
from reprise.runtime.base.clock import now
from reprise.runtime.ports import claim_port
from reprise.runtime.service import Service
from reprise_contracts.bus import subjects
from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.question import Instance
from reprise_contracts.journal import Batch, Transaction, trace_id
from reprise_contracts.sip.flow import Flow


def test_each_alert_fires_when_it_should_and_only_then(tool):
    for command in ("check config prometheus.yml", "test rules alerts.test.yml"):
        subprocess.run([tool("promtool"), *command.split()], cwd=FILES / "prometheus", check=True)


async def collecting(spans, port=0):
    def take(service, span):
        spans.add((span.trace_id.hex(), service, span.name))

    return await otlp_receiver(take, port)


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


async def test_an_emergency_call_is_exported_whatever_the_sampler_says(tmp_path, monkeypatch):
    spans = set()
    receiver = await collecting(spans)
    endpoint = f"http://127.0.0.1:{receiver.sockets[0].getsockname()[1]}"
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint)
    monkeypatch.setenv("OTEL_TRACES_SAMPLER", "always_off")
    with claim_port() as http, claim_port() as trunk, claim_port() as sos:
        settings = {
            "listen": {"http": f"127.0.0.1:{http}", "trunk": f"127.0.0.1:{trunk}"},
            "psap": [{"name": "city", "uri": f"sip:sos@127.0.0.1:{sos}"}],
            "emergency": {"deadline": 5},
        }
        async with receiver, ScratchNetwork(tmp_path, settings) as network, Ims(network) as ims:
            alice, bob = await ims.registered("alice", "bob")
            psap = await ims.agent("sip:sos@127.0.0.1", port=sos, proxy=("127.0.0.1", trunk))
            ordinary = trace_id((await call(alice, bob)).call_id)
            outgoing, _ = await connect(alice, psap, "urn:service:sos")
            await hang_up(outgoing, psap)
            emergency = trace_id(outgoing.request.call_id)
            await until(lambda: (emergency, "edge", "BYE") in spans, 20)
    assert {"edge", "pcscf", "ecscf"} <= {s for t, s, _ in spans if t == emergency}
    assert ordinary not in {trace for trace, _, _ in spans}


def test_both_processes_of_a_floating_edge_have_series_of_their_own():
    pair = [
        Instance("edge", "north", host=host, pid=7, counters=counters | {"address_moves here": 1})
        for host, counters in {"a": {"standing_by": 0}, "b": {"standing_by": 1}}.items()
    ]
    figures = metrics.render(pair).decode()
    assert 'reprise_standing_by{process="north",worker="north@a"} 0.0' in figures
    assert 'reprise_standing_by{process="north",worker="north@b"} 1.0' in figures


def test_every_metric_that_a_query_names_is_one_of_ours():
    files = [*FILES.glob("grafana/dashboards/*.json"), FILES / "prometheus/alerts.yml"]
    named = {name for each in files for name in re.findall(r"reprise_\w+", each.read_text())}
    ours = re.findall(r"# TYPE (\w+)", metrics.render([]).decode())
    of_the_log = {"reprise_log_up", "reprise_log_replica_lag", "reprise_log_overdue_wakeups"}
    assert {name.removesuffix("_bucket") for name in named} - {*ours} == of_the_log
