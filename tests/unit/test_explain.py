"""Verdicts and ladders for what takes too long to stage, and a sentence for every code."""

import ast
import random
from pathlib import Path

import pytest
from msgspec.structs import replace

import reprise
from reprise.cli.drawing import draw
from reprise.gateways.edge.admission.door import WHY
from reprise_contracts.bus.envelope import Party, Step
from reprise_contracts.explain import causes, ladder, verdict
from reprise_contracts.explain.pcap import capture
from reprise_contracts.journal import Call, Packet, Transaction, without_secrets
from reprise_contracts.sip.flow import Flow

ALICE, BOB = Flow("edge", "udp", "127.0.0.1", 5001), Flow("edge", "udp", "127.0.0.1", 5002)
INVITE = b"INVITE sip:bob@h SIP/2.0\r\nFrom: <sip:alice@h>\r\nCSeq: 1 INVITE\r\ni: c\r\n\r\n"
OK = b"SIP/2.0 200 OK\r\nCSeq: 1 INVITE\r\ni: c\r\n\r\n"

# The calls that can end a request, and which argument is the code.
ENDINGS = {"Reply": 1, "Stall": 0, "Pass": 1, "refuse": 2, "response": 1, "Refuse": 1}
ENDINGS |= {"_answer": 2, "TurnAway": 1, "_refuse": 1}
STEPS = {"late", "told_to_call"}  # which are put in the trail directly
PASSED_ON = {"flow_recorded", "unsubscribed", "not_forwarded"}  # another's response goes by


def codes_in_the_source():
    for path in Path(reprise.__file__).parent.rglob("*.py"):
        if path.match("runtime/diameter/link.py") or path.match("gateways/smpp/*.py"):
            continue  # what they refuse is not SIP
        if path.match("apps/*.py"):  # a small server's own words are its sentence
            continue
        if "/apps/mrf/" in path.as_posix() and path.name != "routing.py":
            continue  # a worker's Warning is its sentence
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call):
                at = ENDINGS.get(getattr(node.func, "id", getattr(node.func, "attr", "")), 99)
                for part in ast.walk(node.args[at]) if at < len(node.args) else ():
                    if isinstance(part, ast.Constant) and isinstance(part.value, str):
                        yield part.value


def test_every_code_that_can_end_a_request_has_a_sentence_and_no_other_has():
    codes = {*codes_in_the_source(), *WHY.values(), "answered", *STEPS} - {"", *PASSED_ON}
    assert codes == {*causes.FAILURES, *causes.SUCCESSES}
    words = dict.fromkeys(("detail", "function", "sender", "target"), "x")
    for cause in (*causes.FAILURES.values(), *causes.RESPONSES.values()):
        assert cause.sentence.format_map(words) and cause.check.endswith(".")


def a_call(status, *messages):
    packets = [
        Packet(500_000 * at, sent, flow, "edge.example:5060", data)
        for at, (sent, flow, data) in enumerate([(False, ALICE, INVITE), *messages])
    ]
    ends = {"source": Party(ALICE), "responder": Party(BOB, "bob"), "began_at": 0, "ended_at": 900}
    request = ("t", "edge", "c", "INVITE", 1, False, "<sip:alice@h>", "sip:bob@h")
    return Call("c", packets, [Transaction(*request, status=status, **ends)] if status else [])


@pytest.mark.parametrize(
    ("call", "ok", "sentence"),
    [
        (a_call(408, *[(True, BOB, INVITE)] * 7), False, "phone of bob did not respond at all"),
        (a_call(480), False, "there is no connection to the phone of bob"),
        (a_call(480, (False, BOB, OK.replace(b"200", b"480"))), False, "bob is not available"),
        (a_call(200, *[(True, ALICE, OK)] * 3), False, "ACK never came"),
        (a_call(200, (True, ALICE, OK)), True, "answered by the phone of bob after 900 ms"),
        (a_call(0, (False, BOB, OK.replace(b"200", b"180"))), False, "The call is ringing"),
    ],
)
def test_what_no_function_decided_is_read_from_the_messages(call, ok, sentence):
    assert verdict(call).ok == ok and sentence in verdict(call).sentence


def test_the_cause_of_a_failed_connection_is_quoted_once():
    call, cause = a_call(480), "its certificate was refused: {expired}"
    trail = [Step("edge", "skip", "no_connection", cause, 0)] * 2
    said = verdict(Call("c", call.packets, [replace(call.transactions[0], trail=trail)]))
    assert not said.ok and said.sentence.endswith(f". A connection failed: {cause}.")
    assert said.sentence.count(cause) == 1


@pytest.mark.parametrize("statuses", [(401,), (401, 200)])
def test_a_phone_that_was_given_no_ipsec_is_told_of(statuses):
    (transaction,) = a_call(200).transactions
    step = Step("edge", "pass", "no_ipsec", "no IPsec: the phone is behind a NAT", 0)
    attempts = [
        replace(transaction, method="REGISTER", status=status, trail=[step] * (status == 401))
        for status in statuses
    ]
    said = verdict(Call("c", [], attempts))
    assert said.ok == (200 in statuses)
    assert said.sentence.count(". The phone got no IPsec: the phone is behind a NAT.") == 1


def test_retransmissions_are_folded():
    rows = ladder(a_call(408, *[(True, BOB, INVITE)] * 7)).rows
    assert [(row.label, row.repeats) for row in rows] == [("INVITE", 0), ("INVITE", 6)]


def test_damaged_messages_are_explained_as_far_as_they_go():
    chance = random.Random(1)
    for _ in range(300):
        data = bytearray(chance.choice((INVITE, OK)))
        for _ in range(3):
            data[chance.randrange(len(data))] = chance.randrange(256)
        call = a_call(chance.choice((0, 200, 408)), (chance.random() < 0.5, BOB, bytes(data)))
        assert verdict(call).sentence and bytes(data) in capture(call.packets)
        assert all(line.isprintable() and len(line) <= 100 for line in draw(ladder(call)))


@pytest.mark.parametrize(
    "message",
    [
        b'REGISTER sip:h SIP/2.0\r\nAuthorization: Digest nc=1,\r\n response="SECRET"\r\n\r\n',
        b"REGISTER sip:h SIP/2.0\r\nProxy-Authorization: Bearer SECRET\r\n\r\n",
        b"INVITE sip:h SIP/2.0\r\nc: application/sdp\r\n\r\na=crypto:1 AES inline:SECRET\r\n",
        b"MESSAGE sip:h SIP/2.0\r\nc: multipart/mixed;boundary=b\r\n\r\n--b\r\n\r\nSECRET",
        b"INFO sip:h SIP/2.0\r\nc: application/dtmf-relay\r\n\r\nSECRET",
    ],
)
def test_secrets_are_overwritten_and_the_length_stays(message):
    kept = without_secrets(message)
    assert b"SECRET" not in kept and len(kept) == len(message) and kept[:20] == message[:20]


@pytest.mark.parametrize("status", [408, 480])
def test_the_advice_for_an_absent_psap_is_not_that_for_a_phone(status):
    call = a_call(status)
    call.transactions[0] = replace(call.transactions[0], responder=Party(BOB, psap="national"))
    assert "the PSAP is running" in verdict(call).check
