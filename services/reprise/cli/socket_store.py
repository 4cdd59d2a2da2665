"""The supervisor holds each edge's sockets for its successor, and kills one that is frozen."""

import asyncio
import os
import signal
import socket
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from reprise.runtime.base.keeping import MOST_FILES, Verb, pid_of_our_own, receive, send
from reprise.runtime.base.sockets import allow_files

_TICK_S = 0.1
_IF_BUSY = 5  # times as long is given to a process that is running, or waiting for a core


@dataclass
class _Holding:
    files: dict[str, int] = field(default_factory=dict)
    line: socket.socket | None = None  # to the edge's process
    pid: int = 0
    whole: bool = False  # that process has given all that it has
    silent_ticks: int = 0


class SocketStore:
    def __init__(self, address: str, silence_s: float, tell: Callable[[str], None]) -> None:
        self._silence_s, self._tell = silence_s, tell
        self._holdings: dict[str, _Holding] = defaultdict(_Holding)
        self._loop = asyncio.get_running_loop()
        allow_files(1 << 20)
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(address)
        self._listener.listen()
        self._loop.add_reader(self._listener.fileno(), self._accept)
        self._ticking = self._loop.call_later(_TICK_S, self._tick)

    def holds_all_of(self, edge: str) -> bool:
        return self._holdings[edge].whole

    @property
    def holds_an_edge(self) -> bool:
        return any(holding.whole for holding in self._holdings.values())

    def close(self) -> None:
        """The edges then know that no successor comes."""
        self._ticking.cancel()
        self._loop.remove_reader(self._listener.fileno())
        self._listener.close()
        for holding in self._holdings.values():
            self._hang_up(holding)
            _close_files(holding)

    def _accept(self) -> None:
        line, _ = self._listener.accept()
        with suppress(OSError, ValueError, msgspec.DecodeError):
            line.settimeout(2)
            if pid := pid_of_our_own(line):
                verb, (edge,), _ = receive(line)
                if self._welcome(self._holdings[edge], line, verb):
                    self._holdings[edge].pid = pid
                    return
        line.close()

    def _welcome(self, holding: _Holding, line: socket.socket, verb: Verb) -> bool:
        self._read(holding)  # the last words of its predecessor
        if holding.line:
            return False
        if verb is Verb.CONTINUE:
            _close_files(holding)
        else:
            names, files = list(holding.files), list(holding.files.values())
            for at in range(0, len(names), MOST_FILES):
                send(line, Verb.KEEP, names[at : at + MOST_FILES], files[at : at + MOST_FILES])
            send(line, Verb.END)
        line.setblocking(False)
        holding.line, holding.whole, holding.silent_ticks = line, False, 0
        self._loop.add_reader(line.fileno(), self._read, holding)
        return True

    def _read(self, holding: _Holding) -> None:
        while holding.line:
            try:
                verb, names, files = receive(holding.line)
            except BlockingIOError:
                return
            except OSError:
                self._hang_up(holding)
                return
            holding.silent_ticks, holding.whole = 0, holding.whole or verb is Verb.BEAT
            for name in names:
                if name in holding.files:
                    os.close(holding.files.pop(name))
            holding.files.update(zip(names, files, strict=False))

    def _hang_up(self, holding: _Holding) -> None:
        if holding.line:
            self._loop.remove_reader(holding.line.fileno())
            holding.line.close()
            holding.line = None

    def _tick(self) -> None:
        """Silence is counted in our own ticks, so a machine that was paused kills nobody."""
        self._ticking = self._loop.call_later(_TICK_S, self._tick)
        for edge, holding in self._holdings.items():
            holding.silent_ticks += 1
            silent_s = holding.silent_ticks * _TICK_S
            if not holding.line or silent_s < self._silence_s:
                continue
            if silent_s >= _IF_BUSY * self._silence_s or not _is_busy(holding.pid):
                self._tell(f"{edge} has been silent for {silent_s:.1f} s, and is killed")
                holding.silent_ticks = 0
                with suppress(ProcessLookupError):
                    os.kill(holding.pid, signal.SIGKILL)


def _close_files(holding: _Holding) -> None:
    while holding.files:
        os.close(holding.files.popitem()[1])


def _is_busy(pid: int) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[0] == b"R"
    return False
