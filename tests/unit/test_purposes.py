"""Each service is given the keys that its code uses, and no others."""

import ast
import stat
from pathlib import Path

import pytest

from reprise.cli.key_shares import share
from reprise.cli.options import UsageError
from reprise.ops.datadir import read_key_file
from reprise.runtime import purposes
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.catalogue import SERVICES
from reprise_contracts.keyring import FINGERPRINT, KeyRing

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "services/reprise"
MASTER = KeyRing([bytes(range(32))])
SHARED = [
    ROOT / "contracts/reprise_contracts",
    SOURCE / "ims",
    SOURCE / "media",
    SOURCE / "runtime",
]
# The command derives this for an edge, before the service is made.
BY_THE_COMMAND = {"edge": {"socket store"}}
DIRECT = ("seal(", "Seal(", "derive(", '.keys("')


def sources(folder, holding):
    texts = (path.read_text("utf-8") for path in folder.rglob("*.py"))
    return [ast.parse(text) for text in texts if any(word in text for word in holding)]


def purposes_in(tree, through):
    """Those that it names, and those of the shared classes and functions that it calls."""
    found = set()
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        match call.func:
            case ast.Name(name):
                names = [name]
            case ast.Attribute(value, name):
                names = [getattr(value, "id", ""), name]
            case _:
                continue
        match name, call.args:
            case "seal" | "keys", [ast.Constant(str(purpose)), *_]:
                found.add(purpose)
            case "Seal" | "derive", [_, ast.Constant(str(purpose)), *_]:
                found.add(purpose)
        found = found.union(*(through.get(each, ()) for each in names))
    return found - {FINGERPRINT}


def shared_definitions(holding, through):
    trees = (tree for folder in SHARED for tree in sources(folder, holding))
    nodes = (node for tree in trees for node in tree.body if hasattr(node, "name"))
    return {node.name: found for node in nodes if (found := purposes_in(node, through))}


def test_the_table_has_just_the_purposes_that_each_services_code_uses():
    known, words = {}, DIRECT
    while (further := shared_definitions(words, known)) != known:
        known = further
        words = [*DIRECT, *(f"{name}{sign}" for name in known for sign in "(.")]
    used = {}
    for service, target in SERVICES.items():
        folder = SOURCE.joinpath(*target.partition(":")[0].split(".")[1:-1])
        found = (purposes_in(tree, known) for tree in sources(folder, words))
        used[service] = BY_THE_COMMAND.get(service, set()).union(*found)
    assert {service: set(some) for service, some in purposes.NEEDS.items()} == used
    assert [service for service in used if "credentials" in used[service]] == ["hss"]


def test_a_share_of_other_services_is_refused_with_the_remedy():
    with pytest.raises(OperatorError, match=r"'credentials'.*`reprise keys share pcscf hss`"):
        purposes.share(purposes.share(MASTER, ["edge"]), ["pcscf", "hss"])


@pytest.fixture
def master(tmp_path):
    (path := tmp_path / "master.key").write_text(MASTER.text())
    return path


def test_shares_are_written_for_all_services_and_kept_private(master, tmp_path):
    share(into=tmp_path / "shares", key_file=master)
    files = {path.name: path for path in (tmp_path / "shares").iterdir()}
    assert files.keys() == {f"{service}.key" for service in SERVICES}
    for name, path in files.items():
        ring = read_key_file(path)
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert not ring.masters and ring.fingerprints == MASTER.fingerprints
        assert ring.purposes.keys() == {FINGERPRINT, *purposes.NEEDS[name.removesuffix(".key")]}


def test_a_share_never_takes_the_place_of_a_master_key(master):
    with pytest.raises(OperatorError, match="holds a master key"):
        share("edge", out=master, key_file=master)
    assert master.read_text() == MASTER.text()


@pytest.mark.parametrize("services", [(), ("edge", "egde")])
def test_a_share_needs_the_names_of_services(master, services):
    with pytest.raises(UsageError, match="edge, pcscf"):
        share(*services, key_file=master)
