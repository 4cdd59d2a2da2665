"""An incident, and the events that tell its story. All text in them is the caller's: show it as
text, and never as markup or control codes."""

from collections import deque
from collections.abc import Callable
from typing import Literal, TypeAlias

from msgspec import Struct

from reprise.runtime.clock import now
from reprise_contracts.time import Millis

_MOST_EVENTS = 500


class _Event(Struct, frozen=True, tag_field="event"):
    pass


class Opened(_Event, frozen=True, tag="opened"):
    caller: str  # empty if the call names nobody
    verified: bool  # the network asserted it; otherwise it is the caller's own claim
    service: str  # "sos", "sos.fire" and so on
    device: str  # the phone's `+sip.instance`, if it gave one
    call_id: str
    network: str  # the IP address that the call came from


class Located(_Event, frozen=True, tag="located"):
    source: Literal["call", "cell", "server"]
    text: str
    latitude: float | None = None
    longitude: float | None = None


class Answered(_Event, frozen=True, tag="answered"):
    pass


class MediaSet(_Event, frozen=True, tag="media"):
    address: str  # empty if there is no audio
    codec: str
    held: bool  # the far end asks for no sound
    previous: str


class Sound(_Event, frozen=True, tag="sound"):
    state: Literal["arriving", "silent", "stopped"]  # silent: packets come, with nothing to hear
    source: str
    level_db: int | None


class Trouble(_Event, frozen=True, tag="trouble"):
    """Something went wrong, and the call goes on."""

    text: str


class CallingBack(_Event, frozen=True, tag="calling_back"):
    uri: str


class Ended(_Event, frozen=True, tag="ended"):
    by: Literal["caller", "psap", "network"]
    reason: str
    packets_sent: int
    packets_received: int
    recording: str


Happening: TypeAlias = (
    Opened | Located | Answered | MediaSet | Sound | Trouble | CallingBack | Ended
)


class Event(Struct, frozen=True):
    incident: int
    at: Millis
    what: Happening


class Incident:
    """An emergency call, and the calls back to its caller."""

    def __init__(self, number: int, publish: Callable[[Event], None]) -> None:
        self.number, self._publish = number, publish
        self.events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self.opened: Opened | None = None
        self.locations: dict[str, Located] = {}  # the latest from each source
        self.callback_uri = ""
        self.callback_route = ""
        self._trouble: Trouble | None = None

    def note(self, what: Happening) -> None:
        """A location or a trouble that is no news is passed over."""
        match what:
            case Opened():
                self.opened = what
            case Located(source):
                if self.locations.get(source) == what:
                    return
                self.locations[source] = what
            case Trouble():
                if self._trouble == what:
                    return
                self._trouble = what
        self.events.append(event := Event(self.number, now(), what))
        self._publish(event)
