"""The torture messages of RFC 4475 and RFC 5118, and what real handsets send.

They name outside hosts, so they meet the codec and a transport that only records.
"""

import csv

import pytest
from tests.conftest import SHARED

from reprise.runtime.sip.transactions import Transactions
from reprise_contracts.sip.admission import admit
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.headers import parse_via
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.parser import Framer, parse
from reprise_contracts.sip.syntax import same_host, unquote
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.sip.validation import check


def rows(*tables, valid_only=False):
    """One case for each row. Without the data there is one case, which `shared` skips."""
    found = []
    for table in (SHARED / "data" / name for name in tables):
        if table.exists():
            lines = table.read_text("utf-8").splitlines()
            for row in csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE):
                if not valid_only or row.get("verdict") != "reject":
                    found.append(pytest.param(table.parent / row["file"], row, id=row["file"]))
    return pytest.mark.parametrize(("path", "row"), found or [(None, None)])


@pytest.fixture
def sample(shared):
    def read(name):
        (path,) = (shared / "data").glob(f"*/{name}.[ds][ai][tp]")
        check(message := parse(path.read_bytes()))
        return message

    return read


class Recorder:
    """A transaction layer with no socket, under a user that only admits requests."""

    def __init__(self, data):
        self.sent, self.taken = [], []
        layer = Transactions("test", self)
        layer.transports.send = lambda _, data: self.sent.append(parse(data))
        layer.wheel.at = lambda *_: None
        flow = Flow("test", "udp", "127.0.0.1", 5060)
        try:
            message = parse(data)
        except MalformedError as error:
            layer.malformed(error, flow)
        else:
            layer.received(message, flow)
        self.malformed = layer.counters["malformed"]

    def on_request(self, tx):
        self.taken.append(tx.request)

    def on_stray(self, response, flow):
        self.taken.append(response)

    on_ack = on_stray


@rows("rfc4475/expected.tsv", "rfc5118/expected.tsv")
def test_torture_message_gets_its_verdict_and_status(shared, path, row):
    seen = Recorder(path.read_bytes())
    if seen.taken:
        assert row["verdict"] == "accept" or row.get("leniency_allowed") == "yes"
        assert (seen.sent, seen.malformed) == ([], 0)
    else:
        assert (row["verdict"], seen.malformed) == ("reject", 1)
        status = str(seen.sent[0].status) if seen.sent else "drop"
        assert status in row["response"].replace("error", "400").split(",")


@rows("rfc4475/expected.tsv", "rfc5118/expected.tsv")
def test_proxy_refuses_only_what_a_proxy_should(shared, path, row):
    refusals = []
    for message in Recorder(path.read_bytes()).taken:
        try:
            if isinstance(message, Request):
                admit(message)
        except MalformedError as error:
            refusals.append(str(error.status))
    assert refusals == [s for s in row["response"].split(",") if s in ("416", "420", "483")]


@rows("rfc4475/expected.tsv", "rfc5118/expected.tsv", "handsets/index.tsv", valid_only=True)
def test_untouched_message_is_sent_on_byte_for_byte(shared, path, row):
    data = path.read_bytes()
    if path.stem == "dblreq":
        assert bytes(parse(data)) == data[: data.index(b"\r\n\r\n") + 4]
    elif path.stem == "inv2543":  # the next hop may be a stream, which needs the length
        head, _, body = data.partition(b"\r\n\r\n")
        assert bytes(parse(data)) == b"%b\r\nContent-Length: %d\r\n\r\n%b" % (head, len(body), body)
    else:
        assert bytes(parse(data)) == data


@rows("handsets/index.tsv")
def test_handset_message_is_taken_as_a_datagram_and_from_a_stream(shared, path, row):
    data = path.read_bytes()
    message = parse(data)
    assert (message.start_line, len(message.body)) == (row["start_line"], int(row["body_octets"]))
    assert list(Framer().feed(data)) == [message]
    assert len(Recorder(data).taken) == 1
    for name in ("From", "To", "Contact", "Route", "Record-Route"):
        assert all(address.uri.scheme for address in message.addresses(name))
    assert all(parse_via(via).branch for via in message.values("Via"))


def test_whitespace_folding_and_compact_names_do_not_change_the_meaning(sample):
    request = sample("wsinv")
    assert (request.to.tag, request.from_.tag) == ("1918181833n", "98asjd8")
    assert request.in_dialog
    assert unquote(request.from_.display) == 'J Rosenberg \\"'
    assert request.cseq == (9, "INVITE")
    assert [(v.transport, v.host, v.branch) for v in map(parse_via, request.values("Via"))] == [
        ("udp", "192.0.2.2", "390skdjuw"),
        ("tcp", "spindle.example.com", "z9hG4bK9ikj8"),
        ("udp", "192.168.255.111", "z9hG4bK30239"),
    ]
    (contact,) = request.addresses("Contact")
    assert contact.params == {"newparam": "newvalue", "secondparam": None, "q": "0.33"}
    assert request.get("NewFangledHeader") == "newfangled value continued newfangled value"
    assert request.has("Subject")


def test_escapes_count_in_uris_and_nowhere_else(sample):
    request = sample("esc01")
    assert parse_uri(request.uri).name == "sips:user@example.com"
    assert (request.to.uri.name, request.from_.uri.name) == ("user", "I have spaces")
    assert [c.uri.name for c in sample("escnull").addresses("Contact")] == ["\0", "\0\0"]
    request = sample("esc02")
    assert request.method == "RE%47IST%45R"
    assert [c.uri.name for c in request.addresses("Contact")] == ["alias1", "alias3"]


def test_odd_user_parts_do_not_hide_the_host(sample):
    uri = parse_uri(sample("semiuri").uri)
    assert (uri.user, uri.host, uri.params) == ("user;par=u%40example.net", "example.com", {})
    request = sample("intmeth")
    assert parse_uri(request.uri).host == request.to.uri.host == "example.com"
    assert request.from_.tag == "_token~1'+`*%!-."
    assert sample("lwsdisp").from_.display == "caller"


def test_brackets_decide_whose_a_contact_parameter_is(sample):
    (bare,) = sample("cparam01").addresses("Contact")
    assert (bare.params, bare.uri.params) == ({"unknownparam": None}, {})
    (bracketed,) = sample("cparam02").addresses("Contact")
    assert (bracketed.params, bracketed.uri.params) == ({}, {"unknownparam": None})
    (escaped,) = sample("regescrt").addresses("Contact")
    assert str(escaped.uri) == "sip:user@example.com?Route=%3Csip:sip.example.com%3E"


def test_unusual_transports_reasons_and_bodies_are_kept(sample):
    transports = [parse_via(via).transport for via in sample("transports").values("Via")]
    assert transports == ["udp", "sctp", "tls", "unknown", "tcp"]
    assert len(sample("longreq").values("Via")) == 34
    assert "сто девяносто девять" in sample("unreason").reason
    assert (sample("noreason").status, sample("noreason").reason) == (100, "")
    assert b"\0" in sample("mpart01").body
    assert (sample("dblreq").method, sample("dblreq").body) == ("REGISTER", b"")


def test_stream_waits_for_a_short_body_but_is_lost_with_a_bad_length(shared):
    folder = shared / "data/rfc4475"
    assert list(Framer().feed((folder / "clerr.dat").read_bytes())) == []
    for name in ("ncl.dat", "mcl01.dat"):
        with pytest.raises(MalformedError, match="Content-Length"):
            list(Framer().feed((folder / name).read_bytes()))


@pytest.mark.parametrize(
    ("name", "host", "port"),
    [
        ("ipv6-good", "2001:db8::10", None),
        ("port-ambiguous", "2001:db8::10:5070", None),
        ("port-unambiguous", "2001:db8::10", 5070),
        ("ipv6-bug-abnf-3-colons", "2001:db8:::192.0.2.1", None),
        ("ipv6-correct-abnf-2-colons", "2001:db8::192.0.2.1", None),
    ],
)
def test_ipv6_port_is_only_what_follows_the_bracket(sample, name, host, port):
    uri = parse_uri(sample(name).uri)
    assert (uri.host, uri.port) == (host, port)


def test_via_may_hold_ipv6_in_every_form(sample):
    for name in ("via-received-param-with-delim", "via-received-param-no-delim"):
        assert sample(name).via.params["received"].strip("[]") == "2001:db8::9:255"
    hosts = [parse_via(via).host for via in sample("mult-ip-in-header").values("Via")]
    assert hosts == ["2001:db8::9:1", "192.0.2.1", "2001:db8::9:255"]
    assert same_host(sample("ipv4-mapped-ipv6").via.host, "::ffff:c000:20a")


def test_handsets_addresses_are_read_as_they_mean_them(sample):
    request = sample("samsung-register-2")
    (contact,) = request.addresses("Contact")
    assert (contact.uri.user, contact.uri.port) == ("", 6300)
    assert unquote(contact.params["+sip.instance"]) == "<urn:gsma:imei:00000000-000003-0>"
    assert request.tokens("Supported") == ["path", "gruu", "sec-agree"]
    uri = parse_uri(sample("samsung-invite-preconditions").uri)
    assert (uri.name, uri.phone_context) == ("0015555550103", "0015555550104")
    assert sample("samsung-subscribe-reg").to.uri.scheme == "tel"
    assert str(parse_uri(sample("samsung-invite-sos-in-core").uri)) == "urn:service:sos"
    assert "rport" not in sample("qualcomm-register-1").via.params


@pytest.mark.parametrize(
    ("name", "header", "lines"),
    [
        ("samsung-subscribe-reg", "Route", 2),
        ("qualcomm-subscribe-reg", "Route", 1),
        ("qualcomm-200-invite", "Via", 1),
        ("qualcomm-200-invite", "Record-Route", 1),
    ],
)
def test_list_pops_one_value_however_a_handset_spreads_it(sample, name, header, lines):
    message = sample(name)
    top, *rest = message.values(header)
    assert rest
    assert len(message.get_all(header)) == lines
    assert message.pop(header) == top
    assert parse(bytes(message)).values(header) == rest
