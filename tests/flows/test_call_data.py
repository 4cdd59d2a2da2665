"""What the network adds to an emergency call, and what it must leave as it is."""

import asyncio
import re
import struct
import subprocess

import pytest
from tests.support.emergency import (
    HILL_CELL,
    INLAND,
    SOS,
    TRANSFER,
    Region,
    fresh_imei,
    in_cell,
    located,
    pidf,
    with_imei,
)
from tests.support.ims import connect, hang_up, pick_up, ring
from tests.support.journal import reading
from tests.support.trails import PATIENCE_S, looking_on
from tests.support.vehicle import ECALL, EVERY_BYTE, carrying, msd_part

from reprise.runtime.log import decode
from reprise.runtime.ports import claim_port
from reprise_contracts.bus import subjects
from reprise_contracts.log.session import SESSIONS
from reprise_contracts.sip import call_info, ecall, multipart, sdp
from reprise_contracts.sip.additional_data import PROVIDER, SERVICE, blocks_in
from reprise_contracts.sip.call_info import identifiers_in
from reprise_contracts.sip.multipart import Part

HOSTS = {"national": "127.0.0.31", "hill": "127.0.0.32", "msc": "127.0.0.35"}
ON_THE_HILL = in_cell(HILL_CELL)
FORGED = "<urn:emergency:uid:callid:forged12345:example.net>;purpose=emergency-CallId"
NAME = "Port & <Harbour> Æ"


@pytest.fixture(scope="module")
async def area(start_network):
    """The PSAP on the hill gets the provider's data. The national one gets the defaults."""
    with claim_port() as trunk, claim_port() as port:
        national, hill = (
            {"name": n, "uri": f"sip:sos@{HOSTS[n]}:{port}"} for n in ("national", "hill")
        )
        hill |= {"cells": [HILL_CELL], "additional_data": True, "identifiers": "nena"}
        network = await start_network(
            {
                "listen": {"trunk": f"127.0.0.1:{trunk}"},
                "emergency": {"deadline": 5, "psap_silence": 20, "transfer_number": TRANSFER},
                "provider": {"name": NAME, "contact": "+44 20 7946 0000"},
                "psap": [national, hill],
                "peer": [{"name": "msc", "address": f"{HOSTS['msc']}:{port}", "trusted": True}],
            }
        )
        async with Region(network) as area, looking_on(network) as area.onlooker:
            for name, host in HOSTS.items():
                options = {"host": host, "port": port, "proxy": ("127.0.0.1", trunk)}
                setattr(area, name, await area.agent(f"sip:{name}@{host}", **options))
            yield area


def offer_of(phone):
    return Part.of(sdp.CONTENT_TYPE, bytes(phone.offer()))


async def arrives(psap, outgoing):
    return await psap.expect("INVITE", call_id=outgoing.request.call_id)


async def test_each_call_has_identifiers_that_the_caller_cannot_choose(area):
    phone, icon = await area.unregistered(), "<http://example.net/me.png>;purpose=icon"
    seen = set()
    for _ in range(2):
        near, far = await connect(phone, area.national, SOS, {"Call-Info": f"{FORGED}, {icon}"})
        own, call, incident = far.request.values("call-info")
        assert own == icon and far.request.body == near.request.body
        pattern = rf"<urn:emergency:uid:%sid:([a-z0-9]{{20}}):{area.domain}>;purpose=emergency-%sId"
        seen.add(re.fullmatch(pattern % ("call", "Call"), call)[1])
        seen.add(re.fullmatch(pattern % ("incident", "Incident"), incident)[1])
        update = await near.send("UPDATE", {"Call-Info": FORGED})
        await (came := await far.expect("UPDATE")).reply(200)
        assert not came.request.has("call-info")
        await update.expect(200)
        await hang_up(near, area.national)
    assert len(seen) == 4


async def test_a_trusted_peers_identifier_stays(area):
    near, far = await connect(area.msc, area.national, SOS, {"Call-Info": FORGED})
    assert (
        far.request.values("call-info")[0] == FORGED and len(far.request.values("call-info")) == 2
    )
    await hang_up(near, area.national)


async def test_the_next_psap_gets_the_same_identifiers_in_its_own_spelling(area):
    outgoing = await (await area.unregistered()).invite(SOS, ON_THE_HILL)
    await (first := await arrives(area.hill, outgoing)).reply(486)
    await pick_up(outgoing, second := await arrives(area.national, outgoing))
    assert identifiers_in(first.request) == identifiers_in(second.request) != ("", "")
    assert "purpose=nena-CallId" in str(first.request.values("call-info"))
    assert second.request.body == outgoing.request.body
    await hang_up(outgoing, area.national)


async def test_the_providers_data_is_beside_the_callers_body(area):
    near, far = await connect(await area.unregistered(), area.hill, SOS, ON_THE_HILL)
    offer, *ours = multipart.parts_of(far.request)
    assert offer.body == near.request.body
    for part, block in zip(ours, (PROVIDER, SERVICE), strict=True):
        assert call_info.pointer(part.content_id, block) in far.request.values("call-info")
    (provider,), (service,) = (blocks_in(far.request, name) for name in (PROVIDER, SERVICE))
    assert (provider["DataProviderString"], provider["ContactURI"]) == (NAME, "tel:+442079460000")
    assert (service["ServiceType"], service["ServiceMobility"]) == ("wireless", "Mobile")
    assert provider["DataProviderReference"] == service["DataProviderReference"]
    await hang_up(near, area.hill)


@pytest.mark.parametrize("status", [415, 500])
async def test_a_psap_that_refuses_the_data_gets_the_call_without_it(area, status):
    outgoing = await (await area.unregistered()).invite(SOS, ON_THE_HILL)
    await (first := await arrives(area.hill, outgoing)).reply(status)
    await pick_up(outgoing, second := await arrives(area.hill, outgoing))
    assert second.request.body == outgoing.request.body
    assert identifiers_in(first.request) == identifiers_in(second.request)
    await hang_up(outgoing, area.hill)


def same_body(came, sent):
    names = "content-type", "call-info", "info-package", "recv-info"
    return came.body == sent.body and all(came.get_all(n) == sent.get_all(n) for n in names)


def acknowledging(*parts):
    ack = ecall.acknowledgement("ack@psap", "msd@car", received=True)
    return carrying(*parts, ack, block="Control")


async def exchange_info(near, far):
    """The PSAP asks for newer data, and the vehicle sends it."""
    package = [("Info-Package", ecall.PACKAGE)]
    for sender, receiver, (headers, body) in (
        (far, near, acknowledging()),
        (near, far, carrying(msd_part(EVERY_BYTE))),
    ):
        info = await sender.send("INFO", headers + package, body)
        await (came := await receiver.expect("INFO")).reply(200)
        await info.expect(200)
        assert same_body(came.request, info.request)


async def logged_as_answered(area, imei):
    """No message waits for the log, but a handover reads it."""
    pattern = subjects.owned(SESSIONS.kind, imei[:-2].replace("-", ""))
    async with asyncio.timeout(PATIENCE_S):
        while True:
            stored = [each async for each in area.onlooker.log.read(pattern)]
            if stored and SESSIONS.replay([decode(SESSIONS, stored[-1])]).answered:
                return
            await asyncio.sleep(0.02)


async def test_an_ecall_passes_byte_for_byte_before_and_after_a_handover(area):
    car, imei = await area.unregistered(), fresh_imei()
    headers, body = carrying(offer_of(car), msd_part(EVERY_BYTE))
    near, far = await ring(car, area.national, ECALL, headers + with_imei(car, imei), body)
    assert (far.request.uri, far.request.body) == (ECALL, body)
    assert far.request.get("call-info") == near.request.get("call-info")
    assert far.request.get("recv-info") == ecall.PACKAGE
    sent = await far.reply(200, *acknowledging(offer_of(area.national)))
    assert same_body(await near.expect(200), sent)
    await near.ack()
    await exchange_info(near, far)

    await logged_as_answered(area, imei)
    headers = [*with_imei(area.msc, imei), ("Call-Info", FORGED)]
    new = await area.msc.invite(f"tel:{TRANSFER}", headers)
    await pick_up(new, moved := await far.expect("INVITE"))
    assert not moved.request.has("call-info")
    await exchange_info(new, far)
    await new.send("BYE", {"Reason": "Q.850;cause=16"})
    await (await far.expect("BYE")).reply(200)


@pytest.mark.parametrize("status", [486, 600, 603])
async def test_an_acknowledgement_in_a_failure_outlasts_the_next_psaps_refusal(area, status):
    car = await area.unregistered()
    headers, body = carrying(offer_of(car), part := msd_part(EVERY_BYTE))
    outgoing = await car.invite(ECALL, headers + ON_THE_HILL, body)
    first = await arrives(area.hill, outgoing)
    assert multipart.parts_of(first.request)[1] == part  # beside the provider's data
    sent = await first.reply(status, *acknowledging())
    await (await arrives(area.national, outgoing)).reply(480)
    assert same_body(await outgoing.expect(status), sent)


@pytest.mark.slow
async def test_tshark_reads_the_invite_and_trace_tells_of_the_second(area, tool, tmp_path):
    phone = await area.unregistered()
    headers, body = located(phone, pidf(INLAND))
    outgoing = await phone.invite(SOS, headers + ON_THE_HILL, body)
    await (first := await arrives(area.hill, outgoing)).reply(415)
    await pick_up(outgoing, await arrives(area.hill, outgoing))
    async with reading(area.network) as journal:
        await hang_up(outgoing, area.hill)
        await journal.call(outgoing.request.call_id, 1)
    said = (await area.network.cli("trace", outgoing.request.call_id)).stdout
    assert "without the provider's additional data (after 415, to hill)" in " ".join(said.split())

    udp = struct.pack("!4H", 5060, 5060, 8 + len(sip := bytes(first.request)), 0) + sip
    ip = struct.pack("!BBHIBBHII", 0x45, 0, 20 + len(udp), 0, 64, 17, 0, *[0x7F000001] * 2) + udp
    head = struct.pack("<IHHiIII4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101, 0, 0, len(ip), len(ip))
    (path := tmp_path / "invite.pcap").write_bytes(head + ip)
    command = [tool("tshark"), "-n", "-r", path, "-T", "fields"]
    command += ["-emime_multipart.header.content-type", "-e_ws.expert.message"]
    read = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
    types, complaints = read.rstrip("\n").split("\t")
    assert (len(types.split(",")), complaints) == (4, "")
