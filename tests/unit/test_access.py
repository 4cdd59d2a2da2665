"""Sessions, limits on guessing, and the file of a desk's logins."""

import asyncio
import io
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from reprise.cli import takers as command
from reprise.endpoints.psap.desk.access import Access
from reprise.endpoints.psap.store import Store
from reprise.endpoints.psap.takers import FILE, Takers
from reprise.runtime.base.access.guessing import FREE_FOR_NAME, Guesses, TooSoonError
from reprise.runtime.base.access.sessions import SESSION_S
from reprise.runtime.base.errors import OperatorError

PASSWORD = "a password for tests"


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    at = [0]
    monkeypatch.setattr("reprise.runtime.base.access.passwords.SCRYPT", "scrypt$16$8$1")
    monkeypatch.setattr("reprise.runtime.base.access.guessing.steady", lambda: at[0])
    monkeypatch.setattr("reprise.runtime.base.access.sessions.now", lambda: at[0])
    return at


def desk_of(*names, store=None, folder=None):
    takers = Takers(folder)
    for name in names:
        takers.add(name, PASSWORD)
    return Access(store or Store(None), takers=takers)


@pytest.mark.parametrize("name", ["day", "nobody"])
async def test_guesses_at_a_name_from_many_addresses_are_slowed(name, clock):
    access = desk_of("day", "night")
    for each in range(FREE_FOR_NAME):
        assert not await access.sign_in("wrong", f"192.0.2.{each}", name)
    with pytest.raises(TooSoonError, match="in 2 s"):
        await access.sign_in(PASSWORD, "192.0.2.99", name.upper())
    assert await access.sign_in(PASSWORD, "192.0.2.99", "night")
    clock[0] += 2000
    assert bool(await access.sign_in(PASSWORD, "192.0.2.99", name)) == (name == "day")


async def test_a_guesser_cannot_keep_a_taker_from_their_usual_place_even_after_a_restart(tmp_path):
    await desk_of("day", store=(store := Store(None)), folder=tmp_path).sign_in(
        PASSWORD, "pc", "day"
    )
    access = desk_of(store=store, folder=tmp_path)
    for each in range(FREE_FOR_NAME):
        await access.sign_in("wrong", f"192.0.2.{each}", "day")
    assert await access.sign_in(PASSWORD, "pc", "day")
    with pytest.raises(TooSoonError):  # nor has that given the guesser new tries
        await access.sign_in("wrong", "192.0.2.99", "day")


async def test_signing_in_to_ones_own_login_buys_no_guesses_at_another():
    access = desk_of("day", "night")
    assert await access.sign_in(PASSWORD, "pc", "night")
    for _ in range(FREE_FOR_NAME):
        assert not await access.sign_in("wrong", "pc", "night")
        assert await access.sign_in(PASSWORD, "pc", "day")
    with pytest.raises(TooSoonError):
        await access.sign_in("wrong", "pc", "night")


async def test_guesses_sent_side_by_side_gain_nothing():
    access = desk_of("day")
    tries = [access.sign_in("wrong", "pc", f"name {each}") for each in range(20)]
    assert (await asyncio.gather(*tries, return_exceptions=True)).count(None) == 3


def test_an_ipv6_network_counts_as_one_address_and_old_guesses_are_forgotten(clock):
    guesses = Guesses()
    for _ in range(2):
        for each in range(3):
            guesses.count(f"name {each}", f"2001:db8::{each}")
        with pytest.raises(TooSoonError, match="in 2 s"):
            guesses.count("another", "2001:db8::99")
        guesses.count("another", "2001:db8:0:1::1")
        clock[0] += 16 * 60_000


async def test_a_session_ends_with_its_time_its_password_or_its_login(tmp_path, clock):
    access = desk_of("a", "b", "c", folder=tmp_path)
    tokens = [await access.sign_in(PASSWORD, "pc", name) for name in "abc"]
    Takers(tmp_path).set_password("a", PASSWORD)
    Takers(tmp_path).remove("b")
    Takers(tmp_path).add("b", PASSWORD)
    assert [*map(access.taker, tokens)] == [None, None, "c"]
    clock[0] += 1000 * SESSION_S
    assert not access.admits(tokens[2])


async def test_one_takers_many_sessions_end_only_their_own():
    access = desk_of("day", "night")
    tokens = [await access.sign_in(PASSWORD, "pc", name) for name in ["day"] + ["night"] * 101]
    assert [*map(access.taker, tokens)] == ["day", None] + ["night"] * 100


async def test_a_name_is_the_same_however_it_is_typed_and_is_shown_as_it_was_added():
    access = desk_of(" Büro  Süd ")
    for typed in "büro süd", "BU\u0308RO\u00a0SU\u0308D ":
        assert access.taker(await access.sign_in(PASSWORD, "pc", typed)) == "Büro Süd"
    for name, password, cause in [
        ("BÜRO SÜD", PASSWORD, "Büro Süd has a login already"),
        *[(bad, PASSWORD, "printable") for bad in (" ", "x" * 41, "a\x1b[2J", "a\u202e", "\udc80")],
        ("day", "short", "12 characters or more"),
        ("day", "x" * 1001, "1000 characters at most"),
    ]:
        with pytest.raises(OperatorError, match=cause):
            access.takers.add(name, password)


async def test_a_shared_password_is_made_only_if_nobody_could_sign_in(tmp_path):
    store = Store(None)
    assert not desk_of("day", store=store, folder=tmp_path).generated
    both = Access(store, PASSWORD, Takers(tmp_path))
    assert both.taker(token := await both.sign_in(PASSWORD, "pc")) == "desk"
    assert Access(store, PASSWORD, Takers(tmp_path)).admits(token)
    for name in "day", "desk":
        Takers(tmp_path).remove(name)
    last = desk_of(store=store, folder=tmp_path)
    assert not last.admits(token) and await last.sign_in(last.generated, "pc")


async def test_a_damaged_file_is_named_and_kept_and_signs_nobody_out(tmp_path, caplog):
    access = desk_of("day", folder=tmp_path)
    token, whole = await access.sign_in(PASSWORD, "pc", "day"), (tmp_path / FILE).read_text()
    for damaged in "", whole[:40], whole.replace("scrypt", "plain"):
        (tmp_path / FILE).write_text(damaged)
        assert access.admits(token) and access.admits(token)
        with pytest.raises(OperatorError, match=r"takers\.json is damaged"):
            access.takers.add("night", PASSWORD)
        assert (tmp_path / FILE).read_text() == damaged
    assert 1 <= len(caplog.records) <= 3
    (tmp_path / FILE).write_text(whole, encoding="utf-16", newline="\r\n")
    assert list(Takers(tmp_path).current()) == ["day"]


def test_commands_at_the_same_time_lose_nothing(tmp_path):
    names = [f"seat {each}" for each in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: Takers(tmp_path).add(name, PASSWORD), names))
    assert sorted(Takers(tmp_path).current()) == names
    assert (tmp_path / FILE).stat().st_mode & 0o777 == 0o600


async def test_the_commands_show_a_password_once_and_name_mistakes(tmp_path, capsys, monkeypatch):
    command.add("Day", data=tmp_path, json=True)
    said = capsys.readouterr()
    made = json.loads(said.out)["password"]
    assert "No PSAP has used" in said.err
    access = desk_of(folder=tmp_path)
    assert await access.sign_in(made, "pc", "day")

    monkeypatch.setattr(sys, "stdin", io.StringIO(f"\ufeff{PASSWORD}\r\n"))
    command.password("day", data=tmp_path, choose=True)
    assert await access.sign_in(PASSWORD, "pc", "day")
    command.list_(data=tmp_path)
    shown = capsys.readouterr().out + (tmp_path / FILE).read_text()
    assert "\nDay  " in shown and PASSWORD not in shown and made not in shown

    for wrong in command.remove, command.password:
        with pytest.raises(OperatorError, match="there is no taker 'night'"):
            wrong("night", data=tmp_path)
    with pytest.raises(OperatorError, match="is no folder"):
        command.list_(data=tmp_path / "misspelt")
    command.remove("day", data=tmp_path)
    assert "Nobody can sign in now" in capsys.readouterr().err
