"""Each service alone on a real bus, held to its dialogues in contracts/golden/services."""

import socket

import nats
import pytest
import yaml
from msgspec.structs import replace
from tests.contract import survey
from tests.contract.dialogue import Neighbours
from tests.contract.samples import GOLDEN
from tests.support.nats import SETTINGS, hosted

from reprise.emergency.ecscf import service as ecscf
from reprise.runtime.ports import LOOPBACK, claim_port
from reprise.runtime.settings import Listen, Psap, Restoration
from reprise_contracts.bus import subjects

SERVICES = {path.stem: path for path in sorted((GOLDEN / "services").glob("*.yaml"))}
DIALOGUES = [
    pytest.param(service, steps, id=f"{service}: {promise}")
    for service, path in SERVICES.items()
    for promise, steps in yaml.safe_load(path.read_bytes()).items()
]
NETWORK = replace(
    SETTINGS,
    restoration=Restoration(silence=600),  # the neighbours send no heartbeats
    psap=(
        Psap(name="national", uri="sip:sos@127.0.0.31:5060"),
        Psap(name="london", uri="sip:sos@127.0.0.32:5060", cells=("234150001*",)),
    ),
)


@pytest.fixture(scope="module")
async def client(access):
    made = await nats.connect(access.urls[0], user=access.user, password=access.password)
    yield made
    await made.close()


@pytest.mark.parametrize(("service", "steps"), DIALOGUES)
async def test_a_service_keeps_to_its_dialogue(access, client, service, steps, monkeypatch):
    monkeypatch.setattr(ecscf, "_LRF_PATIENCE", 20_000)  # a busy machine is not a silent LRF
    alone = survey.service_class(service), "scscf-a" if service == "scscf" else service
    with claim_port(None) as port, socket.socket(type=socket.SOCK_DGRAM) as phone:
        phone.bind((LOOPBACK, 0))
        phone.connect((LOOPBACK, port))
        phone.setblocking(False)
        names = {"edge": f"{LOOPBACK}:{port}", "port": phone.getsockname()[1]}
        trunk = names["edge"] if service == "lrf" else ()  # it serves locations on that host
        settings = replace(NETWORK, listen=Listen(sip=names["edge"], trunk=trunk))
        neighbours = Neighbours(client, phone, names, steps)
        async with neighbours.listening(), hosted(access, alone, settings=settings) as runtime:
            await runtime.log.streams.prepare(settings.log, runtime.master_key)
            await runtime.log.streams.prepare_journal(settings, runtime.master_key)
            await neighbours.play()
    await client.jsm().purge_stream(subjects.WAKE_STREAM)  # or the next dialogue would be woken
