"""The S-CSCF's chain and MMTel, called directly: a hop goes in, and a decision comes out."""

import pytest
from tests.simulation.stories import simulated
from tests.support.ims import account

from reprise.core.scscf.users import ServedUser
from reprise.runtime.base.clock import now
from reprise.runtime.decisions import Fork, Forward, Reply
from reprise.runtime.hop import Hop
from reprise_contracts.bus.envelope import Envelope, Party, Serving
from reprise_contracts.log.backup import Backup
from reprise_contracts.profile.criteria import Criterion
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.parser import parse
from reprise_contracts.subscriber import Subscriber

ALICE, BOB, CAROL = (f"+44770090000{n}" for n in range(3))


def hop_at(ims, name, serving, uri=f"tel:{BOB}"):
    function = ims.world.hosting(name).service(name)
    request = parse(
        f"INVITE {uri} SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\n"
        f"From: <tel:{ALICE}>;tag=1\r\nTo: <{uri}>\r\nCall-ID: c\r\nCSeq: 1 INVITE\r\n\r\n".encode()
    )
    envelope = Envelope(
        id="t" * 20,
        edge="east",
        round=1,
        attempt=1,
        deadline=now() + 2000,
        traceparent="",
        request=request,
        source=Party(Flow("east", "udp", "10.0.0.9", 5060)),
        address="10.0.0.1:5060",
        serving=serving,
    )
    return function, Hop(function, envelope)


def callee(**services):
    return Serving(BOB, user=BOB, assigned="scscf-a", profile=Subscriber(number=BOB, **services))


@pytest.mark.parametrize(
    ("services", "why", "target"),
    [
        ({}, "callee_available", BOB),
        ({"dnd": True}, "do_not_disturb", BOB),
        ({"absent": True}, "absent", BOB),
        ({"dnd": True, "forward_always": CAROL}, "forwarded_always", CAROL),
        ({"incoming": "none", "forward_always": CAROL}, "barred", BOB),
    ],
)
@simulated()
async def test_the_callees_services_apply_in_their_order(ims, services, why, target):
    mmtel, hop = hop_at(ims, "mmtel", callee(**services))
    assert (await mmtel.on_request(hop)).why == why
    assert target in hop.request.uri


@simulated()
async def test_forwarding_on_busy_goes_on_from_its_watch(ims):
    mmtel, hop = hop_at(ims, "mmtel", callee(forward_busy=CAROL, forward_no_answer=ALICE))
    await mmtel.on_request(hop)
    busy, no_answer = hop.envelope.watches
    assert (busy.statuses, no_answer.no_answer) == (
        (302, 486, 600),
        1000 * hop.settings.timers.no_answer,
    )
    hop.envelope.note = busy.note
    assert (await mmtel.on_response(hop, hop.request.reply(486))).why == "forwarded_busy"
    assert CAROL in hop.request.uri and hop.envelope.watches == []
    assert [each.status for each in hop.envelope.provisional] == [181]


@simulated()
async def test_a_caller_who_withholds_the_number_is_shown_as_anonymous(ims):
    await ims.provision(account("bob", number=BOB))
    caller = Serving(ALICE, True, user=ALICE, profile=Subscriber(number=ALICE, withhold=True))
    mmtel, hop = hop_at(ims, "mmtel", caller)
    assert (await mmtel.on_request(hop)).why == "caller_allowed"
    assert hop.request.get("privacy") == "id" and ALICE not in hop.request.get("from")


def user_with(*criteria):
    return ServedUser(Subscriber(number=BOB, criteria=criteria), True, False, Backup(), 1, 1)


@pytest.mark.parametrize("terminate", [False, True])
@simulated()
async def test_the_chain_visits_a_server_and_applies_its_default_handling(ims, terminate):
    user = user_with(Criterion(1, "sip:10.9.0.7:5060", terminate=terminate))
    scscf, hop = hop_at(ims, "scscf-a", Serving(BOB, user=BOB, assigned="scscf-a"))
    visit = scscf._chain.next(hop, user)
    assert isinstance(visit, Fork) and visit.branches[0].party.flow.host == "10.9.0.7"
    assert "sescase=term;regstate=reg" in hop.request.get("p-served-user")

    (watch,) = hop.envelope.watches
    hop.envelope.note = watch.note
    after = await scscf.on_response(hop, hop.request.reply(503))
    assert isinstance(after, Reply if terminate else Forward)
    assert scscf._chain.next(hop, user).to == "mmtel"
    assert scscf._chain.next(hop, user) is None
