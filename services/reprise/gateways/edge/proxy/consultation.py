"""Asking the functions for one decision, again and again until it comes."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from msgspec.structs import replace

from reprise.gateways.edge.proxy.legs import TIMER_C
from reprise.runtime.base.clock import now, steady
from reprise.runtime.engine import forward
from reprise_contracts.bus.envelope import Envelope, Outcome, Stalled, Step
from reprise_contracts.time import Millis

if TYPE_CHECKING:
    from reprise.gateways.edge.service import Edge

# The second repeat comes just after missed heartbeats have given a frozen S-CSCF away.
_PAUSES: tuple[Millis, ...] = (300, 475, 700, 1000)
# A process that is dying still swallows what it is sent, so a call is repeated once more, early.
_CALL_PAUSES: tuple[Millis, ...] = (40, 250, 460, 700, 1000)
_ATTEMPT_LIFE: Millis = 2500
_MOST_HASTE = 4


class Consultation:
    """`on_end` is called once: with the first outcome, or with None when patience runs out."""

    def __init__(
        self,
        edge: "Edge",
        function: str,
        envelope: Envelope,
        patience: Millis,
        on_end: Callable[[Outcome | None], None],
    ) -> None:
        self.cause: Step | None = None  # of the last attempt that stalled
        self._edge, self._function, self.envelope = edge, function, envelope
        self._on_end: Callable[[Outcome | None], None] | None = on_end
        self._give_up_at = steady() + patience
        self._sent_at: list[Millis] = []  # of each attempt
        self._haste, self._pace = 0, edge.overload.pace_of(envelope.request)
        self._pace.open += 1
        new_call = envelope.request.method == "INVITE" and envelope.response is None
        self._pauses = _CALL_PAUSES if new_call and not envelope.emergency else _PAUSES
        self._on_silence()

    def hurry(self) -> None:
        """Make no more attempts, and wait only a little longer."""
        self._give_up_at, self._haste = 0, _MOST_HASTE

    def abandon(self) -> None:
        self._pace.open -= self._on_end is not None
        self._on_end = None

    def on_stalled(self, stalled: Stalled) -> None:
        self.cause = stalled.step
        if stalled.again and self._haste < _MOST_HASTE:
            self._haste += 1
            self._attempt()
        elif stalled.hold and self._give_up_at:
            self._give_up_at = self._sent_at[0] + TIMER_C
        elif self.envelope.emergency:
            self._end(None)  # an emergency call waits for nobody who is known to be away

    def on_outcome(self, outcome: Outcome) -> None:
        if outcome.round == self.envelope.round and outcome.attempt <= len(self._sent_at):
            self._pace.note(steady() - self._sent_at[outcome.attempt - 1])
            self._end(outcome)

    def _on_silence(self) -> None:
        if self._on_end is None:
            return
        if (left := self._give_up_at - steady()) <= 0:
            self._end(None)
            return
        pause = self._pauses[min(len(self._sent_at) - self._haste, len(self._pauses) - 1)]
        if not self.envelope.emergency:  # repeats must not feed an overload
            pause = max(pause, int(4 * self._pace.delay))
        self._edge.sip.wheel.after(min(pause, left), self._on_silence)
        self._attempt()

    def _attempt(self) -> None:
        edge = self._edge
        self._sent_at.append(steady())
        life = min(_ATTEMPT_LIFE, edge.patience // 2)
        if not self.envelope.emergency:  # nothing is begun once the sender has been refused
            life = min(life, self._give_up_at - steady())
        envelope = replace(
            self.envelope,
            attempt=len(self._sent_at),
            deadline=now() + life,
            stamp=edge.stamps.of(self.envelope.source.flow),
        )
        forward(edge.runtime, envelope, self._function)

    def _end(self, outcome: Outcome | None) -> None:
        if on_end := self._on_end:
            self.abandon()
            on_end(outcome)
