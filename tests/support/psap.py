"""`reprise psap --json` as a process of its own, and the events that it prints."""

import asyncio
import json
import sys
from asyncio.subprocess import PIPE
from contextlib import suppress

from tests.support.baresip import tone_share

from reprise.cli.scratch import until

PATIENCE_S = 20


class PsapProcess:
    def __init__(self, host, port, *options):
        self.host, self.port = host, port
        self._arguments = ["psap", "--json", "--listen", f"{host}:{port}", *map(str, options)]
        self.events, self._untaken = [], []

    async def __aenter__(self):
        self.process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "reprise", *self._arguments, stdin=PIPE, stdout=PIPE, stderr=PIPE
        )
        greeting = await self.complaint()
        assert greeting.startswith("Answering"), greeting
        return self

    async def __aexit__(self, *_):
        with suppress(ProcessLookupError):
            self.process.kill()
        await self.process.communicate()

    def type(self, line):
        self.process.stdin.write(f"{line}\n".encode())

    async def complaint(self):
        return (await asyncio.wait_for(self.process.stderr.readline(), PATIENCE_S)).decode()

    async def expect(self, event, **fields):
        """Take the oldest event of this kind that has these values."""
        wanted = {"event": event, **fields}.items()
        try:
            async with asyncio.timeout(PATIENCE_S):
                while not (found := [each for each in self._untaken if wanted <= each.items()]):
                    self.events.append(json.loads(await self.process.stdout.readline()))
                    self._untaken.append(self.events[-1])
        except (TimeoutError, ValueError):
            raise AssertionError(f"no {dict(wanted)} in {self.events}") from None
        self._untaken.remove(found[0])
        return found[0]


async def recorded(folder, tone_hz):
    """Wait until the last half second of a recording in the folder is that tone."""
    await until(lambda: any(tone_share(p, tone_hz) > 0.8 for p in folder.glob("*.wav")), PATIENCE_S)
