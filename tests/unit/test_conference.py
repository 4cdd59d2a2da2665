"""The conference's pure parts: its settings, what a REFER asks for, and the event's document."""

import pytest

from reprise.ops.config.review import review
from reprise_contracts import xml
from reprise_contracts.sip import conference_info, multipart, refer
from reprise_contracts.sip.conference_info import User
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.refer import Referral
from reprise_contracts.sip.replaces import Replaced

HEAD = """domain = "a.example"
country = "GB"
[[group]]
number = "2000"
members = ["bob", "carol", "dave"]
[[room]]
number = "8001"
"""
HELD = Replaced("a1@192.0.2.1", "x", "y")
REPLACES = "Replaces=a1%40192.0.2.1%3Bto-tag%3Dx%3Bfrom-tag%3Dy"


def reviewed(tmp_path, room):
    (file := tmp_path / "network.toml").write_text(f"{HEAD}[[room]]\n" + room.replace("; ", "\n"))
    return review(file)


@pytest.mark.parametrize(
    ("room", "words"),
    [
        ('number = "8001"', "also that of [[room]] number 1"),
        ('number = "2000"', "also the number of a [[group]]"),
        ('number = "112"', "kept for emergency calls"),
        ('number = "*721"', "the code *72"),
        ('number = "02079460001"', 'write it as "+442079460001"'),
        ('number = "8000"; pin = "731"', "4 to 12 digits"),
        ('number = "8000"; pin = "731#5"', "4 to 12 digits"),
        ('number = "8000"; ring = ["112"]', "is an emergency number"),
        ('number = "8000"; ring = ["8001"]', "one room cannot call another"),
        ('number = "8000"; max_participants = 1', "2"),
    ],
)
def test_check_names_the_fault_of_a_room_and_never_its_pin(tmp_path, room, words):
    (fault,) = reviewed(tmp_path, room).faults
    said = fault.partition(", line ")[2]
    assert words in said and "room[2]" in said and "731" not in said


def test_an_open_public_room_and_one_too_small_for_its_group_are_warnings(tmp_path):
    found = reviewed(tmp_path, 'number = "+44 20 7946 0001"; ring = ["2000"]; max_participants = 2')
    assert sum("no pin" in each or "calls 3 people in" in each for each in found.warnings) == 2


def referring(*targets):
    request = Request("REFER", "sip:focus@a.example")
    request.set("Refer-To", *targets)
    return request


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        (f"<sip:b@d;method=INVITE?{REPLACES}>", Referral("sip:b@d", "INVITE", HELD)),
        (f'"B, C" <sip:b@d?Require=replaces&{REPLACES}>', Referral("sip:b@d", "INVITE", HELD)),
        (f"<tel:+4420;method=INVITE?{REPLACES}>", Referral("tel:+4420", "INVITE", HELD)),
        ("<sip:+4420@d;user=phone;method=bye>", Referral("sip:+4420@d;user=phone", "BYE")),
        ("<sip:b@d?method=BYE>", Referral("sip:b@d", "BYE")),
        ("<sip:b@d;cause=302;maddr=e?Route=%3Csip:e%3E&Privacy=none>", Referral("sip:b@d")),
        ("sip:b@d", Referral("sip:b@d")),
    ],
)
def test_refer_to_gives_a_target_a_method_and_a_dialog_and_nothing_else(value, meant):
    assert refer.referrals_in(referring(value), 1000) == [meant]


@pytest.mark.parametrize(
    "values",
    [
        (),
        ("<sip:a@d>", "<sip:b@d>"),
        ("<http://d/>",),
        ("<tel:;a>",),
        ("<cid:list@d>",),
        ("<sip:b@d?Replaces=a1%3Bto-tag%3Dx>",),
        ("<sip:b@d?Replaces=a1%0D%0AVia:x%3Bto-tag%3Dx%3Bfrom-tag%3Dy>",),
    ],
)
def test_a_bad_refer_to_is_refused(values):
    with pytest.raises(MalformedError):
        refer.referrals_in(referring(*values), 1000)


def test_a_list_is_read_at_any_depth_with_each_entry_once():
    body = f"""<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
        <entry uri="sip:b@d?{REPLACES}"/><list><entry uri="tel:1"/><entry uri="tel:1"/></list>
        </list></resource-lists>""".encode()
    request = referring("<cid:list@d>")
    parts = multipart.Part.of("text/plain", b"x"), multipart.Part.of(refer.RESOURCE_LISTS, body)
    multipart.set_parts(request, parts)
    listed = refer.referrals_in(request, 1000)
    assert listed == [Referral("sip:b@d", "INVITE", HELD), Referral("tel:1")]
    with pytest.raises(MalformedError, match="larger than"):
        refer.referrals_in(request, 100)


def test_a_users_name_stays_text_in_the_document():
    users = [
        User('sip:a&"@d', "connected", "dialed-in", "</user>\x01"),
        User("sip:b@d", "disconnected", "dialed-out", leaving="busy"),
    ]
    root = xml.parse(conference_info.render("sip:focus@d", 7, users, 10))
    assert dict(root.attrib) == {"entity": "sip:focus@d", "state": "full", "version": "7"}
    first, second = root.findall("{*}users/{*}user")
    assert (first.get("entity"), first[0].text) == ('sip:a&"@d', "</user>\ufffd")
    assert [each.text for each in second[0]] == ["disconnected", "dialed-out", "busy"]
    assert root.findtext(".//{*}user-count") == "1"
