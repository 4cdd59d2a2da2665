"""liblinphone types to the desk in Chromium, and reads it, over a path that loses packets.

So that liblinphone can reach nothing but loopback, the test runs this file as a program, in a
network namespace that has no other interface.
"""

import asyncio
import json
import os
import random
import subprocess
import sys
from asyncio.subprocess import PIPE
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import pytest
from playwright.async_api import async_playwright, expect
from tests.support.desk import HOST, photograph, staffed
from tests.support.liblinphone import STREAMS_RUNNING
from tests.support.phones import PATIENCE_S, Handset, eventually, happened

from reprise.cli.scratch import until
from reprise.endpoints.psap import realtime
from reprise.endpoints.psap.incident import RealTime, Typed, Typing
from reprise.media.ports import Port
from reprise.media.text import TextStream
from reprise_contracts.media import red, t140
from reprise_contracts.media.rtp import parse_packet

SEED, LOSS = 1, 0.1
WORDS = "<b>Två</b> people are hurt by the crane at gate 7 & one is not breathing"
REPLY = "Hjälp is on its way. Stay by the gate, and tell me if anything changes there"


@pytest.mark.slow
def test_liblinphone_and_the_desk_read_each_other_key_by_key_through_loss(tool, tmp_path):
    tool("linphonec")  # which brings the library
    flags = "--map-root-user", "--net", "--pid", "--kill-child", "--mount-proc"
    isolated = [tool("unshare"), *flags]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a network namespace")
    program = [sys.executable, "-m", "tests.interop.test_real_time_text"]
    run = subprocess.run(
        [*isolated, *program, tool("ip"), tool("chromium"), tmp_path],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=110,
    )
    assert run.stdout.splitlines() == ["by letter", "whole", "read", "marked", "added"], run.stderr[
        -4000:
    ]


class LossyPath:
    """Stands at the port that the PSAP's SDP names for the text of its first call.

    To the PSAP it is another port of the phone's host, as a NAT would be, and so gets its text too.
    """

    def __init__(self):
        self.port, self._inner = Port(HOST, 0), Port("127.0.0.1", 0)
        self.port.listen(self._forward)
        self._inner.listen(self._forward)
        self.psap = self.phone = None
        self.loss = self.burst = 0
        self.lost_text = {"psap": 0, "phone": 0}  # packets with new text, by their sender
        self._chance = {side: random.Random(SEED) for side in self.lost_text}

    def before(self, real_port):
        def port(stream):
            own = HOST, real_port(stream)
            self.psap = self.psap or own
            return self.port.number if own == self.psap else own[1]

        return port

    def _forward(self, data, sender):
        side = "psap" if sender == self.psap else "phone"
        if side == "phone":
            self.phone = sender
        packet = parse_packet(data)
        has_text = bool(packet and (red.unpack(packet.payload) or [b""])[-1])
        if self.burst and side == "phone" and has_text:
            self.burst -= 1
        elif self.loss and self._chance[side].random() < self.loss:
            self.lost_text[side] += has_text
        elif target := self.psap if side == "phone" else self.phone:
            (self._inner if side == "phone" else self.port).send(data, target)


class Linphone:
    def __init__(self, process):
        self._process, self.states, self.keys = process, [], ""
        self._reading = asyncio.create_task(self._read())

    def type(self, keys):
        self._process.stdin.write(f"{json.dumps(keys)}\n".encode())

    async def shows(self, *lines):
        with suppress(TimeoutError):
            await until(lambda: self.lines == [*lines], PATIENCE_S)
        assert self.lines == [*lines], ascii(self.keys)

    @property
    def lines(self):
        lines = t140.Lines()
        return [*lines.press(t140.plain(self.keys)), lines.line]

    async def _read(self):
        async for line in self._process.stdout:
            match line.split():
                case [b"state", state]:
                    self.states.append(int(state))
                case [b"key", code]:
                    self.keys += chr(int(code))


async def converse(desk, path, folder):
    page, seen = await desk.page(), []
    desk.psap.watchers.append(lambda event: seen.append(event.what))
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "tests.support.liblinphone"),
        f"sip:112@{HOST}:{desk.psap.agent.port}",
        env={"HOME": str(folder / "home"), "PATH": os.environ["PATH"]},
        stdin=PIPE,
        stdout=PIPE,
    )
    phone, typing = Linphone(process), page.locator("#typing p")
    await page.get_by_role("button", name="Answer").first.click()
    await until(lambda: STREAMS_RUNNING in phone.states, PATIENCE_S)
    await eventually(incident := desk.psap.incidents[1], RealTime, state="on")
    assert desk.psap.calls_of(incident)[0].talking

    for key, shown in zip(
        "Hekp\b\blp", ("H", "He", "Hek", "Hekp", "Hek", "He", "Hel", "Help"), strict=True
    ):
        phone.type(key)
        await expect(typing).to_have_text(shown)
    for key, shown in (("O", "O"), ("j", "Oj"), ("Backspace", "O"), ("K", "OK")):
        await page.locator("#type").press(key)
        await phone.shows(shown)
    await page.locator("#type").press("Enter")
    print("by letter")

    path.loss = LOSS
    phone.type(f"\u2028{WORDS}\u2028")
    await page.locator("#type").press_sequentially(REPLY, delay=60)
    await page.locator("#type").press("Enter")
    await eventually(incident, Typed, 2, by="caller")
    assert [each.text for each in happened(incident, Typed) if each.by == "caller"] == [
        "Help",
        WORDS,
    ]
    await expect(page.locator("#log .theirs p")).to_have_text(["Help", WORDS])
    assert sum(isinstance(what, Typing) and what.text in WORDS for what in seen) > 3
    print("whole")
    await phone.shows("OK", REPLY, "")
    assert all(path.lost_text.values()), path.lost_text
    print("read")

    path.loss, path.burst = 0, 3
    phone.type("and there is smoke coming out of the cab")
    await expect(typing).to_contain_text("of the cab")
    await expect(typing.locator("mark")).to_have_text("text lost")
    await page.locator("#type").fill("Is the dri")
    await photograph(page, "real-time-text")
    await page.set_viewport_size({"width": 390, "height": 844})
    await photograph(page, "real-time-text-narrow")
    print("marked")
    return page


async def add_to_a_dialog_for_sms(desk, page):
    await page.set_viewport_size({"width": 1366, "height": 768})
    async with Handset((HOST, desk.psap.agent.port)) as phone:
        await phone.deliver("I cannot speak")
        await page.locator("#list").get_by_text("I cannot speak").click()
        await page.get_by_role("button", name="Add real-time text").click()
        await expect(page.locator("#type")).to_be_visible()
        await expect(page.locator("#type")).to_have_value("")  # not the other caller's line
        await page.locator("#type").fill("Where?")
        await phone.expect("typing", "Where?")
        assert not phone.all("voice")
    print("added")


async def main(chromium, folder):
    path = LossyPath()
    realtime.PAUSE_S = 600  # so that a stall of the machine ends no line
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--use-fake-device-for-media-stream"]
        )
        with patch.object(TextStream, "_port", path.before(TextStream._port)):
            async with staffed(browser, folder) as desk:
                await add_to_a_dialog_for_sms(desk, await converse(desk, path, folder))


if __name__ == "__main__":
    ip, chromium, folder = sys.argv[1:]
    subprocess.run([ip, "link", "set", "lo", "up"], check=True)
    asyncio.run(main(chromium, Path(folder)))
