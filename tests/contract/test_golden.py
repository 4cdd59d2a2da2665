"""What has once been written is read for ever, and the AsyncAPI document is true."""

import json
import re

import pytest
from msgspec import defstruct
from tests.contract import asyncapi, samples, survey
from tests.support.nats import KEY

from reprise_contracts.bus import subjects
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.log.catalogue import AGGREGATES


@pytest.fixture(scope="module")
def document():
    return asyncapi.build()


def test_the_asyncapi_document_is_up_to_date():
    fresh = asyncapi.PATH.read_text(encoding="utf-8") == asyncapi.text()
    assert fresh, "contracts/asyncapi.yaml is stale; run `make contracts` and commit the result"


def test_every_reference_in_the_document_leads_somewhere():
    text = asyncapi.PATH.read_text(encoding="utf-8")
    references = set(re.findall(r"\$ref: '#/(?:\w+/)+([^']+)'", text))
    assert references and not references - set(re.findall(r"(?m)^ {2,4}([\w.-]+):$", text))


def test_every_subject_is_in_the_document(document):
    addresses = [each["address"] or "" for each in document["channels"].values()]
    source = (survey.CONTRACTS / subjects.__name__.replace(".", "/")).with_suffix(".py").read_text()
    roots = set(re.findall(r'"(reprise\.[\w-]+)', source))
    missing = [root for root in roots if not any(each.startswith(root) for each in addresses)]
    assert roots and not missing, "describe these in tests/contract/asyncapi.py"


def test_every_question_has_somebody_to_answer_it(document):
    answered = {name.partition(".receive.")[2] for name in document["operations"]}
    assert not set(map(survey.tag_of, survey.questions())) - answered


def test_every_aggregate_is_in_the_catalogue():
    assert [each.kind for each in survey.aggregates()] == sorted(AGGREGATES)


def test_every_tag_and_every_seal_has_a_sample():
    missing = sorted(samples.wanted().keys() - set(samples.present()))
    assert not missing, "run `make contracts` and commit the new samples"


@pytest.mark.parametrize("name", samples.present())
def test_a_sample_still_decodes_with_all_its_fields(name):
    advice = "keep the old type as it was, and add a new version (see docs/architecture.md)"
    assert name in samples.wanted(), f"nothing reads {name} any more; {advice}"
    assert not samples.faults(samples.read(name), samples.wanted()[name]), advice


def test_route_tokens_that_phones_already_hold_still_open():
    path, place, dialog = (samples.read(f"sealed/{k}.json") for k in ("path", "place", "dialog"))
    tokens = Tokens(KEY)
    assert tokens.open_path(f"p-{path['token']}").host == "192.0.2.10"
    assert tokens.open_place(f"i-{place['token']}").server == "192.0.2.10"
    assert tokens.open_dialog(f"d-{dialog['token']}", dialog["context"]).far.psap == "london"


def test_a_sample_is_never_rewritten(tmp_path):
    name, *_ = samples.wanted()
    (tmp_path / name).parent.mkdir()
    (tmp_path / name).write_text("as it was")
    assert set(samples.add_missing(tmp_path)) == samples.wanted().keys() - {name}
    assert (tmp_path / name).read_text() == "as it was"


HOST, PEER = ("host", str, ""), ("peer", str, "")


@pytest.mark.parametrize(
    ("array_like", "fields", "fault"),
    [
        (False, [HOST], "value/peer is lost"),
        (False, [HOST, ("far", str, "")], "value/peer is lost"),
        (False, [HOST, ("peer", int, 0)], "does not decode"),
        (False, [("port", int), HOST, PEER], "does not decode"),
        (True, [HOST], "value/1 is lost"),
        (True, [PEER, HOST], "was 'host' and is 'peer'"),
        (False, [PEER, ("port", int, 0), HOST], None),
        (True, [HOST, PEER, ("port", int, 0)], None),
    ],
)
@pytest.mark.parametrize("sealed", [False, True])
def test_a_breaking_change_is_caught_and_an_addition_is_not(array_like, fields, fault, sealed):
    before, after = (defstruct("Hop", f, array_like=array_like) for f in ([HOST, PEER], fields))
    found = samples.faults(samples.make("sealed/path.json" if sealed else "hop", before), after)
    if sealed and fault == "does not decode":
        fault = "does not open"
    assert fault in " ".join(found) if fault else not found


@pytest.mark.parametrize("held", [str, defstruct("Hop", [HOST, PEER])])
def test_keys_that_are_numbers_are_not_lost_in_a_file(held):
    kind = defstruct("Lines", [("by_number", dict[int, held])])
    sample = json.loads(json.dumps(samples.make("lines", kind)))
    assert sample["value"]["by_number"] and not samples.faults(sample, kind)
