"""The timers of RFC 3261 §17 and RFC 6026, with time as an argument."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reprise_contracts.sip.parser import parse
from reprise_contracts.sip.transaction import (
    Action,
    Input,
    Machine,
    State,
    Timers,
    hop_by_hop,
    server_key,
)

START = 1_000_000
CAPPED = [500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500]
INVITE = (
    b"INVITE sip:bob@ims.test SIP/2.0\r\n"
    b"Via: SIP/2.0/UDP a.test;branch=z9hG4bK2, SIP/2.0/UDP b.test;branch=z9hG4bK1\r\n"
    b"Route: <sip:one.test;lr>, <sip:two.test;lr>\r\n"
    b"From: <sip:alice@ims.test>;tag=1\r\nTo: <sip:bob@ims.test>\r\n"
    b"Call-ID: one\r\nCSeq: 7 INVITE\r\nRequire: 100rel\r\n\r\nv=0"
)


def machine(kind, *inputs, reliable=False):
    made = Machine("client" in kind, kind.startswith("INVITE"), reliable, Timers())
    made.start(START)
    for given_ in inputs:
        made.step(given_, START)
    return made


def left_alone(tx):
    """When it sends again, when it ends, and whether that is a time-out."""
    resent, now, action = [], START, None
    while tx.due_at:
        now = tx.due_at
        assert tx.tick(now - 1) is Action.ABSORB
        assert tx.due_at == now
        if (action := tx.tick(now)) is Action.RESEND:
            resent.append(now - START)
    return resent, now - START if tx.state is State.TERMINATED else None, action is Action.TIME_OUT


@pytest.mark.parametrize(
    ("kind", "inputs", "resent", "udp_end", "tcp_end", "timed_out"),
    [
        ("INVITE client", [], [500, 1500, 3500, 7500, 15500, 31500], 32000, 32000, True),
        ("INVITE client", [Input.PROVISIONAL], [], None, None, False),
        ("INVITE client", [Input.FAILURE], [], 32000, 0, False),
        ("INVITE client", [Input.SUCCESS], [], 32000, 32000, False),
        ("other client", [], CAPPED, 32000, 32000, True),
        ("other client", [Input.PROVISIONAL], [*range(500, 32000, 4000)], 32000, 32000, True),
        ("other client", [Input.SUCCESS], [], 5000, 0, False),
        ("INVITE server", [Input.PROVISIONAL], [], None, None, False),
        ("INVITE server", [Input.FAILURE], CAPPED, 32000, 32000, True),
        ("INVITE server", [Input.FAILURE, Input.ACK], [], 5000, 0, False),
        ("INVITE server", [Input.SUCCESS, Input.ACK], [], 32000, 32000, False),
        ("other server", [Input.FAILURE], [], 32000, 0, False),
    ],
    ids=["A B", "ringing", "D", "M", "E F", "E at T2", "K", "unanswered", "G H", "I", "L", "J"],
)
def test_timers_fire_when_the_rfcs_say(kind, inputs, resent, udp_end, tcp_end, timed_out):
    assert left_alone(machine(kind, *inputs)) == (resent, udp_end, timed_out)
    assert left_alone(machine(kind, *inputs, reliable=True)) == ([], tcp_end, timed_out)


@pytest.mark.parametrize(
    ("kind", "story"),
    [
        ("INVITE client", "PROVISIONAL:PASS FAILURE:ACK_AND_PASS FAILURE:RESEND SUCCESS:ABSORB"),
        ("INVITE client", "SUCCESS:PASS SUCCESS:PASS PROVISIONAL:ABSORB FAILURE:ABSORB"),
        ("other client", "PROVISIONAL:PASS SUCCESS:PASS SUCCESS:ABSORB FAILURE:ABSORB"),
        ("INVITE server", "PROVISIONAL:PASS REQUEST:RESEND FAILURE:PASS REQUEST:RESEND"),
        ("INVITE server", "FAILURE:PASS SUCCESS:ABSORB ACK:ABSORB ACK:ABSORB REQUEST:ABSORB"),
        ("INVITE server", "SUCCESS:PASS REQUEST:ABSORB SUCCESS:PASS ACK:PASS FAILURE:ABSORB"),
        ("other server", "REQUEST:ABSORB SUCCESS:PASS REQUEST:RESEND FAILURE:ABSORB"),
    ],
)
def test_each_input_gets_the_action_that_the_rfcs_give(kind, story):
    tx = machine(kind)
    for step in story.split():
        given_, action = step.split(":")
        assert tx.step(Input[given_], START) is Action[action], step


def test_cancelled_invite_stops_waiting_though_it_rings_on():
    tx = machine("INVITE client", Input.PROVISIONAL)
    tx.cancelled(START + 1000)
    tx.step(Input.PROVISIONAL, START + 2000)
    assert left_alone(tx) == ([], 33000, True)


@given(
    st.sampled_from(["INVITE client", "other client", "INVITE server", "other server"]),
    st.booleans(),
    st.lists(st.sampled_from([given_ for given_ in Input if "TIMER" not in given_.name])),
    st.sampled_from([Input.SUCCESS, Input.FAILURE]),
)
def test_every_answered_transaction_ends_within_64_t1(kind, reliable, inputs, final):
    _, end, _ = left_alone(machine(kind, *inputs, final, *inputs, reliable=reliable))
    assert end <= 32000


@pytest.mark.parametrize(("method", "to"), [("CANCEL", ""), ("ACK", "<sip:bob@ims.test>;tag=2")])
def test_cancel_and_ack_follow_the_invite_and_match_its_transaction(method, to):
    invite = parse(INVITE)
    request = hop_by_hop(invite, method, to)
    assert (request.uri, request.cseq, request.body) == (invite.uri, (7, method), b"")
    assert request.values("Via") == invite.values("Via")[:1]
    assert request.values("Route") == invite.values("Route")
    assert request.get("To") == (to or invite.get("To"))
    assert not request.has("Require")
    assert server_key(request, request.via) == server_key(invite, invite.via)


@pytest.mark.parametrize("branch", [b"", b";branch=z9hG4bK", b";branch=old"])
@pytest.mark.parametrize("change", [(b"ID: one", b"ID: two"), (b"7 ", b"8 "), (b"g=1", b"g=2")])
def test_requests_without_a_unique_branch_are_still_told_apart(branch, change):
    data = INVITE.replace(b";branch=z9hG4bK2", branch)
    one, other = parse(data), parse(data.replace(*change))
    assert server_key(one, one.via) != server_key(other, other.via)
