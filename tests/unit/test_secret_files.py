"""Passwords that the configuration names by their files."""

import codecs
import stat
from pathlib import Path

import pytest

from reprise.ops.config import load
from reprise.ops.config.review import review
from reprise.ops.datadir import DataDir
from reprise.runtime.settings.changes import changed, fingerprint
from reprise.runtime.settings.secret_files import read_secret

CONFIG = """domain = "ims.test"
[listen]
trunk = "127.0.0.1:5080"
[[peer]]
name = "carrier"
address = "127.0.0.22"
username = "site"
password_file = "carrier.secret"
"""


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "reprise.toml").write_text(CONFIG)
    return path


@pytest.mark.parametrize(
    "content",
    [
        "pä ss".encode(),
        "pä ss\n\n".encode(),
        "pä ss\n   \n".encode(),
        codecs.BOM_UTF8 + "pä ss\r\n".encode(),
        "pä ss\r\n".encode("utf-16"),
    ],
)
def test_a_password_reads_the_same_however_it_was_saved(config, content):
    config.with_name("carrier.secret").write_bytes(content)
    assert read_secret(load(config).peer[0].password_file) == "pä ss"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "there is no file"),
        (b" \r\n", "is empty"),
        (b"site\nsesame\n", "several lines"),
        (b"sesame\xe4", "save it as UTF-8"),
    ],
)
def test_check_names_a_file_that_holds_no_password_and_quotes_none_of_it(config, content, words):
    if content:
        config.with_name("carrier.secret").write_bytes(content)
    (fault,) = review(config).faults
    assert all(each in fault for each in ("line 8", "password_file", "carrier.secret", words))
    assert "sesame" not in fault


def test_a_changed_password_is_a_change_and_its_copy_is_private(config, tmp_path):
    (folder := DataDir(tmp_path / "data")).create()
    seen = []
    for password in ("first", "sesame"):
        config.with_name("carrier.secret").write_text(password)
        folder.write_settings(load(config))
        seen.append(folder.settings())
    assert changed(*seen) == ["peer"]
    assert fingerprint(seen[0]) != fingerprint(seen[1]) == fingerprint(load(config))
    copy = Path(seen[1].peer[0].password_file)
    assert read_secret(str(copy)) == "sesame"
    assert [stat.S_IMODE(each.stat().st_mode) for each in (copy, copy.parent)] == [0o600, 0o700]
    assert "sesame" not in (folder.path / "settings.json").read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('username = "site"', "", 'needs username = "NAME"'),
        ('password_file = "carrier.secret"', "", 'needs password_file = "FILE"'),
        ('"site"', '"my site"', "must be like"),
        ('.secret"', '.secret"\nmax_calls = 5\n[records]\nmax_megabytes = 0', "counts live calls"),
    ],
)
def test_check_names_a_trunk_that_lacks_a_part(config, old, new, words):
    config.with_name("carrier.secret").write_text("sesame")
    config.write_text(CONFIG.replace(old, new))
    (fault,) = review(config).faults
    assert words in fault
