"""The image and Compose at work: first as they come, then with all that can be switched on."""

import asyncio
import re
from contextlib import AsyncExitStack

import httpx
import pytest
import websockets
from tests.containers.compose import Project, add_other_machine, on_other_machine, run
from tests.support import policy
from tests.support.certificates import Authority, TlsAgent
from tests.support.codecs import needs_amr
from tests.support.cx_peer import APPLICATION, CxPeer
from tests.support.esme import Esme
from tests.support.ims import Account, call, connect, hang_up, pick_up
from tests.support.rtp_end import RtpEnd
from tests.support.websocket import WebSocketAgent

from reprise.endpoints.agent import UserAgent
from reprise_contracts.keyring import KeyRing
from reprise_contracts.smpp.pdu import Status

pytestmark = pytest.mark.timeout(1200)

DOMAIN, EDGE = "ims.example.net", "reprise-edge-1"
MASTER_KEY = "/srv/keyring/master.key"
MACHINE = "192.0.2.1"  # Compose's; the rest are another's, and both are namespaces of our own
OTHER, PSAP, MOBILE = "192.0.2.2", "192.0.2.3", "192.0.2.4"
ACCOUNTS = {
    user: Account({"number": f"+44770090000{n}", "user": user, "password": f"{user}-pw-12345"})
    for n, user in enumerate(("alice", "bob", "carol", "dave", "erin", "frank"))
}
EVERYTHING = f"""
echo = "*43"

[tls]
certificate = "tls/edge.pem"

[emergency]
deadline = 5  # a busy machine must not make the edge route the call by itself

[[psap]]
name = "central"
uri = "sip:sos@{PSAP}:5070"

[[pcf]]
url = "http://{OTHER}:7777"

[policy]
networks = ["{MOBILE}/32"]

[[smpp]]
name = "alarms"
password_file = "files/alarms.secret"

[diameter]
peers = ["10.89.0.0/16"]  # podman's bridges

[media]
relays = ["{OTHER}:2223"]  # it is away, so calls go direct
"""
FIND_SERVICE = """<findService xmlns="urn:ietf:params:xml:ns:lost1">
  <location id="a" profile="geodetic-2d">
    <Point xmlns="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::4326">
      <pos>51.5 -0.12</pos></Point></location>
  <service>urn:service:sos</service></findService>"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    made = Project(tmp_path_factory.mktemp("checkout"))
    try:
        made.up()
        rows = (",".join(each.columns.values()) for each in ACCOUNTS.values())
        sheet = "\n".join(["number,user,password", *rows])
        made.reprise("subscribers", "import", "/dev/stdin", input=sheet)
        yield made
    finally:
        print(made("logs", "--tail", "30"))
        made("down", "--volumes")


@pytest.fixture
async def held():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def phone(project, held):
    async def registered(user, host=OTHER, edge=MACHINE, transport="udp"):
        options = {"host": host, "proxy": (edge, 5060), "transport": transport}
        options["udp_only"] = transport == "udp"
        agent = UserAgent(
            f"sip:{user}@{DOMAIN}", credentials=ACCOUNTS[user].credentials(), **options
        )
        await (await held.enter_async_context(agent)).register()
        return agent

    return registered


@pytest.fixture
async def web():
    async with httpx.AsyncClient(trust_env=False, timeout=30) as client:
        yield client


def amr_libraries(project):
    return re.findall(r"lib\S*amr\S* \(", project("exec", "-T", "hss", "/sbin/ldconfig", "-p"))


class TestAsItComes:
    async def test_a_call_is_made(self, phone):
        phones = [await phone(user, "127.0.0.1", "127.0.0.1") for user in ("alice", "bob")]
        invite = await call(*phones)
        assert "127.0.0.1:5060" in invite.get("record-route")

    async def test_the_console_wants_its_token(self, project, web):
        url, token = "http://127.0.0.1:8080/api/subscribers", project.variables["REPRISE_API_TOKEN"]
        assert (await web.get(url)).status_code == 401
        assert "alice" in (await web.get(url, headers={"Authorization": f"Bearer {token}"})).text

    def test_the_image_is_not_root_and_has_no_amr(self, project):
        assert project("exec", "-T", "hss", "id", "-u") == "10001\n"
        assert not amr_libraries(project)

    def test_the_edge_has_a_share_of_the_keys_and_no_more(self, project):
        edge, hss = (
            KeyRing.parse(project("exec", "-T", name, "cat", "/run/keys/share"))
            for name in ("edge", "hss")
        )
        assert not edge.masters and not hss.masters
        assert set(hss.text().split()) - set(edge.text().split())
        assert project.variables["REPRISE_MASTER_KEY"] not in run("podman", "inspect", EDGE)
        assert "master-key" not in project("exec", "-T", "edge", "find", "/run")

    def test_no_secret_is_in_the_context_of_a_build(self, project):
        base = re.search(r"^FROM (\S+)", (project.root / "deploy/Dockerfile").read_text(), re.M)[1]
        (file := project.root / "Listing").write_text(f"FROM {base}\nCOPY . /sent\nRUN find /sent")
        sent = run("podman", "build", "--no-cache", "--network=none", "-f", file, project.root)
        assert "/sent/pyproject.toml" in sent and "/sent/deploy/compose" not in sent

    def test_a_backup_is_taken_into_its_volume(self, project):
        wait = "until ls /srv/backups/*.backup; do sleep 0.5; done"
        listed = project("exec", "-T", "console", "timeout", "120", "sh", "-c", wait)
        assert re.fullmatch(rf"/srv/backups/{DOMAIN}-\w+\.backup\n", listed)

    async def test_the_master_key_is_rotated(self, project, phone):
        """The tests that follow start new containers, which must then have the new key."""
        # By TCP, since the NAT of a port on loopback would forget a silent UDP phone meanwhile.
        phones = [await phone(user, "127.0.0.1", "127.0.0.1", "tcp") for user in ("erin", "dave")]
        bus = project("ps", "--quiet", "nats")
        keys = "run", "--rm", "-T", "keyring", "keys"
        assert "Rotated" in await asyncio.to_thread(project, *keys, "rotate", "--wait", "120")
        await call(*phones)
        assert project("ps", "--quiet", "nats") == bus
        ring = project("run", "--rm", "-T", "--entrypoint", "cat", "keyring", MASTER_KEY)
        assert KeyRing.parse(ring).masters[1].hex() == project.variables["REPRISE_MASTER_KEY"]


@pytest.fixture(scope="module")
def everything(project, tmp_path_factory):
    """Every listener, profile and further file, on the log that the first containers wrote."""
    project("down")
    add_other_machine(MACHINE, OTHER, PSAP, MOBILE)
    settings = project.folder / "network.toml"
    text = re.sub(r'^# (\w+ = "0\.0\.0\.0:)', r"\1", settings.read_text(), flags=re.M)
    settings.write_text(text + EVERYTHING)
    (project.folder / "files/alarms.secret").write_text("secret\n")
    project.authority = Authority(tmp_path_factory.mktemp("authority"))
    issued = project.authority.issue(MACHINE)
    (project.folder / "tls").mkdir()
    (project.folder / "tls/edge.pem").write_text(run("cat", issued.certificate, issued.key))
    project.set(SIP_ADDRESS=MACHINE, AMR="true")
    further = sorted(path.name for path in project.folder.glob("*.yaml") if path.stem != "compose")
    project.flags = ["--profile=*", *(f"--file={name}" for name in ("compose.yaml", *further))]
    project.up()


@pytest.fixture
def elsewhere(everything):
    with on_other_machine():
        yield


@pytest.mark.usefixtures("elsewhere")
class TestFromAnotherMachine:
    async def test_112_reaches_a_psap_which_reaches_the_lrf(self, phone, held):
        psap = UserAgent(f"sip:sos@{PSAP}", host=PSAP, port=5070, udp_only=True)
        await held.enter_async_context(psap)
        outgoing = await (await phone("carol")).invite("tel:112")
        await pick_up(outgoing, incoming := await psap.expect("INVITE"))
        url = re.search(rf"<(http://{MACHINE}:8090/[^>]+)>", incoming.request.get("geolocation"))[1]
        own = httpx.AsyncHTTPTransport(local_address=PSAP)
        async with httpx.AsyncClient(transport=own, trust_env=False, timeout=30) as client:
            assert "locationUnknown" in (await client.get(url)).text
        await hang_up(outgoing, psap)

    @pytest.mark.parametrize("codec", ["PCMU", pytest.param("AMR-WB", marks=needs_amr)])
    async def test_the_mrf_is_heard(self, project, phone, codec):
        assert len(amr_libraries(project)) == 3
        with RtpEnd(440, codec, host=OTHER) as end:
            echo = await (await phone("carol")).invite("tel:*43", body=end.offer())
            end.settle(await echo.expect(200))
            await echo.ack()
            await end.hears(440)
            await (await echo.send("BYE")).expect(200)

    async def test_a_pcf_is_asked_for_a_bearer_and_can_report_back(self, phone, held):
        server = await policy.listen(pcf := policy.Pcf(), OTHER, 7777)
        held.callback(server.close)
        held.callback(pcf.hang_up)
        mobile, other = await phone("dave", MOBILE), await phone("carol")
        outgoing, _ = await connect(mobile, other)
        await pcf.until(lambda: pcf.calls)
        url = pcf.calls[0].notify_at
        assert url.startswith(f"http://{MACHINE}:8094/")
        async with httpx.AsyncClient(http1=False, http2=True, trust_env=False) as client:
            told = await client.post(f"{url}/notify", json={"evSubsUri": "", "evNotifs": []})
        assert told.status_code == 204
        await hang_up(outgoing, other)

    async def test_a_browser_calls_a_phone_on_tls(self, project, held):
        socket = await websockets.connect(f"ws://{MACHINE}:8092", subprotocols=["sip"], proxy=None)
        browser = WebSocketAgent(ACCOUNTS["erin"], DOMAIN, socket)
        options = {"proxy": (MACHINE, 5061), "credentials": ACCOUNTS["frank"].credentials()}
        files = project.authority.issue(OTHER)
        secure = TlsAgent(f"sip:frank@{DOMAIN}", files, host=OTHER, **options)
        for agent in (browser, secure):
            await (await held.enter_async_context(agent)).register()
        await call(browser, secure)

    async def test_ut_gives_a_user_the_document(self, web):
        url = f"http://{MACHINE}/simservs.ngn.etsi.org/users/sip:bob@{DOMAIN}/simservs.xml"
        answer = await web.get(url, auth=httpx.DigestAuth("bob", ACCOUNTS["bob"].password))
        assert answer.status_code == 200 and "communication-diversion" in answer.text


@pytest.mark.usefixtures("everything")
class TestOnLoopback:
    async def test_a_machine_texts_a_phone_by_smpp(self, phone, held):
        with on_other_machine():
            carol = await phone("carol")
        esme = await Esme.at(("127.0.0.1", 2775))
        held.callback(esme.writer.close)
        assert await esme.bind("alarms", "secret") == Status.OK
        await esme.submit(ACCOUNTS["carol"].number, b"Fire")
        incoming = await carol.expect("MESSAGE")
        await incoming.reply(200)
        assert b"Fire" in incoming.request.body

    async def test_lost_names_the_psap(self, web):
        kind = {"Content-Type": "application/lost+xml"}
        answer = await web.post("http://127.0.0.1:8093/", content=FIND_SERVICE, headers=kind)
        assert f"sip:sos@{PSAP}:5070" in answer.text

    async def test_a_cscf_connects_to_the_hss(self, held):
        peer = CxPeer("cscf.example.net", DOMAIN, 3868)
        await peer.open()
        held.push_async_callback(peer.close)
        assert (await peer.send(peer.cer(APPLICATION))).result == "2001"

    def test_a_service_is_unhealthy_while_the_bus_is_away(self, project):
        project("stop", "nats")
        assert not project.is_healthy("hss") and project.is_healthy("edge")
