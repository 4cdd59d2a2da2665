import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from reprise_contracts import xml
from reprise_contracts.profile import cx_xml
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
from reprise_contracts.profile.cx_xml import Identity
from reprise_contracts.subscriber import Subscriber

IFC = """<InitialFilterCriteria>
<Priority>5</Priority>
<TriggerPoint><ConditionTypeCNF>true</ConditionTypeCNF>
<SPT><Group>0</Group><Method>INVITE</Method></SPT>
<SPT><Group>1</Group><RequestURI>exampl[eé]</RequestURI></SPT>
</TriggerPoint>
<ApplicationServer><ServerName> sip:192.0.2.1 </ServerName></ApplicationServer>
</InitialFilterCriteria>
"""
READ = Criterion(5, "sip:192.0.2.1", (ByMethod("INVITE"), ByUri("exampl[eé]", groups=(1,))), True)
SHARED_SET = "<Extension><SharedIFCSetID>7</SharedIFCSetID></Extension>"
ALICE = Subscriber(number="+447700900001", user="o'hara", imsi="001010000000001")

texts = st.sampled_from(["a<b&c", '"é"', "^x$", "]]>"])
common = {"groups": st.sampled_from([(0,), (2, 1)]), "negated": st.booleans()}
types = st.sets(st.sampled_from(RegistrationType), max_size=2).map(sorted).map(tuple)
points = st.one_of(
    st.builds(ByMethod, st.just("REGISTER"), types, **common),
    st.builds(ByUri, texts, **common),
    st.builds(ByHeader, texts, st.none() | texts, **common),
    st.builds(BySdp, texts, st.none() | texts, **common),
    st.builds(ByCase, st.sampled_from([*SessionCase][:4]), **common),
)
criteria = st.builds(
    Criterion,
    st.integers(0, 2**31 - 1),
    st.sampled_from(["sip:mmtel", "sip:as@192.0.2.1:5060;transport=tcp"]),
    st.lists(points, min_size=1, max_size=4).map(tuple),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, "registered", "unregistered"]),
    st.just("") | texts,
    st.booleans(),
    st.booleans(),
)
profiles = st.lists(criteria, max_size=3, unique_by=lambda each: each.priority)


@given(profiles)
def test_what_is_written_reads_back(written):
    profile = cx_xml.read(cx_xml.write(ALICE, "example.net", written))
    assert profile.criteria == tuple(sorted(written, key=lambda each: each.priority))
    assert profile.private_id == "001010000000001@example.net"
    assert profile.identities[0] == Identity("tel:+447700900001")
    assert profile.identities[-1] == Identity("sip:001010000000001@example.net", barred=True)


@pytest.fixture(scope="module")
def schema(shared):
    return etree.XMLSchema(file=str(shared / "data/cx-profile/CxDataType_Rel8.xsd"))


@given(profiles)
def test_what_is_written_is_valid_against_the_schema(schema, written):
    schema.assertValid(xml.parse(cx_xml.write(ALICE, "example.net", written)))


def test_the_samples_survive_being_written_again(shared):
    for path in (shared / "data/cx-profile").glob("*.xml"):
        read = cx_xml.read(path.read_bytes()).criteria
        assert read
        assert cx_xml.read(cx_xml.write(ALICE, "example.net", read)).criteria == read


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [("UTF-8", e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le")]
    + [("ISO-8859-1", "latin-1"), ("windows-1252", "cp1252"), ("UTF-16", "utf-8")],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(declared, encoding, line_end):
    text = f'\n\n<?xml version="1.0" encoding="{declared}"?>\n{IFC}'.replace("\n", line_end)
    assert cx_xml.read(text.encode(encoding)).criteria == (READ,)
    with pytest.raises(xml.XmlError, match="line 5: Priority"):
        cx_xml.read(text.replace(">5<", ">x<").encode(encoding))


@pytest.mark.parametrize(
    "text",
    [
        f"<ServiceProfile>{IFC}</ServiceProfile>",
        f'<ServiceProfile xmlns="urn:a">{IFC}<v:Own xmlns:v="urn:b"/></ServiceProfile>',
        IFC.replace("INVITE", "inv<!-- a comment -->ite"),
        IFC.replace("<Group>0", "<ConditionNegated/><Group>0"),
    ],
)
def test_other_shapes_give_the_same_criteria(text):
    assert cx_xml.read(text.encode()).criteria == (READ,)


def test_a_list_is_read_in_the_order_of_priority():
    read = cx_xml.read((IFC + IFC.replace(">5<", ">1<")).encode())
    assert [each.priority for each in read.criteria] == [1, 5]


def test_a_shared_set_is_named_by_its_number_but_not_from_another():
    text = b"<ServiceProfile><Extension>\n<SharedIFCSetID>07</SharedIFCSetID></Extension>"
    assert cx_xml.read(text + b"</ServiceProfile>").shared_sets == ("7",)
    with pytest.raises(xml.XmlError, match="line 2: SharedIFCSetID cannot"):
        cx_xml.read(text + b"</ServiceProfile>", shared_sets=False)


def subscription(*bodies):
    identity = "<PublicIdentity><Identity>tel:1</Identity></PublicIdentity>"
    inside = "".join(f"<ServiceProfile>{identity}{body}</ServiceProfile>" for body in bodies)
    return f"<IMSSubscription><PrivateID>a@b</PrivateID>{inside}</IMSSubscription>"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (IFC.replace("Method", "Methd"), "line 4: Methd is not .* SPT; did you mean Method"),
        (IFC.replace("<Priority>5</Priority>", ""), "line 1: .* lacks its Priority"),
        (IFC.replace("<Group>1</Group>", ""), "line 5: SPT lacks its Group"),
        (IFC.replace("</Method>", "</Method><Method>A</Method>"), "line 4: .*only one"),
        (IFC.replace(">5<", ">-1<"), "line 2: Priority must be a whole number"),
        (IFC.replace("true", "2"), "line 3: ConditionTypeCNF must be 0 or 1"),
        (IFC.replace("INVITE", "INVITE|BYE"), "line 4: Method must be one"),
        (IFC.replace("<Method>INVITE</Method>", "<SessionCase>5</SessionCase>"), "0 to 4"),
        (IFC.replace("<Method>INVITE</Method>", "INVITE"), "line 4: SPT has text"),
        (IFC.replace("é]", ""), "line 5: RequestURI is not a usable .*missing ]"),
        (IFC.replace("sip:", "http://"), "line 7: ServerName must be a SIP URI"),
        (IFC.replace(".1 ", ".1;a=&#10;Via:x"), "line 7: ServerName must be a SIP URI"),
        (IFC + IFC, "line 10: Priority 5 is also on line 2"),
        (subscription(IFC, SHARED_SET), "line 9: ServiceProfile has other shared sets"),
        (subscription(), "lacks its ServiceProfile"),
        ("<html/>", "line 1: html cannot stand here"),
        (IFC.replace("</SPT>", "", 1), "line 6: not well-formed"),
        (IFC + "more", "line 9: not well-formed"),
        (IFC.replace("INVITE", "&x;"), "line 4: not well-formed"),
        ('<!-- -->\n<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>', "line 2: a DOCTYPE"),
        ('<?xml version="1.0" encoding="utf-7"?><a/>', "utf-7 is not known"),
        ("<a>" * 1000 + "</a>" * 1000, "not well-formed"),
        (" " * 262_145, "larger than 262,144"),
        ("\n", "empty"),
    ],
    ids=lambda value: value[:30],
)
def test_an_invalid_profile_is_refused_with_its_line(text, message):
    with pytest.raises(xml.XmlError, match=message):
        cx_xml.read(text.encode())


def test_an_undeclared_code_page_is_not_guessed():
    with pytest.raises(xml.XmlError, match="line 5: this is not valid utf-8"):
        cx_xml.read(IFC.encode("cp1252"))


def test_a_criterion_for_one_identity_is_written_in_a_profile_of_its_own_and_read_back():
    criteria = (READ, Criterion(7, "sip:192.0.2.7", identities=(ALICE.number,)))
    written = cx_xml.write(ALICE, "ims.example", criteria)
    assert written.count(b"<ServiceProfile>") == 2
    assert cx_xml.read(written).criteria == criteria
