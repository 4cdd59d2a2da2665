"""Child processes that say when they are ready, and that do not outlive their parent."""

import asyncio
import ctypes
import os
import signal
import sys
from asyncio.subprocess import DEVNULL, PIPE
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Protocol

from msgspec import Struct

from reprise.ops.datadir import DataDir

PR_SET_PDEATHSIG, PR_SET_NAME = 1, 15
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: 0


class Process(Protocol):
    """What asyncio's subprocesses and our forks have in common."""

    @property
    def pid(self) -> int: ...
    @property
    def returncode(self) -> int | None: ...
    @property
    def stdout(self) -> asyncio.StreamReader | None: ...
    async def wait(self) -> int: ...


class Program(Struct, frozen=True):
    """A process of the network, and how to start it."""

    services: tuple[str, ...]
    name: str | None
    command: tuple[str, ...]
    hint: str = ""  # where to read why it stopped, if that is not the standard error stream
    forked: bool = False  # then `command` holds the arguments of `reprise`
    slot: str = "0"  # tells it from the other workers of its services
    workers: int = 1  # how many of them there should be
    before_restart: Callable[[], Awaitable[None]] | None = None

    @property
    def label(self) -> str:
        return self.name or "+".join(self.services)


def service_program(
    data: DataDir, *services: str, name: str | None = None, slot: str = "0", workers: int = 1
) -> Program:
    naming = ("--name", name) if name else ()
    command = ("run", *services, *naming, "--data", str(data.path))
    return Program(services, name, command, forked=True, slot=slot, workers=workers)


def child_environment() -> dict[str, str]:
    """Ours, less the variables that would point a child at another network."""
    return {k: v for k, v in os.environ.items() if k not in ("REPRISE_DATA", "REPRISE_NATS")}


async def spawn(
    command: Sequence[str],
    *,
    stderr: IO[bytes] | int | None = None,
    inherit: Sequence[int] = (),
) -> asyncio.subprocess.Process:
    """Start a child in a session of its own, so that a terminal's Ctrl-C reaches only us."""
    return await asyncio.create_subprocess_exec(
        *command,
        stdin=DEVNULL,
        stdout=PIPE,
        stderr=stderr,
        env=child_environment(),
        pass_fds=inherit,
        start_new_session=True,
        preexec_fn=partial(die_with, os.getpid()),
    )


async def relay_output(process: Process, ready: asyncio.Event, sink: IO[bytes]) -> None:
    """Copy what a child prints until it ends, and note its line `ready`."""
    assert process.stdout
    async for line in process.stdout:
        if line == b"ready\n":
            ready.set()
        else:
            with suppress(OSError):
                sink.write(line)
                sink.flush()


def send_signal(process: Process, number: signal.Signals) -> None:
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.kill(process.pid, number)


async def end(process: Process, grace_s: float) -> None:
    """Ask a child to stop, even a frozen one, and kill it if it has not after `grace_s`."""
    send_signal(process, signal.SIGTERM)
    send_signal(process, signal.SIGCONT)
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(process.wait(), grace_s)
    finally:
        send_signal(process, signal.SIGKILL)
    await process.wait()


def describe_exit(returncode: int) -> str:
    return f"signal {-returncode}" if returncode < 0 else f"exit status {returncode}"


def die_with(parent: int) -> None:
    """Have Linux kill this process if its parent dies without a word."""
    _prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))  # which ends a frozen one too
    if os.getppid() != parent:
        os._exit(1)


def set_title(title: str) -> None:
    """Name this process for `top` and `ps -e`. Linux keeps 15 characters."""
    _prctl(PR_SET_NAME, title.encode())
