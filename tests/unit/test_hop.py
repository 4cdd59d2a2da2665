"""The hop is a function's only door, and what a function leaves with a watch comes back whole."""

import ast
import re
from pathlib import Path

import pytest

import reprise
from reprise_contracts.bus.continuation import Continuation

BESIDE_THE_HOP = re.compile(
    r"(?<![\w.])(now|steady|entropy|random_hex)\(|self\.(_?runtime\.|_)?settings\b"
    r"|runtime\.(beside|originate)\("
)


def test_code_that_has_a_hop_takes_time_entropy_settings_and_effects_from_it():
    root = Path(reprise.__file__).parent
    deciding = [
        (path.name, ast.unparse(node))
        for folder in ("core", "apps", "emergency", "ims")
        for path in (root / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
        and "hop" in [each.arg for each in node.args.args]
    ]
    assert len(deciding) > 50
    assert [
        (name, found[0]) for name, code in deciding if (found := BESIDE_THE_HOP.search(code))
    ] == []


class Attempt(Continuation, frozen=True):
    tries: int
    key: str


class Rest(Continuation, frozen=True):
    number: str
    names: tuple[str, ...]


@pytest.mark.parametrize(
    "left", [Attempt(3, "a / b"), Attempt(0, ""), Rest("", ("x", "y")), Rest("+1", ())]
)
def test_a_continuation_comes_back_as_it_was_left(left):
    assert type(left).read(str(left)) == left


def test_a_space_that_would_shift_the_fields_is_refused():
    with pytest.raises(ValueError, match="only the last field"):
        str(Rest("a b", ()))
