"""All that programs outside the project may rely on, in lines of the form `NAME: FACT; FACT`.

`surface.txt` has those of every release. A fact may be added, and never removed or changed.
"""

import inspect
import json
import re
from pathlib import Path
from unittest.mock import Mock

import msgspec
from tests.contract import asyncapi, survey

from reprise.cli import main, run
from reprise.console.app import application
from reprise.ops.monitoring import metrics
from reprise.ops.sheet import columns
from reprise.runtime.settings import Settings

PATH = Path(__file__).with_name("surface.txt")
REQUIRED = "is required"
_BOUNDS = "minimum", "exclusiveMinimum", "maximum", "pattern", "contentEncoding"


def _of_schema(name, schema, known, within=()):
    """A class has its facts once: under its tag if that has a version, or else under its name."""
    if "default" in schema and not isinstance(schema["default"], dict):
        yield name, f"default {json.dumps(schema['default'])}"
    if reference := schema.get("$ref", "").rpartition("/")[2]:
        tag = known[reference].get("properties", {}).get("type", {}).get("enum", [""])[0]
        if name.startswith(("setting", "route")):  # whose classes nobody sees, so they go by place
            place = name
        else:
            place = f"event {tag}" if re.search(r"\.v\d+$", tag) else f"part {reference}"
            if place != name:
                yield name, place.partition(" ")[2]
            if tag:
                yield place, f"tagged {tag}"
        if reference not in within:
            yield from _of_schema(place, known[reference], known, (*within, reference))
        return
    for each in schema.get("anyOf") or schema.get("oneOf") or ():
        yield from _of_schema(name, each, known, within)
    for value in schema.get("enum", ()):
        yield name, f"may be {json.dumps(value)}"
    if (kind := schema.get("type")) and kind not in ("object", "array") and "enum" not in schema:
        yield name, " ".join([kind, *(f"{key}={schema[key]}" for key in _BOUNDS if key in schema)])
    for key, each in schema.get("properties", {}).items():
        if key == "type" and len(each.get("enum", ())) == 1:
            continue
        if key in schema.get("required", ()):
            yield f"{name}.{key}", REQUIRED
        yield from _of_schema(f"{name}.{key}", each, known, within)
    for position, each in enumerate(schema.get("prefixItems", ())):
        if position < schema.get("minItems", 0):
            yield f"{name}.{position}", REQUIRED
        yield from _of_schema(f"{name}.{position}", each, known, within)
    for key, mark in ("items", "[]"), ("additionalProperties", "{}"):
        if isinstance(schema.get(key), dict):
            yield from _of_schema(name + mark, schema[key], known, within)


def _of_types(named):
    schemas, known = msgspec.json.schema_components(named.values())
    for name, schema in zip(named, schemas, strict=True):
        yield name, "exists"
        yield from _of_schema(name, schema, known)


def _commands(name, app):
    for word in app:
        if not word.startswith("-"):
            yield from _commands(f"{name}.{word}", app[word])
    if not app.default_command:
        return
    yield name, "exists"
    for each in app.assemble_argument_collection():
        if each.children or not each.parse:
            continue
        place = f"{name}.{each.name}"
        yield place, "a switch" if each.is_flag() else "takes a value"
        yield from ((place, f"also {other}") for other in each.names[1:])
        yield from ((place, f"from ${variable}") for variable in each.parameter.env_var or ())
        if each.index is not None:
            yield place, f"position {each.index}"
        if each.required:
            yield place, REQUIRED
        elif (default := each.field_info.default) not in (None, inspect.Parameter.empty):
            yield place, f"default {default}"


def _routes():
    app = application(Mock(), Settings(domain="ims.example.net"), "")
    for route in app.routes:
        for method in route.methods - {"OPTIONS"}:
            yield f"route.{method} {route.path_format}", "exists"
    described = json.loads(msgspec.json.encode(app.openapi_schema.to_schema()))
    known = described["components"]["schemas"]
    for path, operations in described["paths"].items():
        for method, operation in operations.items():
            name = f"route.{method.upper()} {path}"
            for each in operation.get("parameters", ()):
                if each.get("required"):
                    yield f"{name}.{each['name']}", REQUIRED
                yield from _of_schema(f"{name}.{each['name']}", each["schema"], known)
            bodies = {"body": operation.get("requestBody", {}), **operation["responses"]}
            bodies.pop("400", None)  # the library's own idea of a refusal, which we do not send
            for part, body in bodies.items():
                if part != "body":
                    yield name, f"answers {part}"
                for content in body.get("content", {}).values():
                    facts = _of_schema(f"{name}.{part}", content.get("schema", {}), known)
                    # An answer may always gain a field.
                    yield from (f for f in facts if part == "body" or f[1] != REQUIRED)


def _names():
    for channel in asyncapi.build()["channels"].values():
        if channel["address"]:
            for message in channel["messages"]:
                yield f"subject {channel['address']}", f"carries {message}"
    for service in run.SERVICES:
        yield f"service.{service}", "exists"
    for column in columns.PARSERS:
        yield f"column.{column}", "exists"
    for kind, table in ("counter", metrics._COUNTERS), ("gauge", metrics._GAUGES):
        for metric, (_, *labels) in table.items():
            yield f"metric.{metric}", " ".join([kind, *labels])
    for metric in metrics._HISTOGRAMS:
        yield f"metric.{metric}", "histogram"


def today():
    events = {f"event {tag}": kind for tag, kind in survey.versioned().items()}
    sources = (
        _commands("command", main._app([])),
        _of_types({"setting": Settings}),
        _routes(),
        _of_types(events),
        _names(),
    )
    return {fact for source in sources for fact in source}


def released():
    facts = set()
    for line in PATH.read_text(encoding="utf-8").splitlines():
        name, _, about = line.partition(": ")
        facts |= {(name, fact) for fact in about.split("; ")}
    return facts


def breaks(before, now):
    """What is gone or changed, and what is newly required of those who use something old."""
    names = {name for name, _ in before}
    places = names | {name[:at] for name in names for at, c in enumerate(name) if c in ".["}
    lost = [
        f"{name}: no longer so: {fact}"
        for name, fact in before - now
        if not (fact == REQUIRED and name.startswith("setting."))  # every old file still reads
    ]
    demanded = [
        f"{name}: newly required"
        for name, fact in now - before
        if fact == REQUIRED and name.rpartition(".")[0] in places
    ]
    return sorted(lost + demanded)


def add_new():
    """It never drops a fact, nor takes in a change that breaks one."""
    before, now = released() if PATH.exists() else set(), today()
    if broken := breaks(before, now):
        raise SystemExit("\n".join(broken))
    lines = {}
    for name, fact in sorted(now):
        lines.setdefault(name, []).append(fact)
    text = "".join(f"{name}: {'; '.join(facts)}\n" for name, facts in lines.items())
    PATH.write_text(text, encoding="utf-8")
    return len(now - before)
