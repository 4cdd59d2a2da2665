"""What the page draws under a caller's location, and the asking for a newer one."""

from litestar import Response, get, post
from litestar.exceptions import HTTPException
from litestar.params import FromPath

from reprise.endpoints.psap.desk.context import Context, Routes, as_json, json_response
from reprise.endpoints.psap.desk.plans import image_type
from reprise.endpoints.psap.desk.tiles import TileError

# An SVG plan that is opened by itself runs no script.
_PLAN_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"


def routes(desk: Context) -> Routes:
    outline = as_json(desk.area.outline() if desk.area else []).encode()
    tiles, plans = desk.maps.tiles, desk.maps.plans

    @get("/area")
    async def rings() -> Response[bytes]:
        return Response(outline, media_type="application/json")

    @get("/map")
    async def layers() -> Response[bytes]:
        listed = [
            {"name": p.name, "floor": p.floor, "corners": [[c.lon, c.lat] for c in p.corners]}
            for p in plans
        ]
        credit = desk.maps.credit or (tiles.credit if tiles else "")
        return json_response(
            {"zooms": tiles.zooms if tiles else [], "credit": credit, "plans": listed}
        )

    @get("/map/tiles/{z:int}/{x:int}/{y:int}")
    async def tile(z: FromPath[int], x: FromPath[int], y: FromPath[int]) -> Response[bytes]:
        try:
            data = await tiles.tile(z, x, y) if tiles else b""
        except TileError as error:
            raise HTTPException(status_code=502, detail=str(error)) from None
        if not data:  # as at the edge of any set of tiles, so it is no error
            return Response(b"", status_code=204)
        kept = {"Cache-Control": "private, max-age=3600"}
        return Response(data, media_type=image_type(data), headers=kept)

    @get("/map/plans/{n:int}")
    async def plan(n: FromPath[int]) -> Response[bytes]:
        if not 0 <= n < len(plans):
            raise HTTPException(status_code=404, detail="there is no such plan")
        headers = {"Content-Security-Policy": _PLAN_POLICY}
        return Response(plans[n].image, media_type=plans[n].media_type, headers=headers)

    @post("/incidents/{number:int}/locate", status_code=204)
    async def locate(number: FromPath[int]) -> None:
        await desk.psap.locate(number)

    return [rings, layers, tile, plan, locate]
