"""A PSAP texts a caller who has hung up, and gets the answer. It also reads what a call carries."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from tests.support.emergency import HILL_CELL, SOS, Region, in_cell
from tests.support.handset import Handset
from tests.support.ims import Account, refusal
from tests.support.trails import PATIENCE_S
from tests.support.vehicle import ECALL, MSD_2, carrying, msd_part

from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap import incident as told
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.ports import claim_port
from reprise_contracts.sip import ecall, multipart, sdp
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sms.errors import Cause

HOSTS = {"national": "127.0.0.31", "hill": "127.0.0.32", "mute": "127.0.0.33", "peer": "127.0.0.34"}
ON_THE_HILL = in_cell(HILL_CELL)


@pytest.fixture(scope="module")
async def area(start_network):
    with claim_port() as trunk, claim_port() as port:
        national, hill, mute, _ = (
            {"name": n, "uri": f"sip:sos@{h}:{port}"} for n, h in HOSTS.items()
        )
        hill |= {"cells": [HILL_CELL], "text": True, "additional_data": True}
        network = await start_network(
            {
                "listen": {"trunk": f"127.0.0.1:{trunk}"},
                "emergency": {"deadline": 5, "psap_silence": 20},
                "provider": {"name": "Harbour", "contact": "sip:noc@example.net"},
                "psap": [national | {"text": True}, hill, mute],
                "peer": [{"name": "peer", "address": f"{HOSTS['peer']}:{port}"}],
            }
        )
        async with Region(network) as area:
            area.port = port
            for name in ("national", "mute", "peer"):
                options = {"host": HOSTS[name], "port": port, "proxy": ("127.0.0.1", trunk)}
                setattr(area, name, await area.agent(f"sip:112@{HOSTS[name]}", **options))
            yield area


@asynccontextmanager
async def on_the_hill(area, **options):
    events, news = [], asyncio.Event()

    async def tells(kind, **fields):
        """Take the oldest such event."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                for event in events:
                    what = event.what
                    if isinstance(what, kind) and all(
                        getattr(what, k) == v for k, v in fields.items()
                    ):
                        events.remove(event)
                        return event
                news.clear()
                await news.wait()

    watchers = [events.append, lambda _: news.set()]
    async with Psap(Options(HOSTS["hill"], area.port, **options), watchers) as psap:
        psap.tells, psap.events = tells, events
        yield psap


@pytest.fixture
async def hill(area):
    async with on_the_hill(area) as psap:
        yield psap


async def call_and_hang_up(phone, psap):
    outgoing = await phone.invite(SOS, ON_THE_HILL)
    await outgoing.expect(200)
    await outgoing.ack()
    await (await outgoing.send("BYE")).expect(200)
    return (await psap.tells(told.Ended)).incident


async def test_a_suspended_caller_gets_an_sms_and_her_answer_joins_the_incident(area, hill):
    alice = await Handset.of(area, "alice")
    number = await call_and_hang_up(alice.agent, hill)
    first = (await hill.tells(told.Identified)).what
    assert first.providers == (
        told.Provider("Harbour", "sip:noc@example.net", "wireless", "Mobile", True),
    )
    await area.provision(Account({"number": alice.number, "suspended": "yes"}))

    hill.reply(number, text := "Вы в безопасности? " * 4 + "Reply YES")
    await hill.tells(told.Delivery, state="accepted")
    parts = [await alice.receive()]
    last = await alice.offered()
    assert not any(isinstance(event.what, told.Delivery) for event in hill.events)
    parts.append(await alice.take(last))
    assert {part.sender for part in parts} == {"112"}
    assert "".join(part.user_data.text for part in parts) == text
    await hill.tells(told.Delivery, state="delivered")

    await alice.submit("112", "YES")  # from no cell, which would lead to the national PSAP
    assert (await hill.tells(told.Texted, text="YES")).incident == number
    second = (await hill.tells(told.Identified)).what
    assert second.incident_id == first.incident_id and second.call != first.call


async def test_it_waits_for_a_phone_that_is_off_and_is_reported_to_the_next_process(area, tmp_path):
    alice = await Handset.of(area, "alice")
    async with on_the_hill(area, data=tmp_path) as hill:
        number = await call_and_hang_up(alice.agent, hill)
        await alice.agent.register(0)
        hill.reply(number, "one")
        await hill.tells(told.Delivery, reply=1, state="accepted")
        hill.reply(number, "two")  # and the PSAP stops before it is sent
    async with on_the_hill(area, data=tmp_path) as hill:
        await hill.tells(told.Delivery, reply=2, state="accepted")
        await alice.agent.register()
        assert await alice.read() == "one"
        await hill.tells(told.Delivery, reply=1, state="delivered")
        refused = await alice.take(await alice.offered(), Cause.INCORRECT_MESSAGE)
        assert refused.user_data.text == "two"
        await hill.tells(told.Delivery, reply=2, state="failed", reason="refused with cause 95")


async def test_a_softphone_gets_plain_text_and_its_own_dialog_finds_the_psap(area, hill):
    bob = await area.registered("bob")
    hill.reply(number := await call_and_hang_up(bob, hill), "Are you safe?")
    await (came := await bob.expect("MESSAGE")).reply(200)
    assert (came.request.from_.uri.name, came.request.body) == ("112", b"Are you safe?")
    await hill.tells(told.Delivery, state="delivered")
    outgoing = await bob.invite(SOS, {"Content-Type": "text/plain"}, b"no")
    await outgoing.expect(200)
    await outgoing.ack()
    assert (await hill.tells(told.Texted, text="no")).incident == number
    await (await outgoing.send("BYE")).expect(200)


async def test_an_unverified_caller_is_not_texted(area, hill):
    number = await call_and_hang_up(await area.agent("sip:+447700900123@example.net"), hill)
    with pytest.raises(OperatorError, match="not verified"):
        hill.reply(number, "Are you safe?")


async def test_only_a_psap_that_takes_text_may_write_from_the_emergency_number(area):
    alice = await Handset.of(area, "alice")
    for sender, cause in ((area.peer, "only a PSAP may"), (area.mute, "takes no text")):
        outgoing = await sender.message(f"tel:{alice.number}", "Leave the house")
        assert cause in refusal(await outgoing.expect(403), 403)
    await (await area.national.message(f"tel:{alice.number}", "Stay in")).expect(202)
    assert await alice.read() == "Stay in"


@pytest.mark.parametrize(("data", "received"), [(MSD_2, "true"), (MSD_2[:20], "false")])
async def test_the_psap_acknowledges_only_data_that_it_has_shown(area, hill, data, received):
    car = await area.unregistered()
    headers, body = carrying(Part.of(sdp.CONTENT_TYPE, bytes(car.offer())), msd_part(data))
    outgoing = await car.invite(ECALL, headers + ON_THE_HILL, body)
    answer = await outgoing.expect(200)
    await outgoing.ack()
    _, ack = multipart.parts_of(answer)
    assert f'<ack received="{received}" ref="msd@car"/>'.encode() in ack.body
    assert answer.get("call-info").startswith(f"<cid:{ack.content_id}>")
    assert any(isinstance(e.what, told.Vehicle) for e in hill.events) == (received == "true")

    headers, body = carrying(msd_part())
    await (await outgoing.send("INFO", [*headers, ("Info-Package", ecall.PACKAGE)], body)).expect(
        200
    )
    await hill.tells(told.Vehicle, vin="ECALLEXAMPLE02020", occupants=2)
    await hill.tells(told.Located, latitude=pytest.approx(52.22123))
    await (await outgoing.send("BYE")).expect(200)
