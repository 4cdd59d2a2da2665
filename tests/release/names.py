"""What a release has offered to Python programs, read from its source.

python -m tests.release.names COMMIT > tests/release/stored/VERSION/names.txt

A line is a module, a name in it, and for a function its parameters: `?` marks one with a default.
Of an entry in `__all__`, only the name is known, and `...` stands for its parameters.
"""

import ast
import subprocess
import sys

_WHOLLY = ("reprise_contracts", "reprise.runtime", "reprise.endpoints")


def _git(*arguments):
    return subprocess.run(["git", *arguments], check=True, capture_output=True, text=True).stdout


def _parameters(function):
    given = function.args
    by_place = [*given.posonlyargs, *given.args]
    optional = [None] * (len(by_place) - len(given.defaults)) + given.defaults
    pairs = [*zip(by_place, optional, strict=True)]
    pairs += [(ast.arg("*"), None)] * bool(given.kwonlyargs)
    pairs += zip(given.kwonlyargs, given.kw_defaults, strict=True)
    return [
        each.arg + "?" * bool(default) for each, default in pairs if each.arg not in ("self", "cls")
    ]


def _defined(body, prefix=""):
    for node in body:
        match node:
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name):
                if not name.startswith("_") or name == "__init__":
                    yield " ".join([prefix + name, *_parameters(node)])
            case ast.ClassDef(name) if not name.startswith("_"):
                yield prefix + name
                yield from _defined(node.body, f"{prefix}{name}.")
            case ast.Assign([ast.Name("__all__")], value):
                yield from (f"{name} ..." for name in ast.literal_eval(value))
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target) if not prefix:
                names = (each.id for each in ast.walk(target) if isinstance(each, ast.Name))
                yield from (n for n in names if n[0] != "_" and len(n) > 1 and n != "logger")


def offered(commit):
    for path in _git("ls-tree", "-r", "--name-only", commit, "contracts", "services").split():
        module = path.partition("/")[2].removesuffix(".py").replace("/", ".")
        if path.endswith(".py") and "__main__" not in path:
            body = ast.parse(_git("show", f"{commit}:{path}")).body
            if not module.startswith(_WHOLLY):
                body = [n for n in body if isinstance(n, ast.Assign) and "__all__" in ast.dump(n)]
            yield from (f"{module.removesuffix('.__init__')} {each}" for each in _defined(body))


if __name__ == "__main__":
    print(*dict.fromkeys(offered(sys.argv[1])), sep="\n")
