import csv
import io
import random

import pytest
from msgspec import structs

from reprise.ops import sheet
from reprise.ops.sheet.columns import PARSERS
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Limits, Settings
from reprise_contracts.subscriber import Credentials, Subscriber

SETTINGS = Settings(domain="ims.example.net", country="GB")
K, OP = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318"
OPC = "cd63cb71954a9f4e48a5994e37a02baf"
CLEAN = "number,user,password,dnd\n+447700900001,alice,sécret,yes\n1002,,b,\n"
FIELDS = [
    {"number": "+447700900001", "user": "alice", "password": "sécret", "dnd": True},
    {"number": "1002", "user": "", "password": "b", "dnd": False},
]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, saved_as="utf-8", settings=SETTINGS, **options):
        (tmp_path / "s.csv").write_bytes(text.encode(saved_as))
        return sheet.read(tmp_path / "s.csv", settings, **options)

    return write_and_read


def fields_of(result):
    assert result.faults == []
    return [edit.fields for edit in result.edits]


def test_every_field_has_a_column():
    fields = {*Subscriber().by_column(), *Credentials.__struct_fields__}
    assert {*PARSERS} == fields - {"criteria", "simservs"} | {"op"}


def test_the_example_reads_without_a_remark(shared):
    result = sheet.read(shared / "example/subscribers.csv", SETTINGS)
    _, bob, carol, sim = fields_of(result)
    assert result.warnings == []
    assert (bob["forward_busy"], carol["capabilities"]) == ("+447700900001", (1, 2))
    assert (sim["imsi"], sim["k"][:4]) == ("001010000000004", "0001")


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t").replace("\n", "\r"),
        CLEAN.replace("number,user,password,dnd", "Phone Number,User name,Password,Do not disturb"),
        "sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", ";;\r\n"),
        "Number,of subscribers\n,,,\n" + CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace(",", " , ").replace("number", "MSISDN").replace("yes", "TRUE"),
        CLEAN.replace("+447700", "+44 (0)7700 ").replace("alice", "sip:Alice@ims.example.net"),
        CLEAN.replace("1002,,b,", 'number,user,password,dnd\n# more\n="1002",,b'),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, text, saved_as):
    assert fields_of(read(text, saved_as)) == FIELDS


def test_a_code_page_is_asked_for_only_where_it_matters(read):
    [fault] = read(CLEAN, "cp1252").faults
    assert "cell C2" in fault.text and "--encoding" in fault.text
    assert fields_of(read(CLEAN, "cp1252", encoding="cp1252")) == FIELDS
    assert fields_of(read("Zürich\nnumber,town\n1001,Liège", "cp1252")) == [{"number": "1001"}]


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("name", "José", "--encoding"),
        ("name", '"Al\nVia: b"', "one line"),
        ("name", "a" * 65, "may have 64"),
        ("iccid", "8.98821E+18", "8.98821E+18 has been rounded"),
        ("iccid", "8988211000000120000", "rounded its last digits"),
        ("iccid", "8988", "18 to 22 digits"),
    ],
)
def test_a_bad_label_is_named_and_the_stored_one_is_kept(read, column, value, cause):
    result = read(f"number,{column}\n1001,{value}", "cp1252")
    assert fields_of(result) == [{"number": "1001"}]
    [warning] = result.warnings
    assert warning.text.startswith(f"cell B2 ({column}): is left out") and cause in warning.text


def test_a_name_keeps_all_but_its_non_breaking_spaces(read):
    assert (
        fields_of(read("number,Display name\n1,Zoë\u00a0D\u2019Arcy"))[0]["name"]
        == "Zoë D\u2019Arcy"
    )


def test_an_iccid_reads_as_it_is_printed_or_stored_on_the_card(read):
    text = "number,iccid\n1,8988 2110 0000 0123 456\n2,8988211000000123456F"
    assert {fields["iccid"] for fields in fields_of(read(text))} == {"8988211000000123456"}


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("forward_busy", "4.477E+11", "4.477E+11 has been rounded"),
        ("forward_busy", "447700900001", "lacks its +"),
        ("forward_busy", "1001.0", "quantity"),
        ("forward_busy", "-907657", "quantity"),
        ("imsi", "1010000000001", "leading zeros"),
        ("imsi", '"1,01E+12"', "rounded"),
        ("k", K[2:], "30 hexadecimal digits"),
        ("op", OP, "needs k"),
        ("password", "#NAME?", "an error"),
        ("user", "a@elsewhere.example", "domain"),
        ("user", '"a\nVia: b"', "SIP name"),
        ("identities", "+44 7700 900001", "spaces split"),
        ("incoming", "some", "all, internal, none"),
        ("dnd", "hush", "yes or no"),
        ("suspended", "perhaps", "yes or no"),
        ("class", "two words", "one word"),
    ],
)
def test_every_faulty_cell_is_named_and_no_secret_is_quoted(read, column, value, cause):
    result = read(f"number,{column}\n1001,{value}\n1002,\n1003,{value}\n")
    assert [edit.fields["number"] for edit in result.edits] == ["1002"]
    for fault, cell in zip(result.faults, ("B2", "B4"), strict=True):
        assert fault.text.startswith(f"cell {cell} ({column}): ") and cause in fault.text
        assert column == "forward_busy" or value not in fault.text


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("number,user,identities\n1,al,\n2,,AL", 3, "al is also on line 2"),
        ("number,msisdn\n1,2", 1, "second column"),
        ("number,password,\n1,a,b", 2, "3 cells"),
        ('number,note\n1,"open\n2,b', 2, "not closed"),
        ("number,user\n,al", 2, "needs a number"),
        ("1001,al\nnumber,user\n1002,bo", 1, "above the header"),
        (f"imsi,k,op,opc\n001010000000001,{K},{OP},{OP}", 2, "does not give the opc"),
    ],
)
def test_a_faulty_line_is_named(read, text, line, cause):
    [fault] = read(text).faults
    assert fault.line == line and cause in fault.text


def test_a_vendors_sims_are_taken_with_warnings(read):
    result = read(f"ACC,IMSI,Ki,OP,pasword\n89,001010000000001,{K.upper()},{OP},")
    assert fields_of(result) == [{"imsi": "001010000000001", "k": K, "opc": OPC}]
    acc, misspelt, unusable = (warning.text for warning in result.warnings)
    assert "ACC" in acc and "did you mean password?" in misspelt and "no number" in unusable


def test_a_password_that_is_not_what_it_looks_like_gets_a_warning(read):
    result = read("number,password\n1,a\u00a0b\n2,a b \n3,a b")
    assert [fields["password"] for fields in fields_of(result)] == ["a\u00a0b", "a b", "a b"]
    assert [warning.line for warning in result.warnings] == [2, 3]


def test_a_national_number_is_kept_as_typed_with_a_warning(read):
    result = read("number\n07700900001\n1001")
    assert fields_of(result) == [{"number": "07700900001"}, {"number": "1001"}]
    assert [warning.line for warning in result.warnings] == [2]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("PK\3\4", {}, r"\.xlsx.*CSV UTF-8"),
        ("", {}, "no header"),
        ("+447700900001,alice,secret", {}, "no header"),
        (CLEAN, {"encoding": "klingon"}, "no text encoding"),
        (CLEAN, {"encoding": "ascii"}, "line 2: this is not valid ascii"),
        (CLEAN, {"settings": Settings(domain="a", limits=Limits(subscriber_rows=1))}, "than 1 "),
    ],
)
def test_an_unusable_file_gets_one_message(read, text, options, cause):
    with pytest.raises(OperatorError, match=cause):
        read(text, **options)


def test_progress_is_told_along_the_way(read):
    told = []
    read("number\n" + "\n".join(map(str, range(10_001))), progress=lambda *at: told.append(at))
    assert told == [(10_001, 10_002), (10_002, 10_002)]


def test_an_export_reads_back_exactly_and_holds_no_formula(read):
    rng = random.Random(3)
    pieces = [*"'=+-@\",;é1", "a b", "#NAME?", "1E+5", '="x"']
    rows = [
        (
            Subscriber(
                number=f"+4477009{n:05}",
                imsi=f"00101{n:010}",
                identities=rng.choice([(), (f"+3312{n}", f"u{n}")]),
                name="".join(rng.choices([*pieces, "\\", "港"], k=rng.randrange(4))),
                iccid=rng.choice(["", f"8988211{n:011}1"]),
                dial_class=rng.choice(["", "staff"]),
                suspended=rng.random() < 0.5,
                scheme=rng.choice([None, "sha-256"]),
                capabilities=rng.choice([(), (2, 1)]),
                dnd=rng.random() < 0.5,
                incoming=rng.choice(["all", "none"]),
                max_calls=rng.randrange(3),
                outgoing=rng.choice(["all", "national", "internal", "none"]),
                withhold=rng.random() < 0.5,
                ifc=rng.choice([(), ("none",), ("default", "7")]),
                forward_busy=rng.choice(["", "0123", "bob", "sip:Bob@example.org"]),
            ),
            Credentials(
                password="".join(rng.choices(pieces, k=rng.randint(1, 3))),
                k="00" + K[2:],
                opc=OPC,
                amf=rng.choice(["8000", "0000"]),
            ),
        )
        for n in range(500)
    ]
    for secrets in (True, False):
        sheet.write(rows, out := io.StringIO(), secrets)
        assert fields_of(read(out.getvalue())) == [
            {name: value for name, value in subscriber.by_column().items() if name in PARSERS}
            | (structs.asdict(credentials) if secrets else {})
            for subscriber, credentials in rows
        ]
        for row in csv.reader(io.StringIO(out.getvalue())):
            assert all(cell[1:].isdigit() for cell in row if cell.startswith(tuple("=+-@")))


def test_a_commands_values_are_read_as_cells_are():
    edit = sheet.edit_from({"ki": K, "op": OP, "dnd": "", "password": ""}, SETTINGS)
    assert edit.fields == {"k": K, "opc": OPC, "dnd": False}
    with pytest.raises(OperatorError, match=r"dnd: must be yes or no\nusr: .*did you mean user"):
        sheet.edit_from({"dnd": "2", "usr": "a"}, SETTINGS)


def test_a_long_file_gives_each_edit_as_a_short_one_would(read):
    header, rows = "number,identities,dnd\n", [f"{1000 + n},a{n} b{n},yes\n" for n in range(600)]
    edits = read(header + "".join(rows)).edits
    assert (len(edits), [edit.line for edit in edits]) == (600, list(range(2, 602)))
    assert [edit.fields for edit in edits][:3] == fields_of(read(header + "".join(rows[:3])))
