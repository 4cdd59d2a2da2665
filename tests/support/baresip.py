"""baresip, a real softphone with no sound card: it plays a tone, and records what it hears.

It is given only addresses, so it asks neither DNS nor STUN.
"""

import asyncio
import json
import re
import socket
from asyncio.subprocess import DEVNULL, STDOUT
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from tests.support import tones

from reprise.cli.scratch import until
from reprise.runtime.ports import claim_port

RATE = 8000
PATIENCE_S = 20
# The module and sample rate of each. Its AMR is octet-aligned, and it takes no other.
CODECS = {
    "AMR-WB": ("amr", 16000),
    "AMR": ("amr", 8000),
    "G722": ("g722", 16000),
    "PCMA": ("g711", 8000),
    "PCMU": ("g711", 8000),
}
CONFIG = """\
sip_listen       {host}:0
net_interface    {host}
audio_source     aufile,{folder}/tone.wav
audio_player     aubridge,speaker
audio_alert      aubridge,ringer
snd_path         {folder}
ctrl_tcp_listen  127.0.0.1:{control}
module_path      {modules}
module           {module}.so
module           aufile.so
module           aubridge.so
module           sndfile.so
module_app       contact.so
module_app       menu.so
module_app       ctrl_tcp.so
"""


class Baresip:
    """`async with Baresip(tool("baresip"), folder, tone_hz=440) as phone: ...`"""

    def __init__(self, program, folder, *, tone_hz, contact=None, place=None, codec=None, apps=()):
        """`contact` is the URI to which the command `message` sends. `place` is a Namespace.

        With a `codec` of CODECS it has that one alone, and otherwise both laws of G.711.
        """
        self._module, self._rate = CODECS[codec or "PCMU"]
        self.only_codec = f";audio_codecs={codec}/{self._rate}/1" if codec else ""
        self._place, self._apps = place, apps  # more modules, such as mwi
        self._contact = contact
        self._program, self.folder, self.tone_hz = program, folder, tone_hz
        self._output = folder / "output.log"  # with every SIP message
        self._events = []

    async def __aenter__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        write_tone(self.folder / "tone.wav", self.tone_hz, rate=self._rate)
        (self.folder / "contacts").write_text(f"<{self._contact}>\n" if self._contact else "")
        modules = Path(self._program).resolve().parents[1] / "lib/baresip/modules"
        async with AsyncExitStack() as stack:
            control = stack.enter_context(claim_port())
            host = self._place.address if self._place else "127.0.0.1"
            config = CONFIG.format(
                folder=self.folder, control=control, modules=modules, module=self._module, host=host
            )
            apps = "".join(f"module_app {name}.so\n" for name in self._apps)
            (self.folder / "config").write_text(config + apps)
            with self._output.open("wb") as output:
                command = [self._program, "-4", "-s", "-f", self.folder]
                command = [*self._place.prefix, *command] if self._place else command
                self._process = await asyncio.create_subprocess_exec(
                    *command, stdin=DEVNULL, stdout=output, stderr=STDOUT
                )
            stack.push_async_callback(self._kill)
            await until(
                lambda: "baresip is ready" in self.output or self._process.returncode is not None
            )
            assert self._process.returncode is None, self.output
            link = self._place.socket() if self._place else socket.socket()
            link.connect(("127.0.0.1", control))
            self._reader, self._writer = await asyncio.open_connection(sock=link)
            stack.callback(self._writer.close)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    @property
    def output(self):
        return self._output.read_text(errors="replace")

    def transports(self):
        """Those over which its SIP messages went, in either direction."""
        return {name.lower() for name in re.findall(r"^(UDP|TCP) \S+ -> ", self.output, re.M)}

    async def register(self, address, password, proxy, transport="udp"):
        """Register `user@domain` through the (host, port) of an edge."""
        outbound = "sip:{}:{};transport={}".format(*proxy, transport)
        account = f'<sip:{address}>;auth_pass={password};outbound="{outbound}";regint=600'
        await self.command("uanew", account + self.only_codec)
        await self.expect("REGISTER_OK", unless="REGISTER_FAIL")

    async def command(self, name, params=""):
        """A command of its menu, such as `dial`, `accept`, `hold` or `hangup`. Gives its output."""
        text = json.dumps({"command": name, "params": params}).encode()
        self._writer.write(b"%d:%b," % (len(text), text))
        while not (answer := await self._read(f"the answer to {name}")).get("response"):
            self._events.append(answer)
        assert answer["ok"], f"{answer}\n{self.output}"
        return answer["data"]

    async def expect(self, kind, unless="CALL_CLOSED"):
        """The next event of this kind, such as CALL_INCOMING or CALL_ESTABLISHED."""
        while True:
            event = self._events.pop(0) if self._events else await self._read(kind)
            if event.get("type") == kind:
                return event
            assert event.get("type") != unless, f"{event}\n{self.output}"

    async def press(self, keys):
        """Send them as telephone events. Those that it receives are CALL_DTMF_START events."""
        await self.command("sndcode", keys)

    async def hears(self, *tones_hz):
        """Wait until half a second of its recording is those tones, and little else."""
        with suppress(TimeoutError):
            return await until(lambda: tones.ends_with(*self.recording(), tones_hz), PATIENCE_S)
        raise AssertionError(f"the recording does not end with {tones_hz} Hz\n{self.output}")

    def share_of(self, tone_hz):
        """How much of the last half second that it heard was this tone, from 0 to 1."""
        sound, rate = self.recording()
        return tones.share(sound, tone_hz, rate, last_s=0.5)

    def recording(self):
        """(sound, rate) of what it has heard in its latest call."""
        paths = sorted(self.folder.glob("dump-*-dec.wav"))
        return tones.load_wav(paths[-1]) if paths else (tones.sine(0, 0), self._rate)

    async def _read(self, awaited):
        try:
            async with asyncio.timeout(PATIENCE_S):
                length = int((await self._reader.readuntil(b":"))[:-1])
                return json.loads((await self._reader.readexactly(length + 1))[:-1])
        except (TimeoutError, EOFError):
            raise AssertionError(f"baresip never gave {awaited}\n{self.output}") from None

    async def _kill(self):
        with suppress(ProcessLookupError):
            self._process.kill()
        await self._process.wait()


def write_tone(path, tone_hz, seconds=60, rate=RATE):
    """baresip hangs up when the file ends."""
    tones.save_wav(path, tones.sine(tone_hz, seconds, rate, peak=12000), rate)


def tone_share(path, tone_hz):
    """The tone's share of the last half second of a WAV file that may still grow."""
    sound, rate = tones.load_wav(path)
    return tones.share(sound, tone_hz, rate, last_s=0.5)
