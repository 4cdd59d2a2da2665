"""What the contracts hold and who uses it, found in the source so that nothing is forgotten."""

import ast
import pkgutil
import re
from collections import defaultdict
from functools import cache
from importlib import import_module
from inspect import ismodule
from pathlib import Path

from msgspec import Struct

import reprise_contracts
from reprise.cli import run
from reprise.runtime.engine import Function
from reprise_contracts.bus.question import Question
from reprise_contracts.log.aggregate import Aggregate

ROOT = Path(__file__).resolve().parents[2]
CONTRACTS, SERVICES = ROOT / "contracts", ROOT / "services"


def tag_of(kind):
    return kind.__struct_config__.tag


@cache
def _definitions():
    modules = pkgutil.walk_packages(reprise_contracts.__path__, "reprise_contracts.")
    values = (value for each in modules for value in vars(import_module(each.name)).values())
    return list({id(value): value for value in values}.values())


@cache
def versioned():
    """Each event, state, question and answer, by its tag."""
    found = {}
    for kind in _definitions():
        is_struct = isinstance(kind, type) and issubclass(kind, Struct)
        if is_struct and re.search(r"\.v\d+$", str(tag := tag_of(kind))):
            assert tag not in found, f"{kind} and {found[tag]} share the tag {tag}"
            found[tag] = kind
    return dict(sorted(found.items()))


def questions():
    return [kind for kind in versioned().values() if issubclass(kind, Question)]


def aggregates():
    found = (each for each in _definitions() if isinstance(each, Aggregate))
    return sorted(found, key=lambda aggregate: aggregate.kind)


def service_class(name):
    return pkgutil.resolve_name(run.SERVICES[name])


def is_function(name):
    return issubclass(service_class(name), Function)


def _sources(folder, holding):
    for path in sorted(folder.rglob("*.py")):
        if re.search(holding, text := path.read_text(encoding="utf-8")):
            yield path.relative_to(folder).with_suffix("").parts, ast.parse(text)


def _called(node):
    return isinstance(node, ast.Call) and getattr(node.func, "attr", getattr(node.func, "id", ""))


@cache
def seals():
    """The type that is sealed for each purpose."""
    found = {}
    for folder in CONTRACTS, SERVICES:
        for parts, tree in _sources(folder, r'\.seal\(\s*"|\bSeal\([^()]*"'):
            for node in ast.walk(tree):
                match node:
                    case ast.Call(args=[*_, ast.Constant(str(purpose)), kind]):
                        if _called(node) in ("seal", "Seal"):
                            names = vars(import_module(".".join(parts)))
                            found[purpose] = eval(ast.unparse(kind), dict(names))
    return dict(sorted(found.items()))


def parties(role, thing):
    """Those who do so with a question or an aggregate: make, answer, answer by name, write, use."""
    return sorted(_roles()[role, id(thing)])


@cache
def _roles():
    roles = defaultdict(set)
    for parts, tree in _sources(SERVICES, r"from reprise_contracts\.(bus|log)"):
        if parts[1] == "runtime":  # what it names itself, it does for the command or the console
            parts = "reprise", "operator"
        party = parts[2] if (SERVICES.joinpath(*parts[:3]) / "service.py").exists() else parts[1]
        party = "operator" if party == "cli" else party
        imported = {
            alias.asname or alias.name: getattr(import_module(node.module), alias.name, None)
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("reprise_con")
            for alias in node.names
        }
        for role, node in _uses(tree):
            match node:
                case ast.Name(name) if name in imported:
                    roles[role, id(imported[name])].add(party)
                case ast.Attribute(ast.Name(name), member) if ismodule(imported.get(name)):
                    roles[role, id(getattr(imported[name], member, None))].add(party)
    return roles


def _uses(tree):
    for node in ast.walk(tree):
        yield "use", node
        if isinstance(node, ast.Call):
            yield "make", node.func
            if _called(node) in ("commit", "Append") and node.args:
                yield "write", node.args[0]
            elif _called(node) == "partial" and getattr(node.args[0], "attr", "") == "commit":
                yield "write", node.args[1]
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            if node.name == "answers":
                yield from (("answer", each) for each in ast.walk(node))
            elif node.name in ("start", "serve", "_serve"):
                for call in (each for each in ast.walk(node) if _called(each) == "serve"):
                    if call.args:
                        role = "answer by name" if call.keywords or call.args[2:] else "answer"
                        yield from ((role, each) for each in ast.walk(node))
