"""Named takers and TLS at the desk, as HTTP and WebSocket clients meet them."""

import asyncio
import json
import shutil
import ssl
from contextlib import asynccontextmanager
from hashlib import sha256
from pathlib import Path

import httpx
import pytest
from cyclopts import App
from litestar import websocket
from tests.support.certificates import Authority
from websockets import ConnectionClosed, InvalidStatus
from websockets.asyncio.client import connect

from reprise.cli import psap as command
from reprise.cli.desk_tls import DeskTls
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap.desk import Desk, app
from reprise.endpoints.psap.desk.context import Socket, taker
from reprise.endpoints.psap.takers import Takers
from reprise.runtime.base.errors import OperatorError

PASSWORD = "a password for tests"


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    monkeypatch.setattr("reprise.runtime.base.access.passwords.SCRYPT", "scrypt$16$8$1")


@pytest.fixture
def left(monkeypatch):
    """Adds a WebSocket that answers with the taker's name. Gives those whose handler has ended."""
    names, every_route = [], app.every_route

    @websocket("/who")
    async def who(socket: Socket) -> None:
        await socket.accept()
        try:
            async for _ in socket.iter_data("text"):
                await socket.send_text(taker(socket))
        finally:
            names.append(taker(socket))

    monkeypatch.setattr(app, "every_route", lambda desk: [*every_route(desk), who])
    return names


@asynccontextmanager
async def serving(folder, **options):
    async with (
        Psap(Options("127.0.0.31", 0, data=folder)) as psap,
        Desk(psap, "127.0.0.1", 0, password=PASSWORD, **options) as desk,
    ):
        yield desk


def client(desk, verify=False):
    return httpx.AsyncClient(
        base_url=desk.url, headers={"Origin": desk.url}, trust_env=False, timeout=20, verify=verify
    )


async def sign_in(web, name, password=PASSWORD):
    return await web.post("/sign-in", json={"name": name, "password": password})


def socket(web, origin=None, **options):
    url, cookies = web.headers["origin"], "; ".join(map("=".join, web.cookies.items()))
    return connect(
        f"ws{url[4:]}/who",
        origin=url if origin is None else origin or None,
        additional_headers={"Cookie": cookies},
        proxy=None,
        **options,
    )


async def test_removing_a_taker_ends_their_streams_and_sockets_alone(tmp_path, left, caplog):
    async with serving(tmp_path) as desk, client(desk) as day, client(desk) as night:
        assert (await day.get("/sign-in")).json() == {"shared": True, "named": False}
        for name, web in ("Day", day), ("Night", night):
            Takers(tmp_path).add(name, PASSWORD)
            assert (await sign_in(web, name.lower())).status_code == 204
        async with (
            socket(day) as gone,
            socket(night) as kept,
            day.stream("GET", "/changes") as news,
        ):
            lines = news.aiter_lines()
            assert json.loads((await anext(lines)).removeprefix("data:"))["taker"] == "Day"
            Takers(tmp_path).remove("day")
            assert (await day.post("/first-reply", json={"text": "x"})).status_code == 401
            with pytest.raises(ConnectionClosed, match="4401"):
                await asyncio.wait_for(gone.recv(), 20)
            async for _ in lines:  # a stream that is broken off would raise
                pass
            await kept.send("?")
            assert await kept.recv() == "Night" and left == ["Day"]

        unknown, wrong = await sign_in(day, "Day"), await sign_in(day, "Night", "wrong")
        assert unknown.status_code == 401 and unknown.json() == wrong.json()
        Takers(tmp_path).remove("desk")
        assert (await day.get("/sign-in")).json() == {"shared": False, "named": True}
        assert "give your name" in (await sign_in(day, "")).text
    assert not [each for each in caplog.records if each.levelname == "ERROR"]


async def test_a_socket_needs_a_session_and_our_own_page(tmp_path, left):
    async with serving(tmp_path) as desk, client(desk) as web:
        with pytest.raises(InvalidStatus, match="403"):
            await socket(web)
        await sign_in(web, "")
        for origin in "http://127.0.0.1:1", "null", "":
            with pytest.raises(InvalidStatus, match="403"):
                await socket(web, origin)
        assert not left
        async with socket(web) as ours:
            await ours.send("x" * 70_000)
            with pytest.raises(ConnectionClosed, match="1009"):
                await ours.recv()


async def served(desk, trusted):
    """The certificate that a new connection is shown, once it has been verified."""
    context = ssl.create_default_context(cafile=trusted)
    _, writer = await asyncio.open_connection("127.0.0.1", httpx.URL(desk.url).port, ssl=context)
    writer.close()
    return writer.get_extra_info("ssl_object").getpeercert(binary_form=True)


def der(files):
    return ssl.PEM_cert_to_DER_cert(Path(files.certificate).read_text())


async def test_a_renewed_certificate_is_served_and_open_sockets_go_on(tmp_path, left, caplog):
    authority = Authority(tmp_path)
    old, new = authority.issue("127.0.0.1", days=90), authority.issue("127.0.0.1", days=90)
    context, remarks = DeskTls(Path(old.certificate), Path(old.key)).prepare("127.0.0.1", None)
    first, trust = der(old), ssl.create_default_context(cafile=authority.file)
    async with serving(tmp_path, tls=context) as desk, client(desk, trust) as web:
        assert desk.url.startswith("https:") and not remarks
        assert "Secure" in (await sign_in(web, "")).headers["set-cookie"]
        async with socket(web, ssl=trust) as talking:
            shutil.copyfile(new.certificate, old.certificate)
            assert await served(desk, authority.file) == first
            assert "a key that is not the certificate's" in caplog.text
            shutil.copyfile(new.key, old.key)
            assert await served(desk, authority.file) == der(new)
            await talking.send("?")
            assert await talking.recv() == "desk"


async def test_a_self_signed_certificate_stays_for_as_long_as_it_fits(tmp_path):
    tls = DeskTls(self_signed=True)
    context, [remark] = tls.prepare("127.0.0.1", tmp_path)
    async with serving(tmp_path, tls=context) as desk:
        shown = await served(desk, tmp_path / "desk.pem")
    assert remark.endswith(sha256(shown).digest().hex(":").upper())
    assert (tmp_path / "desk.pem").stat().st_mode & 0o777 == 0o600
    assert tls.prepare("127.0.0.1", tmp_path)[1] == [remark]
    assert tls.prepare("127.0.0.2", tmp_path)[1] != [remark]


def test_a_wrong_pair_is_named(tmp_path):
    authority = Authority(tmp_path)
    ours, other = authority.issue("desk.test"), authority.issue("desk.test")
    locked = authority.issue("desk.test", password=b"secret")
    (binary := tmp_path / "desk.cer").write_bytes(der(ours))
    for certificate, key, cause in [
        (ours.certificate, other.key, "--desk-key: .* not the certificate's"),
        (ours.certificate, None, "no private key in PEM form; name one with --desk-key"),
        (ours.key, ours.certificate, "--desk-certificate: .* holds no certificate"),
        (binary, ours.key, "--desk-certificate: .* holds no certificate in PEM form"),
        (locked.certificate, locked.key, "--desk-key: .* has a password"),
        (ours.certificate, tmp_path / "none", "--desk-key: .* No such file"),
        (None, ours.key, "--desk-key needs --desk-certificate"),
    ]:
        with pytest.raises(OperatorError, match=cause):
            DeskTls(certificate, key).check(has_desk=True)
    with pytest.raises(OperatorError, match="not both"):
        DeskTls(ours.certificate, ours.key, self_signed=True).check(has_desk=True)
    with pytest.raises(OperatorError, match="give --desk as well"):
        DeskTls(self_signed=True).check(has_desk=False)


def test_the_start_says_what_a_browser_would_refuse(tmp_path):
    """Nothing listens on these addresses."""
    for host in "127.0.0.1", "127.0.0.31", "::1":
        assert DeskTls().prepare(host, None) == (None, [])
    for host in "192.0.2.1", "0.0.0.0", "::":
        assert "NO MICROPHONE" in DeskTls().prepare(host, None)[1][0]

    files = Authority(tmp_path).issue("desk.test", days=-1)
    joined = Path(files.certificate).read_text() + Path(files.key).read_text()
    (both := tmp_path / "both.pem").write_text(joined, encoding="utf-8-sig", newline="\r\n")
    expired, misnamed = DeskTls(both).prepare("192.0.2.1", None)[1]
    assert "ran out on" in expired and misnamed.endswith("in its certificate: desk.test")


@pytest.mark.parametrize(
    ("words", "staffed"), [("--desk 0", True), ("--desk 0 --ring 0", False), ("", False)]
)
async def test_a_desk_waits_for_a_taker_unless_ring_is_given(words, staffed, tmp_path, monkeypatch):
    def no_further(options, _):
        raise OperatorError(f"staffed: {options.staffed}")

    monkeypatch.setattr(command, "Psap", no_further)
    monkeypatch.setattr(asyncio.get_running_loop(), "add_signal_handler", lambda *_: None, False)
    _, bound, _ = App(default_command=command.psap).parse_args(
        [*words.split(), f"--data={tmp_path}"]
    )
    with pytest.raises(OperatorError, match=f"staffed: {staffed}"):
        await command.psap(**bound.kwargs)
