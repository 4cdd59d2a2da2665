"""A subscriber's voice messages, and the phones that want to be told of them.

The mailbox only lists its messages. Their sound and their callers lie sealed in pieces of their
own, which can be overwritten on the disk, and stay where they are when a number changes.
"""

from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from reprise_contracts.bus.subjects import owned_key
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.log.watchers import Watcher
from reprise_contracts.time import Millis

NOBODY: Millis = -1
AFTERLIFE: Millis = 24 * 3_600_000  # so that we overwrite a message before the log just forgets it
_AT_ONCE: Millis = 1


class VoiceMessage(Struct, frozen=True, omit_defaults=True):
    id: str
    at: Millis
    length: Millis
    pieces: int
    expires_at: Millis
    heard: bool = False

    @property
    def keys(self) -> list[str]:
        """Of its pieces, in order."""
        return [owned_key(self.id, str(index)) for index in range(self.pieces)]


class Mailbox(Struct, frozen=True, omit_defaults=True, tag="mailbox.v1"):
    holder: Millis = NOBODY  # the subscription's `since`, which tells a number's holders apart
    messages: tuple[VoiceMessage, ...] = ()  # oldest first
    doomed: tuple[VoiceMessage, ...] = ()  # deleted, but not yet overwritten
    watchers: tuple[Watcher, ...] = ()
    news: str = ""  # names the change of which an SMS has yet to tell

    @property
    def counts(self) -> tuple[int, int]:
        """New and old."""
        old = sum(each.heard for each in self.messages)
        return len(self.messages) - old, old

    @property
    def due_at(self) -> Millis:
        if self.doomed or self.news or any(each.owed for each in self.watchers):
            return _AT_ONCE
        return min(self._ends(), default=0)

    @property
    def keep_until(self) -> Millis:
        return AFTERLIFE + max([0, *self._ends(), *(each.expires_at for each in self.doomed)])

    def _ends(self) -> list[Millis]:
        return [m.expires_at for m in self.messages] + [w.expires_at for w in self.watchers]


class Opened(Event, frozen=True, tag="mailbox.opened.v1"):
    """For another holder, or for nobody. What the last one had is deleted."""

    holder: Millis
    brought: tuple[VoiceMessage, ...] = ()  # from the holder's former number


class MovedAway(Event, frozen=True, tag="mailbox.moved-away.v1"):
    """The messages are now listed under the holder's new number."""


class Left(Event, frozen=True, tag="mailbox.left.v1"):
    message: VoiceMessage


class Played(Event, frozen=True, tag="mailbox.played.v1"):
    id: str


class Deleted(Event, frozen=True, tag="mailbox.deleted.v1"):
    id: str
    why: str


class Overwritten(Event, frozen=True, tag="mailbox.overwritten.v1"):
    ids: tuple[str, ...]


class Watched(Event, frozen=True, tag="mailbox.watched.v1"):
    watcher: Watcher


class Unwatched(Event, frozen=True, tag="mailbox.unwatched.v1"):
    id: str
    why: str


class Announced(Event, frozen=True, tag="mailbox.announced.v1"):
    """By NOTIFY, to these watchers."""

    ids: tuple[str, ...]


class Texted(Event, frozen=True, tag="mailbox.texted.v1"):
    news: str


MailboxEvent: TypeAlias = (
    Opened
    | MovedAway
    | Left
    | Played
    | Deleted
    | Overwritten
    | Watched
    | Unwatched
    | Announced
    | Texted
)


def evolve(box: Mailbox, event: MailboxEvent) -> Mailbox:
    match event:
        case Opened(holder, brought):
            return Mailbox(holder, brought, (*box.doomed, *box.messages))
        case MovedAway():
            return Mailbox(doomed=box.doomed)
        case Left(message):
            return replace(_with(box, (*box.messages, message), message.id), news=message.id)
        case Played(id):
            played = (replace(m, heard=True) if m.id == id else m for m in box.messages)
            return _with(box, tuple(played), id)
        case Deleted(id):
            gone = tuple(each for each in box.messages if each.id == id)
            kept = tuple(each for each in box.messages if each.id != id)
            return replace(_with(box, kept, id), doomed=(*box.doomed, *gone))
        case Overwritten(ids):
            return replace(box, doomed=tuple(each for each in box.doomed if each.id not in ids))
        case Watched(watcher):
            others = (each for each in box.watchers if each.id != watcher.id)
            return replace(box, watchers=(*others, watcher))
        case Unwatched(id):
            return replace(box, watchers=tuple(each for each in box.watchers if each.id != id))
        case Announced(ids):
            counted = (
                replace(each, sent=each.sent + 1, owed=False) if each.id in ids else each
                for each in box.watchers
            )
            return replace(box, watchers=tuple(counted))
        case Texted(news):
            return replace(box, news="") if box.news == news else box


def _with(box: Mailbox, messages: tuple[VoiceMessage, ...], cause: str) -> Mailbox:
    """Watchers are owed every change. An SMS is, when the last new message ceases to be one."""
    after = replace(box, messages=messages)
    if after.counts == box.counts:
        return after
    news = f"{cause}-none" if box.counts[0] and not after.counts[0] else box.news
    return replace(after, news=news, watchers=tuple(replace(w, owed=True) for w in box.watchers))


MAILBOXES: Aggregate[Mailbox, MailboxEvent] = Aggregate(
    "mailbox",
    Mailbox(),
    MailboxEvent,
    evolve,
    due_at=lambda box: box.due_at,
    keep_until=lambda box: box.keep_until,
)


class Piece(Struct, frozen=True, omit_defaults=True, tag="recording.v1"):
    sealed: str = ""
    kept_until: Millis = 0


class Recorded(Event, frozen=True, tag="recording.recorded.v1"):
    sealed: str
    kept_until: Millis


RECORDINGS: Aggregate[Piece, Recorded] = Aggregate(
    "recording",
    Piece(),
    Recorded,
    lambda _, event: Piece(event.sealed, event.kept_until),
    keep_until=lambda piece: piece.kept_until,
)


class Speech(Struct, frozen=True, array_like=True):
    """What a piece holds under its seal."""

    pcmu: bytes
    caller: str = ""  # empty if it was withheld
