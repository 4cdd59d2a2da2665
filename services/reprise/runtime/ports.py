"""Finding free ports, and telling the operator about those that are not."""

import errno
import secrets
import socket
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import endpoint

LOOPBACK = "127.0.0.1"
# Both these and their markers lie below the ports that the system gives to outgoing connections.
CLAIMABLE = range(20000, 26000)
TRANSPORTS = {"UDP": socket.SOCK_DGRAM, "TCP": socket.SOCK_STREAM}
REMEDIES = {
    errno.EADDRINUSE: "the port is in use; stop the program that has it, or choose another port",
    errno.EADDRNOTAVAIL: "this machine has no such address; choose one that it has",
    errno.EACCES: "ports below 1024 need privileges; choose a higher one",
}


@contextmanager
def claim_port(preferred: int | None = None) -> Iterator[int]:
    """A loopback port, free for UDP and TCP, that no other claim gets while this one lasts.

    The port itself is left for another process to bind, and to bind again after a restart. What
    is held is a marker: a second port, at a fixed distance from the first.
    """
    candidates = [preferred] if preferred else []
    candidates += [secrets.choice(CLAIMABLE) for _ in range(200)]
    for port in candidates:
        with ExitStack() as held:
            try:
                held.enter_context(_bound(LOOPBACK, port + len(CLAIMABLE), socket.SOCK_DGRAM))
                require_free([f"{LOOPBACK}:{port}"], "a claim")
            except (OSError, OperatorError):
                continue
            yield port
            return
    raise OperatorError(f"found no free port from {CLAIMABLE[0]} to {CLAIMABLE[-1]} on {LOOPBACK}")


def require_free(addresses: Iterable[str], purpose: str) -> None:
    """Refuse unless all these addresses could be listened on at once, by UDP and by TCP."""
    with ExitStack() as held:
        for address in addresses:
            for transport, kind in TRANSPORTS.items():
                try:
                    held.enter_context(_bound(*endpoint(address), kind))
                except OSError as error:
                    remedy = REMEDIES.get(error.errno or 0, error.strerror)
                    raise OperatorError(
                        f"cannot listen on {address} ({transport}) for {purpose}: {remedy}"
                    ) from None


@contextmanager
def _bound(host: str, port: int, kind: socket.SocketKind) -> Iterator[None]:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind) as probe:
        if probe.family == socket.AF_INET6:
            probe.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_STREAM:  # the last run's closing connections are no obstacle
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind((host, port))
        yield
