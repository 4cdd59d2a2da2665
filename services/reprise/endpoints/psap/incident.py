"""An incident, and the events that tell its story. All text in them is the caller's: show it as
text, and never as markup or control codes."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Literal, Self, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise.runtime.base.clock import now
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Location
from reprise_contracts.sip.dialog import Dialog
from reprise_contracts.sms.carried import Kind
from reprise_contracts.sms.text import UserData
from reprise_contracts.time import Millis

MOST_EVENTS = 2000

Source: TypeAlias = Literal["call", "cell", "server"]
Writer: TypeAlias = Literal["caller", "psap"]
DeliveryState: TypeAlias = Literal["delivered", "accepted", "retrying", "failed"]


class _Event(Struct, frozen=True, tag_field="event"):
    pass


class Opened(_Event, frozen=True, tag="opened"):
    """A call has come. A caller who continues a conversation opens its incident again."""

    caller: str  # empty if the call names nobody
    verified: bool  # the network asserted it; otherwise it is the caller's own claim
    service: str  # "sos", "sos.fire" and so on
    device: str  # the phone's `+sip.instance`, if it gave one
    call_id: str
    network: str  # the IP address that the call came from
    kind: Kind = "voice"


class Located(_Event, frozen=True, tag="located"):
    source: Source
    text: str
    latitude: float | None = None
    longitude: float | None = None
    radius_m: float | None = None  # of a circle that holds the shape; 0 if none is stated
    address: dict[str, str] = {}  # by the names of RFC 5139
    method: str = ""
    dated: Millis | None = None  # by its sender's clock

    @classmethod
    def of(cls, source: Source, location: Location, *further: Location) -> Self:
        """A position and an address go together if they are of the same device or person."""
        alike = [each for each in (location, *further) if each.holder == location.holder]
        civic = next((dict(c.shape.fields) for c in alike if isinstance(c.shape, Civic)), {})
        fix = next((each for each in alike if each.centre), location)
        lat, lon = (fix.centre.lat, fix.centre.lon) if fix.centre else (None, None)
        dated = None
        with suppress(ValueError):
            if (date := datetime.fromisoformat(fix.timestamp)).tzinfo:
                dated = round(date.timestamp() * 1000)
        return cls(source, location.description, lat, lon, fix.radius_m, civic, fix.method, dated)


class LocationRepeated(_Event, frozen=True, tag="location_repeated"):
    """A new report, with what the last one from this source said."""

    source: Source
    dated: Millis | None


class LocationAsked(_Event, frozen=True, tag="location_asked"):
    outcome: Literal["changed", "confirmed", "nothing_newer", "unknown", "failed", "impossible"]
    reason: str = ""


class Provider(Struct, frozen=True):
    name: str
    contact: str
    service: str
    mobility: str
    ours: bool  # it is the network that gave the call its identifier; else the caller may claim it


class Identified(_Event, frozen=True, tag="identified"):
    text: str
    call: str  # as `ID:DOMAIN`, or empty
    incident_id: str
    providers: tuple[Provider, ...]


class Vehicle(_Event, frozen=True, tag="vehicle"):
    """An eCall's data. Its position is a `Located`."""

    text: str
    vin: str
    automatic: bool
    test: bool
    occupants: int | None
    fuels: tuple[str, ...]
    heading: int | None  # degrees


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


class Pressed(_Event, frozen=True, tag="dtmf"):
    """Keys, by which a caller who cannot speak may answer. They are not in the recording."""

    keys: str


class Recorded(_Event, frozen=True, tag="recording"):
    """The file of a staffed call has been begun. After a kill, no `Ended` names it."""

    recording: str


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


class Texted(_Event, frozen=True, tag="text"):
    text: str
    reference: int | None = None  # of a text that came in parts


class TextBegun(_Event, frozen=True, tag="text_begun"):
    """What has come of a long text so far, with its gaps marked."""

    text: str
    reference: int


class Replied(_Event, frozen=True, tag="reply"):
    reply: int  # counted from 1 in each incident
    text: str
    automatic: bool
    sms: bool = False  # there is no call, so it goes through the network's message centre


class Delivery(_Event, frozen=True, tag="delivery"):
    """`accepted` is less than `delivered`: a gateway may still hold the reply for the phone."""

    reply: int
    state: DeliveryState
    reason: str = ""


class RealTime(_Event, frozen=True, tag="rtt"):
    state: Literal["on", "off"]


class Typing(_Event, frozen=True, tag="typing"):
    """An unfinished line of real-time text, at each change. The story does not keep these."""

    by: Writer
    text: str


class Typed(_Event, frozen=True, tag="typed"):
    """A finished line. U+FFFD stands where text may be missing."""

    by: Writer
    text: str
    automatic: bool = False


class VoiceAsked(_Event, frozen=True, tag="voice_asked"):
    pass


class Resumed(_Event, frozen=True, tag="resumed"):
    """The PSAP has started again, and takes a dialog to be still up."""


class Closed(_Event, frozen=True, tag="closed"):
    pass


class Taken(_Event, frozen=True, tag="taken"):
    taker: str  # who has the incident from now on; empty for nobody


class Waiting(_Event, frozen=True, tag="waiting"):
    """A call rings at the desks."""

    reason: str  # why it rings again; empty for a new call


class Joined(_Event, frozen=True, tag="joined"):
    """A taker is on the call: it was answered, or taken off hold."""

    taker: str


class Held(_Event, frozen=True, tag="held"):
    taker: str


class Missed(_Event, frozen=True, tag="missed"):
    """A call has ended while its caller waited for a taker."""


class Passing(_Event, frozen=True, tag="passing"):
    target: str
    taker: str


class Passed(_Event, frozen=True, tag="passed"):
    target: str


class NotPassed(_Event, frozen=True, tag="not_passed"):
    target: str
    reason: str


class Seen(_Event, frozen=True, tag="seen"):
    upto: int  # the id of the last event that has been in view
    taker: str


class Acknowledged(_Event, frozen=True, tag="acknowledged"):
    """A taker says that nothing up to this event needs any more doing."""

    upto: int
    taker: str


Happening: TypeAlias = (
    Opened
    | Located
    | LocationRepeated
    | LocationAsked
    | Identified
    | Vehicle
    | Answered
    | MediaSet
    | Sound
    | Pressed
    | Recorded
    | Trouble
    | CallingBack
    | Ended
    | Texted
    | TextBegun
    | Replied
    | Delivery
    | RealTime
    | Typing
    | Typed
    | VoiceAsked
    | Resumed
    | Closed
    | Taken
    | Waiting
    | Joined
    | Held
    | Missed
    | Passing
    | Passed
    | NotPassed
    | Seen
    | Acknowledged
)


class Event(Struct, frozen=True):
    incident: int
    at: Millis
    what: Happening


class Heard(Struct, frozen=True):
    identity: int  # TP-MR, or a time stamp
    data: UserData
    at: Millis


class Unsent(Struct):
    number: int
    text: str
    stamp: Millis
    parts_sent: int = 0


class Posted(Struct, frozen=True):
    """A reply outside any dialog."""

    number: int
    text: str
    id: str
    at: Millis


class Line(Struct):
    """A dialog that is up."""

    dialog: Dialog
    for_text: bool
    talking: bool = False
    onward: Dialog | None = None  # with whoever the call was passed to
    layout: list[str] = []  # of its streams in SDP
    real_time: bool = False  # it has real-time text
    unfinished: dict[Writer, str] = {}  # of that


class Memory(Struct):
    """What an incident needs, beside its events, to go on after a restart."""

    opened: Opened | None = None
    locations: dict[Source, Located] = {}  # the latest from each source
    callback_uri: str = ""
    callback_route: str = ""
    closed: bool = False
    lines: list[Line] = []
    texting: bool = False  # it is a conversation, and not a voice call alone
    plain: bool = False  # the caller writes text/plain, and not SMS
    heard: list[Heard] = []  # the latest, by which a repeat is known
    pieces: list[UserData] = []  # of long texts that lack a part
    replies: int = 0
    unsent: list[Unsent] = []
    next_stamp: Millis = 0
    outbox: list[Posted] = []  # until the network has them
    awaited: dict[str, int] = {}  # their numbers by their ids, until each is reported on
    identifiers: list[str] = []  # of the latest call, as values of Call-Info
    taker: str = ""
    ringing: int = 0  # calls that wait for their answer
    noted: int = 0  # events so far, which is the id of the last


class Incident:
    """An emergency call, the later ones that continue it, and the calls back to its caller."""

    def __init__(
        self, number: int, publish: Callable[[Event], None], memory: Memory | None = None
    ) -> None:
        self.number, self._publish, self.memory = number, publish, memory or Memory()
        self.events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._trouble: Trouble | None = None

    @property
    def opened(self) -> Opened | None:
        return self.memory.opened

    def numbered(self) -> Iterator[tuple[int, Event]]:
        """Each event with its id, which stays the same when older ones are dropped."""
        return enumerate(self.events, self.memory.noted - len(self.events) + 1)

    def hand_to(self, taker: str) -> None:
        if taker != self.memory.taker:
            self.memory.taker = taker
            self.note(Taken(taker))

    def trouble(self, text: str) -> None:
        self.note(Trouble(text))

    def note(self, what: Happening) -> None:
        """A cell or a trouble that is no news is passed over."""
        match what:
            case Opened():
                self.memory.opened = what
            case Located(source):
                before, self.memory.locations[source] = self.memory.locations.get(source), what
                if before and replace(before, dated=what.dated) == what:
                    if source == "cell":
                        return
                    what = LocationRepeated(source, what.dated)
            case Trouble():
                if self._trouble == what:
                    return
                self._trouble = what
            case VoiceAsked():
                self._trouble = None
            case Missed() | Waiting():
                self.memory.closed = False
            case Typing():
                self._publish(Event(self.number, now(), what))
                return
            case Texted() | TextBegun():  # one that crosses the closing must still be seen
                self._trouble, self.memory.closed = None, False
            case Closed():
                self.memory.closed = True
        self.memory.noted += 1
        self.events.append(event := Event(self.number, now(), what))
        self._publish(event)
