"""A real nats-server with the chart's users, and services that have only their own keys.

The edge is a process, started as a pod starts it. The functions run in the test's own process.
"""

import asyncio
import json
import re
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import nats
import pytest
from tests.contract import survey
from tests.deploy.test_chart import named, rendered, rights_in
from tests.support.ims import call
from tests.support.nats import KEY, hosted

from reprise.cli.key_shares import share
from reprise.cli.processes import end, spawn
from reprise.endpoints.agent import Sim, UserAgent
from reprise.gateways.diameter.service import Diameter
from reprise.ims import holders, mailboxes
from reprise.ops import config
from reprise.ops.datadir import read_key_file
from reprise.ops.operator import connect
from reprise.ops.server import nats_server
from reprise.runtime.assembly import Assembly
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.bus.connection import inbox_prefix
from reprise.runtime.bus.wire import Wire
from reprise.runtime.log.confined import ConfinedStreams
from reprise.runtime.ports import claim_port
from reprise.runtime.settings import Hss, Log, Settings
from reprise.runtime.settings.bus_access import BusAccess
from reprise_contracts.bus import subjects
from reprise_contracts.bus.desks import FindSeats
from reprise_contracts.bus.provisioning import Provision
from reprise_contracts.keyring import KeyRing
from reprise_contracts.log.mailbox import MAILBOXES, Announced, Opened
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.sealing import Seal
from reprise_contracts.subscriber import Credentials, Edit

pytestmark = pytest.mark.slow

DOMAIN = "example.net"
EVERYTHING = {
    "domain": DOMAIN,
    "settings": 'mrf.enabled = true\nmedia.relays = []\n[[pcf]]\nurl = "http://192.0.2.5:7777"',
    **{each: {"enabled": True} for each in ("cx", "smpp", "ut")},
}
WITH_THE_WHOLE_LOG = {"hss", "reader", "console"}
FUNCTIONS = ("reader", "pcscf", "icscf", "scscf", "mmtel", "ipsmgw", "ecscf")
K, OPC = bytes(range(16)), bytes(range(16, 32))
NUMBERS = "+447700900001", "+447700900002"


def test_each_service_may_read_and_write_the_kinds_that_its_code_does(helm):
    rights = rights_in(rendered(helm, EVERYTHING))
    lacking = []
    for aggregate in survey.aggregates():
        for user in rights.keys() - {"diameter"}:  # whose code also stands in for the HSS
            for role, subject in (
                ("use", f"{subjects.READ}.{aggregate.kind}.*"),
                ("write", subjects.every(aggregate.kind)),
            ):
                if role == "use" and user in WITH_THE_WHOLE_LOG:
                    continue
                if user in survey.parties(role, aggregate) and subject not in rights[user]["make"]:
                    lacking.append(f"{user} may not publish on {subject}")
    assert not lacking, "\n".join(lacking)


def test_with_shares_no_pod_mounts_the_master_key(helm):
    text = rendered(helm, EVERYTHING | {"keySharesSecret": "shares"})
    mounted = {}
    for workload in (named(text, "Deployment") | named(text, "StatefulSet")).values():
        pod = workload["spec"]["template"]["spec"]
        keys = re.findall(r'"key": "(\w+)\.key"', json.dumps(pod["volumes"]))
        mounted[pod["containers"][0]["name"]] = [each for each in keys if each != "tls"]
    assert mounted.pop("nats") == []
    assert mounted == {service: [service] for service in rights_in(text)}


class Network:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.runtimes = folder, stack, {}
        self.port, self.sip = (stack.enter_context(claim_port()) for _ in range(2))

    def access(self, user):
        return BusAccess((f"nats://127.0.0.1:{self.port}",), user, f"of-{user.upper()}")

    async def start_nats(self, chart):
        [text] = named(chart, "ConfigMap")["ims-nats"]["data"].values()
        users = re.sub(r"\$PASSWORD_(\w+)", r'"of-\1"', text[text.index("authorization:") :])
        (file := self.folder / "nats.conf").write_text(
            f'listen: "127.0.0.1:{self.port}"\njetstream {{store_dir: "{self.folder}"}}\n{users}'
        )
        command = [nats_server.find_program(), "-c", str(file)]
        server = await spawn(command, stderr=asyncio.subprocess.PIPE)
        self.stack.push_async_callback(end, server, 10)
        while b"Server is ready" not in (line := await server.stderr.readline()):
            assert line, "nats-server has ended"
        self.complaints = []

        async def listen():
            async for line in server.stderr:
                self.complaints += [line] * (b"Violation" in line)

        self.stack.callback(asyncio.create_task(listen()).cancel)

    async def start(self, chart):
        await self.start_nats(chart)
        (master := self.folder / "master.key").write_text(KEY.hex())
        share(into=self.folder, key_file=master)
        (file := self.folder / "network.toml").write_text(
            f'domain = "{DOMAIN}"\nlog.reader = true\nipsec.enabled = false\n'
            f'[[scscf]]\nname = "scscf-a"\n[[edge]]\nname = "edge-a"\nsip = "127.0.0.1:{self.sip}"'
        )
        self.settings = config.load(file)
        given = {"CONFIG": file, "KEY_FILE": self.folder / "edge.key", "NATS_USER": "edge"}
        given |= {"NATS": self.access("edge").urls[0], "NATS_PASSWORD": "of-EDGE"}
        variables = [f"REPRISE_{name}={value}" for name, value in given.items()]
        self.edge = await spawn(["env", *variables, sys.executable, "-m", "reprise", "run", "edge"])
        self.stack.push_async_callback(end, self.edge, 10)
        for service in FUNCTIONS:
            await self.host(service, self.stack)
        self.hss = await self.stack.enter_async_context(AsyncExitStack())
        await self.host("hss", self.hss)
        self.admin = await self.stack.enter_async_context(connect(self.access("admin")))
        assert await self.edge.stdout.readline() == b"ready\n"

    async def host(self, service, stack):
        wanted = survey.service_class(service), "scscf-a" if service == "scscf" else service
        key = read_key_file(self.folder / f"{service}.key")
        running = hosted(self.access(service), wanted, settings=self.settings, key=key)
        self.runtimes[service] = await stack.enter_async_context(running)

    async def phone(self, number):
        imsi = f"0010100000{number[-5:]}"
        fields = {"number": number, "imsi": imsi, "k": K.hex(), "opc": OPC.hex()}
        assert (await self.admin.ask_hss(Provision([Edit(fields)]))).added == 1
        options = {"proxy": ("127.0.0.1", self.sip), "credentials": Sim(imsi, K, OPC)}
        made = UserAgent(f"sip:{number}@{DOMAIN}", udp_only=True, **options)
        await (phone := await self.stack.enter_async_context(made)).register()
        phone.number = number
        return phone


async def test_the_network_works_and_only_the_hss_has_the_subscribers(helm, tmp_path):
    chart = rendered(helm, EVERYTHING | {"log": {"replicas": 1}})
    async with AsyncExitStack() as stack:
        await (network := Network(tmp_path, stack)).start(chart)
        await call(*[await network.phone(number) for number in NUMBERS])
        await check_what_the_edge_was_given(network)
        await check_what_functions_need(network)
        await check_seats_with_the_hss_away(network)
        assert not network.complaints
        await check_the_readers_refusals(network)
        for user in rights_in(chart).keys() - WITH_THE_WHOLE_LOG:
            await check_the_servers_refusals(network, user)


async def check_what_the_edge_was_given(network):
    given = Path(f"/proc/{network.edge.pid}/environ").read_text()
    ring = read_key_file(Path(re.search("REPRISE_KEY_FILE=([^\0]+)", given)[1]))
    sealed = (await network.admin.log.load(SUBSCRIPTIONS, NUMBERS[0])).state.credentials

    def opened(keys):
        return Seal(keys, "credentials", Credentials).open(sealed, NUMBERS[0])

    assert opened(KEY).k == K.hex()
    assert not ring.masters and "credentials" not in ring.purposes
    for key in (key for keys in ring.purposes.values() for key in keys):
        as_masters = KeyRing([key, key[:32], key[32:]])
        assert opened(KeyRing((), {"credentials": (key,)})) is opened(as_masters) is None


async def check_what_functions_need(network):
    """From any replica, and from the leader as in a cluster."""
    log = network.runtimes["mmtel"].log
    for number, log.streams.replicated in zip(NUMBERS, (False, True), strict=True):
        owner = await mailboxes.owner_of(log, number)
        for event in (Opened(owner.since), Announced(()), Announced(())):
            await log.commit(MAILBOXES, number, lambda _, event=event: [event])
        assert (await log.load(MAILBOXES, number)).state.holder == owner.since
        subject = subjects.aggregate(MAILBOXES.kind, number)
        first, second, _ = [each.sequence async for each in log.read(subject)]
        for _ in range(2):
            await log.streams.overwrite(first, subject)
        assert (await log.streams.at(subject, first)).sequence == 0
        assert (await log.streams.at(subject, second)).sequence == second
        await log.erase_history(MAILBOXES, number, before=2**63)
        assert not (await log.load(MAILBOXES, number)).version
    assert await mailboxes.owner_of(log, "+447700900999") is None
    partition = int(subjects.aggregate("any", NUMBERS[0]).split(".")[3], 16)
    [listed] = await holders.in_partition(network.runtimes["ipsmgw"].log, partition)
    assert (listed.user, listed.registered) == (NUMBERS[0], True)


async def check_seats_with_the_hss_away(network):
    async def seats(*names):
        question = FindSeats(names, deadline=now() + 20_000)
        answer = await network.admin.bus.ask("the E-CSCF", question)
        return [(seat.names[0], len(seat.desks)) for seat in answer.seats]

    assert await seats(NUMBERS[0], "nobody") == [(NUMBERS[0], 1)]
    await network.hss.aclose()
    assert await seats(NUMBERS[0], "nobody") == [(NUMBERS[0], 1)]
    with pytest.raises(UnavailableError, match="HSS"):  # and so the edge keeps what it knows
        await seats(NUMBERS[1])


async def check_the_readers_refusals(network):
    """Answers come in order, so the first shows that none came for what was sent before it."""
    theirs = subjects.aggregate(SUBSCRIPTIONS.kind, NUMBERS[0])
    sequence = (await network.admin.log.streams.get(last_by_subj=theirs)).sequence
    ours = subjects.every("flow")
    wrong = [
        {},
        {"seq": sequence},
        {"seq": 1, "batch": 100},
        {"last_by_subj": theirs},
        {"last_by_subj": theirs, "next_by_subj": ours},
        {"last_by_subj": ours, "seq": sequence},
        {"next_by_subj": ours, "NEXT_BY_SUBJ": theirs},
        {"next_by_subj": ours, "multi_last": [theirs]},
        *({"next_by_subj": each} for each in (">", "reprise.log.*.>", theirs, "")),
    ]
    bodies = [b"", b"\xff", *(json.dumps(each).encode() for each in wrong)]
    bus, replies = network.runtimes["pcscf"].bus, asyncio.Queue()
    counters = network.runtimes["reader"].bus.counters
    bus.wire.subscribe(f"{(inbox := bus.new_inbox())}.*", replies.put_nowait)
    for of_leader in (False, True):
        subject, before = subjects.read("flow", of_leader=of_leader), counters["poison_events"]
        for body in bodies:
            bus.publish(subject, body, f"{inbox}.wrong")
        bus.publish(subject, json.dumps({"next_by_subj": ours}).encode(), f"{inbox}.right")
        assert (await replies.get()).subject == f"{inbox}.right"
        assert counters["poison_events"] == before + len(bodies)


async def check_the_servers_refusals(network, user):
    log, theirs = subjects.LOG_STREAM, subjects.aggregate(SUBSCRIPTIONS.kind, NUMBERS[0])
    calls = [
        f"DIRECT.GET.{log}",
        f"DIRECT.GET.{log}.{theirs}",
        f"STREAM.MSG.GET.{log}",
        f"STREAM.SNAPSHOT.{log}",
        f"STREAM.UPDATE.{log}",
        "STREAM.CREATE.COPY",
        f"CONSUMER.CREATE.{log}",
        f"CONSUMER.CREATE.{log}.mine.{theirs}",
        f"CONSUMER.DURABLE.CREATE.{log}.mine",
        f"CONSUMER.MSG.NEXT.{log}.mine",
    ]
    reads = [subjects.read(kind, of_leader=True) for kind in ("subscription", "sim")]
    overheard = [theirs, f"{subjects.TAIL}.>", f"{subjects.READ}.>", "_INBOX.hss.>"]
    if user == "diameter":  # its cache follows the notices, which hold no record
        overheard.remove(f"{subjects.TAIL}.>")
    errors, access = asyncio.Queue(), network.access(user)
    login = {"user": user, "password": access.password, "inbox_prefix": inbox_prefix(user)}
    client = await nats.connect(access.urls[0], error_cb=errors.put, **login)
    for act, refused in (
        (client.publish, [*(f"$JS.API.{each}" for each in calls), *reads]),
        (client.subscribe, overheard),
    ):
        for subject in refused:
            await act(subject)
            error = str(await asyncio.wait_for(errors.get(), 20)).lower()
            assert "permissions violation" in error and subject.lower() in error
    if user == "ipsmgw":  # it may make consumers of wake-ups, and the body names a stream too
        body = json.dumps({"stream_name": log, "config": {"durable_name": "mine"}}).encode()
        reply = await client.request(
            f"$JS.API.CONSUMER.CREATE.{subjects.WAKE_STREAM}.mine", body, 20
        )
        assert "does not match" in json.loads(reply.data)["error"]["description"]
    await client.close()


@pytest.mark.parametrize("hss", [(), (Hss("192.0.2.7:3868"),)])
async def test_the_diameter_gateway_makes_streams_only_in_the_hsss_place(hss):
    """Or, if its pod starts before the HSS's, it asks for what it has no right to."""
    settings = Settings(domain=DOMAIN, hss=hss, log=Log(reader=True))
    streams = Assembly([(Diameter, "diameter")], settings, Wire(), KEY).runtime.log.streams
    assert isinstance(streams, ConfinedStreams) == (not hss)
