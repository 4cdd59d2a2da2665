"""The chart on one real node. The tests share one release, which each leaves serving."""

import asyncio
import json
import os
import re
import signal
import ssl
from base64 import b64decode
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import httpx
import pytest
from tests.containers.cluster import NODE, Release, Watched, eventually, kubectl, run
from tests.deploy.pods import http_get
from tests.support.certificates import Authority, TlsAgent
from tests.support.ims import call, connect, hang_up, pick_up, ring
from tests.support.rtp_end import RtpEnd

from reprise.endpoints.agent import Password, UserAgent

pytestmark = pytest.mark.timeout(900)

DOMAIN, PSAP_PORT = "ims.example.net", 5070
EDGES = [
    {"name": "edge-a", "sipPort": 5060, "probesPort": 8081},
    {"name": "edge-b", "sipPort": 5160, "probesPort": 8181}
    | {"trunkPort": 5180, "tlsPort": 5161, "trunkTlsPort": 5181},
]
OTEL = {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://{NODE}:4318", "OTEL_BSP_SCHEDULE_DELAY": "500"}
SETTINGS = f"""\
country = "GB"
emergency.deadline = 5  # a busy machine must not make the edge route the call by itself
backup.folder = "/srv/backups"
mrf.echo = "*43"
psap = [{{ name = "central", uri = "sip:sos@{NODE}:{PSAP_PORT}" }}]
"""
VALUES = {
    "domain": DOMAIN,
    "image": {"repository": "localhost/reprise"},
    "settings": SETTINGS,
    "edges": EDGES,
    "upgrade": {"pauseSeconds": 3},
    "tls": {"secret": "sip-tls"},
    "console": {"tlsSecret": "sip-tls", "backupClaim": "backups"},
    "lost": {"enabled": True},
    "ut": {"enabled": True},
    "smpp": {"enabled": True},
    "cx": {"enabled": True},
    "functions": {"console": {"env": [{"name": k, "value": v} for k, v in OTEL.items()]}},
}
USERS = [f"user{n}" for n in range(60)]
_unused = iter(USERS)


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
async def release(authority):
    assert os.environ.get("KUBECONFIG") == "/var/lib/cluster/kubeconfig", "run `make test-chart`"
    files = authority.issue(NODE)
    await kubectl(
        "create", "secret", "tls", "sip-tls", "--cert", files.certificate, "--key", files.key
    )
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    head = {"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": {"name": "backups"}}
    await kubectl("create", "-f", "-", given=json.dumps(head | {"spec": claim}))
    await (release := Release(VALUES)).helm("install")
    rows = [f"+4477009000{n:02},{user},{user}-password" for n, user in enumerate(USERS)]
    sheet = "\n".join(["number,user,password", *rows])
    await release.reprise("subscribers", "import", "/dev/stdin", given=sheet)
    return release


@pytest.fixture
async def phone(release):
    """`await phone()` is a registered phone of a subscriber whom no other test has."""
    async with AsyncExitStack() as phones:

        async def make(edge=EDGES[0], *arguments, kind=UserAgent, **options):
            user = next(_unused)
            options = {"host": NODE, "proxy": (NODE, edge["sipPort"])} | options
            options["credentials"] = Password(user, f"{user}-password")
            made = kind(f"sip:{user}@{DOMAIN}", *arguments, **options)
            await phones.enter_async_context(made)
            await made.register()
            return made

        yield make


@pytest.fixture
async def psap():
    async with UserAgent(f"sip:sos@{DOMAIN}", host=NODE, port=PSAP_PORT, udp_only=True) as agent:
        yield agent


@asynccontextmanager
async def load(phone):
    """Calls through each edge, from before until after."""
    async with AsyncExitStack() as stack:
        watched = []
        for edge in EDGES:
            pair = [await phone(edge, udp_only=True) for _ in range(2)]
            calling = Watched(*pair, edge["probesPort"]).calling()
            watched.append(await stack.enter_async_context(calling))
        yield watched


async def address_of(service):
    return await kubectl("get", "service", f"ims-{service}", "-o", "jsonpath={.spec.clusterIP}")


async def test_a_call_is_made_from_one_edge_to_the_other_and_its_trace_exported(phone):
    exports = asyncio.Queue()
    async with await asyncio.start_server(lambda *ends: exports.put_nowait(ends), NODE, 4318):
        invite = await call(await phone(EDGES[0]), await phone(EDGES[1]))
        assert NODE in invite.get("record-route")
        reader, writer = await asyncio.wait_for(exports.get(), 60)
        assert (await reader.readline()).startswith(b"POST /v1/traces")
        writer.close()


async def test_112_reaches_the_psap_which_reaches_the_lrf(phone, psap):
    outgoing = await (await phone()).invite("tel:112")
    await pick_up(outgoing, incoming := await psap.expect("INVITE"))
    path = re.search(rf"<http://{NODE}:8090(/[^>]+)>", incoming.request.get("geolocation"))[1]
    assert "locationUnknown" in (await http_get(NODE, 8090, path))[1]
    await hang_up(outgoing, psap)


async def test_a_phone_on_tls_hears_the_mrf(phone, authority):
    secure = await phone(EDGES[0], authority.issue(NODE), kind=TlsAgent, proxy=(NODE, 5061))
    with RtpEnd(440, host=NODE) as end:
        echo = await secure.invite("tel:*43", body=end.offer())
        end.settle(await echo.expect(200))
        await echo.ack()
        await end.hears(440)
        await (await echo.send("BYE")).expect(200)


async def test_each_service_leads_to_a_listener(release):
    for service, port in {"diameter": 3868, "smpp": 2775, "ut": 80, "lost": 8093}.items():
        _, writer = await asyncio.open_connection(await address_of(service), port)
        writer.close()


async def test_the_console_speaks_https_and_takes_a_backup(release, authority):
    async def get(path, **options):
        return await client.get(path, extensions={"sni_hostname": NODE}, **options)

    async def backed_up():
        return (await get("/api/backups", headers=signed)).json()["last_good"]

    token = b64decode((await release.secret("ims-secrets"))["api-token"]).decode()
    signed, url = (
        {"Authorization": f"Bearer {token}"},
        f"https://{await address_of('console')}:8080",
    )
    trust = ssl.create_default_context(cafile=authority.file)
    async with httpx.AsyncClient(base_url=url, verify=trust, trust_env=False, timeout=30) as client:
        assert (await get("/api/subscribers")).status_code == 401
        assert USERS[0] in (await get("/api/subscribers", headers=signed)).text
        assert "reprise_" in (await get("/metrics")).text
        await eventually(backed_up)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["crashed", "frozen"])
async def test_an_edges_successor_has_its_connections_and_its_ringing_call(release, phone, blow):
    before = await release.containers()
    alice, bob = [await phone(transport="tcp") for _ in range(2)]
    outgoing, incoming = await ring(alice, bob)
    container = before["ims-edge-a-0"].removeprefix("containerd://")
    listed, _ = await run("ctr", "-n", "k8s.io", "tasks", "ps", container)
    pids = [line.split()[0] for line in listed.splitlines()[1:]]
    (edge,) = (pid for pid in pids if Path(f"/proc/{pid}/comm").read_text() == "reprise:edge\n")
    os.kill(int(edge), blow)
    await pick_up(outgoing, incoming)
    await hang_up(outgoing, bob)
    await call(bob, alice)
    assert await release.containers() == before


@pytest.mark.parametrize("name", ["scscf-a", "scscf-b"])
async def test_no_call_fails_while_an_scscfs_only_pod_is_deleted(release, phone, name):
    async with load(phone) as watched:
        await kubectl("delete", "pod", *await release.pods(f"reprise/name={name}"))
        await release.until_ready()
    assert [each.failed for each in watched] == [[], []]


async def test_no_call_fails_while_the_logs_leader_is_deleted(release, phone):
    address = (await release.pods())["ims-nats-0"]["status"]["podIP"]
    reader, writer = await asyncio.open_connection(address, 8222)
    writer.write(b"GET /jsz?streams=true HTTP/1.0\r\n\r\n")
    (account,) = json.loads((await reader.read()).partition(b"\r\n\r\n")[2])["account_details"]
    writer.close()
    (log,) = (each for each in account["stream_detail"] if each["name"] == "REPRISE_LOG")
    leader = log["cluster"]["leader"]
    async with load(phone) as watched:
        last_words = asyncio.create_task(kubectl("logs", "--follow", leader))
        await kubectl("delete", "pod", leader)
        await phone()  # which writes to the log
        await eventually(lambda: release.pods(f"statefulset.kubernetes.io/pod-name={leader}"))
        await release.until_ready()
    assert [each.failed for each in watched] == [[], []]
    assert "Entering lame duck mode" in await last_words


async def test_an_upgrade_that_could_not_work_changes_nothing(release):
    before = await release.containers()
    storage = {"storage": {"size": "20Gi"}}
    refusal = await release.helm("upgrade", "--dry-run=server", nats=storage, check=False)
    assert "cannot change nats.storage" in refusal
    refusal = await release.helm("upgrade", settings=SETTINGS + "timers.no_anser = 9", check=False)
    assert "did you mean no_answer?" in refusal
    assert "no_anser" not in await kubectl("get", "configmap", "ims-config", "-o", "yaml")
    assert await release.containers() == before


async def test_a_setting_that_reloads_replaces_no_pod(release, phone, psap):
    async def configurations():
        rows = json.loads(await release.reprise("status", "--json"))
        return {(row["service"], row["name"]): row["config"] for row in rows if row["config"]}

    async def all_have_changed():
        new = await configurations()
        return new.keys() == old.keys() and not new.items() & old.items()

    before, old = await release.containers(), await configurations()
    async with load(phone) as watched:
        await release.helm("upgrade", settings=SETTINGS + 'emergency.numbers = {2222 = "sos"}\n')
        await eventually(all_have_changed)
    assert [(each.failed, each.away) for each in watched] == [([], [])] * 2
    assert await release.containers() == before
    outgoing = await (await phone()).invite("tel:2222")
    await pick_up(outgoing, await psap.expect("INVITE"))
    await hang_up(outgoing, psap)


async def test_an_upgrade_under_load_replaces_the_edges_in_turn(release, phone):
    before, secrets = await release.containers(), await release.secret("ims-secrets")
    alice, bob = [await phone(udp_only=True) for _ in range(2)]
    answered, _ = await connect(alice, bob)
    async with load(phone) as (first, second):
        settings = release.values["settings"] + "limits.cache_entries = 50000\n"
        await release.helm("upgrade", settings=settings)
    await hang_up(answered, bob)

    kept = {name for name, _ in before.items() & (await release.containers()).items()}
    assert kept == {f"ims-nats-{n}" for n in range(3)}
    assert max(first.away) < min(second.away)
    assert first.failed_while_serving == second.failed_while_serving == []
    assert await release.secret("ims-secrets") == secrets


async def test_an_edge_that_cannot_start_stops_the_upgrade_and_a_rollback_mends_it(release, phone):
    before = await release.containers()
    edge = {"env": [{"name": "REPRISE_LOG_FORMAT", "value": "none such"}]}
    refusal = await release.helm("upgrade", edge=edge, upgrade={"patienceSeconds": 15}, check=False)
    assert "ims-edge-a does not serve after 15 s" in refusal
    await call(await phone(EDGES[1]), await phone(EDGES[1]))
    await run("helm", "rollback", "ims")
    await call(await phone(EDGES[0]), await phone(EDGES[0]))
    assert (await release.containers())["ims-edge-b-0"] == before["ims-edge-b-0"]


async def test_no_pod_has_restarted_or_met_a_missing_permission(release):
    for name, pod in (await release.pods()).items():
        assert pod["status"]["containerStatuses"][0]["restartCount"] == 0, name
        lines = re.findall(".*(?:violation|Traceback).*", await kubectl("logs", name), re.I)
        assert not lines, "\n".join([name, *lines])
