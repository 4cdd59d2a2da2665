"""JsSIP in Chromium: a real browser phone, whose microphone is a file with a tone."""

import asyncio
import json
import shutil
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import async_playwright
from tests.support import tones

SOURCE = Path(__file__).parents[1] / "interop/jssip"
TONE_HZ, PATIENCE_S = 1150, 30
_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"),
    *("--allow-loopback-in-peer-connection", "--autoplay-policy=no-user-gesture-required"),
    "--disable-features=WebRtcHideLocalIpsWithMdns",  # which would send to the local network
]
_MAINS = {
    "jssip": "jssip/lib/JsSIP.js",
    "debug": "debug/src/browser.js",
    "events": "events/events.js",
    "ms": "ms/index.js",
    "sdp-transform": "sdp-transform/lib/index.js",
}
_LOADER = """
const loaded = {};
function load(name, from) {
  const wanted = mains[name] ?? new URL(name, `file:///${from}`).pathname.slice(1);
  const path = wanted in sources ? wanted : `${wanted}.js`;
  if (!loaded[path]) {
    const module = (loaded[path] = { exports: {} });
    const source = path.endsWith(".json") ? `module.exports = ${sources[path]}` : sources[path];
    const run = new Function("module", "exports", "require", source);
    run(module, module.exports, (other) => load(other, path));
  }
  return loaded[path].exports;
}
window.JsSIP = load("jssip");
"""


def install(npm, folder):
    """JsSIP as one script. Its package has only modules, which the loader above joins."""
    shutil.copy(SOURCE / "package.json", folder)
    options = "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"
    subprocess.run([npm, "install", *options], cwd=folder, check=True, timeout=100)
    root = folder / "node_modules"
    files = [*root.rglob("*.js"), root / "jssip/package.json"]
    sources = {str(path.relative_to(root)): path.read_text() for path in files}
    return f"const mains = {json.dumps(_MAINS)}, sources = {json.dumps(sources)};{_LOADER}"


@asynccontextmanager
async def running_chromium(program, folder):
    """Gives the browser, and the address of an empty page on loopback."""

    async def serve(reader, writer):
        if await reader.read(65536):
            writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n<title>Phone</title>")
        writer.close()

    microphone = tones.save_wav(folder / "microphone.wav", tones.sine(TONE_HZ, 2, 48000), 48000)
    flags = [*_FLAGS, f"--use-file-for-fake-audio-capture={microphone}"]
    async with await asyncio.start_server(serve, "127.0.0.1") as server, async_playwright() as it:
        browser = await it.chromium.launch(executable_path=program, args=flags)
        yield browser, "http://{}:{}/".format(*server.sockets[0].getsockname())
        await browser.close()


class JsSip:
    def __init__(self, page):
        self.page, self.messages = page, []
        page.on("websocket", self._listen)

    def _listen(self, socket):
        socket.on("framesent", lambda text: self.messages.append(text))
        socket.on("framereceived", lambda text: self.messages.append(text))

    async def register(self, script, url, address, password, **connection):
        """`connection` has more settings for each RTCPeerConnection."""
        await self.page.add_script_tag(content=script)
        await self.page.add_script_tag(path=SOURCE / "phone.js")
        given = [url, f"sip:{address}", password, connection]
        await self.page.evaluate("given => phone.start(...given)", given)
        await self.expect("registered")

    async def call(self, uri):
        await self.page.evaluate("uri => void phone.ua.call(uri, phone.options)", uri)

    async def answer(self):
        await self.expect("incoming")
        await self.do("answer(phone.options)")
        await self.expect("confirmed")

    async def do(self, method):
        await self.page.evaluate(f"void phone.session.{method}")

    async def renegotiate(self, method):
        """`hold` or `unhold`, up to the far end's answer."""
        await self.do(f"{method}({{}}, () => phone.events.push({{type: 'agreed'}}))")
        await self.expect("agreed")

    def acknowledgements(self):
        return sum(each[:4] == "ACK " for each in self.messages)

    async def expect(self, kind):
        """The next event of this kind. One that ends a call or a registration is a failure."""
        while True:
            event = await self._until("phone.events.shift()", kind)
            if event["type"] == kind:
                return event
            assert event["type"] not in ("failed", "ended", "registrationFailed"), self._told(event)

    async def hears(self, hertz):
        """Until that tone is the loudest. With 0, until there is silence."""
        await self._until(f"phone.loudest().then(hz => Math.abs(hz - {hertz}) < 15)", f"{hertz} Hz")

    async def _until(self, expression, awaited):
        try:
            async with asyncio.timeout(PATIENCE_S):
                while not (found := await self.page.evaluate(expression)):
                    await asyncio.sleep(0.05)
                return found
        except TimeoutError:
            raise AssertionError(self._told(f"the browser never had {awaited}")) from None

    def _told(self, what):
        return "\n".join(map(str, [what, *self.messages]))
