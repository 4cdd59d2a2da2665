"""The `[[hss]]` peers: keeping a link with each, and failing over in order (RFC 6733 §5.5.4)."""

import asyncio
import logging
from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from reprise.runtime.base.clock import steady
from reprise.runtime.base.diagnostics import Notices
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.base.machine import entropy
from reprise.runtime.base.tasks import Tasks
from reprise.runtime.diameter.link import Handler, Link, Local
from reprise.runtime.service import Runtime
from reprise_contracts.diameter import base, cx
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import DiameterError, Member
from reprise_contracts.diameter.base import Node
from reprise_contracts.diameter.message import RETRANSMITTED, Message
from reprise_contracts.diameter.results import Code
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

THE_HSS = "the outside HSS"

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0  # between attempts to connect
_LONGEST_REST_S = 5.0
_START_S = 1.0
_LAST_CHANCE = 3  # times as long, for a peer with none behind it


@dataclass
class _Peer:
    address: str
    destination: Node  # as configured
    link: Link | None = None
    cause: str = "is not connected yet"  # of having no link, or of resting
    rests_until: Millis = 0  # after it has failed a request, others come first

    @property
    def is_open(self) -> bool:
        return bool(self.link and self.link.is_open)

    @property
    def is_sound(self) -> bool:
        return bool(self.link and self.is_open and not self.link.suspect) and (
            steady() >= self.rests_until
        )


class Peers:
    def __init__(self, runtime: Runtime, local: Local) -> None:
        self._local, self._counters = local, runtime.bus.counters
        self._answer_s = runtime.settings.diameter.answer
        self._rest = int(1000 * min(local.watchdog_s, _LONGEST_REST_S))
        self._peers = [
            _Peer(each.address, Node(each.host, each.realm)) for each in runtime.settings.hss
        ]
        self._keepers, self._notices = Tasks(), Notices(logger)

    @property
    def connected(self) -> int:
        return sum(peer.is_open for peer in self._peers)

    async def start(self, handlers: Mapping[int, Handler]) -> None:
        """Returns when each peer has been tried once, or after a moment."""
        tried = [asyncio.get_running_loop().create_future() for _ in self._peers]
        for peer, once in zip(self._peers, tried, strict=True):
            self._keepers.spawn(self._keep(peer, handlers, once))
        await asyncio.wait(tried, timeout=_START_S)

    async def stop(self) -> None:
        await self._keepers.finish(0)
        await asyncio.gather(*(peer.link.close() for peer in self._peers if peer.link))

    async def _keep(
        self, peer: _Peer, handlers: Mapping[int, Handler], tried: asyncio.Future[None]
    ) -> None:
        pause_s = _FIRST_PAUSE_S
        while True:
            try:
                peer.link = await Link.connect(peer.address, self._local, handlers)
            except UnavailableError as error:
                peer.link, peer.cause = None, error.cause
            if not tried.done():
                tried.set_result(None)
            if peer.link:
                peer.rests_until, opened_at = 0, steady()
                await peer.link.ended.wait()
                peer.cause = f"is gone: {peer.link.cause}"
                if steady() - opened_at > 1000 * pause_s:  # else it drops each link that it takes
                    pause_s = _FIRST_PAUSE_S
            self._warn(peer)
            await asyncio.sleep(pause_s * entropy().uniform(0.8, 1))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _warn(self, peer: _Peer) -> None:
        self._notices.log(logging.WARNING, peer.address, f"the HSS at {peer.address} {peer.cause}")

    async def ask(self, command: d.Command, *avps: Member, hurried: bool = False) -> Message:
        """The first answer that is an HSS's own word, or UnavailableError with each peer's fault.

        One who is `hurried` can do without, and waits for no peer that has failed lately.
        """
        local, flags = self._local, 0
        session, end_to_end = local.session(), local.next_id()
        usable = [each for each in self._peers if (each.is_sound if hurried else each.is_open)]
        usable.sort(key=lambda peer: not peer.is_sound)
        for peer in usable:
            assert peer.link
            self._counters["failovers hss"] += bool(flags)
            # A relay's own realm says nothing of the HSS behind it.
            realm = local.node.realm if peer.link.is_relay else peer.link.peer.realm
            destination = Node(peer.destination.host, peer.destination.realm or realm)
            request = cx.request(command, session, local.node, destination, *avps)
            request = replace(request, flags=request.flags | flags, end_to_end=end_to_end)
            times = _LAST_CHANCE if peer is usable[-1] and not hurried else 1
            try:
                answer = await peer.link.request(request, times * self._answer_s)
                result = base.result_of(answer)
            except UnavailableError as error:
                peer.cause = error.cause
            except DiameterError as error:
                peer.cause = f"sent a faulty answer: {error}"
            else:
                if not (isinstance(result, Code) and result.value // 1000 == 3):
                    return answer
                peer.cause = f"answered {result.value} {result.name}"
            peer.rests_until, flags = steady() + self._rest, RETRANSMITTED
            self._warn(peer)
        faults = (f"at {peer.address} {peer.cause}" for peer in self._peers)
        raise UnavailableError(THE_HSS, ", and ".join(faults))
