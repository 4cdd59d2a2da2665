"""What is served without credentials: the probes and the metrics."""

from litestar import Response, get

from reprise.console.health import Examiner


@get("/healthz", include_in_schema=False)
async def healthz() -> str:
    return "ok\n"


@get("/readyz", include_in_schema=False)
async def readyz(examiner: Examiner) -> Response[str]:
    health = await examiner.health()
    text = "\n".join(health.problems or ["ready"]) + "\n"
    return Response(text, status_code=200 if health.ready else 503, media_type="text/plain")


ROUTES = [healthz, readyz]
