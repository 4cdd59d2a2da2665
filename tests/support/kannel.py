"""A real Kannel, bound to our SMPP port as a transceiver.

async with running_kannel(tool, folder, network.settings.listen.smpp, "alarms", "secret") as kannel:
    await kannel.send("7000", "+447700900101", "Пожар")
    assert (await kannel.report())["type"] == DELIVERED
    assert (await kannel.reply())["text"] == "On my way"
"""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from urllib.parse import parse_qsl, urlencode, urlsplit

from tests.support.trails import PATIENCE_S

from reprise.runtime.ports import LOOPBACK, claim_port
from reprise.runtime.settings import endpoint

DELIVERED, FAILED, REFUSED = "1", "2", "16"  # the types of its reports

_CONFIG = """\
group = core
admin-interface = {here}
admin-port = {admin}
admin-password = unused
smsbox-interface = {here}
smsbox-port = {boxes}
dlr-storage = internal

group = smsc
smsc = smpp
smsc-id = reprise
host = {host}
port = {port}
transceiver-mode = true
smsc-username = "{name}"
smsc-password = "{password}"
system-type = ""
reconnect-delay = 1

group = smsbox
bearerbox-host = {here}
sendsms-interface = {here}
sendsms-port = {sendsms}
sendsms-chars = "0123456789+.abcdefghijklmnopqrstuvwxyz"

group = sendsms-user
username = test
password = test
max-messages = 20
concatenation = true

group = sms-service
keyword = default
catch-all = true
max-messages = 0
get-url = "{hook}/reply?from=%p&to=%P&coding=%c&text=%b"
"""


class Kannel:
    """What it hands to its application comes to a small HTTP server of ours."""

    def __init__(self, sendsms):
        self._sendsms, self.hook = sendsms, ""
        self._calls = {"/report": asyncio.Queue(), "/reply": asyncio.Queue()}

    async def send(self, sender, to, text, **more):
        """In UCS-2 unless it is ASCII, and with a wish for a report."""
        query = {"username": "test", "password": "test", "from": sender, "to": to, "text": text}
        query |= {"charset": "UTF-8", "coding": 0 if text.isascii() else 2, "dlr-mask": 19}
        query |= {"dlr-url": f"{self.hook}/report?type=%d&text=%A", **more}
        page = await _get(self._sendsms, f"/cgi-bin/sendsms?{urlencode(query)}")
        assert page.split()[1] == "202", page

    async def report(self):
        """The next one: its `type`, and the receipt's `text`."""
        return await asyncio.wait_for(self._calls["/report"].get(), PATIENCE_S)

    async def reply(self):
        """The next text from a phone, its parts joined: `from`, `to` and `text`."""
        told = await asyncio.wait_for(self._calls["/reply"].get(), PATIENCE_S)
        charset = "utf-16-be" if told.pop("coding") == "2" else "utf-8"
        return told | {"text": told["text"].encode("latin-1").decode(charset)}

    async def on_call(self, reader, writer):
        url = urlsplit((await reader.readuntil(b"\r\n\r\n")).split()[1].decode())
        self._calls[url.path].put_nowait(dict(parse_qsl(url.query, True, encoding="latin-1")))
        writer.write(b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n")
        writer.close()


async def _get(port, target):
    reader, writer = await asyncio.open_connection(LOOPBACK, port)
    try:
        writer.write(f"GET {target} HTTP/1.0\r\n\r\n".encode())
        return (await reader.read()).decode()
    finally:
        writer.close()


async def _until_it_says(port, target, words):
    async with asyncio.timeout(PATIENCE_S):
        while True:
            with suppress(OSError):
                if words in await _get(port, target):
                    return
            await asyncio.sleep(0.05)


async def _end(process):
    if process.returncode is None:
        process.kill()
    await process.wait()


@asynccontextmanager
async def running_kannel(tool, folder, address, name, password):
    """`tool` is the fixture. Its two programs write to `kannel.log` in the folder."""
    async with AsyncExitStack() as held:
        admin, boxes, sendsms = (held.enter_context(claim_port()) for _ in range(3))
        kannel, (host, port) = Kannel(sendsms), endpoint(address)
        held.callback((hook := await asyncio.start_server(kannel.on_call, LOOPBACK, 0)).close)
        kannel.hook = f"http://{LOOPBACK}:{hook.sockets[0].getsockname()[1]}"
        values = {"admin": admin, "boxes": boxes, "sendsms": sendsms, "hook": kannel.hook}
        values |= {"here": LOOPBACK, "host": host, "port": port, "name": name, "password": password}
        (config := folder / "kannel.conf").write_text(_CONFIG.format(**values))
        output = held.enter_context((folder / "kannel.log").open("ab"))
        for program, *ready in (
            ("bearerbox", admin, "/status.txt?password=unused", "(online "),
            ("smsbox", admin, "/status.txt?password=unused", "smsbox:"),
        ):
            process = await asyncio.create_subprocess_exec(
                tool(program), config, stdout=output, stderr=output
            )
            held.push_async_callback(_end, process)
            await _until_it_says(*ready)
        yield kannel
