"""How far behind the reader of a UDP socket is. Only Linux tells."""

import fcntl
import socket
import struct
import time

from reprise_contracts.time import Millis

_MEMORY, _ARRIVAL = 55, 0x8906  # SO_MEMINFO and SIOCGSTAMP
_TIME = struct.Struct("@ll")
FULL: Millis = 60_000  # in place of the time, when the buffer is nearly full


def waited(sock: socket.socket) -> Millis:
    """Since the last datagram that was read came in. 0 if no other waits behind it."""
    try:
        queued, room = struct.unpack("=II", sock.getsockopt(socket.SOL_SOCKET, _MEMORY, 8))
        if not queued:
            return 0
        if queued > room * 0.6:  # soon the kernel would drop what comes, emergency calls too
            return FULL
        seconds, micros = _TIME.unpack(fcntl.ioctl(sock.fileno(), _ARRIVAL, bytes(_TIME.size)))
    except OSError:
        return 0
    return int(1000 * (time.time() - seconds) - micros / 1000)
