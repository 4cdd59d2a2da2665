"""The frozen samples in contracts/golden: making those that are missing, and reading them back.

A sample holds a value as JSON or, if it is sealed, its token and what that opens to. `positions`
names the places in each array that stands for a struct.
"""

import json
from functools import cache

import msgspec
from msgspec import Struct
from tests.contract import survey
from tests.contract.examples import CALL_ID, example, structs_in
from tests.support.nats import KEY

from reprise_contracts.log.aggregate import Record
from reprise_contracts.sealing import Seal

GOLDEN = survey.CONTRACTS / "golden"
FOLDERS = "events", "parts", "records", "sealed"


@cache
def wanted():
    """The type of each sample that there must be, by its file's name."""
    events, seals = survey.versioned(), survey.seals()
    held = structs_in([*events.values(), *seals.values()])
    parts = {tag: kind for kind in held if (tag := survey.tag_of(kind)) and tag not in events}
    records = {each.kind: Record[type(each.initial), each.events] for each in survey.aggregates()}
    return {
        f"{folder}/{name.replace(' ', '-')}.json": kind
        for folder, kinds in zip(FOLDERS, (events, parts, records, seals), strict=True)
        for name, kind in kinds.items()
    }


def present():
    return sorted(f"{each}/{p.name}" for each in FOLDERS for p in (GOLDEN / each).glob("*.json"))


def read(name):
    return json.loads((GOLDEN / name).read_bytes())


def spelled_out(value, positions, path=""):
    """A value as JSON has it, but with its defaults too. Fills in `positions`."""
    if isinstance(value, list | tuple):
        return [spelled_out(each, positions, path) for each in value]
    if isinstance(value, dict) and any(isinstance(each, Struct) for each in value.values()):
        value = {key: spelled_out(each, positions, path) for key, each in value.items()}
    if not isinstance(value, Struct):
        return msgspec.to_builtins(value, str_keys=True)
    config, names = value.__struct_config__, value.__struct_encode_fields__
    fields = {config.tag_field: config.tag} if config.tag else {}
    for name, each in zip(names, msgspec.structs.astuple(value), strict=True):
        fields[name] = spelled_out(each, positions, f"{path}.{name}")
    if not config.array_like:
        return fields
    positions[path or "."] = list(fields)
    return list(fields.values())


def make(name, kind):
    value, sample, positions = example(kind), {}, {}
    if name.startswith("sealed/"):
        purpose = next(p for p in survey.seals() if name == f"sealed/{p.replace(' ', '-')}.json")
        context = "" if purpose in ("path", "place") else CALL_ID
        token = Seal(KEY, purpose, kind).seal(value, context)
        sample = {"purpose": purpose, "context": context, "token": token}
    sample["value"] = spelled_out(value, positions)
    return sample | ({"positions": positions} if positions else {})


def faults(sample, kind):
    """What today's `kind` gets wrong in a sample."""
    try:
        if "token" in sample:
            value = Seal(KEY, sample["purpose"], kind).open(sample["token"], sample["context"])
            if value is None:
                return ["the token does not open"]
        else:
            value = msgspec.json.decode(json.dumps(sample["value"]), type=kind)
            value = msgspec.msgpack.decode(msgspec.msgpack.encode(value), type=kind)
    except msgspec.ValidationError as error:
        return [f"it does not decode: {error}"]
    positions = {}
    today = {"value": spelled_out(value, positions), "positions": positions}
    return [each for key in today if key in sample for each in lost(sample[key], today[key], key)]


def lost(was, now, path):
    """There may be more now than there was, but nothing less and nothing else."""
    if isinstance(was, list) and isinstance(now, list):
        was, now = dict(enumerate(was)), dict(enumerate(now))
    if isinstance(was, dict) and isinstance(now, dict):
        for key in was:
            if key in now:
                yield from lost(was[key], now[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is lost"
    elif was != now:
        yield f"{path} was {was!r} and is {now!r}"


def _laid_out(value, indent=""):
    """JSON, with whatever fits on one line kept on one."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if len(indent + line) <= 88 or not isinstance(value, list | dict):
        return line
    if isinstance(value, list):
        items = [_laid_out(each, inner) for each in value]
    else:
        items = [f"{json.dumps(key)}: {_laid_out(each, inner)}" for key, each in value.items()]
    return f"{line[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{line[-1]}"


def add_missing(folder=GOLDEN):
    """Gives the names of the samples that it has added."""
    missing = {name: kind for name, kind in wanted().items() if not (folder / name).exists()}
    for name, kind in missing.items():
        text = _laid_out(make(name, kind)) + "\n"
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return list(missing)
