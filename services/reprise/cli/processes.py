"""Child processes that say when they are ready, and that do not outlive their parent."""

import asyncio
import ctypes
import os
import signal
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO

import msgspec
from msgspec import Struct

from reprise.runtime.datadir import DataDir, ProcessRecord

REPRISE = (sys.executable, "-P", "-m", "reprise")  # -P: import nothing from the current folder
PR_SET_PDEATHSIG = 1


class Program(Struct, frozen=True):
    """A process of the network, and how to start it."""

    services: tuple[str, ...]
    name: str | None
    command: tuple[str, ...]
    hint: str = ""  # where to read why it stopped, if that is not the standard error stream

    @property
    def label(self) -> str:
        return self.name or "+".join(self.services)


def service_program(data: DataDir, *services: str, name: str | None = None) -> Program:
    naming = ("--name", name) if name else ()
    return Program(services, name, (*REPRISE, "run", *services, *naming, "--data", str(data.path)))


def child_environment() -> dict[str, str]:
    """Ours, less the variables that would point a child at another network."""
    return {k: v for k, v in os.environ.items() if k not in ("REPRISE_DATA", "REPRISE_NATS")}


async def spawn(
    command: Sequence[str],
    *,
    stderr: IO[bytes] | int | None = None,
    inherit: Sequence[int] = (),
) -> Process:
    """Start a child in a session of its own, so that a terminal's Ctrl-C reaches only us."""
    return await asyncio.create_subprocess_exec(
        *command,
        stdin=DEVNULL,
        stdout=PIPE,
        stderr=stderr,
        env=child_environment(),
        pass_fds=inherit,
        start_new_session=True,
        preexec_fn=_dying_with_parent(),
    )


async def spawn_recorded(
    program: Program, data: DataDir, *, copy: int = 0, stderr: IO[bytes] | None = None
) -> Process:
    """Start a child, and record it in place of the last process that was this copy of it."""
    with data.recording(f"{'+'.join(program.services)}.{program.label}.{copy}") as file:
        process = await spawn(program.command, stderr=stderr, inherit=[file.fileno()])
        file.write(msgspec.json.encode(ProcessRecord(program.services, program.name, process.pid)))
    return process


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


def _dying_with_parent() -> Callable[[], None] | None:
    """What a child does before it starts, so that Linux kills it if we die without a word."""
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def arrange() -> None:
        prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))  # which ends a frozen one too
        if os.getppid() != parent:
            os._exit(1)

    return arrange
