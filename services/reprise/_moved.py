"""The import paths of release 0.1.0 that have moved. Each still gives the very same module."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MODULES = {
    "endpoints.agent.agent": "runtime.agent.agent",
    "endpoints.agent.credentials": "runtime.agent.credentials",
    "endpoints.agent.exchanges": "runtime.agent.exchanges",
    "endpoints.agent.inbox": "runtime.agent.inbox",
    "endpoints.agent.registration": "runtime.agent.registration",
    "endpoints.audio": "media",
    "endpoints.audio.negotiation": "media.negotiation",
    "endpoints.audio.offers": "endpoints.offers",
    "endpoints.audio.recording": "media.recording",
    "endpoints.audio.sounds": "media.sounds",
    "endpoints.audio.stream": "media.stream",
    "runtime.alarms": "runtime.log.wake_writer",
    "runtime.archive": "ops.backup.archive",
    "runtime.areas": "ims.areas",
    "runtime.assignment": "ims.assignment",
    "runtime.backlog": "runtime.sip.backlog",
    "runtime.buckets": "runtime.base.buckets",
    "runtime.cache": "runtime.base.cache",
    "runtime.certificates": "runtime.base.certificates",
    "runtime.clock": "runtime.base.clock",
    "runtime.config": "ops.config",
    "runtime.config_reach": "ops.config.reach",
    "runtime.config_values": "ops.config.values",
    "runtime.connection": "runtime.bus.connection",
    "runtime.countries": "ims.countries",
    "runtime.datadir": "ops.datadir",
    "runtime.directory": "ims.directory",
    "runtime.errors": "runtime.base.errors",
    "runtime.filters": "ims.filters",
    "runtime.full_disk": "ops.server.full_disk",
    "runtime.http": "runtime.base.http",
    "runtime.journal": "ops.monitoring.journal",
    "runtime.listeners": "runtime.sip.listeners",
    "runtime.logs": "runtime.base.diagnostics",
    "runtime.metrics": "ops.monitoring.metrics",
    "runtime.nats_server": "ops.server.nats_server",
    "runtime.operator": "ops.operator",
    "runtime.outcomes": "ims.outcomes",
    "runtime.peers": "ims.peers",
    "runtime.presence": "runtime.bus.presence",
    "runtime.probes": "runtime.base.probes",
    "runtime.provisioning": "ops.provisioning",
    "runtime.psaps": "ims.psaps",
    "runtime.restore": "ops.backup.restore",
    "runtime.sheet": "ops.sheet",
    "runtime.sheet.cells": "ops.sheet.cells",
    "runtime.sheet.columns": "ops.sheet.columns",
    "runtime.sheet.documents": "ops.sheet.documents",
    "runtime.sheet.edits": "ops.sheet.edits",
    "runtime.sheet.exports": "ops.sheet.exports",
    "runtime.sheet.reader": "ops.sheet.reader",
    "runtime.sheet.rows": "ops.sheet.rows",
    "runtime.sheet.table": "ops.sheet.table",
    "runtime.sheet.writer": "ops.sheet.writer",
    "runtime.sockets": "runtime.base.sockets",
    "runtime.spans": "ops.monitoring.spans",
    "runtime.streams": "runtime.log.streams",
    "runtime.tail": "runtime.log.tail",
    "runtime.tasks": "runtime.base.tasks",
    "runtime.textfile": "runtime.base.textfile",
    "runtime.token": "ops.token",
    "runtime.tomlfile": "ops.config.tomlfile",
    "runtime.tracing": "ops.monitoring.tracing",
    "runtime.transactions": "runtime.sip.transactions",
    "runtime.transports": "runtime.sip.transports",
    "runtime.views": "ops.views",
    "runtime.wakes": "runtime.log.wake_handler",
    "runtime.wire": "runtime.bus.wire",
}
# What has left its module, or has another name there. It is put back when the old path is used.
NAMES = {
    "runtime.wire": {"Server": "runtime.bus.wire.ServerAddress"},
    "runtime.transactions": {"User": "runtime.sip.transactions.TransactionUser"},
    "runtime.config": {"psap_hosts": "ims.peers.psap_hosts"},
    "runtime.datadir": {"NATS_PORT": "runtime.settings.bus_access.NATS_PORT"},
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        is_old = name.startswith("reprise.") and name.removeprefix("reprise.") in MODULES
        return ModuleSpec(name, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("reprise.")
        new = sys.modules[module.__name__] = import_module(f"reprise.{MODULES[old]}")
        for name, place in NAMES.get(old, {}).items():
            path, _, new_name = place.rpartition(".")
            setattr(new, name, getattr(import_module(f"reprise.{path}"), new_name))


def install() -> None:
    sys.meta_path.insert(0, _OldPaths())
