"""Chromium gets a microphone from the desk's own TLS, by a name that is no secure context."""

import asyncio
import json
import sys
from base64 import b64encode
from hashlib import sha256
from pathlib import Path
from subprocess import PIPE

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from playwright.async_api import Error, async_playwright, expect
from tests.support.certificates import Authority
from tests.support.desk import FLAGS, HOST, PASSWORD
from tests.support.psap import PsapProcess

from reprise.cli.desk_tls import DeskTls
from reprise.endpoints.psap import Options, Psap
from reprise.endpoints.psap.desk import Desk
from reprise.runtime.ports import claim_port

pytestmark = pytest.mark.slow

NAME = "desk.test"
MICROPHONE = """async () => {
    const stream = await navigator.mediaDevices?.getUserMedia({ audio: true });
    return stream?.getAudioTracks()[0].readyState ?? "none";
}"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates")).issue(NAME, days=90)


@pytest.fixture(scope="module")
async def browser(tool, files):
    """It finds NAME on loopback, and trusts the key of `files` and no other of ours."""
    key = x509.load_pem_x509_certificate(Path(files.certificate).read_bytes()).public_key()
    pin = sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)).digest()
    flags = [
        *FLAGS,
        "--no-proxy-server",
        "--use-fake-ui-for-media-stream",
        f"--host-resolver-rules=MAP {NAME} 127.0.0.1, MAP * ~NOTFOUND",
        f"--ignore-certificate-errors-spki-list={b64encode(pin).decode()}",
    ]
    async with async_playwright() as playwright:
        yield (it := await playwright.chromium.launch(executable_path=tool("chromium"), args=flags))
        await it.close()


async def takers(folder, *words):
    command = "-m", "reprise", "takers", *words, "--data", folder, "--json"
    process = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=PIPE)
    return json.loads((await process.communicate())[0])


async def sign_in(page, password, name=""):
    if name:
        await page.locator("#name").fill(name)
    await page.locator("#password").fill(password)
    await page.keyboard.press("Enter")
    await expect(page.locator("#link")).to_have_text("Live")


async def test_a_named_taker_has_a_microphone_until_they_are_removed(browser, files, tmp_path):
    with claim_port() as port, claim_port() as web:
        tls = "--desk-certificate", files.certificate, "--desk-key", files.key
        async with PsapProcess(HOST, port, "--desk", web, "--data", tmp_path, *tls) as psap:
            assert f"https://127.0.0.1:{web}" in psap.greeting and NAME in psap.greeting
            added = await takers(tmp_path, "add", "Day shift")
            page = await browser.new_page()
            await page.goto(f"https://{NAME}:{web}")
            await sign_in(page, added["password"], "day shift")
            assert await page.evaluate(MICROPHONE) == "live"
            await takers(tmp_path, "remove", "Day shift")
            await expect(page.locator("#password")).to_be_visible()
            await page.close()


async def test_plain_http_has_no_microphone_and_a_self_signed_desk_has_one(browser, tmp_path):
    context, _ = DeskTls(self_signed=True).prepare("127.0.0.1", tmp_path)
    async with Psap(Options(HOST, 0, data=tmp_path)) as psap:
        page = await browser.new_page()
        async with Desk(psap, "127.0.0.1", 0, password=PASSWORD) as plain:
            await page.goto(plain.url.replace("127.0.0.1", NAME))
            assert await page.evaluate(MICROPHONE) == "none"
        async with Desk(psap, "127.0.0.1", 0, tls=context) as desk:
            with pytest.raises(Error, match="ERR_CERT_AUTHORITY_INVALID"):
                await page.goto(url := desk.url.replace("127.0.0.1", NAME))
            await page.locator("#details-button").click()
            await page.locator("#proceed-link").click()
            await sign_in(page, PASSWORD)
            assert page.url == f"{url}/" and await page.evaluate(MICROPHONE) == "live"
            await page.close()
