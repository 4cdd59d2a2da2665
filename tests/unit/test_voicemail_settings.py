"""`[voicemail]`, as `reprise check` judges it."""

import pytest

from reprise.ops.config.review import review

GROUP = '[[group]]\nnumber = "2000"\nmembers = ["bob"]\noverflow = "voicemail"\n'


def reviewed(folder, text):
    (file := folder / "network.toml").write_text(f'domain = "x.net"\ncountry = "GB"\n{text}')
    return review(file)


def test_the_table_alone_turns_it_on(tmp_path):
    assert "mrf" not in reviewed(tmp_path, "").settings.optional_services
    settings = reviewed(tmp_path, "[Voicemail]").settings
    assert settings.voicemail.number == "*97" and "mrf" in settings.optional_services


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ('number = "112"', "kept for emergency calls"),
        ('number = "*721"', "would be taken for the code *72"),
        ('number = "2000"', "also that of a [[group]]"),
        ('number = "020 7946 0000"', 'write it as "+442079460000"'),
        ('number = "8000"\n[[room]]\nnumber = "8000"', "also that of a [[room]]"),
        ('number = ""', "must be digits"),
        ("max_seconds = 601", "at most 600"),
        ("max_mesages = 5", "max_messages"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, line, fault):
    [told] = reviewed(tmp_path, f"[voicemail]\n{line}\n{GROUP}").faults
    assert "line 4" in told and fault in told


def test_a_group_with_no_mailbox_and_a_small_log_are_warned_of(tmp_path):
    warnings = " ".join(
        reviewed(tmp_path, f"log.max_megabytes = 64\n[voicemail]\n{GROUP}").warnings
    )
    assert "the group 2000 names voicemail" in warnings and "needs 960 MB" in warnings
