import pytest

from reprise_contracts.numbering import as_number, complete


@pytest.mark.parametrize(
    ("text", "number"),
    [("+1 (555) 555-01.02", "+15555550102"), ("007", "007"), ("*77#", "*77#")]
    + [(text, None) for text in ("", "+", "-", "alice", "+*1", "1+1", "١٢٣", "²", "12\n")],
)
def test_a_number_is_told_from_a_name(text, number):
    assert as_number(text) == number


@pytest.mark.parametrize(
    ("number", "country", "context", "expected"),
    [
        ("5555550102", "US", "ims.example.com", "+15555550102"),
        ("15555550102", "US", "", "+15555550102"),
        ("011447700900001", "US", "", "+447700900001"),
        ("07700900001", "GB", "", "+447700900001"),
        ("447700900001", "GB", "", "+447700900001"),
        ("0015555550103", "GB", "0015555550104", "+15555550103"),
        ("0212345678", "IT", "", "+390212345678"),
        ("5550102", "", "+1-555", "+15555550102"),
        ("0102", "GB", "+1555555", "+15555550102"),
        ("07700900002", "", "+44", "+447700900002"),
        ("07700900002", "US", "+447700900001", "+447700900002"),
    ],
)
def test_a_public_number_is_completed(number, country, context, expected):
    assert complete(number, country, context) == expected


@pytest.mark.parametrize("country", ["", "GB", "US", "DE", "AT", "XX"])
@pytest.mark.parametrize("context", ["", "+49", "+999", "+", "ims.example.com"])
def test_extensions_and_codes_are_left_alone(country, context):
    for number in ("112", "1001", "200001", "*7707700900001", "+15555550102", "9" * 40):
        assert complete(number, country, context) == number


def test_a_private_range_is_not_taken_for_a_national_number():
    assert [complete("8001234", country) for country in ("GB", "US", "DE")] == ["8001234"] * 3
