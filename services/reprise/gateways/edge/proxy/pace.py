"""How the functions keep up with the proxy's questions."""

from reprise.runtime.base.clock import steady
from reprise_contracts.sip.message import Request
from reprise_contracts.time import Millis

_HALF_LIFE: Millis = 500
_HICCUP: Millis = 300
_RESPITE: Millis = 500


class Pace:
    """How many decisions of one kind are open, and how long they have lately taken."""

    def __init__(self) -> None:
        self.open, self._delay, self._noted_at = 0, 0.0, 0
        self._behind_since = self._behind_at = 0

    def note(self, took: Millis) -> None:
        delay = self.delay
        self._delay, self._noted_at = delay + (min(took, 1000) - delay) / 8, steady()

    @property
    def delay(self) -> float:
        return float(self._delay * 0.5 ** ((steady() - self._noted_at) / _HALF_LIFE))

    def stays_behind(self) -> bool:
        """Call this whenever it is behind. A hiccup, or one burst, is soon over by itself."""
        at = steady()
        if at > self._behind_at + _RESPITE:
            self._behind_since = at
        self._behind_at = at
        return at > self._behind_since + _HICCUP


class Paces:
    def __init__(self) -> None:
        self._registrations, self.others = Pace(), Pace()

    def of(self, request: Request) -> Pace:
        """A storm of registrations does not use up the room for calls."""
        return self._registrations if request.method == "REGISTER" else self.others
