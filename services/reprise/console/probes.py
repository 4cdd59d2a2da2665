"""How the network is doing. Only the detailed answer needs the token."""

from litestar import Response, get
from litestar.di import NamedDependency

from reprise.console.health import Examiner, Health
from reprise.ops.monitoring.metrics import CONTENT_TYPE, exposition
from reprise.ops.operator import Operator


@get("/healthz", include_in_schema=False)
async def healthz() -> str:
    return "ok\n"


@get("/readyz", include_in_schema=False)
async def readyz(examiner: NamedDependency[Examiner]) -> Response[str]:
    found = await examiner.health()
    text = "\n".join(found.problems or ["ready"]) + "\n"
    return Response(text, status_code=200 if found.ready else 503, media_type="text/plain")


@get("/metrics", include_in_schema=False)
async def metrics(operator: NamedDependency[Operator]) -> Response[bytes]:
    return Response(await exposition(operator), headers={"content-type": CONTENT_TYPE})


@get("/health")
async def health(examiner: NamedDependency[Examiner]) -> Health:
    """The bus, the log, and the workers of each service that answer now."""
    return await examiner.health()


OPEN_ROUTES = [healthz, readyz, metrics]
