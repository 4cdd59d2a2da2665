"""The sound between a page and a call: 20 ms frames both ways, on one WebSocket.

A page opens it before it answers, so that no call is answered by a page that cannot carry it.
Each text message to the page names the state of the sound.
"""

import asyncio
from contextlib import suppress
from typing import Literal, TypeAlias

from litestar import websocket
from litestar.exceptions import WebSocketDisconnect
from litestar.params import FromPath

from reprise.endpoints.psap.desk.context import Context, Routes, Socket, taker
from reprise.endpoints.psap.psap import Psap
from reprise.endpoints.psap.seat import Seat
from reprise.endpoints.psap.voice import Voice
from reprise.media.ticker import ticker
from reprise.runtime.base.clock import steady
from reprise_contracts.time import Millis

State: TypeAlias = Literal[
    "waiting", "no_audio", "held", "no_microphone", "not_sent", "not_arriving", "connected"
]

_WAITS_FOR: Millis = 15_000  # its call; longer than the page waits for its own request
_REPEAT_EVERY: Millis = 1000  # the page takes a longer silence for a lost connection
_DONE, _NOT_SOUND = 1000, 1003  # RFC 6455 §7.4.1


def routes(desk: Context) -> Routes:
    @websocket("/incidents/{number:int}/sound")
    async def sound(socket: Socket, number: FromPath[int]) -> None:
        desk.incident(number)
        await socket.accept()
        plug = Plug(desk.psap, number, taker(socket))
        jobs = [asyncio.create_task(job(socket, plug)) for job in (_listen, _tell)]
        try:
            done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
        finally:
            plug.pull()
            for job in jobs:
                job.cancel()
        with suppress(WebSocketDisconnect, OSError):
            await socket.close(*done.pop().result())

    return [sound]


class Plug:
    """Keeps a page's seat in the call that its taker is in, and in no other."""

    def __init__(self, psap: Psap, number: int, name: str) -> None:
        self.seat = Seat()
        self._psap, self._number, self._name = psap, number, name
        self._voice: Voice | None = None
        self._until = steady() + _WAITS_FOR

    def follow(self) -> State | None:
        """None once it has no more to do. Of one login's pages, the first keeps the call.

        A held call goes to the newest, which has opened its socket to resume it.
        """
        call = self._psap.call_with(self._number, self._name)
        if call and not call.attendance.state:  # text alone, whose caller may never take voice
            call = None
        if self._voice:
            if not call or call.voice.seat is not self.seat:
                return None
        elif call and self.seat.occupied and (call.voice.held or not call.voice.attended):
            self._voice, call.voice.seat = call.voice, self.seat
        else:
            return "waiting" if steady() < self._until else None
        return self._state(self._voice)

    def pull(self) -> None:
        if self._voice and self._voice.seat is self.seat:
            self._voice.seat = None

    def _state(self, voice: Voice) -> State:
        if voice.held:
            return "held"
        if not voice.headset.far:
            return "no_audio"
        if not self.seat.occupied:
            return "no_microphone"
        if not voice.headset.far.listens:
            return "not_sent"
        return "connected" if voice.headset.arriving else "not_arriving"


async def _listen(socket: Socket, plug: Plug) -> tuple[int, str]:
    while (message := await socket.receive())["type"] == "websocket.receive":
        try:
            plug.seat.speak(message.get("bytes") or b"")
        except ValueError as error:
            return _NOT_SOUND, str(error)
    return _DONE, ""


async def _tell(socket: Socket, plug: Plug) -> tuple[int, str]:
    told, due = "", 0
    with suppress(WebSocketDisconnect, OSError):
        while state := plug.follow():
            while plug.seat.unsent:
                await socket.send_bytes(plug.seat.unsent.popleft())
            if state != told or steady() >= due:
                told, due = state, steady() + _REPEAT_EVERY
                await socket.send_text(state)
            await ticker().next()
    return _DONE, "you are not in this call"
