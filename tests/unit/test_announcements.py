"""Which prompts a call's end gives, and the checks of `[announcements]`."""

import pytest
from tests.unit.test_check import reviewed

from reprise.apps.mmtel.feature_codes import _SWITCHES
from reprise.ims.announcements import Script, script_for
from reprise.runtime.settings import Announcements
from reprise_contracts.bus.envelope import Party, Step
from reprise_contracts.journal import Transaction
from reprise_contracts.prompts import SENTENCES
from reprise_contracts.simservs import Simservs, mmi
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.uri import parse_uri

PHONE = Party(Flow("edge", "udp", "10.0.0.9", 5060))
BOTH = Announcements(codes=True, failures=True)


def script(status, why="", detail="", *, rang=0, wishes=BOTH):
    """With no `why`, a phone has given the status."""
    trail = (Step("f", f"reply {status}", why, detail, 0),) if why else ()
    head = ("t", "edge", "c", "INVITE", 1, False, "", "", PHONE, 0, 1)
    return script_for(Transaction(*head, status, trail, rang, None if why else PHONE), wishes)


@pytest.mark.parametrize(
    ("status", "why", "prompt"),
    [
        (480, "absent", "call-absent"),
        (404, "unknown_callee", "call-unknown"),
        (484, "incomplete", "call-incomplete"),
        (603, "outgoing_barred", "call-barred"),
        (403, "refused_by_rule", "call-barred"),
        (603, "barred", "call-not-accepted"),
        (486, "do_not_disturb", "call-not-accepted"),
        (433, "barred", "call-anonymous"),
        (486, "call_limit", "call-busy"),
        (603, "not_switched", "code-failed"),
        (408, "", "call-absent"),
        *((status, "", None) for status in (401, 407, 420, 422, 487, 488, 603)),
        (480, "unavailable", None),
        (403, "caller_not_registered", None),
    ],
)
def test_a_failure_has_its_prompt_unless_the_phone_or_the_network_must_act(status, why, prompt):
    assert script(status, why) == (prompt and Script((prompt,)))


def test_a_call_that_has_rung_was_not_answered():
    assert script(480, rang=1) == script(408, "timed_out", rang=1) == Script(("call-no-answer",))


def test_codes_and_failures_are_turned_on_separately():
    assert not script(404, wishes=Announcements(codes=True))
    assert not script(603, "switched", "forwarding is on", wishes=Announcements(failures=True))


def test_every_code_is_confirmed_in_the_words_that_the_phone_would_show():
    services = (*mmi._FORWARDINGS, *mmi._BARRINGS, *mmi._SWITCHES)
    shown = [mmi.status(Simservs(), mmi.read(f"*#{each}#")) for each in services]
    for words in (*shown, *(f"{title} is on" for title in _SWITCHES.values())):
        found = script(603, "switched", words)
        assert " ".join(map(SENTENCES.get, found.prompts)).lower() == f"{words.lower()}."
        assert found.answers and Script.read(parse_uri(found.uri)) == found
    to_a_name = script(603, "switched", "Forwarding is on, to sip:b7@example.net")
    assert to_a_name.prompts == ("code-forward-always", "code-on")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('silent = ["busy"]', "choose from call-absent"),
        ('play = "file:///a.wav"', "must have {name}"),
        ('server = "192.0.2.9"', 'must be like "sip:'),
        ('server = "sip:media.example"', "an IP address or one of a peer's domains"),
        ('server = "sip:192.0.2.9"', "needs a `trunk` listener"),
        ("peers = true", "nothing is announced without"),
    ],
)
def test_check_names_what_is_wrong(tmp_path, text, words):
    found = reviewed(tmp_path, f'domain = "a.example"\n[announcements]\n{text}\n')
    assert any(words in each for each in (*found.faults, *found.warnings))
