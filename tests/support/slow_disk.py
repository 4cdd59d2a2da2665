"""The real nats-server on a disk whose every sync takes long, as an SD card's does."""

import shlex

from reprise.ops.server import nats_server

SYNC_MS = 100


def slow_server(folder, strace, sync_ms=SYNC_MS):
    """A program for REPRISE_NATS_SERVER. strace holds back each sync, and lists it in `syncs`."""
    command = [
        *(strace, "--daemonize", "--follow-forks", "--seccomp-bpf", "--quiet=all", "--signal=none"),
        *(f"--output={folder / 'syncs'}", "--decode-fds=path", "--trace=fsync,fdatasync"),
        f"--inject=fsync,fdatasync:delay_exit={sync_ms}ms",
        nats_server.find_program(),
    ]
    (program := folder / "slow-nats-server").write_text(
        f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n'
    )
    program.chmod(0o700)
    return str(program)
