"""What must hold for any bytes. Only a parser's own error is caught, so all else is a finding."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple
from unittest.mock import Mock
from zlib import crc32

import msgspec
from msgspec.structs import replace
from tests.fuzz import call_data, mappings, referrals, rtt, seeds, speech
from tests.fuzz.seeds import DOMAIN, NODE, NOW
from tests.support import rtp_lab

from reprise.runtime.base import http2
from reprise_contracts import xml
from reprise_contracts.bus.envelope import Party
from reprise_contracts.bus.envelope import Target as Destination
from reprise_contracts.bus.tokens import Tokens, find_token
from reprise_contracts.diameter import base, cx, restoration
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter import message as frames
from reprise_contracts.diameter.avp import DiameterError
from reprise_contracts.identity import name_in
from reprise_contracts.journal import without_secrets
from reprise_contracts.location import conveyed, held, pidf
from reprise_contracts.log.flow import Caller
from reprise_contracts.media import dtmf, nat, ng, rtcp, rtp
from reprise_contracts.policy import n5, rx, service
from reprise_contracts.simservs import columns, mmi, xcap
from reprise_contracts.simservs import document as simservs
from reprise_contracts.sip import (
    admission,
    contacts,
    digest,
    emergency,
    multipart,
    preferences,
    reginfo,
    sdp,
    security,
    stun,
    transaction,
    trust,
)
from reprise_contracts.sip.assertion import assert_identity
from reprise_contracts.sip.authorization import credentials_in
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow, udp_home, udp_twin
from reprise_contracts.sip.headers import parse_address, parse_via
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.parser import MAX_BYTES, MAX_LINES, Framer, RefusedError, parse
from reprise_contracts.sip.validation import check
from reprise_contracts.sip.websocket import End, Received, WebSocket, is_welcome
from reprise_contracts.smpp.bodies import Bind, Message
from reprise_contracts.smpp.content import whole
from reprise_contracts.smpp.pdu import SmppError
from reprise_contracts.smpp.submission import Submission
from reprise_contracts.sms import aml, carried, rp, tp
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.text import divide

_FLOW = Flow("edge", "tcp", "192.0.2.9", 5060)
_CALLERS = [Caller(("alice", "+15555550101"), "device", NOW)]
_TARGET = Destination("sip:a@b", "", "device", features=(("video", ""), ("methods", "A,B")))
_TOKENS = Tokens(bytes(32))
_ROOMY = {"max_bytes": 4 * MAX_BYTES, "max_lines": 2 * MAX_LINES}  # for what we have added to


def _crosses_the_bus(value):
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(value), type=type(value)) == value


# SIP


def sip_datagram(data):
    scrubbed = without_secrets(data)
    assert len(scrubbed) == len(data)
    if stun.is_binding_request(data):
        stun.binding_response(data, _FLOW.host, _FLOW.port)
    try:
        message = parse(data)
    except RefusedError as error:
        bytes(error.request.reply(error.status, tag=transaction.local_tag(error.request)))
        return
    except MalformedError:
        return
    _hides_the_answer(message, scrubbed)
    if isinstance(message, Request) and emergency.service_of(message, {"112": "sos"}, ["*31#"]):
        emergency.mend(message, _FLOW)
    try:
        via, _ = check(message)
    except MalformedError:
        return
    _is_sent_on_as_it_was_read(message)
    _crosses_the_bus(message)
    if isinstance(message, Request):
        assert parse_via(str(via)) == via
        _read_request(message)
    for kind in "dip":
        if found := find_token(message.values("route") + message.values("record-route"), kind):
            assert _TOKENS.open_dialog(found[1], message.call_id) is None
    trust.from_untrusted(message)
    trust.hide_sender(message)
    trust.to_untrusted(message)
    assert not parse(bytes(message), **_ROOMY).has("p-asserted-identity")


def websocket(data):
    """However the bytes are cut, the same messages come, and nothing after the end."""

    def read(size):
        socket = WebSocket(lambda origin: is_welcome(origin, (), "192.0.2.1"), 2000)
        pieces = (data[at : at + size] for at in range(0, len(data), size))
        found = [event for piece in pieces for event in socket.feed(piece)]
        assert not any(isinstance(event, End) for event in found[:-1])
        messages = [event.data for event in found if isinstance(event, Received)]
        assert all(len(each) <= 2000 for each in messages)
        assert not socket.is_open or all(map(socket.frame, messages))
        return messages

    assert read(len(data) + 1) == read(1 + crc32(data) % 50)


def _hides_the_answer(message, scrubbed):
    if isinstance(message, Request) and credentials_in(message, DOMAIN).get("response"):
        with suppress(MalformedError):
            left = credentials_in(parse(scrubbed), DOMAIN).get("response", "")
            assert not left.strip("* \t"), "the journal would keep an answer to a challenge"


def _is_sent_on_as_it_was_read(message):
    again = parse(bytes(message), **_ROOMY)
    assert (again.keys, again.body) == (message.keys, message.body)
    assert bytes(again) == bytes(message)


def _read_request(request):
    """What the edge and the P-CSCF read from a request that has passed `check`."""
    assert request.in_dialog or not request.to.tag, "a phone would find a tag that we do not"
    transaction.server_key(request, request.via)
    udp_home(_FLOW, request), udp_twin(_FLOW, request), nat.is_from_nat(request, _FLOW)
    contacts.is_emergency(request), emergency.imei_in(request)
    security.offers_in(request, "security-client")
    with suppress(MalformedError):
        preferences.preferred(request, [_TARGET])
    if answer := credentials_in(request, DOMAIN):
        assert digest.parse(digest.render(answer, challenge=False)) == answer
        assert not digest.is_right(answer.get("algorithm", "MD5"), "", answer, "REGISTER", b"")
    for contact in request.addresses("contact"):
        if contact.target != "*":
            assert parse_address(str(contact)) == contact
            device, seconds = contacts.device_of(contact), contacts.expires_of(contact, request, 0)
            listed = reginfo.Contact(device, contact, "registered", seconds)
            xml.parse(reginfo.render(0, [f"sip:alice@{DOMAIN}"], [listed]), 2**22)
    with suppress(MalformedError):
        admission.admit(request)
        admission.limit_parts(request, multipart.MOST_PARTS, multipart.MOST_DEPTH)
    check(parse(bytes(request.reply(403, tag=transaction.local_tag(request))), **_ROOMY))
    emergency.admit(request.copy(), "sos", Party(_FLOW), _CALLERS, DOMAIN)
    assert_identity(request, _FLOW, _CALLERS, DOMAIN)
    assert name_in(request.from_.uri) in (*_CALLERS[0].names, "anonymous")


def sip_stream(data):
    def framed(size):
        framer, found = Framer(), []
        with suppress(MalformedError):
            for at in range(0, len(data), size):
                for message in framer.feed(data[at : at + size]):
                    found.append(message)
        return found

    assert framed(len(data) + 1) == framed(1 + crc32(data) % 40)


# Bodies


def description(data):
    try:
        offered = sdp.parse_sdp(data)
    except MalformedError:
        return
    assert sdp.parse_sdp(bytes(offered)) == offered
    assert all(each.port for each in offered.active)
    answered = sdp.parse_sdp(bytes(sdp.answer(offered, "192.0.2.9", 4000)))
    assert [each.kind for each in answered.media] == [each.kind for each in offered.media]
    if found := service.components("192.0.2.1", offered, offered, offered=True, kbps={"audio": 9}):
        asked = service.Service("192.0.2.1", "sip:a@b", found)
        frames.check(
            frames.decode(bytes(rx.authorization("1", NODE, NODE, asked, "", update=False))), 8
        )
        msgspec.json.encode(n5.creation(asked, "", ""))
    invite = seeds.request("INVITE", "tel:112", parts=[multipart.Part.of(sdp.CONTENT_TYPE, data)])
    nat.is_from_nat(invite, _FLOW), nat.use_outer_address(invite, _FLOW)


def body(data):
    content_type, _, octets = data.partition(b"\n")
    message = Request("MESSAGE", "tel:112")
    message.set_body(content_type.decode(errors="replace"), octets)
    carried.kind_of(message)
    with suppress(SmsError):
        carried.user_data_in(message)
    try:
        parts = multipart.parts_of(message)
    except MalformedError:
        return
    multipart.set_parts(anew := Request("MESSAGE", "tel:112"), [*parts, *parts[:1]])
    assert [each.body for each in multipart.parts_of(anew, 99)][:-1] == [
        each.body for each in parts
    ]
    if multipart.replace_body(message, sdp.CONTENT_TYPE, b"v=0\r\n"):
        assert nat.sdp_in(message) == b"v=0\r\n"
        assert len(multipart.parts_of(message)) == len(parts)


def media(data):
    if packet := rtp.parse_packet(data):
        assert rtp.parse_packet(bytes(packet)) == packet
        events = dtmf.parse_events(packet.payload)
        assert dtmf.parse_events(b"".join(map(bytes, events))) == events
        assert set(dtmf.Keypad().pressed(packet)) <= set(dtmf.KEYS)
    if report := rtcp.parse_report(data):
        assert rtcp.parse_report(bytes(report)) == report
    assert not (rtcp.is_reduced(data) and report)
    try:
        decoded = ng.decode(data)
    except ng.NgError:
        return
    assert ng.decode(ng.encode(*decoded)) == decoded


# Diameter


def diameter(data):
    # A mutation seldom keeps the length right, so each input is also tried with a true one.
    padded = data + bytes(-len(data) % 4)
    for stream in data, b"\x01" + len(padded).to_bytes(3) + padded[4:]:
        try:
            for frame in frames.Framer(MAX_BYTES).feed(stream):
                _read_frame(frame)
        except frames.FramingError as error:
            bytes(base.refusal(error.header, NODE, error))


def _read_frame(frame):
    try:
        message = frames.decode(frame)
    except DiameterError as error:
        frames.decode(bytes(base.refusal(frames.salvage(frame), NODE, error)))
        return
    assert frames.decode(bytes(message)) == message
    for read in (
        lambda asked: frames.check(asked, 8),
        lambda asked: restoration.read(asked.avps.all(d.SCSCF_RESTORATION_INFO), NOW),
        base.read_capabilities,
        base.result_of,
        cx.features_of,
        rx.result_in,
    ):
        try:
            read(message)
        except DiameterError as error:
            frames.decode(bytes(base.refusal(message, NODE, error)))


# What users and the packet core send by HTTP


def ut(data):
    """The first line is the path, or a code. What a PUT leaves reads back the same."""
    path, _, put = data.partition(b"\n")
    if code := mmi.read(path.decode("latin-1")):
        with suppress(mmi.UnfitCodeError):
            assert mmi.status(mmi.applied(columns.DEFAULT, code, code.number), code)
    root = simservs.write(columns.DEFAULT, DOMAIN, 20)
    try:
        address = xcap.address_of(path.decode("latin-1"))
        read = simservs.read(xcap.put(root, address, put, 2**16)[0], 20)
    except xcap.XcapError as error:
        assert error.status != 409 or xml.parse(error.body) is not None
        return
    except simservs.UnfitError:
        return
    _crosses_the_bus(read)
    stored = replace(read, diversion=columns.DEFAULT.diversion)  # its targets are judged elsewhere
    written = xcap.get(simservs.write(stored, DOMAIN, 20), xcap.Address(""))[1]
    assert simservs.read(xml.parse(written, 2**22), 20).incoming.active == read.incoming.active


def callback(data):
    async def answer(_):
        return http2.Response(400, body=b"no")

    async def feed():
        connection = http2.Connection(answer, {})
        connection.connection_made(Mock(get_write_buffer_size=int, is_closing=bool))
        connection.data_received(data)
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    asyncio.run(feed())


# Texts and locations


def sms(data):
    try:
        rpdu = rp.read(data)
    except SmsError:
        return
    # Addresses and dates may lose something at the first writing, but never at the second.
    written = bytes(rp.read(bytes(rpdu)))
    assert bytes(rp.read(written)) == written
    _crosses_the_bus(rpdu)
    match rpdu:
        case rp.Data(tpdu=tp.Submit() | tp.Deliver() as tpdu):
            said = tpdu.user_data
            assert rp.read(written).tpdu.user_data == said
            msgspec.msgpack.encode((said.text, said.ports, said.concatenation))
            aml.read(said)
            if isinstance(tpdu, tp.Submit):
                tpdu.valid_until(NOW)


def smpp(data):
    with suppress(SmppError):
        bind = Bind.read(data)
        assert Bind.read(bytes(bind)) == bind
    with suppress(SmppError, SmsError):
        message = Message.read(data)
        assert Message.read(bytes(message)) == message
        _crosses_the_bus(one := Submission.read("alarms", message, NOW))
        assert all(len(bytes(part)) <= 141 for part in divide(whole([one.said]), 0))


def fix(data):
    if location := aml.read(data.decode(errors="replace")):
        _is_a_location(location)
        if again := aml.read(aml.write(location, NOW)):  # five decimals may round it to "no fix"
            assert again.centre.distance_m(location.centre) < 2


def document(data):
    try:
        held.read_request(data)
    except held.HeldError as error:
        xml.parse(bytes(error))
    for location in pidf.salvage(data)[0]:
        _is_a_location(location)


def emergency_call(data):
    try:
        request = parse(data)
    except RefusedError as error:  # the edge mends a wrong length for such a call
        request = error.request
    except MalformedError:
        return
    found = conveyed.read(request)
    _crosses_the_bus(found)
    assert all(each.description for each in (*found.locations, *found.cells))
    carried.kind_of(request)


def _is_a_location(location):
    assert location.description
    _crosses_the_bus(location)
    (again,) = pidf.read(pidf.write([location]))
    assert (again.centre, again.radius_m) == (location.centre, location.radius_m)


class Target(NamedTuple):
    holds: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


TARGETS = {
    "sip": Target(sip_datagram, seeds.datagrams),
    "stream": Target(sip_stream, seeds.streams),
    "websocket": Target(websocket, seeds.websockets),
    "sdp": Target(description, seeds.descriptions),
    "refer": Target(referrals.holds, referrals.seeds),
    "call_data": Target(call_data.holds, call_data.seeds),
    "multipart": Target(body, seeds.bodies),
    "media": Target(media, seeds.media),
    "rtt": Target(rtt.holds, rtt.seeds),
    "speech": Target(speech.payloads, speech.payload_seeds),
    "offer": Target(speech.offer, speech.offer_seeds),
    "rtp": Target(rtp_lab.survives, rtp_lab.calls),
    "diameter": Target(diameter, seeds.diameter),
    "ut": Target(ut, seeds.changes),
    "http2": Target(callback, seeds.callbacks),
    "sms": Target(sms, seeds.texts),
    "smpp": Target(smpp, seeds.submissions),
    "aml": Target(fix, seeds.fixes),
    "pidf": Target(document, seeds.documents),
    "lost": Target(mappings.holds, mappings.seeds),
    "location": Target(emergency_call, seeds.emergency_calls),
}
