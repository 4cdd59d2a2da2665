"""The supervisor, with shell scripts for processes, so that they can misbehave on demand."""

import os
import signal

import pytest

from reprise.cli.forker import Forker
from reprise.cli.processes import Program
from reprise.cli.scratch import until
from reprise.cli.supervisor import Supervisor
from reprise.ops.datadir import DataDir
from reprise.runtime.base.errors import OperatorError

SERVE = "echo ready; while :; do sleep 0.02; done"


def script(name, text):
    return Program(("script",), name, ("sh", "-c", text))


@pytest.fixture
def data(tmp_path):
    return DataDir(tmp_path)


async def test_stages_stop_last_first_even_when_frozen(data, capfd):
    supervisor = Supervisor(data, Forker(), restart=True)
    for name in ("bus", "function", "edge"):
        stage = supervisor.launch([script(name, f"trap 'echo {name} >&2; exit' TERM; {SERVE}")])
        await supervisor.wait(stage[0].ready.wait(), name, 30)
    supervisor.signal_all(signal.SIGSTOP)
    await supervisor.stop()
    assert capfd.readouterr().err.split() == ["edge", "function", "bus"]


async def test_a_process_that_will_not_stop_is_killed(data):
    supervisor = Supervisor(data, Forker(), restart=True, grace_s=0.1)
    (child,) = supervisor.launch([script("deaf", f"trap '' TERM; {SERVE}")])
    await supervisor.until_ready([child], 30)
    await supervisor.stop()
    assert child.process.returncode == -signal.SIGKILL


async def test_a_death_during_the_start_fails_it(data):
    supervisor = Supervisor(data, Forker(), restart=True)
    children = supervisor.launch([script("slow", "exec sleep 60"), script("broken", "exit 3")])
    with pytest.raises(OperatorError, match=r"broken could not start \(exit status 3\)"):
        await supervisor.until_ready(children, 30)
    await supervisor.stop()
    assert not any(record.alive for record in data.processes())


async def test_a_crash_loop_is_slowed_down(data, capfd):
    supervisor = Supervisor(data, Forker(), restart=True)
    mark = data.path / "has-run"
    (child,) = supervisor.launch([script("frail", f"[ -e {mark} ] && exit 1; : >{mark}; {SERVE}")])
    await supervisor.until_ready([child], 30)
    os.kill(child.process.pid, signal.SIGKILL)
    told = []
    await until(lambda: told.extend(capfd.readouterr().err.splitlines()) or len(told) >= 5)
    await supervisor.stop()
    assert "frail stopped" in told[0] and told[0].endswith("restarting it")
    assert told[-1] == "reprise: frail stopped (exit status 1); restarting it in 0.5 s"
