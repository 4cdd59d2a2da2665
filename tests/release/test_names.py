"""A program that was written against a release finds each of its names, and can call it alike."""

import inspect
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

RELEASES = sorted((Path(__file__).parent / "stored").glob("*/names.txt"))


def fault_in(line):
    module, name, *parameters = line.split()
    try:
        found = reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError) as error:
        return str(error)
    if parameters == ["..."] or not (inspect.isfunction(found) or inspect.ismethod(found)):
        return ""
    now = inspect.signature(found)
    now = now.replace(parameters=[p for p in now.parameters.values() if p.name != "self"])
    by_place = parameters[: parameters.index("*")] if "*" in parameters else parameters
    if [each.rstrip("?") for each in by_place] != list(now.parameters)[: len(by_place)]:
        return f"it takes {now}"
    try:
        for given in (parameters, [each for each in parameters if not each.endswith("?")]):
            places = [each for each in given if each in by_place]
            now.bind(*places, **{e.rstrip("?"): e for e in given if e not in (*places, "*")})
    except TypeError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_every_name_is_still_there(release):
    lines = release.read_text().splitlines()
    assert len(lines) > 1000
    assert [f"{line}: {fault}" for line in lines if (fault := fault_in(line))] == []


def test_an_old_path_gives_the_same_module_however_it_is_imported():
    program = (
        "import reprise.runtime.clock, reprise.runtime.sheet.rows as rows\n"
        "from reprise.runtime import wire\n"
        "from reprise.runtime.base import clock\n"
        "from reprise.runtime.bus.wire import Wire\n"
        "from reprise.ops.sheet import Sheet\n"
        "assert (reprise.runtime.clock, wire.Wire, rows.Sheet) == (clock, Wire, Sheet)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
