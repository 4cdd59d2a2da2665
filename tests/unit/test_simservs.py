"""The simservs document, and its agreement with a subscriber's columns."""

from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from msgspec import convert, to_builtins

from reprise_contracts import xml
from reprise_contracts.simservs import Conditions, Many, Rule, Ruleset, Simservs, document, mmi
from reprise_contracts.simservs.columns import COLUMNS, exceeds_columns, fields_for, simservs_of
from reprise_contracts.subscriber import Subscriber

uris = st.sampled_from(["sip:a&b@h", "sip:é<@h"])
conditions = st.builds(
    Conditions,
    when=st.sampled_from(["", "busy", "not-registered"]),
    deactivated=st.booleans(),
    media=st.sampled_from([(), ("audio", "video")]),
    anonymous=st.booleans(),
    ones=st.lists(uris, max_size=2).map(tuple),
    many=st.sampled_from([(), (Many(),), (Many("h", ("sip:a@h", "g")),)]),
    validity=st.sampled_from([(), ((1_800_000_000_000, 1_800_000_060_500),)]),
)


def rulesets(**actions):
    rules = st.builds(Rule, st.sampled_from(['"', "a", "b]]>"]), conditions, **actions)
    return st.builds(Ruleset, st.lists(rules, unique_by=lambda r: r.id).map(tuple), st.booleans())


barrings = rulesets(allow=st.booleans())
documents = st.builds(
    Simservs,
    rulesets(target=uris, notify_caller=st.booleans()),
    barrings,
    barrings,
    st.sampled_from([0, 5, 180]),
    *[st.booleans()] * 3,
)
codes = st.builds(
    mmi.Code,
    st.sampled_from([mmi.REGISTER, mmi.OFF, mmi.ERASE]),
    st.sampled_from(["21", "67", "61", "62", "004", "002", "33", "331", "35", "31"]),
    st.just(()),
)


def stored(subscriber, services):
    fields = fields_for(simservs_of(subscriber), services)
    return convert(to_builtins(subscriber) | fields, Subscriber)


@given(documents)
def test_a_document_reads_back_as_it_was_written(services):
    written = etree.tostring(document.write(services, "h", 20))
    assert document.read(xml.parse(written), 20) == services


@given(documents)
def test_what_a_user_stores_is_what_the_user_is_shown(services):
    assert simservs_of(stored(Subscriber(number="+15550100"), services)) == services


@given(documents, st.sampled_from(sorted(COLUMNS.values())), st.sampled_from(["", "+15550199"]))
def test_a_column_that_the_operator_changes_outweighs_the_document(services, column, target):
    user = stored(Subscriber(number="+15550100"), services)
    user = convert(to_builtins(user) | {column: target}, Subscriber)
    assert getattr(stored(user, simservs_of(user)), column) == target


@given(st.lists(codes, max_size=6))
def test_the_codes_for_forwarding_and_barring_need_nothing_but_the_columns(dialled):
    user = Subscriber(number="+15550100")
    for code in dialled:
        user = stored(user, mmi.applied(simservs_of(user), code, "+15550199"))
    barred_twice = user.outgoing == "none"  # which hides a barring of international calls
    assert barred_twice or not exceeds_columns(user)
