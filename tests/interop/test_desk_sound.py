"""The desk's socket for sound and its recordings, with a script in the place of the page."""

import asyncio
from contextlib import asynccontextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest
from tests.support import tones
from tests.support.desk import PASSWORD, staffed
from tests.support.desk_voice import calling, is_asked_to_wait
from tests.support.phones import eventually, happened
from websockets.asyncio.client import connect

from reprise.cli.scratch import until
from reprise.endpoints.psap import incident as told
from reprise.media.ticker import ticker

pytestmark = pytest.mark.slow

CALLER_HZ, TAKER_HZ, OTHER_HZ = 440, 1150, 700


@pytest.fixture
async def desk(tmp_path):
    async with (
        staffed(None, tmp_path, record=tmp_path) as it,
        httpx.AsyncClient(base_url=it.url, headers={"Origin": it.url}, trust_env=False) as it.http,
    ):
        (await it.http.post("/sign-in", json={"password": PASSWORD})).raise_for_status()
        yield it


def socket_of(desk):
    cookie = {"Cookie": "; ".join(f"{name}={value}" for name, value in desk.http.cookies.items())}
    url = f"{desk.url.replace('http', 'ws')}/incidents/1/sound"
    return connect(url, origin=desk.url, additional_headers=cookie, proxy=None)


class Page:
    def __init__(self):
        self.state, self.heard = "", b""

    async def reaches(self, state):
        await until(lambda: self.state == state, 20)

    async def hears(self, hertz):
        await until(lambda: tones.ends_with(np.frombuffer(self.heard, "<i2"), 16000, [hertz]), 20)


@asynccontextmanager
async def page_of(desk, hertz):
    async def speak():
        while True:
            await ticker().next()
            await socket.send(tones.sine(hertz, 0.02, 16000).tobytes())

    async def listen():
        async for message in socket:
            if isinstance(message, str):
                page.state = message
            else:
                page.heard += message
        page.state = "closed"

    page = Page()
    await until(lambda: desk.psap.incidents)
    async with socket_of(desk) as socket:
        jobs = [asyncio.create_task(job()) for job in (speak, listen)]
        try:
            yield page
        finally:
            for job in jobs:
                job.cancel()
            await asyncio.gather(*jobs, return_exceptions=True)


async def test_one_page_is_in_a_call_from_its_answer_and_both_sides_are_recorded(desk):
    async with calling(desk, CALLER_HZ, "PCMA") as caller, page_of(desk, TAKER_HZ) as page:
        await page.reaches("waiting")
        assert (await desk.http.post("/incidents/1/answer")).is_success
        await page.reaches("connected")
        async with page_of(desk, OTHER_HZ) as second:
            await asyncio.gather(caller.hears(TAKER_HZ), page.hears(CALLER_HZ))
            assert (second.state, second.heard) == ("waiting", b"")
        assert tones.tones_in(caller.heard) == {TAKER_HZ}
        await eventually(incident := desk.psap.incidents[1], told.Recorded)
        await desk.psap.hang_up(1)
        await page.reaches("closed")

    path = Path(happened(incident, told.Recorded)[0].recording)
    assert tones.tones_in(*tones.load_wav(path)) == {CALLER_HZ, TAKER_HZ}
    url, whole = f"/recordings/{path.name}", path.read_bytes()
    for asked, status, body in [
        ("", 200, whole),
        ("bytes=0-", 206, whole),
        ("bytes=44-99", 206, whole[44:100]),
        ("bytes=44-99999999", 206, whole[44:]),
        ("bytes=0-1,5-6", 200, whole),
    ]:
        got = await desk.http.get(url, headers={"Range": asked})
        assert (got.status_code, got.content) == (status, body)
    assert (await desk.http.get(url, headers={"Range": "bytes=99999999-"})).status_code == 416

    path.rename(stray := path.with_stem(path.stem + "0"))
    assert "No such file" in (await desk.http.get(url)).json()["detail"]
    for name in stray.name, "psap.sqlite":
        assert (await desk.http.get(f"/recordings/{name}")).status_code == 404
    desk.http.cookies.clear()
    assert (await desk.http.get(url)).status_code == 401


async def test_a_held_call_goes_to_the_page_that_resumes_it(desk):
    async with calling(desk, CALLER_HZ) as caller, page_of(desk, TAKER_HZ) as first:
        await desk.http.post("/incidents/1/answer")
        await first.reaches("connected")
        await desk.http.post("/incidents/1/hold")
        await first.reaches("held")
        async with page_of(desk, OTHER_HZ) as second:
            await asyncio.gather(first.reaches("closed"), second.reaches("held"))
            assert not second.heard
            await desk.http.post("/incidents/1/resume")
            await caller.hears(OTHER_HZ)


async def test_what_is_no_frame_closes_the_socket_with_the_cause(desk):
    await desk.ring()
    await until(lambda: desk.psap.incidents)
    for message in b"", b"odd", bytes(1280), "text":
        async with socket_of(desk) as socket:
            await socket.send(message)
            await socket.wait_closed()
        assert socket.close_code == 1003 and "640 bytes" in socket.close_reason


async def test_a_caller_whose_page_is_lost_is_asked_to_wait_and_rings_again(desk):
    async with calling(desk, CALLER_HZ) as caller:
        async with page_of(desk, TAKER_HZ) as page:
            await desk.http.post("/incidents/1/answer")
            await page.reaches("connected")
        await is_asked_to_wait(caller)
        await eventually(
            desk.psap.incidents[1], told.Waiting, reason="no sound comes from the page of desk"
        )
