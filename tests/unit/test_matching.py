import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from reprise_contracts.profile import cx_xml, patterns
from reprise_contracts.profile.criteria import (
    ByCase,
    ByHeader,
    ByMethod,
    BySdp,
    ByUri,
    Criterion,
    RegistrationType,
    SessionCase,
)
from reprise_contracts.profile.matching import matches
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.multipart import Part, set_parts

SDP = b"v=0\r\nm=audio 4000 RTP/AVP 0\r\nm=video 4002 RTP/AVP 96\r\n"


def request(*headers, method="INVITE", uri="sip:bob@example.net:5070;user=phone"):
    made = Request(method, uri)
    for header in headers:
        made.add(*header.split(": ", 1))
    return made


def holds(point, asked, **more):
    criterion = Criterion(0, "sip:as", (point,))
    return matches(criterion, asked, SessionCase.ORIGINATING, registered=True, **more)


def test_the_sample_profiles_give_their_expected_matches(shared):
    folder = shared / "data/cx-profile"
    lines = (folder / "expected.tsv").read_text().splitlines()
    rows = list(csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE))
    assert rows
    for row in rows:
        asked = request(*{row["header"]} - {"-"}, method=row["method"])
        case = SessionCase(int(row["session_case"]))
        criteria = cx_xml.read((folder / row["file"]).read_bytes()).criteria
        met = [c.priority for c in criteria if matches(c, asked, case, registered=case < 2)]
        assert (",".join(map(str, met)) or "-") == row["matching_priorities"], row


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        (ByMethod("INVITE"), True),
        (ByMethod("INVITE", (RegistrationType.REMOVAL,)), True),
        (ByMethod("MESSAGE"), False),
        (ByCase(SessionCase.ORIGINATING), True),
        (ByCase(SessionCase.ORIGINATING_DIVERTED), False),
        (ByUri(r"^example\.net:5070$"), True),
        (ByUri("bob|phone"), False),
        (ByHeader("SUPPORTED"), True),
        (ByHeader("k"), True),
        (ByHeader("Support"), False),
        (ByHeader("Sup.*", "^path$"), True),
        (ByHeader("Supported", "timer, path"), True),
        (ByHeader("Supported", "^100rel$"), True),
        (ByHeader("Supported", "TIMER"), False),
        (ByHeader("Subject", "^Zo[[:alpha:]ë]$"), True),
        (ByHeader("Subject", "timer"), False),
        (BySdp("m", "^video"), True),
        (BySdp("[am]"), True),
        (BySdp("a"), False),
        (BySdp("v", "video"), False),
    ],
)
@pytest.mark.parametrize("others", [[], [Part.of("text/plain", b"a=1")]])
def test_each_kind_of_point_and_its_negation(point, expected, others):
    asked = request("Supported: timer, path", "Supported: 100rel", "Subject: Zoë")
    set_parts(asked, [*others, Part.of("application/sdp", SDP)])
    assert holds(point, asked) is expected
    assert holds(replace(point, negated=True), asked) is not expected


def test_a_tel_uri_is_matched_by_its_number():
    assert holds(ByUri(r"^\+33[0-9]+$"), request(uri="tel:+33123456789;rn=5"))


def test_a_register_is_matched_by_what_it_did():
    point = ByMethod("REGISTER", (RegistrationType.INITIAL, RegistrationType.REMOVAL))
    met = [holds(point, request(method="REGISTER"), registration=r) for r in RegistrationType]
    assert met == [True, False, True]


@pytest.mark.parametrize(
    ("part", "expected"),
    [(None, [True, True]), ("registered", [True, False]), ("unregistered", [False, True])],
)
def test_with_no_trigger_point_only_the_profile_part_decides(part, expected):
    criterion, case = Criterion(0, "sip:as", part=part), SessionCase.TERMINATING
    assert [matches(criterion, request(), case, registered=r) for r in (True, False)] == expected


@given(st.lists(st.tuples(st.booleans(), st.sets(st.integers(0, 3), min_size=1)), min_size=1))
def test_groups_combine_as_the_normal_forms_say(truths):
    points = tuple(ByMethod("INVITE", negated=not true, groups=tuple(g)) for true, g in truths)
    groups = [group for n in range(4) if (group := [true for true, g in truths if n in g])]
    for cnf, expected in ((True, all(map(any, groups))), (False, any(map(all, groups)))):
        criterion = Criterion(0, "sip:as", points, cnf)
        assert matches(criterion, request(), SessionCase.ORIGINATING, registered=True) is expected


def test_what_cannot_be_read_counts_as_absent():
    asked = request('Subject: "<\udcff', uri="sip:[")
    asked.set_body("multipart/mixed", SDP)
    points = (ByUri("."), BySdp("m"), ByHeader("Subject", "x"), ByHeader("("))
    assert not any(holds(point, asked) for point in points)


def test_a_pattern_that_would_backtrack_for_ever_ends():
    assert not holds(ByHeader("Subject", "^(a+)+$"), request(f"Subject: {'a' * 60_000}!"))


def test_only_a_complex_pattern_leaves_a_long_text_unread():
    short, long = (f"Subject: {'a' * length}c" for length in (1000, 60_000))
    simple, complex_ = ByHeader("Subject", "a+c$"), ByHeader("Subject", "[ab]*a[ab]{900}c")
    assert holds(simple, request(long))
    assert holds(complex_, request(long, short))
    assert not holds(complex_, request(long))


@pytest.mark.parametrize("pattern", ["(", r"(a)\1", "(?=a)", ".{900}", "a" * 1001, r"\pL{1000}"])
def test_an_unusable_pattern_is_refused_quietly(pattern, capfd):
    with pytest.raises(patterns.PatternError):
        patterns.compiled(pattern)
    assert capfd.readouterr().err == ""
