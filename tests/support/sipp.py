"""SIPp, the outside client and server: runs a scenario on loopback and reads what it logged.

async with Sipp(tool("sipp"), folder, scenario, port=port, calls=1) as server:
    await server.listening()
    ...
    await server.succeeded()
"""

import asyncio
import csv
import socket
import sys
from asyncio.subprocess import DEVNULL, STDOUT
from contextlib import suppress
from pathlib import Path

from reprise.cli.scratch import until


class Sipp:
    """One run of `scenario`, a file or the name of a built-in one such as "uas".

    `remote` is the (host, port) that it sends to; a scenario that only answers needs none.
    `rows` are its `[field0]`, `[field1]`..., and `keys` its own `[keywords]`. With `address_field`,
    each row has a socket of its own on the address in that field, and `host` is not used.
    It starts `rate` calls a second, but holds back while `at_once` are under way.
    """

    def __init__(
        self,
        program,
        folder,
        scenario,
        *,
        port,
        calls=1,
        host="127.0.0.1",
        remote=None,
        rows=(),
        address_field=None,
        keys=None,
        rate=200,
        at_once=None,
        pause_ms=0,
        timeout_s=90,
        options=(),
    ):
        self.folder, self.name = folder, Path(scenario).stem
        self._port, self._rows, self._timeout_s = port, rows, timeout_s
        self._hosts = [host] if address_field is None else [row[address_field] for row in rows]
        command = [program, "-sf" if isinstance(scenario, Path) else "-sn", scenario, "-nostdin"]
        command += ["-i", self._hosts[0], "-p", port, "-ci", "127.0.0.1", "-mi", "127.0.0.1"]
        command += [
            "-m",
            calls,
            "-l",
            at_once or calls,
            "-r",
            rate,
            "-d",
            pause_ms,
            "-timer_resol",
            1,
        ]
        command += ["-timeout", f"{timeout_s}s", "-timeout_error", "-recv_timeout", 15000]
        command += ["-max_socket", len(self._hosts) + 100, "-default_behaviors", "all,-bye"]
        command += ["-trace_logs", "-log_file", self._file("log")]
        command += ["-trace_stat", "-stf", self._file("stat")]
        command += ["-trace_err", "-error_file", self._file("errors")]
        if remote:
            command.append("{}:{}".format(*remote))
        if rows:
            command += ["-inf", self._file("csv")]
        if address_field is not None:
            command += ["-t", "ui", "-ip_field", address_field]
        # With a socket for each row, SIPp's own [local_port] can be 0.
        for key, value in {"ue_port": port, **(keys or {})}.items():
            command += ["-key", key, value]
        self._command = [str(word) for word in (*command, *options)]

    async def __aenter__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        lines = ["SEQUENTIAL", *(";".join(row) for row in self._rows)]
        self._file("csv").write_text("\n".join(lines) + "\n")
        for suffix in ("log", "stat", "errors"):
            self._file(suffix).write_text("")
        with self._file("out").open("wb") as output:
            self._process = await asyncio.create_subprocess_exec(
                *self._command, cwd=self.folder, stdin=DEVNULL, stdout=output, stderr=STDOUT
            )
        return self

    async def __aexit__(self, *_):
        with suppress(ProcessLookupError):
            self._process.kill()
        await self._process.wait()

    async def listening(self, transport="udp"):
        """Wait until the kernel lists the last of its sockets."""
        address = int.from_bytes(socket.inet_aton(self._hosts[-1]), sys.byteorder)
        entry, table = f": {address:08X}:{self._port:04X} ", Path("/proc/net", transport)
        await until(lambda: self._process.returncode is not None or entry in table.read_text())
        assert self._process.returncode is None, self.complaints()

    async def finished(self):
        """Its exit status: 0 if every call succeeded."""
        return await asyncio.wait_for(self._process.wait(), self._timeout_s + 10)

    async def succeeded(self):
        assert await self.finished() == 0, self.complaints()

    def logged(self, word):
        """What follows `word` on each line that a `<log>` action began with it."""
        lines = (line.partition(" ") for line in self._file("log").read_text().splitlines())
        return [rest for first, _, rest in lines if first == word]

    def count(self, name):
        """A total of its statistics: "SuccessfulCall", "FailedCall", "Retransmissions"..."""
        *_, last = csv.DictReader(self._file("stat").read_text().splitlines(), delimiter=";")
        return int(last[f"{name}(C)"])

    def complaints(self):
        errors, output = (self._file(s).read_text(errors="replace") for s in ("errors", "out"))
        return f"SIPp's {self.name}:\n{errors[:3000] or output[-3000:]}"

    def _file(self, suffix):
        return self.folder / f"{self.name}.{suffix}"
