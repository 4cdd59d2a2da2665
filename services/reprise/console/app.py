"""The console's routes, put together."""

from litestar import Litestar
from litestar.di import Provide

from reprise.console import probes
from reprise.console.health import Examiner
from reprise.runtime.operator import Operator
from reprise.runtime.settings import Settings


def application(operator: Operator, settings: Settings, token: str | None) -> Litestar:
    examiner = Examiner(operator, settings)
    return Litestar(
        probes.ROUTES,
        dependencies={"examiner": Provide(lambda: examiner, sync_to_thread=False)},
        logging_config=None,
        openapi_config=None,
    )
