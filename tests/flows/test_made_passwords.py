"""Passwords that an import makes are handed over once, before they are stored."""

import csv

import pytest
from tests.support.ims import Account, account, fresh_number

from reprise.cli.options import Target
from reprise.cli.subscribers import import_
from reprise.runtime.base.errors import OperatorError


@pytest.fixture
def run(ims, tmp_path):
    async def write_and_import(text, to="made.csv"):
        (tmp_path / "in.csv").write_text(text)
        target = Target(data=ims.network.data)
        await import_(tmp_path / "in.csv", make_passwords=tmp_path / to, target=target)

    return write_and_import


async def test_only_a_row_with_no_credentials_anywhere_gets_one(ims, run, tmp_path):
    old, sim = account("old"), account("sim", sim=True, number=None, user=None)
    await ims.provision(old, sim)
    new, given = fresh_number(), fresh_number()
    text = f"number,imsi,password\n{old.number}\n{fresh_number()},{sim.imsi}\n{new}\n{given},,own\n"
    await run(text)

    made = tmp_path / "made.csv"
    [login] = csv.DictReader(made.read_text().splitlines())
    assert (login["number"], made.stat().st_mode & 0o777) == (new, 0o600)
    assert len(login["password"]) == 22 and (tmp_path / "in.csv").read_text() == text
    await ims.registered(Account(login), old, Account({"number": given, "password": "own"}))
    await run(text, "again.csv")
    assert not (tmp_path / "again.csv").exists()


@pytest.mark.parametrize(
    ("more", "to", "cause"),
    [
        ("", "in.csv", "is never replaced"),
        ("", "nowhere/made.csv", "cannot write the passwords"),
        ("not a number\n", "made.csv", "nothing was imported"),
    ],
)
async def test_nothing_is_stored_unless_it_was_handed_over(ims, run, tmp_path, more, to, cause):
    new = Account({"number": fresh_number()})
    with pytest.raises(OperatorError, match=cause):
        await run(f"number\n{new.number}\n{more}", to)
    assert [each.name for each in tmp_path.iterdir()] == ["in.csv"]
    with pytest.raises(OperatorError, match="no subscriber"):
        await ims.show(new)
