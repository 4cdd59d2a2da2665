"""Each service at work as the chart's NATS user, and what that user is refused.

`test_chart.py` runs this in namespaces of its own, so that CI finds a missing right without a
Kubernetes node. All else that the chart does is tested on a real one, in `tests/containers`.
"""

import asyncio
import ssl
import subprocess
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import nats
import pytest
import yaml
from tests.deploy.pods import OUTSIDE, Cluster, http_get
from tests.support.ims import call, hang_up, pick_up
from tests.support.rtp_end import RtpEnd

from reprise.endpoints.agent import Password, UserAgent
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.bus.connection import Connection, inbox_prefix
from reprise.runtime.settings.bus_access import BusAccess
from reprise_contracts.bus.cx import Mar
from reprise_contracts.bus.provisioning import Browse, Provision

DOMAIN, PSAP_PORT = "ims.example.net", 5070
OTEL = {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://{OUTSIDE}:4318", "OTEL_BSP_SCHEDULE_DELAY": "50"}
VALUES = {
    "domain": DOMAIN,
    "settings": f"""\
country = "GB"
emergency.deadline = 5  # a busy machine must not make the edge route the call by itself
mrf.echo = "*43"
media = {{ relays = ["{OUTSIDE}:2223"], when = "always" }}  # it is away, so calls go direct

[[psap]]
name = "central"
uri = "sip:sos@{OUTSIDE}:{PSAP_PORT}"
""",
    "cx": {"enabled": True},
    "scscfs": [{"name": "scscf-a"}],
    "functions": {
        "mrf": {"replicas": 1},
        "console": {"env": [{"name": k, "value": v} for k, v in OTEL.items()]},
    },
    "log": {"replicas": 1},
}
SHEET = "number,user,password\n+447700900001,alice,alice-pw-1234\n+447700900002,bob,bob-pw-12345\n"


async def rehearse(cluster):
    pods = cluster.pods
    edge, hss, console = pods["ims-edge-a-0"], pods["ims-hss"], pods["ims-console"]
    exports = asyncio.Queue()
    collector = await asyncio.start_server(lambda *ends: exports.put_nowait(ends), OUTSIDE, 4318)
    async with AsyncExitStack() as agents:
        agents.callback(collector.close)

        def agent(user, **options):
            made = UserAgent(f"sip:{user}@{DOMAIN}", host=OUTSIDE, udp_only=True, **options)
            return agents.enter_async_context(made)

        psap, proxy = await agent("sos", port=PSAP_PORT), (edge.address, 5060)
        alice = await agent("alice", proxy=proxy, credentials=Password("alice", "alice-pw-1234"))
        bob = await agent("bob", proxy=proxy, credentials=Password("bob", "bob-pw-12345"))

        edge.start()
        hss.start()
        await edge.until_ready()
        assert "emergency calls" in (await edge.probe("readiness"))[1]
        assert (await hss.probe("liveness"))[0] == 200
        assert await hss.probe("readiness") == (503, "waiting for the bus\n")
        print("with no bus, only the edge is ready")

        for pod in pods.values():
            if not pod.process:
                pod.start()
        for pod in pods.values():
            await pod.until_ready()
        while (await edge.probe("readiness"))[1] != "serving\n":
            await asyncio.sleep(0.1)
        print("every probe passes")

        importing = console.exec(
            "reprise", "subscribers", "import", "/dev/stdin", stdin=subprocess.PIPE
        )
        await asyncio.to_thread(importing.communicate, SHEET)
        assert importing.returncode == 0
        await alice.register()
        await bob.register()
        await call(alice, bob)
        print("a call is made")

        with RtpEnd(440, host=OUTSIDE) as end:
            echo = await alice.invite("tel:*43", body=end.offer())
            end.settle(await echo.expect(200))
            await echo.ack()
            await end.hears(440)
            await (await echo.send("BYE")).expect(200)
        print("the MRF is heard")

        outgoing, incoming = await alice.invite("urn:service:sos"), await psap.expect("INVITE")
        await pick_up(outgoing, incoming)
        await hang_up(outgoing, psap)
        print("a PSAP is called")

        reader, writer = await exports.get()
        assert (await reader.readline()).startswith(b"POST /v1/traces")
        writer.close()
        print("traces are exported")

    token = f"Authorization: Bearer {cluster.secret('ims-secrets')['api-token']}"
    assert "alice" in (await http_get(console.address, 8080, "/api/subscribers", token))[1]
    assert "reprise_" in (await http_get(console.address, 8080, "/metrics"))[1]
    for pod in pods.values():
        assert "violation" not in pod.output.lower(), f"{pod.name} met a missing permission"
    await check_permissions(cluster)
    print("keys are refused")


async def check_permissions(cluster):
    edge, secrets = cluster.pods["ims-edge-a-0"], cluster.secret("ims-secrets")
    url = edge.env["REPRISE_NATS"].split(",")[0]
    tls = ssl.create_default_context(cadata=cluster.secret("ims-nats-tls")["ca.crt"])

    async def refused(user, publish, subscribe):
        errors = asyncio.Queue()
        login = {"user": user, "password": secrets[f"nats-{user}"], "error_cb": errors.put}
        client = await nats.connect(url, tls=tls, inbox_prefix=inbox_prefix(user), **login)
        for act, subjects in ((client.publish, publish), (client.subscribe, subscribe)):
            for subject in subjects:
                await act(subject)
                error = str(await asyncio.wait_for(errors.get(), 10))
                assert "permissions violation" in error and subject.lower() in error.lower()
        await client.close()

    keys = [Mar.subject, Browse.subject, Provision.subject]
    overhear = [*keys, "reprise.log.>", "_INBOX.>", "_INBOX.scscf.>", "_INBOX.hss.>"]
    read = ["$JS.API.DIRECT.GET.REPRISE_LOG", "$JS.API.STREAM.MSG.GET.REPRISE_LOG"]
    write = ["reprise.log.subscription.aa.bb", "$JS.API.STREAM.DELETE.REPRISE_LOG"]
    await refused("edge", keys + read + write, overhear)
    for user in ("pcscf", "icscf", "ipsmgw", "ecscf", "eatf", "lrf", "media", "mrf"):
        await refused(user, keys + write, overhear)
    await refused("mmtel", [Mar.subject, Browse.subject, *write], overhear)
    await refused("scscf", [Browse.subject, Provision.subject, *write], keys)
    await refused("diameter", [Browse.subject, Provision.subject, *read, *write], overhear)
    await refused("console", [Mar.subject, *write], overhear)

    with pytest.raises(OperatorError, match="certificate that is not trusted"):
        await Connection(BusAccess((url,), "edge", secrets["nats-edge"]), "test").open_bare(20)


def main(folder):
    manifests = filter(None, yaml.safe_load_all((folder / "rendered.yaml").read_text()))
    cluster = Cluster(manifests, folder)
    try:
        asyncio.run(asyncio.wait_for(rehearse(cluster), 100))
    except BaseException:
        for pod in cluster.pods.values():
            print(f"--- {pod.name}", *pod.output.splitlines()[-12:], sep="\n", file=sys.stderr)
        raise
    finally:
        cluster.stop()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
