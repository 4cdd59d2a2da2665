import pytest

from reprise.cli.init import init
from reprise.cli.welcome import welcome
from reprise.ops import sheet
from reprise.ops.config import load
from reprise.runtime.base.errors import OperatorError


def test_init_writes_files_that_load_with_private_fresh_secrets(tmp_path, capsys):
    secrets = set()
    for directory in (tmp_path / "one", tmp_path / "deep/two"):
        init(directory)
        read = sheet.read(directory / "subscribers.csv", load(directory / "network.toml"))
        assert (read.faults, read.warnings) == ([], [])
        assert [edit.fields["user"] for edit in read.edits] == ["alice", "bob", "carol", ""]
        assert (directory / "subscribers.csv").stat().st_mode & 0o777 == 0o600
        secrets |= {edit.fields.get("password") or edit.fields["k"] for edit in read.edits}
    printed = capsys.readouterr().out
    assert len(secrets) == 8
    assert "reprise up" in printed
    assert not any(secret in printed for secret in secrets)


def test_the_first_network_can_try_override_and_emergencies(tmp_path):
    init(tmp_path)
    settings = load(tmp_path / "network.toml")
    edits = sheet.read(tmp_path / "subscribers.csv", settings).edits
    assert [edit.fields["user"] for edit in edits if edit.fields["override"]] == ["alice"]
    assert [psap.text for psap in settings.psap] == [True]
    assert "  reprise psap " in welcome(settings, tmp_path, None)


@pytest.mark.parametrize("name", ["network.toml", "subscribers.csv"])
def test_init_changes_nothing_if_either_file_exists(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(OperatorError, match=f"{name}: already exists"):
        init(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}
