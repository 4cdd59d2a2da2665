"""Who is in a group, and what `check` says of one."""

import pytest

from reprise.ims import groups
from reprise.ops.config.review import review


def reviewed(tmp_path, *tables, more=""):
    text = "".join(f"[[group]]\n{each.replace('; ', chr(10))}\n" for each in tables)
    (file := tmp_path / "network.toml").write_text(
        f'domain = "a.example"\ncountry = "GB"\n{more}\n{text}'
    )
    return review(file)


def test_members_are_found_at_any_depth_in_order_and_once(tmp_path):
    settings = reviewed(
        tmp_path,
        'number = "2000"; members = ["Bob", "020 7946 0001", "2003"]; overflow = "night"',
        'number = "+44 20 7946 0001"; members = ["2003", "bob", "2004"]',
    ).settings
    assert groups.expand(settings, ["2004", "2000"]) == ["2004", "bob", "2003"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('number = "2000"; members = ["2000"]', "2000 contains itself: 2000 has 2000"),
        ('number = "2000"; members = ["2001"]', "2000 contains itself: 2000 has 2001 has 2000"),
        ('number = "2001"; members = ["bob"]', "also that of [[group]] number 1"),
        ('number = "112"; members = ["bob"]', "kept for emergency calls"),
        ('number = "*721"; members = ["bob"]', "the code *72"),
        ('number = "02079460001"; members = ["bob"]', 'write it as "+442079460001"'),
        ('number = "2000"; members = ["911"]', "is an emergency number"),
        ('number = "2000"; members = ["bob"]; overflow = "2000"', "its own overflow"),
        ('number = "2000"; members = ["sip:bob@a.example"]', "a number or a user's name"),
        ('number = "2000"; members = []', "at least one"),
        ('number = "2000"; members = ["bob"]; seconds = 15000', "170"),
        ('number = "2000"; members = ["bob"]; name = "a\\r\\nVia: b"', "one line"),
    ],
)
def test_check_names_the_fault_and_its_line(tmp_path, table, words):
    faults = reviewed(tmp_path, 'number = "2001"; members = ["2000"]', table).faults
    assert any(words in each and "group[2]" in each and ", line " in each for each in faults), (
        faults
    )


@pytest.mark.parametrize("name", ["Fire\u00a0wardens", "Schiff\u200cfahrt"])
def test_a_name_may_have_a_no_break_space_or_a_joiner(tmp_path, name):
    found = reviewed(tmp_path, f'number = "2000"; members = ["bob"]; name = "{name}"')
    assert found.settings.group[0].name == name


def test_groups_may_cover_for_each_other_and_one_too_large_to_ring_is_a_warning(tmp_path):
    found = reviewed(
        tmp_path,
        'number = "2000"; members = ["a", "b"]; overflow = "2001"',
        'number = "2001"; members = ["c"]; overflow = "2000"',
        more="limits.group_members = 1",
    )
    assert not found.faults
    assert sum("rings only the first 1" in each for each in found.warnings) == 1
