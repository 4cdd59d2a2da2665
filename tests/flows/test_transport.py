"""UDP and TCP, IPv4 and IPv6, NAT, keep-alives, and what is not SIP at all."""

import asyncio
import secrets
import socket
import struct
from contextlib import contextmanager

import pytest
from tests.support.ims import call, connect, hang_up, pick_up, refusal, ring, text

from reprise.endpoints.agent import Registration
from reprise_contracts.sip.parser import parse

KINDS = {
    "udp": {},
    "tcp": {"transport": "tcp"},
    "udp6": {"host": "::1"},
    "tcp6": {"transport": "tcp", "host": "::1"},
}
BEHIND_NAT = "127.0.0.99"  # nothing listens there


@pytest.mark.parametrize(
    ("one", "other"),
    [("udp", "udp"), ("tcp", "tcp"), ("udp", "tcp"), ("udp6", "tcp6"), ("udp", "udp6")],
)
async def test_phones_call_each_other_whatever_their_transport(ims, one, other):
    alice = await ims.registered("alice", **KINDS[one])
    bob = await ims.registered("bob", **KINDS[other])
    for caller, callee in (alice, bob), (bob, alice):
        await call(caller, callee)
        _, incoming = await connect(caller, callee)
        await hang_up(incoming, caller)
        via = incoming.request.via
        assert via.transport == incoming.flow.transport == callee.transport
        assert (via.host, via.port) == callee.proxy


@pytest.mark.parametrize(("udp_only", "for_large"), [(False, "tcp"), (True, "udp")])
async def test_a_large_request_tries_tcp_and_a_small_one_keeps_to_udp(ims, udp_only, for_large):
    alice = await ims.registered("alice", transport="tcp")
    bob = await ims.registered("bob", udp_only=udp_only)
    outgoing, large = await connect(alice, bob, headers={"Subject": "x" * 1200})
    small = await text(alice, bob)
    assert large.flow.transport == large.request.via.transport == for_large
    assert small.flow.transport == small.request.via.transport == "udp"
    await hang_up(large, outgoing.agent)


@pytest.mark.parametrize("kind", ["udp", "tcp"])
async def test_a_phone_behind_nat_is_reached_on_its_flow_whatever_its_contact(ims, kind):
    alice, bob = await ims.registered("alice", "bob", advertise=BEHIND_NAT, **KINDS[kind])
    assert bob.history[-1].message.via.params["received"] == bob.host
    outgoing, incoming = await connect(alice, bob)

    hold = await outgoing.send("INVITE", body=alice.offer("sendonly"))
    await (await bob.expect("INVITE")).reply(200, {"Contact": "<sip:moved@127.0.0.98:5999>"})
    await hold.expect(200)
    await hold.ack()
    ack = await bob.expect("ACK")
    await hang_up(outgoing, bob)

    assert ack.request.uri == "sip:moved@127.0.0.98:5999"
    assert {seen.flow for seen in bob.history if not seen.sent} == {incoming.flow}


async def test_a_phone_that_lost_its_connection_is_unavailable_until_it_registers_again(ims):
    alice, bob = await ims.registered("alice", "bob", transport="tcp", advertise=BEHIND_NAT)
    await bob.disconnect()
    refusal(await (await bob.invite(alice)).final(), 403)
    refusal(await (await alice.invite(bob)).final(), 480)
    await bob.register()
    await call(alice, bob)
    await call(bob, alice)


async def test_two_lines_of_one_phone_share_its_socket(ims):
    phone, bob = await ims.registered("alice", "bob")
    first_line, second = phone.uri, await ims.subscriber("desk")
    phone.uri = f"sip:{second.user}@{ims.domain}"
    assert (await Registration(phone, second.credentials()).register()).status == 200
    for line, number in {phone.uri: second.number, first_line: phone.number}.items():
        phone.uri = line
        assert number in (await call(phone, bob)).get("p-asserted-identity")
        await call(bob, phone)


async def test_a_repeated_invite_rings_once(ims):
    alice, bob = await ims.registered("alice", "bob")
    outgoing, incoming = await ring(alice, bob)
    alice.layer.transports.send(alice.next_hop(outgoing.request), bytes(outgoing.request))
    await outgoing.expect(180)
    await pick_up(outgoing, incoming)
    await text(alice, bob)
    assert bob.received() == ["INVITE", "ACK", "MESSAGE"]


async def test_a_repeated_answer_reaches_the_caller_again(ims):
    alice, bob = await ims.registered("alice", "bob")
    outgoing, incoming = await ring(alice, bob)
    alice.layer.received = lambda *_: delattr(alice.layer, "received")  # it misses one message
    await pick_up(outgoing, incoming)
    assert "received" not in vars(alice.layer)


# Bare sockets


@contextmanager
def udp_to(address):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.setblocking(False)
        sock.connect(address)
        yield sock


async def next_datagram(sock):
    return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(sock, 65536), 10)


def options(ims, old="", new=""):
    unique = secrets.token_hex(8)
    head = (
        f"OPTIONS sip:{ims.domain} SIP/2.0\r\n"
        f"Via: SIP/2.0/UDP 127.0.0.1;rport;branch=z9hG4bK{unique}\r\n"
        f"From: <sip:probe@{ims.domain}>;tag=1\r\nTo: <sip:{ims.domain}>\r\n"
        f"Call-ID: {unique}\r\nCSeq: 1 OPTIONS\r\nMax-Forwards: 70\r\nContent-Length: 0\r\n\r\n"
    )
    return head.replace(old, new).encode()


async def test_a_stun_keep_alive_is_told_its_address(ims):
    cookie, transaction = bytes.fromhex("2112a442"), secrets.token_bytes(12)
    with udp_to(ims.edge()) as sock:
        sock.send(b"\r\n\r\n")  # needs no answer on UDP
        sock.send(b"\x00\x01\x00\x00" + cookie + transaction)
        answer, (_, port) = await next_datagram(sock), sock.getsockname()
    assert answer[:2] == b"\x01\x01" and answer[8:20] == transaction
    mapped = struct.pack("!HHHHI", 0x20, 8, 1, port ^ 0x2112, 0x7F000001 ^ 0x2112A442)
    assert mapped in answer[20:]


async def test_a_connection_answers_pings_and_frames_messages_however_they_are_cut(ims):
    reader, writer = await asyncio.open_connection(*ims.edge())
    first, second = (options(ims, "/UDP", "/TCP") for _ in range(2))
    async with asyncio.timeout(10):
        writer.write(b"\r\n\r\n" + first[:50])
        assert await reader.readexactly(2) == b"\r\n"
        writer.write(first[50:] + second)
        answers = [parse(await reader.readuntil(b"\r\n\r\n")) for _ in range(2)]
    writer.close()
    assert {answer.call_id for answer in answers} == {parse(first).call_id, parse(second).call_id}


@pytest.mark.parametrize(
    ("old", "new", "status", "cause"),
    [
        ("CSeq: 1", "CSeq: one", 400, "CSeq"),
        ("1 OPTIONS", "1 INVITE", 400, "CSeq"),
        ("Content-Length: 0", "Content-Length: 99", 400, "Content-Length"),
        ("Content-Length: 0", "Content-Length: -1", 400, "Content-Length"),
        ("Max-Forwards: 70", "Max-Forwards: many", 400, "Max-Forwards"),
        ("From: <", 'From: "unclosed <', 400, "From"),
        ("Max-Forwards: 70", "no colon here", 400, "header"),
        (" SIP/2.0\r\nVia", " SIP/7.0\r\nVia", 505, "SIP/2.0"),
        ("Max-Forwards: 70\r\n", "X: y\r\n" * 300, 513, "256"),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_a_malformed_request_is_told_what_is_wrong(ims, old, new, status, cause):
    with udp_to(ims.edge()) as sock:
        sock.send(options(ims, old, new))
        assert cause in refusal(parse(await next_datagram(sock)), status)


async def test_what_cannot_be_answered_is_dropped_and_service_goes_on(ims):
    alice, bob = await ims.registered("alice", "bob")
    stray = options(ims, f"OPTIONS sip:{ims.domain} SIP/2.0", "SIP/2.0 200 OK")
    with udp_to(ims.edge()) as sock:
        for junk in b"\x00", bytes(range(256)), b"GET / HTTP/1.1\r\n\r\n", b"INVITE ", stray:
            sock.send(junk)
        sock.send(options(ims, "Via:", "Was-Via:"))
        sock.send(marker := options(ims))
        assert parse(await next_datagram(sock)).call_id == parse(marker).call_id

    reader, writer = await asyncio.open_connection(*ims.edge())
    writer.write(b"GET / HTTP/1.1\r\n\r\n")
    assert await asyncio.wait_for(reader.read(), 10) == b""
    writer.close()
    await call(alice, bob)


@pytest.mark.parametrize("header", ["Route", "P-Preferred-Identity", "Privacy", "Authorization"])
async def test_a_broken_header_from_a_subscriber_is_refused_or_passed_over(ims, header):
    alice = await ims.registered("alice")
    broken = {header: '"<sip:[;=@'}
    outgoing = await alice.message(f"sip:nobody@{ims.domain}", "hello", broken)
    refusal(await outgoing.final(), 400, 404)
    assert (await alice.registration.register(headers=broken)).status in (200, 400)


async def test_a_sim_with_its_own_address_may_turn_to_tcp_for_a_large_request(ims):
    sim, bob = await ims.subscriber("sim", sim=True), await ims.registered("bob")
    handset = await ims.registered(sim, udp_only=False)
    large = {"Subject": "x" * 1300}
    outgoing, incoming = await connect(handset, bob, headers=large)
    assert sim.number in incoming.request.get("p-asserted-identity")
    assert "SIP/2.0/TCP" in incoming.request.values("via")[-1]
    bye = await outgoing.send("BYE", large)
    await (await bob.expect("BYE")).reply(200)
    await bye.expect(200)
