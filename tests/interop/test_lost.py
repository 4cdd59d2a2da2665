"""Our LoST server in a real network, asked by Kamailio's `lost` module and by another network."""

import asyncio
import os
import signal
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from tests.support.emergency import IN_HARBOUR, SOS, located, pidf
from tests.support.ims import Ims, pick_up
from tests.support.lost import psaps
from tests.support.trails import PATIENCE_S

from reprise.cli.options import Target
from reprise.cli.scratch import ScratchNetwork
from reprise.endpoints.agent import UserAgent
from reprise.ops.operator import connect
from reprise.runtime.ports import claim_port
from reprise_contracts.location import pidf as documents
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Circle, Location, Point, Position

pytestmark = pytest.mark.slow

PSAPS = "127.0.0.31"
KAMAILIO = """#!KAMAILIO
log_stderror=yes
children=1
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
listen=udp:127.0.0.1:{port}
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "textops.so"
loadmodule "http_client.so"
loadmodule "lost.so"
modparam("http_client", "connection_timeout", 20)
modparam("http_client", "httpcon", "ecrf=>{url}")

request_route {{
    if (is_method("MESSAGE")) {{
        $var(pidf) = $rb;
        $var(urn) = $hdr(Subject);
        $var(result) = lost_query(
            "ecrf", "$var(pidf)", "$var(urn)", "$var(uri)", "$var(name)", "$var(error)");
        append_to_reply("Subject: $var(result) $var(name) $var(uri) $var(error)\\r\\n");
    }}
    sl_send_reply("200", "OK");
}}
"""


@pytest.fixture(scope="module")
async def region(tmp_path_factory):
    """The network that has the areas."""
    folder = tmp_path_factory.mktemp("region")
    with claim_port() as trunk, claim_port() as port, claim_port() as psap_port:
        host = f"{PSAPS}:{psap_port}"
        listen = {"trunk": f"127.0.0.1:{trunk}", "lost": f"127.0.0.1:{port}"}
        settings = {"listen": listen, "psap": psaps(folder, host)}
        async with ScratchNetwork(folder, settings) as network:
            url = f"http://127.0.0.1:{port}/lost"
            yield SimpleNamespace(network=network, url=url, host=host, psap_port=psap_port)


@pytest.mark.skipif(
    not any(Path("/usr/lib").glob("*/kamailio/modules/lost.so")),
    reason="Kamailio's lost module (kamailio-utils-modules) is not installed",
)
async def test_kamailio_gets_the_right_psap(region, tool, tmp_path):
    async with AsyncExitStack() as held:
        port = held.enter_context(claim_port())
        (config := tmp_path / "kamailio.cfg").write_text(KAMAILIO.format(port=port, url=region.url))
        process = await asyncio.create_subprocess_exec(
            *(tool("kamailio"), "-DD", "-E", "-m", "16", "-f", config, "-Y", tmp_path),
            env={"no_proxy": "*"},
            start_new_session=True,
        )
        held.push_async_callback(process.wait)
        held.enter_context(suppress(ProcessLookupError))
        held.callback(os.killpg, process.pid, signal.SIGKILL)  # it has workers
        agent = UserAgent("sip:test@test.invalid", proxy=("127.0.0.1", port), udp_only=True)
        await held.enter_async_context(agent)
        await (await agent.send("OPTIONS", "sip:test.invalid")).expect(200, 20)

        async def ask(shape, service=SOS):
            headers = [("Subject", service), ("Content-Type", documents.CONTENT_TYPE)]
            body = documents.write([Location(shape)])
            sent = await agent.send("MESSAGE", "sip:test.invalid", headers, body)
            return (await sent.expect(200, 20)).get("Subject").split()

        harbour = Position(50.8, -1.1)
        for shape, service, psap in [
            (Point(harbour), SOS, "harbour"),
            (Circle(Position(51.2, -1.1), 40), SOS, "county"),
            (Point(harbour), f"{SOS}.fire", "fire"),
            (Point(Position(10, 10)), SOS, "national"),
            (Civic.parse("country=GB; A2=Hampshire; A3=Portsmouth"), SOS, "harbour"),
        ]:
            assert (await ask(shape, service))[:3] == ["200", psap, f"sip:{psap}@{region.host}"]
        assert "serviceNotImplemented" in await ask(Point(harbour), "urn:service:counseling")


async def counted(operator, prefix):
    """Waits until the LRF has counted something of this kind."""
    async with asyncio.timeout(PATIENCE_S):
        while True:
            counters = {
                k: v for each in await operator.roll_call() for k, v in each.counters.items()
            }
            if found := {key: n for key, n in counters.items() if key.startswith(prefix)}:
                return found


async def test_a_network_with_no_areas_routes_by_the_server_of_another(region, tmp_path):
    async with AsyncExitStack() as held:
        trunk = held.enter_context(claim_port())
        settings = {
            "domain": "site.example.net",
            "listen": {"trunk": f"127.0.0.1:{trunk}"},
            "psap": [
                {"name": name, "uri": f"sip:{name}@{region.host}"} for name in ("gate", "harbour")
            ],
        }
        site = await held.enter_async_context(ScratchNetwork(tmp_path, settings))
        site.rewrite(emergency={"lost": region.url})
        assert (await site.cli("reload")).returncode == 0

        async def located_by_command(*more):
            result = await site.cli("locate", *IN_HARBOUR.split(), "--json", *more)
            return [each["psap"] for each in result.json()["choices"]]

        assert await located_by_command() == ["harbour", "gate"]
        assert await located_by_command("--own-areas") == ["gate", "harbour"]

        ims = await held.enter_async_context(Ims(site))
        operator = await held.enter_async_context(connect(Target(data=site.data).access()))
        options = {"host": PSAPS, "port": region.psap_port, "proxy": ("127.0.0.1", trunk)}
        psap = await ims.agent(f"sip:psap@{PSAPS}", **options)
        phone = await ims.agent("sip:anonymous@anonymous.invalid", udp_only=True)

        async def route_of_a_call():
            outgoing = await phone.invite(SOS, *located(phone, pidf(IN_HARBOUR)))
            await pick_up(outgoing, incoming := await psap.expect("INVITE"))
            return incoming.request.get("Route")

        # On busy cores the first call may not wait for the answer, which is cached all the same.
        await route_of_a_call()
        assert await counted(operator, "lost_lookups")
        assert await route_of_a_call() == f"<sip:harbour@{region.host};lr>"
