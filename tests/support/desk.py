"""A PSAP's desk in headless Chromium: one browser for a test file, and a fresh PSAP for a test."""

import os
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect
from tests.support import tones
from tests.support.psap import NO_MEDIA, Texter

from reprise.endpoints.agent import UserAgent
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap.desk import Desk

HOST, PASSWORD, MICROPHONE_HZ = "127.0.0.31", "a password for tests", 1150
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--use-fake-device-for-media-stream",
]

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
async def chromium(tool, tmp_path_factory):
    """Its microphone is a file with a tone."""
    path = tmp_path_factory.mktemp("chromium") / "microphone.wav"
    microphone = tones.save_wav(path, tones.sine(MICROPHONE_HZ, 2, 48000), 48000)
    flags = [*FLAGS, f"--use-file-for-fake-audio-capture={microphone}"]
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=tool("chromium"), args=flags)
        yield browser
        await browser.close()


@pytest.fixture
async def desk(chromium, tmp_path):
    async with staffed(chromium, tmp_path) as it:
        yield it


@asynccontextmanager
async def staffed(browser, folder, desk=None, **options):
    """`options` are for `Options`, and `desk` has those for `Desk`. A script error fails it."""
    options = {"staffed": True, "patience_s": 0.05, **options}
    async with (
        Psap(Options(HOST, 0, data=folder, **options)) as psap,
        Desk(psap, "127.0.0.1", 0, password=PASSWORD, **desk or {}) as served,
        AsyncExitStack() as held,
    ):
        yield (it := Staffed(browser, psap, served.url, held))
    assert not it.faults


class Staffed:
    """Callers reach the PSAP with no network between."""

    def __init__(self, browser, psap, url, held):
        self.browser, self.psap, self.url, self._held = browser, psap, url, held
        self.faults = []

    async def page(self, name="", **options):
        page = await open_page(self.browser, self.url, name, faults=self.faults, **options)
        self._held.push_async_callback(page.context.close)
        return page

    async def agent(self, number="+447700900001"):
        agent = UserAgent(f"sip:{number}@ims.example.net", proxy=(HOST, self.psap.agent.port))
        return await self._held.enter_async_context(agent)

    async def texter(self, number="+447700900001", *parts, headers=(), service="sos"):
        headers = {"P-Asserted-Identity": f"<tel:{number}>", **dict(headers)}
        texter = Texter(await self.agent(number))
        return await texter.open(NO_MEDIA, *parts, headers=headers, service=service)

    async def ring(self, number="+447700900002", *, service="sos"):
        headers = {"P-Asserted-Identity": f"<tel:{number}>"}
        return await (await self.agent(number)).invite(f"urn:service:{service}", headers=headers)


async def open_page(
    browser, url, name="", password=PASSWORD, *, width=1366, microphone=True, faults=None
):
    """A page that is signed in and live, in a browser context of its own."""
    context = await browser.new_context(
        viewport={"width": width, "height": 768 if width > 600 else 844},
        permissions=["microphone"] if microphone else [],
        ignore_https_errors=True,
    )
    page = await context.new_page()
    if faults is not None:
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: "Content Security" in said.text and faults.append(said))
    await page.goto(url)
    if name:
        await page.locator("#name").fill(name)
    await page.locator("#password").fill(password)
    await page.keyboard.press("Enter")
    await expect(page.locator("#link")).to_have_text("Live")
    return page


async def photograph(page, name):
    if folder := os.environ.get("DESK_SCREENSHOTS"):
        await page.screenshot(path=Path(folder, f"{name}.png"))
