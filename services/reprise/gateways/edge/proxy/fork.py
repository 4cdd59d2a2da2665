"""The branches of one request, and the wait for their responses (RFC 3261 §16.7, §16.8)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol
from weakref import ref

from reprise.gateways.edge.proxy.legs import TIMED_OUT, TIMER_C, Cancel, Legs
from reprise.runtime.base.clock import Wheel, steady
from reprise_contracts.bus.envelope import Branch, Party, Watch
from reprise_contracts.sip import trust
from reprise_contracts.sip.message import Response
from reprise_contracts.sip.status import rank
from reprise_contracts.time import Millis


class Leg:
    __slots__ = ("cancel", "party", "routes", "status", "token")
    cancel: Cancel

    def __init__(self, party: Party, token: str) -> None:
        self.party, self.token, self.status = party, token, 0
        self.routes: dict[str, str] = {}  # our Record-Route value, by the last response's tag


class Owner(Protocol):
    watches: list[Watch]

    def on_progress(self, leg: Leg, response: Response) -> None:
        """A provisional response, or any 2xx, be it a repeat or from another branch."""

    def on_failure(self, leg: Leg, best: Response) -> None:
        """Every branch has failed."""

    def on_timeout(self, watch: Watch | None, cause: str) -> None:
        """The branches have been given up: by a watch's timer or, with None, by timer C."""


class Fork:
    def __init__(self, owner: Owner, wheel: Wheel) -> None:
        self.progressed = self.rung = False  # beyond a 100; with a 180
        self._owner, self._wheel = owner, wheel
        self._legs: list[Leg] = []
        self._best: tuple[Leg, Response] | None = None
        self._open, self._heard = True, False
        self._timer_c_at: Millis = 0

    def send(self, legs: Legs, branches: Sequence[tuple[str, Branch, str]]) -> None:
        """Each branch comes with its leg's id and its Record-Route token."""
        for name, branch, token in branches:
            self._legs.append(leg := Leg(branch.party, token))
            leg.cancel = legs.send(name, branch, token, partial(self._on_response, leg))
        for watch in reversed(self._owner.watches):  # of equal timers, the latest order's first
            if watch.silence:
                self._after(watch.silence, partial(Fork._on_silence, watch=watch))
            if watch.no_progress:
                self._after(watch.no_progress, partial(Fork._on_no_progress, watch=watch))
        if branches[0][1].request.method == "INVITE":
            self._timer_c_at = steady() + TIMER_C
            self._after(TIMER_C, Fork._on_timer_c)

    @property
    def is_alive(self) -> bool:
        """Whether a far end is known to be working on the request."""
        return self._open and any(0 < leg.status < 200 for leg in self._legs)

    def cancel(self, reason: str) -> None:
        for leg in self._legs:
            if leg.status < 200:
                leg.cancel(reason)

    def close(self, reason: str) -> None:
        """Cancel what is left, and take no more notice of it unless it succeeds."""
        if self._open:
            self._open = False
            self.cancel(reason)

    def on_returned(self) -> None:
        """An application server has handed the request back, whether or not it has responded."""
        self._heard = self.progressed = True

    def _on_response(self, leg: Leg, response: Response) -> None:
        leg.status, self._heard = max(leg.status, response.status), True
        if response.status == 100 or not (self._open or response.is_success):
            return
        trust.take_in(response, trusted=leg.party.trusted)
        if response.status < 300:
            self._on_progress(response.status)
            self._owner.on_progress(leg, response)
            return
        if self._best is None or rank(response.status) < rank(self._best[1].status):
            self._best = leg, response
        if response.status >= 600:
            self.cancel("")
        if all(each.status >= 300 for each in self._legs):
            self._open = False
            self._owner.on_failure(*self._best)

    def _on_progress(self, status: int) -> None:
        self.progressed, self._timer_c_at = True, steady() + TIMER_C
        if status >= 200:
            self.close('SIP;cause=200;text="Call completed elsewhere"')
        elif status == 180 and not self.rung:
            self.rung = True
            for watch in reversed(self._owner.watches):
                if watch.no_answer:
                    expire = partial(Fork._expire, watch=watch, cause="nobody answered")
                    self._after(watch.no_answer, expire)

    def _on_silence(self, watch: Watch) -> None:
        if not self._heard:
            self._expire(watch, "the next hop is silent")

    def _on_no_progress(self, watch: Watch) -> None:
        if not self.progressed:
            self._expire(watch, "the next hop did not get on with the request")

    def _on_timer_c(self) -> None:
        if (left := self._timer_c_at - steady()) > 0:
            self._after(left, Fork._on_timer_c)
        else:
            self._expire(None, "the call rang for three minutes")

    def _expire(self, watch: Watch | None, cause: str) -> None:
        if watch is None or any(watch is each for each in self._owner.watches):
            self.close(TIMED_OUT)
            self._owner.on_timeout(watch, cause)

    def _after(self, delay: Millis, act: Callable[["Fork"], None]) -> None:
        """Unless it is over by then. The timer does not keep a finished call in memory."""
        weak = ref(self)

        def fire() -> None:
            if (fork := weak()) and fork._open:
                act(fork)

        self._wheel.after(delay, fire)
