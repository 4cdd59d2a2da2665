"""`reprise up`: a whole network on this machine, in the foreground."""

import asyncio
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import uvloop
from cyclopts import Parameter

from reprise.cli.forker import Forker
from reprise.cli.options import Flag, Target
from reprise.cli.own_bus import OwnBus
from reprise.cli.placement import placement
from reprise.cli.subscribers import import_file
from reprise.cli.supervisor import Supervisor, tell
from reprise.cli.welcome import welcome
from reprise.emergency.lrf.routing import Router
from reprise.ims.psaps import NO_PSAP_WARNING
from reprise.ops import sheet, token
from reprise.ops.config import load
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise.ops.server.nats_server import BundledNats
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.tasks import Tasks
from reprise.runtime.ports import require_free
from reprise.runtime.settings import Settings
from reprise.runtime.settings.bus_access import BusAccess

START_TIMEOUT_S = 300  # a server that was killed checks its whole log before it serves


def up(
    *,
    config: Annotated[Path, Parameter(env_var="REPRISE_CONFIG")],
    data: Annotated[Path, Parameter(env_var="REPRISE_DATA")],
    restart: Annotated[bool, Parameter(show_default=False)] = True,
    subscribers: Path | None = None,
    import_once: Flag = False,
) -> None:
    """Run a whole network on this machine, until Ctrl-C.

    Starts the message bus (NATS) and every service, says what to type into a softphone, and
    prints a line `ready`. To use your own nats-server program, name it in REPRISE_NATS_SERVER.

    Parameters
    ----------
    config
        The configuration file. `reprise init` writes one.
    data
        The folder in which the network keeps subscribers and registrations. Made if missing.
    restart
        Whether to start a process again when it dies, as is the default.
    subscribers
        A CSV file of subscribers to add or update before the network is ready.
    import_once
        Skip --subscribers if an earlier start on this folder has imported them, so that changes
        made since then are kept.
    """
    settings, folder = load(config, tls_files=True), DataDir(data)
    to_import = None if import_once and folder.has_imported() else subscribers
    greeting = welcome(settings, data, subscribers)
    with closing(Forker()) as forker:
        forker.split_off()
        supervisor = Supervisor(folder, forker, restart=restart)
        uvloop.run(_run(settings, folder, supervisor, to_import, greeting))


async def _run(
    settings: Settings,
    folder: DataDir,
    supervisor: Supervisor,
    subscribers: Path | None,
    greeting: str,
) -> None:
    programs = placement(settings, folder)
    bus = await _preflight(settings, folder, subscribers)
    folder.create()
    with folder.lock(), ExitStack() as claims:
        folder.master_key()  # if it is lost, say so once rather than from every service
        folder.forget_processes()
        folder.make_room()
        folder.write_settings(settings)

        async def serve() -> None:
            own = await _start_bus(bus, folder, supervisor, claims)
            children = [child for stage in programs for child in supervisor.launch(stage)]
            if own and own.damaged:
                supervisor.keep_running()
                await asyncio.Event().wait()
            if own:
                chores.spawn(own.watch())
                await _until_there_is_room(folder, supervisor)
            await supervisor.until_ready(children, START_TIMEOUT_S)
            if subscribers:
                await import_file(subscribers, Target(data=folder.path))
                folder.note_import()
            if not settings.psap:
                print(NO_PSAP_WARNING, file=sys.stderr, flush=True)
            print(greeting, "ready", sep="\n", flush=True)
            await asyncio.Event().wait()

        chores = Tasks()
        serving = asyncio.create_task(serve())
        _stop_on_signals(serving, supervisor)
        await asyncio.wait([serving])
        await chores.finish(0)
        await supervisor.stop()
        if not serving.cancelled():
            serving.result()


async def _preflight(
    settings: Settings, folder: DataDir, subscribers: Path | None
) -> BundledNats | BusAccess:
    """Find what would stop the start while nothing has been changed, and choose the bus."""
    folder.check()
    if folder.running():
        raise folder.already_running()
    if subscribers:
        _check_sheet(subscribers, settings)
    Router(settings)  # which reads the PSAPs' areas
    addresses = [a for edge in settings.edges for a in edge.addresses]
    require_free(addresses, "SIP, as the configuration asks")
    if settings.listen.diameter:
        require_free([settings.listen.diameter], "Diameter, as listen.diameter asks")
    if settings.psap and settings.listen.held:
        require_free([settings.listen.held], "HELD, as listen.held asks")
    if settings.listen.http:
        require_free([settings.listen.http], "the console, as listen.http asks")
        token.given()
    if not settings.bus.url:
        return BundledNats(folder, settings.log.replicas)
    access = BusAccess.from_url(settings.bus.url)
    try:
        async with connect(access, timeout_s=5):
            return access
    except OperatorError as error:
        if not str(error).startswith("no NATS server answers"):
            raise
        raise OperatorError(
            f"no NATS server answers at {', '.join(access.urls)}; start it, or leave out "
            "`[bus] url` to use the bundled one"
        ) from None


def _check_sheet(file: Path, settings: Settings) -> None:
    """Find the file's own faults. Clashes with those who are subscribed show only in the import."""
    if not file.exists():
        raise OperatorError(f"--subscribers names {file}, which does not exist")
    if file.is_fifo() or file.is_char_device():
        return  # it can be read only once
    if faults := sorted(sheet.read(file, settings).faults, key=lambda fault: fault.line):
        lines = "\n".join(f"{file}, line {fault.line}: {fault.text}" for fault in faults)
        raise OperatorError(f"the network was not started, and nothing was imported:\n{lines}")


async def _start_bus(
    bus: BundledNats | BusAccess, folder: DataDir, supervisor: Supervisor, claims: ExitStack
) -> OwnBus | None:
    if isinstance(bus, BusAccess):
        folder.write_bus(bus)
        return None
    cluster = claims.enter_context(bus.configured())
    folder.write_bus(cluster.access)
    await (own := OwnBus(bus, cluster, folder, supervisor)).start(START_TIMEOUT_S)
    return own


async def _until_there_is_room(folder: DataDir, supervisor: Supervisor) -> None:
    if folder.is_full():
        tell(
            f"the disk of {folder.path} is full. Registered phones can call, but registrations "
            "may fail; the network will be ready when there is room"
        )
        supervisor.keep_running()
    while folder.is_full():
        await asyncio.sleep(0.5)


def _stop_on_signals(serving: asyncio.Task[None], supervisor: Supervisor) -> None:
    """Any of these signals begins an orderly stop. Ctrl-C during one cuts it short."""

    def cancel() -> bool:
        """Until it has ended: Python 3.11's `wait_for` can swallow a cancellation."""
        if running := serving.cancel():
            asyncio.get_running_loop().call_later(0.1, cancel)
        return running

    def stop(number: signal.Signals) -> None:
        if not cancel() and number == signal.SIGINT:
            supervisor.signal_all(signal.SIGKILL)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    for number in numbers:
        asyncio.get_running_loop().add_signal_handler(number, stop, number)
