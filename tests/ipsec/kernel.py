"""Network namespaces, and the kernel's IPsec tables as `ip xfrm` shows them."""

import ctypes
import os
import re
import time
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE, STDOUT, Popen

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_HERE = "/proc/thread-self/ns/net"


def _checked(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def unshare(flags):
    _checked(_libc.unshare(flags))


class Namespace:
    """A new one, which this process enters. It has no name, and so ends with its last user."""

    def __init__(self):
        unshare(CLONE_NEWNET)
        self._file = os.open(_HERE, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._file}"
        self._ip = None

    @contextmanager
    def entered(self):
        before = os.open(_HERE, os.O_RDONLY)
        _checked(_libc.setns(self._file, CLONE_NEWNET))
        try:
            yield
        finally:
            _checked(_libc.setns(before, CLONE_NEWNET))
            os.close(before)

    def ip(self, *commands):
        """Run these `ip` commands here, and give what they print.

        One process serves until a command fails, since under emulation it is slow to start.
        """
        if self._ip is None:
            with self.entered():
                batch = ["stdbuf", "-oL", "ip", "-stats", "-batch", "-"]
                self._ip = Popen(batch, stdin=PIPE, stdout=PIPE, stderr=STDOUT, text=True)
        self._ip.stdin.write("\n".join([*commands, "xfrm state count\n"]))
        self._ip.stdin.flush()
        printed = ""
        for line in self._ip.stdout:
            if "SAD count" in line:
                return printed
            printed += line
        self._ip.wait()
        self._ip = None
        raise RuntimeError(f"ip: {printed}")

    def state(self, source, destination, spi):
        """An association, or None if there is no such."""
        try:
            text = self.ip(f"xfrm state get src {source} dst {destination} proto esp spi {spi}")
        except RuntimeError as error:
            if "No such process" in str(error):
                return None
            raise
        added = time.strptime(re.search(r"\sadd (\S+ \S+) use", text)[1], "%Y-%m-%d %H:%M:%S")
        life = int(re.search(r"expire add: .* hard (\d+)", text)[1])
        return {
            "integrity": re.search(r"(?:auth-trunc|aead) (\S+)", text)[1],
            "encryption": re.search(r"(?:enc|aead) (\S+)", text)[1],
            "packets": int(re.search(r"current:\s+\d+\(bytes\), (\d+)", text)[1]),
            "seconds_left": time.mktime(added) + life - time.time(),
        }

    def refusals(self):
        """How many packets that came in the kernel has dropped for the sake of IPsec."""
        with self.entered():
            lines = Path("/proc/thread-self/net/xfrm_stat").read_text().splitlines()
        return sum(int(line.split()[1]) for line in lines if line.startswith("XfrmIn"))
