"""The inputs that fuzzing starts from. Our own writers make them all."""

from h2.connection import H2Connection

from reprise_contracts.diameter import base, cx, restoration
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.results import Code, Experimental
from reprise_contracts.location import held, pidf, shapes
from reprise_contracts.location.civic import Civic
from reprise_contracts.log.backup import Binding
from reprise_contracts.media import dtmf, ng, rtcp, rtp
from reprise_contracts.simservs import Conditions, Many, Rule, Ruleset, Simservs, document, xcap
from reprise_contracts.sip import digest, multipart, sdp
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sip.parser import PING
from reprise_contracts.sip.security import Offer
from reprise_contracts.smpp.bodies import Address, Bind, Message, Tag
from reprise_contracts.sms import aml, rp, text, times, tp

DOMAIN = "ims.example"
NOW = 1_800_000_000_000
NODE = base.Node(f"scscf.{DOMAIN}", DOMAIN)

_HERE = shapes.Position(51.5, -0.12)
_RING = (_HERE, shapes.Position(51.6, -0.12), shapes.Position(51.6, -0.2), _HERE)
_SHAPES = (
    shapes.Point(shapes.Position(51.5, -0.12, 30)),
    shapes.Circle(_HERE, 25),
    shapes.Ellipsoid(_HERE, 30, 20, 5, 45),
    shapes.ArcBand(_HERE, 100, 900, 20, 60),
    shapes.Prism(_RING, 3),
    Civic.parse("country=GB; A3=London; HNO=1"),
)
_CONTACT = '<sip:alice@192.0.2.1:5060;ob>;+sip.instance="<urn:gsma:imei:00440000-000001-0>";q=1'


def request(method, uri, *headers, parts=()):
    made = Request(method, uri)
    made.add("Via", "SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK1;rport")
    made.add("Max-Forwards", 70)
    made.add("From", f'"Alice" <sip:alice@{DOMAIN}>;tag=1')
    made.add("To", f"<{uri}>")
    made.add("Call-ID", "1@192.0.2.1")
    made.add("CSeq", f"1 {method}")
    made.add("Contact", _CONTACT)
    for name, value in headers:
        made.set(name, value)
    multipart.set_parts(made, parts)
    return made


def datagrams():
    answer = {"username": "alice", "realm": DOMAIN, "nonce": "bm9uY2U=", "uri": f"sip:{DOMAIN}"}
    answer |= {"response": "5ec2e7" * 5, "algorithm": "AKAv1-MD5", "qop": "auth", "nc": "1"}
    offer = Part.of(sdp.CONTENT_TYPE, descriptions()[0])
    register = request(
        "REGISTER",
        f"sip:{DOMAIN}",
        ("Authorization", digest.render(answer | {"cnonce": "c"}, challenge=False)),
        ("Security-Client", Offer("hmac-sha-1-96", "aes-cbc", 1000, 1001, 5100, 5101)),
        ("Proxy-Require", "sec-agree"),
        ("Expires", 600),
    )
    invite = request(
        "INVITE",
        "sip:+15555550100;phone-context=x@[2001:db8::1]:5060;user=phone?a=b",
        ("P-Preferred-Identity", "<tel:+15555550101>"),
        ("Record-Route", "<sip:192.0.2.2;lr>"),
        ("Privacy", "id"),
        ("Accept-Contact", '*;video;methods="!A,B";require;explicit'),
        parts=[offer],
    )
    bye = request(
        "BYE",
        "sip:bob@192.0.2.3",
        ("To", f"<sip:bob@{DOMAIN}>;tag=2"),
        ("Route", "<sip:d-AAAA@192.0.2.2;lr>, <sip:192.0.2.4;lr>"),
    )
    sos = request("INVITE", "urn:service:sos.fire", parts=[offer])
    ringing = invite.reply(180, [("Contact", _CONTACT)], tag="2")
    return [bytes(each) for each in (register, invite, bye, sos, ringing)]


def streams():
    register, invite, *_ = datagrams()
    return [PING + register + PING, invite + register]


def descriptions():
    offered = sdp.offer("192.0.2.1", 4000, "sendonly")
    offered.media += [sdp.Media(["m=video 0/2 RTP/SAVP 96", "c=IN IP6 ::1", "a=rtcp:9 IN IP6 ::1"])]
    return [bytes(offered), bytes(sdp.answer(offered, "2001:db8::1", 4002))]


def bodies():
    """Each has its Content-Type for a first line."""
    offer = Part.of(sdp.CONTENT_TYPE, descriptions()[1], ("Content-Length", "1"))
    words = Part.of("text/plain;charset=utf-16", "help".encode("utf-16"), ("Content-ID", "<a>"))

    def whole(*parts):
        made = request("MESSAGE", "tel:112", parts=parts)
        return Part.of(made.get("content-type"), made.body)

    made = whole(words), whole(offer, words), whole(words, whole(offer, words))
    return [b"%b\n%b" % (each.get("content-type").encode(), each.body) for each in made]


def diameter():
    binding = Binding("device", "1@192.0.2.1", 1, _CONTACT, "<sip:192.0.2.2;lr>", NOW)
    sar = cx.request(
        d.Command.SAR,
        "session;1",
        NODE,
        NODE,
        d.USER_NAME("alice"),
        cx.features(required=True),
        restoration.write("alice", [binding], cx.AKA),
        d.SIP_AUTH_DATA_ITEM.of(d.SIP_DIGEST_AUTHENTICATE.of(d.USER_NAME("alice"))),
        d.PROXY_INFO.of(d.ORIGIN_HOST("proxy")),
    )
    cer = base.request(d.Command.CER, NODE, *base.capabilities("192.0.2.1"))
    answers = (
        base.answer(sar, NODE, Experimental.USER_UNKNOWN),
        base.answer(cer, NODE, Code.SUCCESS),
    )
    return [bytes(each) for each in (sar, cer, *answers)]


def changes():
    """Each has a path or a code for a first line."""
    conditions = Conditions(
        media=("video",), ones=("tel:1",), many=(Many("a", ("b",)),), validity=((NOW, NOW),)
    )
    rules = Ruleset((Rule("r", conditions, "+15555550100"),))
    root = document.write(Simservs(rules, rules), DOMAIN, 20)
    path = f"/simservs.ngn.etsi.org/users/sip:alice@{DOMAIN}/simservs.xml"
    rule = "/~~/simservs/incoming-communication-barring/cp:ruleset/cp:rule%5B@id=%22r%22%5D"
    return [
        b"%b\n%b" % ((path + node).encode(), xcap.get(root, xcap.address_of(path + node))[1])
        for node in ("", rule, "/~~/simservs/*[3]/@active")
    ] + [b"**61*+15555550100**20#"]


def callbacks():
    (client := H2Connection()).initiate_connection()
    headers = {":method": "POST", ":scheme": "http", ":authority": "a", ":path": "/a/terminate"}
    client.send_headers(1, headers.items())
    client.send_data(1, b'{"termCause": "PS_TO_CS_HO"}', end_stream=True)
    return [client.data_to_send()]


def websockets():
    handshake = (
        b"GET / HTTP/1.1\r\nHost: edge\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        b"Origin: http://[::1]:80\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
        b"Sec-WebSocket-Protocol: x, sip\r\nSec-WebSocket-Version: 13\r\n\r\n"
    )

    def frame(first, data):
        """Its mask is zero, so that a changed byte changes only itself."""
        length = bytes([128 + len(data)]) if len(data) < 126 else b"\xfe" + len(data).to_bytes(2)
        return bytes([first]) + length + bytes(4) + data

    whole = frame(0x81, datagrams()[0][:600]) + frame(0x82, b"\xff") + frame(0x88, b"\x03\xe8bye")
    cut = frame(0x01, b"caf\xc3") + frame(0x89, b"ping") + frame(0x80, b"\xa9")
    return [handshake + whole, handshake + cut]


def submissions():
    ends = Address.of("Alarm"), Address.of("+15555550101")
    sar = {Tag.SAR_MSG_REF_NUM: b"ab", Tag.SAR_TOTAL_SEGMENTS: b"2", Tag.SAR_SEGMENT_SEQNUM: b"1"}
    payload = {Tag.MESSAGE_PAYLOAD: bytes(300), Tag.DESTINATION_PORT: b"ab"}
    made = (
        Bind("alarms", "secret"),
        Message(*ends, b"Fire", validity="000000000500000R", registered_delivery=1),
        Message(*ends, b"\x05\x00\x03\x07\x02\x01\xd8\x3d", data_coding=8, esm_class=0x40),
        Message(*ends, b"caf\xe9", data_coding=3, validity="301231235900004-", options=sar),
        Message(*ends, data_coding=4, options=payload),
    )
    return [bytes(each) for each in made]


def fixes():
    return [aml.write(each, NOW, imei="004400000000010").encode() for each in (_SHAPES[1], None)]


def texts():
    fix = fixes()[0].decode()
    said = [*text.split("{é}" * 40, 1), *text.split("助けて", 2), aml.as_data(fix, 9000)]
    periods = None, times.Relative(167), times.Absolute(NOW, -60), times.Enhanced(b"\x03\x10")
    submits = [
        tp.Submit(1, "112", *each[:1], validity=each[1]) for each in zip(said, periods, strict=True)
    ]
    to_phone = [
        tp.Deliver("Name", NOW, text.split(fix, 3)[0]),
        tp.StatusReport(1, "+15555550100", NOW, NOW, tp.Status.DELIVERED),
    ]
    made = [
        *(rp.Data(1, True, "+15555550199", each) for each in submits),
        *(rp.Data(2, False, "+15555550199", each) for each in to_phone),
        rp.Ack(3, False, tp.SubmitReport(NOW)),
        rp.Error(4, True, rp.Cause.MEMORY_FULL, tp.DeliverReport(tp.Failure.MEMORY_FULL)),
        rp.MemoryAvailable(5),
    ]
    return [bytes(each) for each in made]


def documents():
    locations = [shapes.Location(each, "tuple", "GPS", "2027-01-15T08:00:00Z") for each in _SHAPES]
    return [*(pidf.write([each]) for each in locations), held.request()]


def emergency_calls():
    headers = (
        ("Geolocation", "<cid:here%40ims.example>, <https://lis.example/1>;x"),
        ("P-Access-Network-Info", "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=234151D0F0000001"),
        ("Cellular-Network-Info", '3GPP-GERAN;cgi-3gpp="2341500010002";network-provided'),
    )
    parts = (
        Part.of(pidf.CONTENT_TYPE, documents()[1], ("Content-ID", "<here@ims.example>")),
        Part.of(rp.CONTENT_TYPE, texts()[3]),
        Part.of("text/plain;charset=latin-1", fixes()[0]),
    )
    made = [
        request("INVITE", "urn:service:sos", *headers, parts=each)
        for each in (parts[:2], parts[2:])
    ]
    return [bytes(each) for each in made]


def media():
    order = {"command": "offer", "flags": ["a", 1, {"b": -2}], "sdp": descriptions()[1]}
    packets = [
        rtp.Packet(0, 1, 160, 7, bytes(20), marker=True),
        rtp.Packet(101, 2, 320, 7, bytes(dtmf.Event(11, 160))),
        rtcp.Report(7, b"name", rtcp.Sent(1, 2, 3, 4), (rtcp.Block(8, 1, -1, 2, 3),), bye=True),
    ]
    return [ng.encode(b"1", order), *map(bytes, packets)]
