"""An OTLP receiver, and a real Jaeger.

conda-forge's Jaeger is from before it took OTLP, so spans are handed to it in Zipkin's form.
"""

import asyncio
import json
from contextlib import ExitStack, asynccontextmanager, suppress

import httpx
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Status

from reprise.runtime.ports import claim_port

_LISTENERS = (
    *("admin.http.host-port", "http-server.host-port", "collector.zipkin.host-port"),
    *("collector.grpc-server.host-port", "collector.http-server.host-port"),
    *("query.grpc-server.host-port", "query.http-server.host-port"),
    "processor.jaeger-binary.server-host-port",
    "processor.jaeger-compact.server-host-port",
    "processor.zipkin-compact.server-host-port",
)


async def otlp_receiver(take, port=0):
    """It calls `take(service, span)` for each span."""

    async def receive(reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        body = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
        for group in ExportTraceServiceRequest.FromString(body).resource_spans:
            resource = {each.key: each.value.string_value for each in group.resource.attributes}
            for span in group.scope_spans[0].spans:
                take(resource["service.name"], span)
        writer.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
        writer.close()

    return await asyncio.start_server(receive, "127.0.0.1", port)


def _as_zipkin(service, span):
    tags = {}
    for each in span.attributes:
        value = getattr(each.value, each.value.WhichOneof("value"))
        tags[each.key] = value if isinstance(value, str) else json.dumps(value)
    if span.status.code == Status.STATUS_CODE_ERROR:
        tags["error"] = "true"
    return {
        "traceId": span.trace_id.hex(),
        "id": span.span_id.hex(),
        **({"parentId": span.parent_span_id.hex()} if span.parent_span_id else {}),
        "name": span.name,
        "timestamp": span.start_time_unix_nano // 1000,
        "duration": (span.end_time_unix_nano - span.start_time_unix_nano) // 1000,
        "localEndpoint": {"serviceName": service},
        "tags": tags,
    }


class Jaeger:
    def __init__(self, client, addresses):
        self._client = client
        self._intake = f"http://{addresses['collector.zipkin.host-port']}/api/v2/spans"
        self._traces = f"http://{addresses['query.http-server.host-port']}/api/traces"

    async def store(self, spans):
        """Pairs of a service and a span. One worker stores them in order, so the last tells."""
        batch = [_as_zipkin(*each) for each in spans]
        async with asyncio.timeout(30):
            while True:
                with suppress(httpx.ConnectError):  # it is still starting
                    await self._client.get(self._traces)
                    (await self._client.post(self._intake, json=batch)).raise_for_status()
                    break
                await asyncio.sleep(0.05)
            while True:
                found = await self._get(f"/{batch[-1]['traceId']}")
                if found and batch[-1]["id"] in {each["spanID"] for each in found[0]["spans"]}:
                    return
                await asyncio.sleep(0.05)

    async def trace(self, trace_id):
        (found,) = await self._get(f"/{trace_id}")
        return found

    async def search(self, service, operation, tags, limit):
        """The ids of the traces. `tags` is as Grafana has them: `key=value`, split by spaces."""
        wanted = json.dumps(dict(each.split("=") for each in tags.split()))
        found = await self._get("", service=service, operation=operation, tags=wanted, limit=limit)
        return {each["traceID"].zfill(32) for each in found}

    async def _get(self, path, **parameters):
        return (await self._client.get(self._traces + path, params=parameters)).json()["data"]


@asynccontextmanager
async def running_jaeger(program):
    with ExitStack() as ports:
        at = {name: f"127.0.0.1:{ports.enter_context(claim_port())}" for name in _LISTENERS}
        options = [f"--{name}={address}" for name, address in at.items()]
        options += ["--collector.num-workers=1", "--log-level=error"]
        # Or it would send traces of its own queries to a port that is not ours.
        quiet = {"JAEGER_DISABLED": "true"}
        process = await asyncio.create_subprocess_exec(program, *options, env=quiet)
        try:
            async with httpx.AsyncClient(trust_env=False, timeout=20) as client:
                yield Jaeger(client, at)
        finally:
            process.kill()
            await process.wait()
