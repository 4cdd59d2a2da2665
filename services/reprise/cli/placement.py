"""Which services share a process under `reprise up`, and how many processes there are of each."""

from reprise.cli.processes import Program, service_program
from reprise.ops.config.review import fault_in_workers
from reprise.ops.datadir import DataDir
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.catalogue import FUNCTIONS, WITH_EDGE, WITH_SCSCF
from reprise.runtime.settings import Settings


def placement(settings: Settings, data: DataDir) -> list[list[Program]]:
    """The programs, in stages. The edges come last, so that they are stopped first."""
    rows = [services for services in FUNCTIONS if not (settings.hss and "hss" in services)]
    if fault := fault_in_workers(settings):
        raise OperatorError(fault)

    def workers(count: int, *services: str, name: str | None = None) -> list[Program]:
        return [
            service_program(data, *services, name=name, slot=str(index), workers=count)
            for index in range(count)
        ]

    guests = {"edge": WITH_EDGE, "scscf": WITH_SCSCF} if settings.bus.local_delivery else {}
    apart = [row for row in rows if not settings.workers.keys().isdisjoint(row)]
    shared = [service for row in rows if row not in apart for service in row]

    def beside(host: str) -> list[str]:
        return [service for service in shared if service in guests.get(host, ())]

    functions = []
    hosted = {*beside("edge"), *beside("scscf")}
    for row in rows:
        if hosted.isdisjoint(row):
            functions += workers(max(settings.workers.get(each, 1) for each in row), *row)
    for scscf in settings.scscf:
        functions += workers(scscf.workers, "scscf", *beside("scscf"), name=scscf.name)
    for service in settings.optional_services:
        functions += workers(settings.workers.get(service, 1), service)
    edges = [service_program(data, "edge", *beside("edge"), name=e.name) for e in settings.edges]
    return [functions, edges]
