"""Files that others wrote: SIM vendors' lists, and exports of Open5GS and PyHSS."""

import json
import random
from pathlib import Path

import pytest

from reprise.ops import sheet
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Limits, Settings

SETTINGS = Settings(domain="ims.example.net", country="GB")
K, OP = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318"
OPC = "cd63cb71954a9f4e48a5994e37a02baf"
SPACED_K = "465B5CE8 B199B49F AA5F0A2E E238A6BC"
ONE, TWO, ICCID, PUK = "001010000000001", "001010000000002", "8988211000000000001", "73914628"
SIM = {"imsi": ONE, "k": K, "opc": OPC}
BOTH = [
    SIM | {"amf": "8000", "number": "+447700900001", "identities": ("+447700900011",)},
    SIM | {"amf": "9001", "imsi": TWO, "number": "1002"},
]

SYSMOCOM = f"""IMSI,ICCID,ACC,PIN1,PUK1,Ki,OPC,ADM1,KIC1,KID1,KIK1
{ONE},{ICCID},0002,0000,{PUK},{K.upper()},{OPC.upper()},{PUK},{OP},{OP},{OP}
"""
SPACED = f"""PIN1 PUK1 ADM ICCID IMSI ACC MSISDN KI OPC
1234 {PUK} 3838383838383838 {ICCID} {ONE}  0002 {ONE} {K} {OPC}
"""
PYSIM = (
    f"Magic,{ICCID},1,1,{ONE},e1ffffffffffffffffffffffff0581005155f5ffffffffffff000000,{K},{OPC}\n"
)

OPEN5GS = [
    {
        "_id": {"$oid": "65f1c0ffee00000000000001"},
        "imsi": ONE,
        "msisdn": ["447700900001", "447700900011"],
        "security": {"k": SPACED_K, "op": None, "opc": OPC, "amf": "8000"}
        | {"sqn": {"$numberLong": "97"}},
        "slice": [{"sst": {"$numberInt": "1"}, "session": [{"name": "ims"}]}],
    },
    {"imsi": TWO, "msisdn": ["1002"], "security": {"k": K, "op": OP, "opc": None, "amf": "9001"}},
]
JSON_LINES = "".join(json.dumps(each) + "\n" for each in OPEN5GS)
MONGOSH = f"""open5gs> db.subscribers.find()
[
  {{
    _id: ObjectId('65f1c0ffee00000000000001'),
    imsi: '{ONE}',
    msisdn: [ '447700900001', '447700900011' ],
    security: {{ k: '{SPACED_K}', op: null, opc: '{OPC}', amf: '8000', sqn: Long("97") }},
    slice: [ {{ sst: 1, session: [ [Object] ] }} ]
  }},
  {{ imsi: '{TWO}', msisdn: [ '1002' ], security: {{ k: '{K}', op: '{OP}', amf: '9001' }} }}
]
open5gs>
"""
MONGO_CSV = f"""imsi,msisdn,security.k,security.op,security.opc,security.amf
{ONE},"[""447700900001"",""447700900011""]",{SPACED_K},,{OPC},8000
{TWO},"[""1002""]",{K},{OP},,9001
"""

AUC = [
    {"auc_id": 7, "ki": K, "opc": OPC, "amf": "8000", "sqn": 97, "imsi": None, "puk1": PUK},
    {"auc_id": 8, "ki": K, "opc": OPC, "amf": "9001", "sqn": 0, "imsi": TWO, "puk1": None},
]
SUBSCRIBER = [{"subscriber_id": 1, "imsi": ONE, "enabled": True, "auc_id": 7, "msisdn": None}]
IMS_SUBSCRIBER = [
    {"ims_subscriber_id": 1, "msisdn": "447700900001", "imsi": ONE}
    | {"msisdn_list": "447700900011,447700900001"},
    {"ims_subscriber_id": 2, "msisdn": "1002", "imsi": TWO, "msisdn_list": "[1002]"},
]


def joined(*tables):
    return "".join(json.dumps(table) + "\n" for table in tables)


def dumped(*tables):
    """As `mysql --batch` prints them."""

    def cell(value):
        return "NULL" if value is None else str(int(value) if value is True else value)

    rows = [row for table in tables for row in (table[0], *(each.values() for each in table))]
    return "".join("\t".join(map(cell, row)) + "\n" for row in rows)


def read(text, settings=SETTINGS, saved_as="utf-8"):
    return sheet.read(Path("export"), settings, data=text.encode(saved_as))


def fields_of(result):
    assert result.faults == []
    return sorted((edit.fields for edit in result.edits), key=lambda fields: fields["imsi"])


def said(remarks):
    return "\n".join(f"{each.line}: {each.text}" for each in remarks)


@pytest.mark.parametrize(
    "text", [SYSMOCOM, SPACED, PYSIM, "Batch 2\n" + PYSIM.replace(ICCID, "8.99E+18")], ids=range(4)
)
def test_a_vendors_list_gives_the_sim_and_nothing_else_of_the_card(text):
    result = read(text)
    assert fields_of(result) == [SIM | ({"iccid": ICCID} if ICCID in text else {})]
    warnings = said(result.warnings)
    assert warnings.count("not stored") == 1 and ("iccid" in warnings) == (ICCID not in text)
    assert PUK not in warnings and "did you mean" not in warnings


def test_what_holds_for_a_whole_batch_is_said_once():
    rows = "".join(f"00101000000{n:04},{K},{OPC}\n" for n in range(50))
    [warning] = read(f"IMSI,Ki,OPC\n{rows}").warnings
    assert warning.line == 2 and "no number" in warning.text and "49 more" in warning.text


def test_a_missing_cell_between_spaces_does_not_shift_the_keys():
    [fault] = read(SPACED.replace("  0002", "")).faults
    assert fault.line == 2 and "has 8 cells" in fault.text


@pytest.mark.parametrize("country", ["", "GB", "US", "DE"])
@pytest.mark.parametrize(
    ("msisdn", "number", "warning"),
    [
        ("447700900001", "+447700900001", "gets a +"),
        ("12025550101", "+12025550101", "gets a +"),
        ("+447700900001", "+447700900001", ""),
        ("07700900001", "07700900001", "private"),
        ("4407700900001", "4407700900001", "private"),
        ("9076543210", "9076543210", "private"),
        ("10001", "10001", "private"),
    ],
)
def test_an_msisdn_gets_its_plus_only_if_it_can_be_international(country, msisdn, number, warning):
    settings = Settings(domain="ims.example.net", country=country)
    result = read(f"IMSI,MSISDN,KI,OPC\n{ONE},{msisdn},{K},{OPC}", settings)
    assert fields_of(result) == [SIM | {"number": number}]
    assert [warning in each.text for each in result.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        JSON_LINES,
        json.dumps(OPEN5GS),
        json.dumps(OPEN5GS, indent="\t").replace("\n", "\r\n"),
        MONGOSH,
        f"```json\n{JSON_LINES}```\n",
        MONGO_CSV,
        joined(AUC, SUBSCRIBER, IMS_SUBSCRIBER),
        joined(IMS_SUBSCRIBER, SUBSCRIBER, AUC),
        json.dumps({"auc": AUC, "subscriber": SUBSCRIBER, "ims_subscriber": IMS_SUBSCRIBER}),
        dumped(AUC, SUBSCRIBER, IMS_SUBSCRIBER),
        dumped(IMS_SUBSCRIBER, AUC, SUBSCRIBER),
    ],
    ids=range(11),
)
def test_every_form_of_export_gives_the_same_subscribers(text, saved_as):
    assert fields_of(read(text, saved_as=saved_as)) == BOTH


def test_an_export_says_what_it_loses():
    barred = json.dumps(OPEN5GS[1] | {"subscriber_status": 1})
    warnings = said(read(f"{json.dumps(OPEN5GS[0])}\n{barred}").warnings)
    assert "not stored: _id, security.sqn, slice" in warnings
    assert "1: record 1: the SQN is not carried over" in warnings
    assert "2: record 2: Open5GS bars" in warnings


def test_a_subscriber_that_pyhss_has_disabled_is_left_out():
    result = read(joined(AUC, [SUBSCRIBER[0] | {"enabled": False}], IMS_SUBSCRIBER))
    assert fields_of(result) == BOTH[1:]
    assert "record 3: this subscriber is disabled" in said(result.warnings)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (JSON_LINES.replace(K, K[1:]), "2: record 2: security.k: has 31 hexadecimal digits"),
        (MONGOSH.replace(OP, "x"), "10: record 2: security.op: must be 32"),
        (json.dumps(OPEN5GS).replace("1002", "447700900011"), "is also in record 1"),
        (JSON_LINES.replace(TWO, ONE), "2: record 2: its imsi already has the keys of record 1"),
        (JSON_LINES.replace(f'"{TWO}"', str(int(TWO))), "2: record 2: imsi: has 13 digits"),
        (JSON_LINES + '{"name": "admin"}', "3: record 3: is no subscriber"),
        (joined([{"auc_id": 1, "imsi": ONE}]), "enable_insecure_auc"),
        (joined(AUC[:1]), "1: record 1: has no imsi"),
        (joined(AUC[1:], SUBSCRIBER), "2: record 2: its auc_id is not among"),
        (dumped(AUC, SUBSCRIBER).replace("9001", "1"), "3: record 2: amf: has 1 hex"),
    ],
    ids=range(10),
)
def test_a_fault_names_its_record(text, fault):
    faults = read(text).faults
    assert len(faults) == 1 and fault in said(faults)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (json.dumps(OPEN5GS)[:-1], "line 1: .* cut short"),
        (JSON_LINES[:-2], "line 2: .* cut short"),
        (MONGOSH + 'Type "it" for more', "line 13: the shell printed only the first"),
        (JSON_LINES.replace('"op": null', f'"k": "{K}"'), "line 1: .* one field twice"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=range(5),
)
def test_a_broken_export_is_refused_whole(text, error):
    with pytest.raises(OperatorError, match=error):
        read(text)


def test_the_limit_on_rows_holds_for_records():
    with pytest.raises(OperatorError, match="more than 1 rows"):
        read(JSON_LINES, Settings(domain="ims.example.net", limits=Limits(subscriber_rows=1)))


def test_no_damage_crashes_the_reader_or_shows_a_secret():
    chance = random.Random(8)
    samples = [SYSMOCOM, SPACED, PYSIM, JSON_LINES, MONGOSH, MONGO_CSV]
    samples += [form(AUC, SUBSCRIBER, IMS_SUBSCRIBER) for form in (joined, dumped)]
    for _ in range(600):
        text = chance.choice(samples)
        at = chance.randrange(len(text))
        text = text[:at] + chance.choice(["", *"\"',:[]{}\n\t "]) + text[at + chance.randrange(4) :]
        try:
            result = read(text)
            output = said(result.faults + result.warnings)
        except OperatorError as error:
            output = str(error)
        assert not any(secret[:12] in output.lower() for secret in (K, OP, OPC, PUK)), text
