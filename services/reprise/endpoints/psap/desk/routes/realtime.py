"""A taker's side of real-time text."""

from litestar import post
from litestar.params import FromPath, JSONBody
from msgspec import Struct

from reprise.endpoints.psap.desk.context import Asked, Context, Routes, taker


class Line(Struct):
    text: str  # all of it so far
    done: bool = False


def routes(desk: Context) -> Routes:
    @post("/incidents/{number:int}/type", status_code=204)
    async def type_line(request: Asked, number: FromPath[int], data: JSONBody[Line]) -> None:
        desk.psap.type(number, data.text, taker(request), done=data.done)

    @post("/incidents/{number:int}/rtt", status_code=204)
    async def add_text(number: FromPath[int]) -> None:
        desk.psap.add_text(number)

    return [type_line, add_text]
