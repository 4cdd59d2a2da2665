"""A *mailing* is a text from a machine, on its way into its recipients' queues.

Its recipients, and what has become of it at each, are on *sheets*, so that no record grows with
their number. The IP-SM-GW writes both. What the text says is sealed.
"""

from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.bus.subjects import owned_key
from reprise_contracts.bus.texts import Receipts
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.time import Millis

PARTITIONS = 256  # of the log. A text to all lists the subscribers of one after another.


class Letter(Struct, frozen=True, omit_defaults=True):
    """What was handed in."""

    id: str = ""
    mark: str = ""  # by which a repeat is told from another text with the same id
    sender: str = ""
    to: str = ""  # the first recipient, as it was given
    sealed: str = ""
    at: Millis = 0
    valid_until: Millis = 0
    kept_until: Millis = 0
    account: str = ""
    receipts: Receipts = "never"

    def sheet_key(self, sheet: int) -> str:
        return owned_key(self.id, f"{self.at} {sheet}")


class Mailing(Struct, frozen=True, omit_defaults=True, tag="mailing.v1"):
    letter: Letter = Letter()
    sheets: int = 0
    unlisted: int = 0  # partitions, whose subscribers are on no sheet yet
    posted: int = 0  # sheets, all of whose recipients have it in their queues
    due_at: Millis = 0
    closed: bool = False  # no receipt is owed any more

    @property
    def is_posted(self) -> bool:
        return not self.unlisted and self.posted >= self.sheets


class Accepted(Event, frozen=True, tag="mailing.accepted.v1"):
    letter: Letter


class Listed(Event, frozen=True, tag="mailing.listed.v1"):
    sheets: int
    unlisted: int


class Posted(Event, frozen=True, tag="mailing.posted.v1"):
    sheets: int


class Held(Event, frozen=True, tag="mailing.held.v1"):
    """No other worker need look at it until then. With 0, none ever."""

    until: Millis


class Closed(Event, frozen=True, tag="mailing.closed.v1"):
    pass


MailingEvent: TypeAlias = Accepted | Listed | Posted | Held | Closed


def evolve(mailing: Mailing, event: MailingEvent) -> Mailing:
    match event:
        case Accepted(letter):
            return Mailing(letter, closed=letter.receipts == "never")
        case Listed(sheets, unlisted):
            return replace(mailing, sheets=sheets, unlisted=unlisted)
        case Posted(sheets):
            return replace(mailing, posted=max(mailing.posted, sheets))
        case Held(until):
            return replace(mailing, due_at=until)
        case Closed():
            return replace(mailing, closed=True, due_at=0)


MAILINGS: Aggregate[Mailing, MailingEvent] = Aggregate(
    "mailing",
    Mailing(),
    MailingEvent,
    evolve,
    due_at=lambda mailing: mailing.due_at,
    keep_until=lambda mailing: mailing.letter.kept_until,
)


class Addressee(Struct, frozen=True, array_like=True):
    name: str
    user: str  # the subscriber's key; none for a member of a group who is no subscriber
    registered: bool = False  # when it was listed


class Outcome(Struct, frozen=True, array_like=True):
    at: Millis
    failure: str = ""


class Sheet(Struct, frozen=True, omit_defaults=True, tag="sheet.v1"):
    """A recipient with no outcome is waiting or, once the text's validity is over, has expired."""

    addressees: tuple[Addressee, ...] = ()
    outcomes: dict[int, Outcome] = {}  # by line
    kept_until: Millis = 0


class Addressed(Event, frozen=True, tag="sheet.addressed.v1"):
    addressees: tuple[Addressee, ...]
    kept_until: Millis


class Settled(Event, frozen=True, tag="sheet.settled.v1"):
    outcomes: dict[int, Outcome]


SheetEvent: TypeAlias = Addressed | Settled


def evolve_sheet(sheet: Sheet, event: SheetEvent) -> Sheet:
    match event:
        case Addressed(addressees, kept_until):
            return Sheet(addressees, {}, kept_until)
        case Settled(outcomes):
            return replace(sheet, outcomes=outcomes | sheet.outcomes)


SHEETS: Aggregate[Sheet, SheetEvent] = Aggregate(
    "sheet", Sheet(), SheetEvent, evolve_sheet, keep_until=lambda sheet: sheet.kept_until
)
