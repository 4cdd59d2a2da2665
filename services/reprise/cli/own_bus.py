"""The bundled servers under `up`: started only on a whole log, and watched while they run."""

import asyncio
from contextlib import suppress
from functools import partial

from reprise.cli.processes import Program
from reprise.cli.supervisor import Supervisor, tell
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.ops.server import full_disk, nats_server
from reprise.ops.server.nats_server import BundledNats, Cluster, Node
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.log.streams import Streams

_CHECK_S = 1.0
_MEANWHILE = "Until then the network is not ready, and takes emergency calls."


class OwnBus:
    def __init__(
        self, servers: BundledNats, cluster: Cluster, folder: DataDir, supervisor: Supervisor
    ) -> None:
        self._servers, self._cluster = servers, cluster
        self._folder, self._supervisor = folder, supervisor
        self.damaged = False  # and so the servers run as a bus alone

    async def start(self, timeout_s: float) -> None:
        servers, cluster = self._servers, self._cluster
        await self._examine(*cluster.nodes)
        self._supervisor.launch([self._program(node) for node in cluster.nodes])
        started = nats_server.listening if self.damaged else nats_server.serving
        await self._supervisor.wait(started(cluster), "the message bus", timeout_s)
        if not self.damaged and servers.soundness.has_begun:
            async with connect(cluster.access) as operator:
                await self._check(operator.log.streams)

    def _program(self, node: Node) -> Program:
        command, hint = self._servers.command(node), f"see {self._servers.log_file(node)}"
        examine = partial(self._examine, node)
        return Program(("nats",), node.name, command, hint=hint, before_restart=examine)

    async def watch(self) -> None:
        """Until the log is found damaged."""
        renew = self._supervisor.renew
        full = asyncio.create_task(full_disk.watch(self._cluster, self._folder.path, renew, tell))
        try:
            async with connect(self._cluster.access, timeout_s=None) as operator:
                while not self.damaged:
                    await self._check(operator.log.streams)
                    await asyncio.sleep(_CHECK_S)
        finally:
            full.cancel()

    async def _examine(self, *nodes: Node) -> None:
        examine = partial(self._servers.examine, [node.name for node in nodes], tell)
        if not self.damaged and (fault := await asyncio.to_thread(examine)):
            self._do_without_the_log(fault)

    async def _check(self, streams: Streams) -> None:
        with suppress(UnavailableError):
            if loss := await self._servers.soundness.check(streams):
                self._do_without_the_log(loss)
                for node in self._cluster.nodes:
                    await self._supervisor.renew(node.name)

    def _do_without_the_log(self, fault: str) -> None:
        self.damaged = True
        tell(f"{self._servers.soundness.advice(fault)} {_MEANWHILE}")
        self._folder.make_room()
        for node in self._cluster.nodes:
            self._servers.configure(node, self._cluster, with_log=False)
