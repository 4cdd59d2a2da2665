"""What the page draws under a caller's location."""

from litestar import Response, get

from reprise.endpoints.psap.desk.context import Context, Routes, as_json


def routes(desk: Context) -> Routes:
    outline = as_json(desk.area.outline() if desk.area else []).encode()

    @get("/area")
    async def rings() -> Response[bytes]:
        return Response(outline, media_type="application/json")

    return [rings]
