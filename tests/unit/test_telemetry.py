"""Outcomes, spans and log lines, from transactions made up for the purpose."""

import json
import logging

import pytest
from msgspec.structs import replace

from reprise.gateways.edge.traffic import Traffic
from reprise.ims.outcomes import result_of
from reprise.ops.monitoring.spans import spans_of
from reprise.ops.monitoring.tracing import Exporter, is_wanted
from reprise.runtime.base.diagnostics import JsonLines
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import Settings
from reprise_contracts.bus.envelope import Party, Step
from reprise_contracts.journal import Transaction, trace_id
from reprise_contracts.sip.flow import Flow

PHONE = Party(Flow(edge="edge", transport="udp", host="127.0.0.1", port=5062))


def refused(status, why):
    trail = (
        Step("icscf", "ask LIR", "success", "", 1004, began_at=1002),
        Step("icscf", f"reply {status}", why, "a cause", 1005, began_at=1001),
    )
    request = ("call", "INVITE", 1, False, "<sip:alice:secret@example.net>", "tel:21")
    return Transaction("ab" * 10, "edge", *request, PHONE, 1000, 1006, status, trail)


@pytest.mark.parametrize(
    ("status", "why", "result"),
    [
        (401, "challenged", "challenged"),
        (486, "do_not_disturb", "busy"),
        (600, "no_capable_scscf", "failed"),
        (480, "callee_not_registered", "unreachable"),
        (480, "unavailable", "failed"),
        (403, "wrong_password", "refused"),
        (603, "switched", "succeeded"),
        (603, "barred", "refused"),
    ],
)
def test_the_networks_failures_are_told_from_the_users(status, why, result):
    assert result_of(refused(status, why)) == result


def test_a_call_that_rang_out_is_not_answered():
    assert result_of(replace(refused(408, "not_answered"), rang_at=1003)) == "no_answer"


def test_a_cx_exchange_is_a_client_and_a_server_span_within_its_visit():
    root, client, server, visit = spans_of(refused(480, "unavailable"))
    assert (root.context.trace_id, root.context.span_id) == (
        int(trace_id("call"), 16),
        int("ab" * 8, 16),
    )
    assert [s.parent for s in (server, client, visit)] == [s.context for s in (client, visit, root)]
    assert (server.name, server.resource.attributes["service.name"]) == ("Cx LIR", "hss")
    assert (client.start_time, client.end_time) == (1002_000_000, 1004_000_000)
    assert [span.status.is_ok for span in (root, client, visit)] == [False, True, False]
    assert root.attributes["sip.from"] == "<sip:alice@example.net>"


def test_a_flood_of_failures_is_counted_whole_and_logged_once_with_its_trace(caplog):
    traffic = Traffic(Settings(domain="example.net"))
    for _ in range(50):
        traffic.count(refused(480, "unavailable"))
    (record,) = caplog.records
    assert json.loads(JsonLines("edge").format(record))["trace_id"] == trace_id("call")
    assert traffic.counters["calls failed"] == 50


def test_traces_need_an_endpoint():
    named = {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": "http://127.0.0.1:4318"}
    assert is_wanted(named)
    assert not is_wanted({}) and not is_wanted(named | {"OTEL_SDK_DISABLED": "true"})


def test_an_export_to_an_absent_collector_fails_quietly(monkeypatch, caplog):
    with claim_port() as port, caplog.at_level(logging.WARNING):
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_TIMEOUT", "0.2")
        assert Exporter().export([refused(480, "unavailable")]) is False
    assert not caplog.records
