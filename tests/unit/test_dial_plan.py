"""The rules as pure functions, how numbers are written, and what `check` says of a plan."""

import random
from types import SimpleNamespace

import pytest

from reprise.gateways.edge.peering.enum import uris_in
from reprise.ims import dialplan, presentation
from reprise.ops.config.review import review
from reprise.runtime.settings import Emergency, Peer, Rule, Settings
from reprise_contracts.sip.uri import Uri

NUMBERS = {"112": "sos", "911": "sos", "999": "sos", "18": "sos.fire"}
HEAD = """domain = "ims.example.net"
[listen]
trunk = "127.0.0.1:5080"
[[peer]]
name = "carrier"
address = "127.0.0.22"
"""


def plan(*rules, country="GB"):
    emergency = Emergency(numbers=NUMBERS)
    return Settings(domain="ims.example.net", country=country, rule=rules, emergency=emergency)


def reviewed(tmp_path, text):
    (path := tmp_path / "reprise.toml").write_text(HEAD + text.replace("|| ", "\n[[rule]]\n"))
    return review(path)


@pytest.mark.parametrize(
    "outside_line",
    [
        Rule("9(.+)", r"\1"),
        Rule(r"9(0\d{9,})", r"\1"),
        Rule("90(.+)", r"+44\1"),
        Rule("9(.+)", r"+44\1"),
        Rule("[89](.*)", r"\1", peer="carrier", classes=("office",)),
    ],
)
def test_an_emergency_number_counts_behind_an_outside_line_however_that_is_written(outside_line):
    service_at = dialplan.emergency_finder(plan(Rule(".*", refuse=True), outside_line))
    for number, service in NUMBERS.items():
        assert service_at(f"tel:{number}") == service_at(f"<sip:*679{number}@x >") == service
    assert service_at("tel:91120") == service_at("tel:7112") == service_at("no uri") == ""


@pytest.mark.parametrize(
    ("rule", "dialled"),
    [
        (Rule(r"2(\d{3})", r"+442079460\1"), "2112"),
        (Rule(r"02079460(\d{3})", r"\1"), "02079460112"),
        (Rule(r"(\d{4})", r"\1"), "9112"),
        (Rule("0", "112", classes=("lift",)), "0"),
    ],
)
def test_the_edge_takes_no_other_number_for_one(rule, dialled):
    assert dialplan.emergency_service(plan(rule), f"tel:{dialled}") == ""


def test_whatever_the_rules_an_emergency_number_stays_and_the_edge_agrees_with_the_core():
    chance = random.Random(1)
    patterns = (".*", "9(.+)", r"(\d)(.*)", "1(.*)", r"\d{3}", r"\+(.*)", "(9)?(11.)", "0")
    for _ in range(150):
        rules = [
            Rule(
                chance.choice(patterns),
                ""
                if (refuse := chance.random() < 0.3)
                else chance.choice(["", r"\1", r"0\0", "18"]),
                refuse,
                classes=chance.choice([(), ("a",)]),
            )
            for _ in range(4)
        ]
        settings, other = plan(*rules), "".join(chance.choices("01289", k=chance.randint(1, 4)))
        for dial_class in ("", "a"):
            for number in NUMBERS:
                ruling = dialplan.apply(settings, Uri("tel", number), dial_class)
                assert (ruling.name, ruling.emergency, ruling.refused) == (number, True, False)
            if at_the_edge := dialplan.emergency_service(settings, f"tel:{other}"):
                assert (
                    dialplan.emergency_service(settings, f"tel:{other}", dial_class) == at_the_edge
                )


def test_separators_are_no_way_round_a_rule():
    settings = plan(Rule(r"9\+?331.*", refuse=True))
    for dialled in ("9(33)1-99", "9-+33.1-99"):
        assert dialplan.apply(settings, Uri("tel", dialled), "").refused


def test_a_rule_with_no_action_is_an_exception_to_those_below():
    settings = plan(Rule(r"\+449098790001"), Rule(r"\+44909.*", refuse=True), Rule("(a+)+b", "x"))
    dialled = ("09098790001", "09098790002", "a" * 200, "1" * 300)
    refused = [dialplan.apply(settings, Uri("tel", each), "").refused for each in dialled]
    assert refused == [False, True, False, True]


@pytest.mark.parametrize(
    ("country", "form", "number", "written"),
    [
        ("GB", "e164", "+442079460123", "+442079460123"),
        ("GB", "digits", "+33199001234", "33199001234"),
        ("GB", "national", "+442079460123", "02079460123"),
        ("GB", "national", "+12015550123", "0012015550123"),
        ("US", "national", "+12015550123", "12015550123"),
        ("US", "national", "+442079460123", "011442079460123"),
        ("IT", "national", "+390212345678", "0212345678"),
        ("AU", "national", "+442079460123", "0011442079460123"),
        ("GB", "digits", "2001", "2001"),
    ],
)
def test_a_number_is_read_as_it_is_written(country, form, number, written):
    peer = Peer("carrier", "192.0.2.1", number_format=form)
    assert presentation.written_for(peer, number, country) == written
    assert presentation.read_from(peer, Uri("tel", written), country) == number


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("|| match = '9(.+'", "line 9: rule[1].match: '9(.+' is no RE2 pattern: missing )"),
        ("|| match = '+44.*'", r"write '\+' for that key"),
        ("|| match = '(?=9).*'", "is no RE2 pattern"),
        ("|| match = ''", "must be a pattern"),
        ("|| to = '1'", "rule[1].match: is missing"),
        ("|| match = '1' || match = '9(.+)'\nto = '\\2'", r"rule[2].to: has \2, but '9(.+)' has 1"),
        ("|| match = '9(.+)'\nto = '$1'", r"with \1 to \9"),
        ("|| match = '9(.+)'\nto = 'sip:\\1@example.org'", "must be a number or a user's name"),
        ("|| match = '1'\npeer = 'other'", "no [[peer]] is 'other'; choose from carrier"),
        ("|| match = '1'\nto = '2'\nrefuse = true", "rule[1].refuse: contradicts `to`"),
        ("|| match = '1'\npeer = 'carrier'\nrefuse = true", "contradicts `peer`"),
        ("caller_id = '2000'", "peer[1].caller_id: '2000' must be a public number"),
        ("number_format = 'national'", "needs a country"),
    ],
)
def test_check_names_a_fault(tmp_path, text, words):
    (fault,) = reviewed(tmp_path, text).faults
    assert words in fault


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("|| match = '7.*' || match = '70(.+)'", "rule 2 (70(.+)) can never match: rule 1"),
        (r"|| match = '2\d+' || match = '2001'", "rule 2 (2001) can never match: rule 1"),
        ("|| match = '112'\nto = '2001'", "can never match: 112 is an emergency number"),
        ("|| match = '020 7946.*'", "can never match: spaces"),
        ("|| match = 'sip:2.*'", "can never match: it is tried on the number"),
        ("|| match = '9(.+)'\nto = '\\1'", "rule 1 (9(.+)) would catch 911;"),
        ("|| match = '0(.+)'\nto = '\\1' || match = '.{4}'\nrefuse = true", "catch 0112, 0911"),
        ("|| match = '0'\nto = '112'\nclasses = 'lift'", "for some classes only"),
        ("|| match = '7.*'\nclasses = 'lift' || match = '70.*'", None),
        ("|| match = '7.+' || match = '7' || match = '70?' || match = '[1-3]0|jo-ann'", None),
    ],
)
def test_check_warns_of_a_likely_mistake_and_of_no_sound_rule(tmp_path, text, words):
    found = reviewed(tmp_path, text)
    warnings = [each for each in found.warnings if each.startswith("rule")]
    assert not found.faults
    assert [words in each for each in warnings] == [True] if words else not warnings


def test_naptr_records_count_in_order_and_no_bytes_in_one_do_harm():
    def record(regexp, order=1, service=b"E2U+sip", flags=b"u"):
        return SimpleNamespace(
            regexp=regexp, order=order, preference=1, service=service, flags=flags
        )

    good = rb"!^\+44(.*)$!sip:0\1@a.example!"
    records = [
        record(b"/.*/sip:second@b.example/i", 2, b"E2U+voice:sip"),
        record(good),
        record(b"!.*!mailto:a@example.org!", service=b"E2U+email:mailto"),
        record(good, flags=b""),
    ]
    assert list(uris_in(records, "+441632")) == ["sip:01632@a.example", "sip:second@b.example"]
    chance = random.Random(1)
    for _ in range(500):
        broken = bytearray(good[: chance.randint(0, 2 * len(good))] + b"!")
        broken[chance.randrange(len(broken))] = chance.randrange(256)
        assert [*uris_in([record(bytes(broken)), record(good, 2)], "+441")][
            -1
        ] == "sip:01@a.example"
