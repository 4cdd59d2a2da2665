"""The S-CSCF's side of Cx, with the test as the I-CSCF, the P-CSCF and an HSS of another make."""

import asyncio

import pytest
from tests.support.nats import hosted

from reprise.core.scscf.service import Scscf
from reprise.runtime.base.clock import now
from reprise_contracts.bus import subjects
from reprise_contracts.bus.cx import Assignment, Result, Saa, Sar
from reprise_contracts.bus.envelope import Envelope, Party, Serving, ToEdge
from reprise_contracts.log.backup import Backup, Binding, write_backup
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request
from reprise_contracts.subscriber import Subscriber

NUMBER, CONTACT = "+447700900001", "sip:alice@127.0.0.1:5070"
either_side = pytest.mark.parametrize("originating", [True, False], ids=["caller", "callee"])


def user_data(result):
    binding = Binding("desk", "call", 1, f"<{CONTACT}>", "<sip:token@edge;lr>", now() + 60_000)
    return Saa(
        result,
        Subscriber(number=NUMBER, ifc=("none",)),
        True,
        backup=write_backup(Backup((binding,))),
    )


async def serve(access, answers, **serving):
    """Show an empty S-CSCF a request. Gives the assignments that it asked for, and what it sent."""
    asked, sent = {}, asyncio.Queue()

    async def on_sar(sar):
        asked[sar.assignment] = sar  # a question may be repeated
        return answers[sar.assignment]

    request = Request("INVITE", f"tel:{NUMBER}")
    for name, value in ("From", f"<tel:{NUMBER}>;tag=1"), ("To", f"<tel:{NUMBER}>"):
        request.add(name, value)
    async with hosted(access, (Scscf, "scscf-a")) as runtime:
        await runtime.bus.serve(Sar, on_sar)
        await runtime.bus.consume(subjects.edge("test"), ToEdge, sent.put_nowait)
        for function in "icscf", "pcscf":
            await runtime.bus.consume(subjects.function(function), Envelope, sent.put_nowait)
        envelope = Envelope(
            id="1",
            edge="test",
            round=1,
            attempt=1,
            deadline=now() + 10_000,
            traceparent="",
            request=request,
            source=Party(Flow("test", "udp", "127.0.0.1", 5070), NUMBER),
            address="127.0.0.1:5060",
            serving=Serving(NUMBER, user=NUMBER, path="token", **{"assigned": "scscf-a"} | serving),
        )
        runtime.bus.send(subjects.function("scscf-a"), envelope)
        return asked, await asyncio.wait_for(sent.get(), 10)


def carries_on(envelope, originating):
    if originating:
        return envelope.trail[-1].decision == "forward icscf"
    return [target.uri for target in envelope.targets] == [CONTACT]


@either_side
async def test_an_empty_scscf_carries_on_with_the_data_that_comes_with_the_error(
    access, originating
):
    answers = {Assignment.UNREGISTERED_USER: user_data(Result.IN_ASSIGNMENT_TYPE)}
    asked, sent = await serve(access, answers, originating=originating)
    assert list(asked) == [Assignment.UNREGISTERED_USER] and carries_on(sent, originating)


@either_side
async def test_it_asks_to_restore_if_the_error_comes_without_data(access, originating):
    answers = {
        Assignment.UNREGISTERED_USER: Saa(Result.IN_ASSIGNMENT_TYPE),
        Assignment.RESTORE: user_data(Result.SUCCESS),
    }
    asked, sent = await serve(access, answers, originating=originating)
    assert list(asked) == list(answers) and carries_on(sent, originating)


@either_side
async def test_a_marked_request_asks_to_restore_straight_away(access, originating):
    answers = {Assignment.RESTORE: user_data(Result.SUCCESS)}
    asked, sent = await serve(
        access, answers, originating=originating, restore=True, assigned="scscf-b", epoch=7
    )
    assert [sar.takes_over for sar in asked.values()] == [7] and carries_on(sent, originating)


async def test_a_superseded_scscf_gives_the_request_back_to_be_routed_again(access):
    answers = {Assignment.UNREGISTERED_USER: Saa(Result.IDENTITY_ALREADY_REGISTERED)}
    _, stalled = await serve(access, answers)
    assert (stalled.step.why, stalled.again) == ("superseded", True)
