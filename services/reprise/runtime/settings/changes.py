"""Which settings a reload can change, and how one configuration is told from another."""

import re
from collections.abc import Callable
from hashlib import sha256
from operator import attrgetter
from pathlib import Path

import msgspec
from msgspec.structs import replace

from reprise.runtime.settings import Listen, Settings
from reprise.runtime.settings.secret_files import with_secret_files

# They decide which processes and sockets there are, or what a stream or a cache is made with.
AT_START = (
    "domain",
    "country",
    *(f"listen.{key}" for key in Listen.__struct_fields__),
    "edge",
    "ipsec",
    "media.relays",
    "diameter",
    "hss",
    "bus",
    "log",
    "journal",
    "scscf",
    "workers",
    "console",
    "restoration.silence",
    "restoration.edge_silence",
    "limits.cache_entries",
    "limits.diameter_bytes",
    "limits.diameter_depth",
    "limits.diameter_connections",
    "limits.diameter_source_connections",
)
_COPY = re.compile(r".*/files/([0-9a-f]{32})")


def needing_a_restart(old: Settings, new: Settings) -> list[str]:
    keys = [key for key in AT_START if attrgetter(key)(old) != attrgetter(key)(new)]
    keys += ["whether the MRF runs"] * (old.has_mrf != new.has_mrf)
    return keys + ["whether there is any [[pcrf]] or [[pcf]]"] * (old.has_policy != new.has_policy)


def changed(old: Settings, new: Settings) -> list[str]:
    """The tables that differ. A file that they name counts by its content."""
    old, new = (with_files(each, content_id) for each in (old, new))
    return [key for key in Settings.__struct_fields__ if getattr(old, key) != getattr(new, key)]


def fingerprint(settings: Settings) -> str:
    # Decoded once more, so that a default of 2 and a given 2.0 are the same.
    plain = msgspec.json.decode(
        msgspec.json.encode(with_files(settings, content_id)), type=Settings
    )
    return sha256(msgspec.json.encode(plain)).hexdigest()[:8]


def with_files(settings: Settings, rename: Callable[[str], str]) -> Settings:
    """With another name for each file that is read once. Those of `[tls]` are followed instead."""
    recordings = {name: rename(path) for name, path in settings.prompts.files.items()}
    return replace(
        with_secret_files(settings, lambda path, _: rename(path)),
        psap=tuple(replace(each, area=each.area and rename(each.area)) for each in settings.psap),
        ifc=tuple(replace(each, file=rename(each.file)) for each in settings.ifc),
        prompts=replace(settings.prompts, files=recordings),
    )


def content_id(path: str) -> str:
    """The data folder's copies bear it as their name."""
    copy = _COPY.fullmatch(path)
    return copy[1] if copy else id_of(Path(path).read_bytes())


def id_of(content: bytes) -> str:
    return sha256(content).hexdigest()[:32]
