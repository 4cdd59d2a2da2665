"""Voice messages in the log. The MRF stores and plays them, and MMTel and the HSS erase them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from msgspec import Struct

from reprise.ims import holders
from reprise.runtime.base.clock import now
from reprise.runtime.log import Append, Log
from reprise.runtime.log.streams import ConflictError
from reprise_contracts.bus import subjects
from reprise_contracts.log.mailbox import (
    MAILBOXES,
    NOBODY,
    RECORDINGS,
    Deleted,
    Mailbox,
    MailboxEvent,
    MovedAway,
    Opened,
    Overwritten,
)
from reprise_contracts.time import Millis

_ALL = 2**63  # beyond every sequence of the log


class Owner(Struct, frozen=True):
    """One holder of a number. The next has the same key, and gets nothing of this one's."""

    key: str
    since: Millis

    def opening(self, box: Mailbox) -> list[MailboxEvent] | None:
        """The events that make the mailbox this owner's. None if a later holder has it."""
        if box.holder > self.since:
            return None
        return [] if box.holder == self.since else [Opened(self.since)]


async def owner_of(log: Log, name: str) -> Owner | None:
    """From the log itself, since a cache that is behind could have a mailbox erased."""
    holder = await holders.find(log, name, afresh=True)
    return Owner(holder.key, holder.since) if holder else None


async def load(log: Log, owner: Owner) -> Mailbox:
    """Without the messages that have expired, though they may not have been deleted yet."""
    box = (await log.load(MAILBOXES, owner.key)).state
    return MAILBOXES.apply(box, _expiries(box)) if box.holder == owner.since else Mailbox()


async def change(
    log: Log, owner: Owner, decide: Callable[[Mailbox], Sequence[MailboxEvent]]
) -> None:
    """Nothing changes if the mailbox is not this owner's."""
    await log.commit(
        MAILBOXES, owner.key, lambda box: decide(box) if box.holder == owner.since else []
    )


async def moving(log: Log, old: Owner, new: Owner) -> list[Append[Any, Any]]:
    """What takes the messages along, in the batch that gives a subscriber another number."""
    source = await log.load(MAILBOXES, old.key)
    if source.state.holder != old.since:
        return []
    opened = Opened(new.since, source.state.messages)
    return [
        Append(MAILBOXES, old.key, source, [MovedAway()]),
        Append(MAILBOXES, new.key, await log.load(MAILBOXES, new.key), [opened]),
    ]


async def tidy(log: Log, key: str) -> None:
    """Overwrite the messages that are deleted or too old, and all of a holder who has gone."""
    while (loaded := await log.load(MAILBOXES, key)).version:
        # In this order, so that the mailbox cannot be that of a later holder than we have read.
        is_held = await owner_of(log, key) == Owner(key, loaded.state.holder)
        closing = [] if loaded.state.holder == NOBODY else [Opened(NOBODY)]
        events: Sequence[MailboxEvent] = _expiries(loaded.state) if is_held else closing
        with suppress(ConflictError):
            loaded = await log.append(Append(MAILBOXES, key, loaded, events))
            doomed = loaded.state.doomed
            for piece in (piece for message in doomed for piece in message.keys):
                await log.erase_history(RECORDINGS, piece, before=_ALL)
            if not is_held:
                await log.erase_history(MAILBOXES, key, before=loaded.version)
                # Last, so that no older state comes back.
                await log.streams.overwrite(loaded.version, subjects.aggregate(MAILBOXES.kind, key))
            elif doomed:
                done = Overwritten(tuple(each.id for each in doomed))
                await log.append(Append(MAILBOXES, key, loaded, [done]))
            return


def _expiries(box: Mailbox) -> list[Deleted]:
    return [Deleted(each.id, "expired") for each in box.messages if each.expires_at <= now()]
