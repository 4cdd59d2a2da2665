"""The desk's HTTP: who is let in, and what a refused action says."""

import json
from contextlib import asynccontextmanager

import httpx
import pytest
from tests.support.psap import NO_MEDIA, Texter

from reprise.cli.options import UsageError
from reprise.cli.psap import psap as command
from reprise.endpoints.agent import UserAgent
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap.desk import Desk
from reprise.endpoints.psap.desk.access import Access, TooSoonError
from reprise.endpoints.psap.store import Store
from reprise.runtime.base.errors import OperatorError

HOST, PASSWORD = "127.0.0.31", "a password for tests"
ACTIONS = [f"/incidents/1/{each}" for each in ("reply", "voice", "call-back", "hang-up", "close")]
ACTIONS += ["/first-reply", "/sign-out"]


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    monkeypatch.setattr("reprise.runtime.base.access.passwords.SCRYPT", "scrypt$16$8$1")


@asynccontextmanager
async def serving(folder):
    async with (
        Psap(Options(HOST, 0, data=folder, patience_s=0.05)) as psap,
        Desk(psap, "127.0.0.1", 0, password=PASSWORD) as desk,
        httpx.AsyncClient(
            base_url=desk.url, headers={"Origin": desk.url}, trust_env=False, timeout=20
        ) as web,
    ):
        yield psap, web


async def sign_in(web, password=PASSWORD):
    return await web.post("/sign-in", json={"password": password})


async def test_only_our_own_page_with_a_session_reads_or_acts(tmp_path):
    async with serving(tmp_path) as (psap, web):
        assert "default-src 'none'" in (await web.get("/")).headers["content-security-policy"]
        assert (await web.get("/static/app.py")).status_code == 404
        for path in "/changes", "/area", "/incidents/1":
            assert (await web.get(path)).status_code == 401
        for path in ACTIONS:
            assert (await web.post(path, json={"text": "x"})).status_code == 401

        cookie = (await sign_in(web)).headers["set-cookie"].lower()
        assert "httponly" in cookie and "samesite=strict" in cookie
        for origin in "http://127.0.0.1:1", "null", "", "http://[":
            for path in *ACTIONS, "/sign-in":
                refused = await web.post(path, json={"text": "x"}, headers={"Origin": origin})
                assert refused.status_code == 403
        assert psap.first_reply == ""

        [token] = web.cookies.values()
        stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
        assert PASSWORD.encode() not in stored and token.encode() not in stored
        async with web.stream("GET", "/changes") as changes:
            await web.post("/sign-out")
            await changes.aread()  # it ends with the session
        old = {"Cookie": changes.request.headers["cookie"]}
        assert (await web.get("/area", headers=old)).status_code == 401


async def test_changes_are_streamed_and_a_refused_action_says_why(tmp_path):
    async with (
        serving(tmp_path) as (psap, web),
        UserAgent("sip:caller@ims.example.net", proxy=(HOST, psap.agent.port)) as network,
    ):
        await sign_in(web)
        async with web.stream("GET", "/changes") as changes:
            odd = {"From": "<sip:\udc80@ims.example.net>;tag=1"}  # a byte that is no UTF-8
            phone = await Texter(network).open(NO_MEDIA, headers=odd)
            await phone.say(text := "one\n\ndata: two\u2028🔥")
            async for line in changes.aiter_lines():
                incidents = json.loads(line[5:])["incidents"] if line.startswith("data:") else []
                if incidents and incidents[0]["unanswered"]:
                    break
        assert incidents[0]["preview"] == text and not incidents[0]["verified"]
        assert (await web.get("/incidents/1")).json()["events"][-1]["text"] == text

        for path, body, status, cause in [
            ("1/reply", {"text": " "}, 409, "the reply is empty"),
            ("1/reply", {"text": "x" * 1001}, 409, "at most 1000 characters"),
            ("1/reply", {"text": 7}, 400, "Expected `str`"),
            ("1/reply", {"text": "x" * 20_000}, 413, "Too Large"),
            ("2/voice", {}, 409, "there is no incident 2"),
        ]:
            refused = await web.post(f"/incidents/{path}", json=body)
            assert refused.status_code == status and cause in refused.text

        await web.post("/incidents/1/call-back")
        await (await network.expect("INVITE")).reply(486)
        await web.post("/incidents/1/hang-up")
        await (await phone.call.expect("BYE")).reply(200)
        assert (await web.get("/incidents/1")).json()["line"] == "ended"


async def test_guessing_is_slowed_for_the_guesser_alone(monkeypatch):
    clock = [0]
    monkeypatch.setattr("reprise.runtime.base.access.guessing.steady", lambda: clock[0])
    access = Access(Store(None))
    for _ in range(3):
        assert await access.sign_in("wrong", "guesser") is None
    for wait_s in 2, 4:
        with pytest.raises(TooSoonError, match=f"in {wait_s} s"):
            await access.sign_in(access.generated, "guesser")
        clock[0] += 1000 * wait_s
        assert await access.sign_in("wrong", "guesser") is None
    assert access.admits(await access.sign_in(access.generated, "call taker"))


async def test_a_session_outlives_a_restart_but_not_a_new_password():
    first = Access(store := Store(None))
    token = await first.sign_in(first.generated, "")
    assert Access(store).admits(token) and not Access(store).generated
    assert not Access(store, PASSWORD).admits(token)
    with pytest.raises(OperatorError, match="12 characters"):
        Access(store, "short")


async def test_a_wrong_option_or_a_damaged_file_is_named(tmp_path):
    for options, cause in [
        ({"desk": "8112"}, "--desk needs --data"),
        ({"desk": "here", "data": tmp_path}, "give a port"),
        ({"area": tmp_path}, "give --desk as well"),
        ({"number": "police"}, "up to 20 digits"),
    ]:
        with pytest.raises(UsageError, match=cause):
            await command(**options)
    (tmp_path / "psap.sqlite").write_text("something else entirely" * 10)
    with pytest.raises(OperatorError, match=r"psap\.sqlite: file is not a database"):
        Store(tmp_path)
