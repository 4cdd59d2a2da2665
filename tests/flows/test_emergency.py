"""An emergency call reaches the right PSAP with all that is known, and is never refused."""

import asyncio
import socket
from urllib.parse import urlsplit

import httpx
import pytest
from tests.support.emergency import (
    HILL_CELL,
    IN_HARBOUR,
    INLAND,
    LEGACY,
    LEGACY_CELL,
    SILENT_CELL,
    SOS,
    in_cell,
    located,
    pidf,
)
from tests.support.ims import call, connect, hang_up, pick_up, ring

from reprise.ims.psaps import NO_PSAP_WARNING
from reprise.runtime.agent.registration import Registration
from reprise_contracts.bus import subjects
from reprise_contracts.location import held
from reprise_contracts.location import pidf as pidf_lo
from reprise_contracts.log.emergency import EMERGENCIES, Answered, Ended, Placed
from reprise_contracts.sip import multipart

DAY = 24 * 3600_000


async def through(region, phone, psap, dialled=SOS, headers=(), body=None):
    """A whole call, whatever its body, to the first PSAP that is tried. Gives its INVITE."""
    outgoing, incoming = await ring(phone, psap, dialled, headers, body)
    await incoming.reply(200, body=psap.offer())
    await outgoing.expect(200)
    await outgoing.ack()
    await incoming.expect("ACK")
    await hang_up(outgoing, psap)
    decided = (await region.onlooker.trail(incoming.request))[-1]
    assert psap.uri.startswith(f"sip:{decided.detail.removeprefix('to ')}@"), decided
    return incoming.request


@pytest.fixture(scope="module")
async def alice(region):
    return await region.registered("alice")


# Knowing one


@pytest.mark.parametrize(
    ("dialled", "psap", "service"),
    [
        (SOS, "national", "sos"),
        ("URN:Service:SOS.Fire", "fire", "sos.fire"),
        ("urn:service:sos.police", "national", "sos.police"),
        ("urn:service:sos.dragons", "national", "sos.dragons"),
        ("tel:112", "national", "sos"),
        ("tel:999;phone-context=+44", "national", "sos"),
        ("sip:112@ims.example.net", "national", "sos"),
        ("sip:1-1-2@127.0.0.1;user=phone", "national", "sos"),
        ("sip:%31%31%32@ims.example.net", "national", "sos"),
        ("sip:118;phone-context=ims.example.net@ims.example.net;user=phone", "fire", "sos.fire"),
        ("sip:*77112@ims.example.net", "national", "sos"),
        ("sip:*77*67112@ims.example.net", "national", "sos"),
        ("sip:*67*77112@ims.example.net", "national", "sos"),
        ("sip:*67999@ims.example.net", "national", "sos"),
    ],
)
async def test_any_way_of_dialling_reaches_a_psap_as_a_urn(region, alice, dialled, psap, service):
    psap = getattr(region, psap)
    invite = await through(region, alice, psap, dialled, {"Route": "<sip:127.0.0.99;lr>"})
    assert invite.uri == f"urn:service:{service}"
    assert invite.values("route") == [f"<sip:sos@{psap.host}:{psap.port};lr>"]


async def test_a_longer_number_is_no_emergency_number(region, alice):
    await (await alice.invite("tel:1120")).expect(404)


async def test_with_no_psap_the_network_warns_and_sends_the_phone_elsewhere(ims):
    phone = await ims.phone("alice")
    await (await phone.invite(SOS)).expect(380)
    path = (await phone.register()).get("path")
    for dialled, service in ("tel:112", SOS), (f"{SOS}.fire", f"{SOS}.fire"):
        response = await (await phone.invite(dialled)).expect(380)
        assert response.get("contact") == f"<{service}>"
        assert response.get("p-asserted-identity") == path
        assert response.content_type == "application/3gpp-ims+xml"
        assert b"<type>emergency</type>" in response.body
    assert NO_PSAP_WARNING in ims.network.output.read_text()


# Location


async def test_location_is_the_body_then_a_known_reference_then_the_cell(region, alice):
    cell = in_cell(HILL_CELL)
    headers, body = located(alice, pidf(IN_HARBOUR))
    await through(region, alice, region.harbour, SOS, headers + cell, body)
    for path, psap in (("/known/1", region.harbour), ("/unknown/1", region.hill)):
        await through(
            region, alice, psap, SOS, [("Geolocation", f"<{region.location_server}{path}>"), *cell]
        )
    assert {*region.references_followed} == {"/known/1"}
    await through(region, alice, region.national, SOS, *located(alice, pidf(INLAND)))


@pytest.mark.parametrize("header", ["P-Access-Network-Info", "Cellular-Network-Info"])
async def test_a_phone_cannot_say_that_the_network_vouches_for_a_cell(region, alice, header):
    ((_, own),), ((_, other),) = in_cell(HILL_CELL), in_cell(LEGACY_CELL)
    claim = {header: f"{other};Network-Provided, {own}"}
    outgoing, incoming = await connect(alice, region.hill, SOS, claim)
    update = await outgoing.send("UPDATE", claim)
    await (moved := await incoming.expect("UPDATE")).reply(200)
    await update.expect(200)
    await hang_up(outgoing, region.hill)
    assert incoming.request.values(header) == [own]
    assert LEGACY_CELL.encode() not in bytes(moved.request)


async def test_the_psap_gets_the_location_part_unchanged(region, alice):
    headers, body = located(alice, document := pidf(IN_HARBOUR))
    invite = await through(region, alice, region.harbour, SOS, headers, body)
    part = multipart.find(invite, "application/pidf+xml")
    assert (part.body, part.get("content-id")) == (document, "<loc1@example.com>")
    assert invite.body == body


async def test_two_locations_arrive_in_order_and_the_value_spares_the_reference(region, alice):
    reference = f"<{region.location_server}/known/spared>"
    headers, body = located(alice, pidf(IN_HARBOUR))
    invite = await through(
        region, alice, region.harbour, SOS, [("Geolocation", reference), *headers], body
    )
    assert invite.values("geolocation")[:2] == [reference, "<cid:loc1@example.com>"]
    assert "/known/spared" not in region.references_followed


@pytest.mark.parametrize(
    "spoil",
    [
        lambda body: body.replace(b"</presence>", b"<"),
        lambda body: body.replace(IN_HARBOUR.encode(), b"NaN 1e999"),
        lambda body: body.replace(IN_HARBOUR.encode(), b"\xff\xfe\x00"),
        lambda body: body[:-200],
        lambda body: b"",
    ],
    ids=["xml", "position", "bytes", "cut_short", "empty"],
)
async def test_a_broken_location_or_body_leaves_the_cell_to_route_by(region, alice, spoil):
    headers, body = located(alice, pidf(IN_HARBOUR))
    invite = await through(
        region, alice, region.hill, SOS, headers + in_cell(HILL_CELL), spoil(body)
    )
    assert invite.body == spoil(body)


async def test_a_whole_location_is_found_in_a_broken_body(region, alice):
    headers, body = located(alice, pidf(IN_HARBOUR))
    for broken in (body.replace(b"--part", b"--other"), b"--part\r\n\r\nx\r\n" * 40 + body):
        invite = await through(region, alice, region.harbour, SOS, headers, broken)
        assert invite.body == broken


@pytest.mark.parametrize(
    "header",
    [
        ("Geolocation", "<cid:nothing@example.com"),
        ("Geolocation", "<http://[>, ,;"),
        ("P-Access-Network-Info", '3GPP-E-UTRAN-FDD;utran-cell-id-3gpp="zz'),
        ("P-Preferred-Identity", "<<"),
        ("Content-Type", "multipart/mixed"),
        ("Content-Type", None),
        ("Contact", None),
        ("Max-Forwards", 0),
        ("Proxy-Require", "telepathy"),
        ("Route", "<sip:"),
    ],
    ids=str,
)
async def test_a_broken_header_does_not_cost_the_call(region, alice, header):
    invite = await through(region, alice, region.national, SOS, [header])
    assert alice.number in invite.get("p-asserted-identity")


async def ask(psap, url, method="POST"):
    transport = httpx.AsyncHTTPTransport(local_address=psap.host, verify=False)
    async with httpx.AsyncClient(transport=transport, trust_env=False) as client:
        return await client.request(
            method, url, content=held.request() if method == "POST" else b""
        )


def position_in(response):
    (location,), _ = pidf_lo.salvage(response.content, 100_000)
    return str(location.shape.centre)


async def test_only_its_psap_gets_the_latest_location_by_the_reference(region, alice):
    psap = region.harbour
    outgoing, incoming = await ring(alice, psap, SOS, *located(alice, pidf(IN_HARBOUR)))
    await pick_up(outgoing, incoming)
    url = incoming.request.values("geolocation")[-1].strip("<>")
    assert urlsplit(url).hostname == "127.0.0.1"
    assert position_in(await ask(psap, url)).startswith("50.8")
    assert (await ask(region.national, url)).status_code == 403

    update = await outgoing.send("UPDATE", *located(alice, pidf(INLAND)))
    await (moved := await incoming.expect("UPDATE")).reply(200)
    await update.expect(200)
    assert pidf(INLAND) in moved.request.body
    async with asyncio.timeout(10):  # the LRF is told beside the call
        while not position_in(await ask(psap, url, "GET")).startswith("52.5"):
            pass
    await hang_up(incoming, alice)


# Who calls


async def test_the_psap_gets_cell_and_number_despite_privacy_and_no_sec_agree(region, alice):
    headers = {
        "From": '"Anonymous" <sip:anonymous@anonymous.invalid>;tag=1',
        "Privacy": "id",
        "Require": "sec-agree",
        "Proxy-Require": "sec-agree",
        "Security-Verify": "ipsec-3gpp;alg=hmac-md5-96;spi-c=1;spi-s=2;port-c=3;port-s=4",
        **dict(in_cell(HILL_CELL)),
    }
    invite = await call(alice, region.hill, SOS, headers)
    assert f"<tel:{alice.number}>" in invite.values("p-asserted-identity")
    assert HILL_CELL in invite.get("p-access-network-info")
    assert b"sec-agree" not in bytes(invite) and not invite.has("security-verify")


async def test_whoever_is_not_registered_gets_through_unnamed(region, alice):
    claim = {"P-Asserted-Identity": f"<tel:{alice.number}>"}
    roamer = await region.agent("sip:+33612345678@ims.example.org")
    namesake = await region.phone(alice.account)
    for phone in (await region.unregistered(), roamer, namesake, region.stranger):
        invite = await call(phone, region.national, SOS, claim)
        assert not invite.has("p-asserted-identity")
        assert not (await region.record(invite, Ended))[Placed].verified


async def register_for_emergency(phone, credentials=None):
    credentials = credentials or phone.account.credentials()
    return await Registration(phone, credentials, uri_params={"sos": None}).register()


async def test_an_emergency_registration_is_challenged_and_leaves_the_normal_one(region, alice):
    bob = await region.registered(await region.subscriber("bob", sim=True, outgoing="none"))
    second = await region.phone(bob.account)
    response = await register_for_emergency(second)
    statuses = [seen.message.status for seen in second.history if not seen.sent]
    assert (statuses[0], statuses[-1]) == (401, 200)
    assert [";sos" in each for each in response.values("contact")] == [True]
    assert not response.has("service-route")

    await call(alice, bob)
    assert second.received() == []
    invite = await call(second, region.national, SOS)
    assert bob.number in invite.get("p-asserted-identity")


async def test_a_sim_whose_only_identity_is_barred_can_register_for_an_emergency(region):
    owner = await region.subscriber("eve", sim=True, number=None, user=None)
    phone = await region.phone(owner, identity=owner.imsi)
    assert (await phone.registration.register()).status == 403
    assert (await register_for_emergency(phone)).status == 200
    assert owner.imsi in (await call(phone, region.national, SOS)).get("p-asserted-identity")


async def test_an_emergency_registration_allows_no_other_call(region, alice):
    phone = await region.phone("carol")
    assert (await register_for_emergency(phone)).status == 200
    await (await phone.invite(alice)).expect(403)


async def test_a_failed_emergency_registration_does_not_cost_the_call(region, alice):
    phone = await region.phone("dave")
    assert (await register_for_emergency(phone, alice.account.credentials())).status in (401, 403)
    assert not (await call(phone, region.national, SOS)).has("p-asserted-identity")


# The next PSAP


async def test_a_psap_that_refuses_is_silent_stalls_or_only_rings_is_replaced(region):
    async def replaced(cell, status):
        phone = await region.unregistered()
        outgoing = await phone.invite(SOS, in_cell(cell))
        call_id = outgoing.request.call_id
        if status:
            await (await region.hill.expect("INVITE", call_id=call_id)).reply(status)
        await pick_up(outgoing, incoming := await region.national.expect("INVITE", call_id=call_id))
        if status in (100, 180):
            await region.hill.expect("CANCEL", call_id=call_id)
        await hang_up(incoming, phone)
        record = await region.record(incoming.request, Answered)
        assert record[Answered].psap == "national"
        assert record[Placed].psap == ("hill" if status else "silent")

    statuses = (100, 180, 302, 404, 486, 503, 603)
    await asyncio.gather(replaced(SILENT_CELL, 0), *(replaced(HILL_CELL, s) for s in statuses))


async def test_a_legacy_psap_is_a_number_behind_a_trunk(region, alice):
    invite = await call(alice, region.gateway, "tel:112", in_cell(LEGACY_CELL))
    assert invite.uri.startswith(f"sip:{LEGACY}@{region.gateway.host}")
    assert invite.to.target == SOS
    assert alice.number in invite.get("p-asserted-identity")


# Callback


async def test_for_a_while_a_psap_and_nobody_else_gets_past_the_callers_services(region, alice):
    services = {
        486: {"dnd": "yes"},
        480: {"absent": "yes"},
        603: {"incoming": "none", "forward_always": alice.number},
    }
    mark = {"Priority": "psap-callback"}

    async def called_back(status, columns):
        user = await region.registered(await region.subscriber("user", **columns))
        number = f"tel:{user.number}"
        await (await region.fire.invite(number, mark)).expect(status)

        outgoing, incoming = await connect(user, region.national, SOS)
        await region.record(incoming.request, Answered, user.number)
        await call(region.gateway, user, number, {"P-Asserted-Identity": f"<tel:{LEGACY}>"})
        for other in (alice, region.stranger, region.msc):
            await (await other.invite(number, mark)).expect(status)
        await hang_up(outgoing, region.national)
        assert (await call(region.fire, user, number, mark)).get("priority") == "psap-callback"

        await region.record(incoming.request, Ended, user.number)
        await asyncio.sleep(region.network.settings.emergency.callback_window)
        await (await region.fire.invite(number, mark)).expect(status)

    await asyncio.gather(*(called_back(*each) for each in services.items()))


async def test_a_callback_passes_the_call_limit_and_is_never_forwarded(region, alice):
    rules = ["forward_busy", "forward_no_answer", "forward_unreachable"]
    columns = dict.fromkeys(rules, alice.number) | {"max_calls": 1, "incoming": "internal"}
    user = await region.registered(await region.subscriber("user", **columns))
    emergency, incoming = await connect(user, region.national, SOS)
    await region.record(incoming.request, Answered, user.number)
    other, _ = await connect(alice, user)  # which takes up the limit

    for status in 486, 480:
        outgoing = await region.fire.invite(f"tel:{user.number}")
        await (await user.expect("INVITE", call_id=outgoing.request.call_id)).reply(status)
        await outgoing.expect(status)
        assert ("mmtel", "psap_callback") in await region.onlooker.reasons(outgoing.request)
    await hang_up(other, user)
    await hang_up(emergency, region.national)


# Sloppy phones

SLOPPY_SDP = """v=0
o=- 1 1 IN IP6 ::1
s=
c=IN IP6 ::1
t=0 0
m=audio 3456 RTP/AVP 0
a=curr:qos local none
a=curr:qos remote none
a=des:qos mandatory local sendrecv
a=des:qos none remote sendrecv
""".replace("\n", "\r\n")

SLOPPY = """{method} {uri} SIP/2.0
Via: SIP/2.0/UDP [::1]:{port};comp=sigcomp;branch=z9hG4bK{branch}
Max-Forwards: 70
Route: {route}
From: <sip:anonymous@anonymous.invalid>;tag=171828
To: < urn:service:sos.fire >{tag}
Call-ID: sloppy-{port}
Cseq: {cseq} {method}
Supported: 100rel; precondition; gruu; 199
Accept: application/sdp; application/3gpp-ims+xml
Require: sec-agree
Proxy-Require: sec-agree
Security-Verify: ipsec-3gpp; q=0.1; alg=hmac-sha-1-96; spi-c=9; spi-s=8; port-c=8642; port-s=7531
Contact: <sip:user@[::1]:{port};gr= urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6;comp=sigcomp>
Geolocation: <{server}/unknown/sloppy>
P-Access-Network-Info: 3GPP-UTRAN-TDD; utran-cell-id-3gpp=234151D0FCE11
Content-Type: application/sdp
Content-Length: {length}

""".replace("\n", "\r\n")


@pytest.fixture
def sloppy(region):
    """Sends a request with every fault that a phone is known for. Gives the Call-ID."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        port = udp.getsockname()[1]

        def send(method, **fields):
            body = SLOPPY_SDP if method == "INVITE" else ""
            usual = {
                "uri": "urn:service:sos.fire",
                "route": "<sip:[::1]:7531;lr;comp=sigcomp >",
                "branch": "first",
                "tag": "",
                "cseq": 127,
                "server": region.location_server,
            }
            head = SLOPPY.format(method=method, port=port, length=len(body), **usual | fields)
            udp.sendto((head + body).encode(), region.edge())
            return f"sloppy-{port}"

        async def expect(status):
            udp.setblocking(False)
            async with asyncio.timeout(10):
                while True:
                    data = await asyncio.get_running_loop().sock_recv(udp, 65536)
                    if data.startswith(b"SIP/2.0 %d" % status):
                        return data.decode()

        send.expect = expect
        yield send


async def test_the_sloppiest_invite_takes_the_whole_way_to_the_fire_psap(region, sloppy):
    incoming = await region.fire.expect("INVITE", call_id=sloppy("INVITE"))
    ok, invite = await incoming.reply(200), incoming.request
    assert (invite.uri, invite.body) == ("urn:service:sos.fire", SLOPPY_SDP.encode())
    assert "234151D0FCE11" in invite.get("p-access-network-info")
    assert not invite.has("require") and not invite.has("security-verify")
    way = [function for function, _ in await region.onlooker.reasons(invite)]
    assert way == ["pcscf", "ecscf", "eatf", "ecscf", "lrf", "ecscf"]
    assert "/unknown/sloppy" not in region.references_followed

    route = (await sloppy.expect(200)).partition("Record-Route: ")[2].partition("\r")[0]
    within = {"uri": region.fire.contact, "route": route[:-1] + " >", "tag": f";tag={ok.to.tag}"}
    sloppy("ACK", branch="ack", **within)
    await incoming.expect("ACK")
    sloppy("BYE", branch="bye", cseq=128, **within)
    await (await incoming.expect("BYE")).reply(200)


@pytest.mark.parametrize("uri", ["urn:service:sos.fire", "< urn:service:sos.fire >"])
async def test_the_sloppiest_phone_can_cancel(region, sloppy, uri):
    incoming = await region.fire.expect("INVITE", call_id=sloppy("INVITE", uri=uri))
    await incoming.reply(180)
    await sloppy.expect(180)
    sloppy("CANCEL", uri=uri)
    await incoming.expect("CANCEL")
    assert "127 INVITE" in await sloppy.expect(487)


# The record


async def test_the_record_says_who_where_which_psap_why_and_how_it_ended(region):
    phone = await region.registered("erin")
    outgoing, incoming = await connect(
        phone, region.harbour, SOS, *located(phone, pidf(IN_HARBOUR))
    )
    await hang_up(incoming, phone)
    await region.record(outgoing.request, Answered, phone.number)
    record = await region.record(outgoing.request, Ended, phone.number)
    placed = record[Placed]
    assert (placed.caller, placed.verified) == (f"tel:{phone.number}", True)
    assert (placed.service, placed.psap, placed.routed_by) == ("sos", "harbour", "ecscf")
    assert "50.8" in placed.location and "its area holds" in placed.why
    assert (record[Answered].psap, record[Ended].how) == ("harbour", "the PSAP hung up")
    traced = (await region.network.cli("trace", "112", "--json")).json()
    assert traced["call_id"] == outgoing.request.call_id
    shown = (await region.network.cli("log", phone.number)).stdout
    assert all(f"emergency.{each}" in shown for each in ("placed", "answered", "ended"))

    assert {event.kept_until - event.at for event in record.values()} == {30 * DAY}
    log = region.onlooker.log
    async for stored in log.read(subjects.owned(EMERGENCIES.kind, phone.number)):
        raw = await region.onlooker.bus.client.jetstream().get_msg(
            subjects.LOG_STREAM, stored.sequence
        )
        assert abs(1000 * int(raw.headers["Nats-TTL"].removesuffix("s")) - 30 * DAY) < 60_000


async def test_the_record_tells_of_a_caller_who_gave_up(region):
    outgoing, incoming = await ring(await region.unregistered(), region.national, SOS)
    await outgoing.cancel()
    await incoming.expect("CANCEL")
    await outgoing.expect(487)
    assert (await region.record(outgoing.request, Ended))[Ended].how == "the caller gave up"
