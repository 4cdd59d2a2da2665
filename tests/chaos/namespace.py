"""A network namespace of the run's own, and cutting a process off inside it."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

_LEFT = "REPRISE_CHAOS_LEFT"  # this process's id, and the namespace that it came from
_TABLE = "inet reprise_chaos"


def tool(name):
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))


def _run(name, *args, given=None):
    command = [tool(name), *args]
    return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout


def _here():
    return os.readlink("/proc/self/ns/net")


def is_ours():
    pid, _, left = os.environ.get(_LEFT, "").partition(" ")
    return pid == str(os.getpid()) and left != _here()


def enter():
    """Start this program again in a new namespace. Gives None there, or why there can be none."""
    if is_ours():
        _run("ip", "link", "set", "lo", "up")
        return None
    if missing := [name for name in ("unshare", "ip", "ss", "nft") if not tool(name)]:
        return f"needs {' and '.join(missing)} on PATH"
    flags = "-n" if os.geteuid() == 0 else "-rn"
    try:
        _run("unshare", flags, tool("nft"), "add", "table", *_TABLE.split())
    except subprocess.CalledProcessError as error:
        return f"needs nftables in a network namespace: {error.stderr.strip()}"
    environment = os.environ | {_LEFT: f"{os.getpid()} {_here()}"}
    command = ["unshare", flags, sys.executable, *sys.orig_argv[1:]]
    return os.execve(tool("unshare"), command, environment)


@contextmanager
def cut_off(pid, own_ports, route_ports):
    """Silently drop every TCP packet to or from a NATS node.

    All nodes have one address, so those that it dials out are known only by their ports. No node
    can open a route meanwhile; the other two keep the ones that they have.
    """
    assert is_ours(), "firewall rules are for the run's own namespace alone"
    _run(
        "nft",
        "-f-",
        given=f"""table {_TABLE} {{
            chain cut {{
                type filter hook input priority 0
                tcp dport {_set(own_ports)} drop
                tcp sport {_set(own_ports)} drop
                tcp dport {_set(route_ports)} tcp flags & (syn | ack) == syn drop
            }}
        }}
        """,
    )
    try:
        lines = _run("ss", "-Htnp", "state", "established").splitlines()
        ends = [line.split()[2:4] for line in lines if f"pid={pid}," in line]
        ports = [[end.rpartition(":")[2] for end in pair] for pair in ends]
        if pairs := [f"{a} . {b}" for pair in ports for a, b in (pair, pair[::-1])]:
            rule = f"add rule {_TABLE} cut tcp sport . tcp dport {_set(pairs)} drop\n"
            _run("nft", "-f-", given=rule)
        yield
    finally:
        _run("nft", "delete", "table", *_TABLE.split())


def _set(items):
    return "{ " + ", ".join(map(str, items)) + " }"
