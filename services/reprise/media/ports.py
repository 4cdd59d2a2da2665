"""UDP ports for RTP: an even one, and the next for its RTCP (RFC 3550 §11)."""

import asyncio
import errno
import socket
from collections.abc import Callable, Iterator
from typing import TypeAlias

from reprise.runtime.base.machine import entropy, machine

Address: TypeAlias = tuple[str, int]
Receiver: TypeAlias = Callable[[bytes, Address], None]

_LARGEST = 4096  # octets: more than 200 ms of any of our codecs
_TRIES = 32  # for a pair of the system's ports


class NoPortsError(OSError):
    """Every pair is in use, by us or by another program."""


class Port:
    """One socket. Raises OSError if it cannot be bound."""

    def __init__(self, host: str, number: int) -> None:
        self._loop = asyncio.get_running_loop()
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._socket = machine().new_socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.bind((host, number))
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self.number: int = self._socket.getsockname()[1]

    def listen(self, receiver: Receiver) -> None:
        def read() -> None:
            try:
                data, sender = self._socket.recvfrom(_LARGEST)
            except OSError:
                return
            receiver(data, sender[:2])

        self._loop.add_reader(self._socket.fileno(), read)

    def send(self, data: bytes, to: Address) -> bool:
        try:
            self._socket.sendto(data, to)
        except OSError:  # no route, or a full buffer: a lost packet like any other
            return False
        return True

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.remove_reader(self._socket.fileno())
            self._socket.close()


class Ports:
    """Pairs from `first` to `last`, or else of the system's choice.

    A range is used in rotation, so that a call's last packets do not reach the next call. Only the
    kernel knows which are taken, so several processes can share one range.
    """

    def __init__(self, host: str, first: int = 0, last: int = 0) -> None:
        self.host = host
        self._name = f"from {first} to {last}" if first or last else "of the system"
        self._evens = range(first + first % 2, last, 2)
        if (first or last) and not (self._evens and first > 0 and last < 2**16):
            raise ValueError(f"the ports {self._name} must hold an even port and the next")
        self._at = entropy().randrange(len(self._evens) or 1)

    def take(self) -> tuple[Port, Port]:
        """For RTP and for RTCP, until each is closed. Raises NoPortsError, or another OSError."""
        for number in self._candidates():
            one = None
            try:
                one = Port(self.host, number)
                other = Port(self.host, one.number ^ 1)
            except OSError as error:
                if one:
                    one.close()
                if error.errno != errno.EADDRINUSE:
                    raise
            else:
                return (other, one) if one.number % 2 else (one, other)
        raise NoPortsError(f"no pair of UDP ports {self._name} is free on {self.host}")

    def _candidates(self) -> Iterator[int]:
        if not self._evens:
            yield from [0] * _TRIES
        for _ in self._evens:
            self._at = (self._at + 1) % len(self._evens)
            yield self._evens[self._at]
