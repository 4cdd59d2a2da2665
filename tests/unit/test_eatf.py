"""The EATF's decisions, with no network: in any order of messages, the PSAP's dialog holds."""

import itertools

import msgspec
from hypothesis import given, settings
from hypothesis import strategies as st

from reprise.emergency.eatf.call import Call
from reprise.runtime.settings import Emergency
from reprise_contracts.bus.anchors import Passing
from reprise_contracts.bus.envelope import Party
from reprise_contracts.log.session import Session
from reprise_contracts.sip import sdp
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request

HOSTS = {"phone": "192.0.2.1", "psap": "192.0.2.2", "msc": "192.0.2.3"}
PARTIES = {
    who: Party(Flow("edge", "udp", host, 5060), psap="national" if who == "psap" else "")
    for who, host in HOSTS.items()
}
REASONS = ("", "SIP;cause=503", "SIP;cause=487", "Q.850;cause=16")


class Stage:
    """Plays the edge: it shows the call each message, and notes the requests that the PSAP gets."""

    def __init__(self):
        self.session, self.now, self.handovers = Session(), 1, 0
        self.cseqs = {"phone": itertools.count(10), "psap": itertools.count(1)}
        self.cseqs["msc"] = itertools.count(500)
        self.first = self.request("phone", "INVITE", in_dialog=False)
        self.at_psap = [self.first]
        self.open = []  # each request as it came and as it went on, with its sender and receiver
        self.answer_first(180)

    def request(self, who, method, reason="", *, in_dialog=True):
        request = Request(method, "sip:far@192.0.2.9")
        request.add("Via", f"SIP/2.0/UDP {HOSTS[who]};branch=z9hG4bK1")
        request.add("From", f"<sip:{who}@example.net>;tag={who}")
        other = "phone" if who == "psap" else "psap"
        request.add("To", f"<sip:{other}@example.net>" + (f";tag={other}" if in_dialog else ""))
        request.add("Call-ID", f"msc-{self.handovers}" if who == "msc" else "first")
        request.add("CSeq", f"{next(self.cseqs[who])} {method}")
        request.add("Contact", f"<sip:{HOSTS[who]}>")
        request.set("Reason", *filter(None, [reason]))
        if method in ("INVITE", "UPDATE"):
            request.set_body(sdp.CONTENT_TYPE, bytes(sdp.offer(HOSTS[who], 9)))
        return request

    def decide(self, work):
        call = Call(self.session, Emergency(transfer_number="+1"), self.now)
        result = work(call)
        self.session = msgspec.json.decode(msgspec.json.encode(call.session), type=Session)
        for branch in call.sends:
            self.deliver(branch.request, branch, branch.party)
        return result

    def show(self, request, sender, receiver=None, response=None):
        name = "first" if request is self.first else "later"
        passing = Passing(name, self.now, (), request, sender, receiver, response, "imei / first")
        return self.decide(lambda call: call.on_passing(passing))

    def deliver(self, request, branch, sender):
        if branch.party.psap:
            self.at_psap.append(branch.request)
        if request.method != "ACK":
            self.open.append((request, branch.request, sender, branch.party))

    def answer_first(self, status):
        response = self.first.reply(status, tag="psap")
        self.show(self.first, PARTIES["phone"], PARTIES["psap"], response)

    def send(self, who, method, reason=""):
        request = self.request(who, method, reason)
        if branch := self.show(request, PARTIES[who]).branch:
            self.deliver(request, branch, PARTIES[who])

    def respond(self, which, status):
        if self.open:  # it stays open, so responses also come twice, and contradict each other
            request, onward, sender, receiver = self.open[which % len(self.open)]
            response = onward.reply(status)
            response.add("Contact", f"<sip:{receiver.flow.host}>")
            response.set_body(sdp.CONTENT_TYPE, bytes(sdp.offer(receiver.flow.host, 9)))
            return self.show(request, sender, receiver, response)
        return None

    def hand_over(self):
        self.handovers += 1
        invite = self.request("msc", "INVITE", in_dialog=False)
        if self.session.answered and (
            branch := self.decide(lambda call: call.hand_over(invite, PARTIES["msc"], 1))
        ):
            self.deliver(invite, branch, PARTIES["msc"])

    def wait(self, millis):
        self.now += millis
        self.decide(Call.on_due)


METHODS = st.sampled_from(["INVITE", "UPDATE", "MESSAGE", "PRACK", "ACK", "CANCEL", "BYE"])
STEPS = st.one_of(
    st.tuples(st.just("send"), st.sampled_from([*HOSTS]), METHODS, st.sampled_from(REASONS)),
    st.tuples(st.just("respond"), st.integers(-3, 0), st.sampled_from([200, 183, 487, 491])),
    st.tuples(st.just("answer_first"), st.sampled_from([200, 183])),
    st.tuples(st.just("hand_over")),
    st.tuples(st.just("wait"), st.sampled_from([100, 3000, 9000])),
)


@settings(max_examples=50)
@given(st.lists(STEPS, min_size=15, max_size=40))
def test_in_any_order_the_psap_sees_one_dialog_with_a_rising_cseq(steps):
    stage = Stage()
    for name, *arguments in steps:
        getattr(stage, name)(*arguments)
    seen = stage.at_psap
    assert {(each.call_id, each.from_.tag) for each in seen} == {("first", "phone")}
    assert {each.to.tag for each in seen[1:]} <= {"psap"}
    numbers = [each.cseq[0] for each in seen if each.method != "ACK"]
    assert numbers == sorted(set(numbers))
    for who in ("phone", "psap", "msc"):
        if leg := getattr(stage.session, who):
            assert HOSTS[who] in leg.dialog.target or leg.dialog.target == stage.first.uri


def test_a_handover_that_the_psap_accepts_after_the_msc_gave_up_is_undone_once():
    stage = Stage()
    stage.answer_first(200)
    stage.hand_over()
    stage.respond(0, 487)
    assert stage.respond(0, 200).absorb and stage.respond(0, 200).absorb
    seen = stage.at_psap[1:]
    assert [each.cseq for each in seen] == [
        (11, "INVITE"),
        (11, "ACK"),
        (12, "INVITE"),
        (11, "ACK"),
    ]
    assert f"c=IN IP4 {HOSTS['phone']}".encode() in seen[2].body
