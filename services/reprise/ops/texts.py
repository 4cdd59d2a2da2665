"""Sending a text to subscribers and asking who has it, for the command and the API."""

from typing import Annotated

from msgspec import Meta, Struct, field

from reprise.ops.operator import Operator
from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import NotFoundError, OperatorError, UnavailableError
from reprise.runtime.base.machine import random_hex
from reprise.runtime.log import decode
from reprise_contracts.bus import subjects
from reprise_contracts.bus.texts import THE_GATEWAY, FollowText, Progress, SendText, State
from reprise_contracts.log.mailing import MAILINGS, Letter
from reprise_contracts.time import Millis, iso

LONGEST_VALIDITY_S = 10**9

_PATIENCE: Millis = 12_000
_REPEAT: Millis = 1000
_MOST_LISTED, _MOST_READ = 20, 10_000


class Order(Struct, forbid_unknown_fields=True):
    sender: Annotated[str, Meta(description="A number, or a name of up to 11 characters.")] = field(
        name="from"
    )
    to: Annotated[list[str], Meta(description="Subscribers, groups or `all`.")]
    text: str
    valid_for: (
        Annotated[float, Meta(gt=0, le=LONGEST_VALIDITY_S, description="Seconds.")] | None
    ) = None
    id: Annotated[str, Meta(description="Your own, which makes a repeat harmless.")] | None = None


class Sent(Struct):
    id: str
    valid_until: str


class Recipient(Struct):
    to: str
    state: State
    at: str | None
    cause: str | None


class Counts(Struct):
    delivered: int
    waiting: int
    expired: int
    failed: int


class Status(Struct):
    id: str
    sender: str = field(name="from")
    state: State
    accepted_at: str
    valid_until: str
    listed: Annotated[bool, Meta(description="False while `all` is still being counted.")]
    counts: Counts
    recipients: list[Recipient]
    next: int | None


class Listed(Struct):
    id: str
    sender: str = field(name="from")
    to: Annotated[str, Meta(description="The first recipient, as it was given.")]
    accepted_at: str
    valid_until: str


async def latest(operator: Operator, prefix: str = "") -> list[Listed]:
    """Of those whose id begins so. The log is read from its end, in ever longer stretches."""
    streams, letters = operator.log.streams, dict[str, Letter]()
    pattern, stretch, read = subjects.every(MAILINGS.kind), 1000, 0
    end = (await streams.get(last_by_subj=pattern)).sequence
    while end and len(letters) < _MOST_LISTED and read < _MOST_READ:
        start = after = max(0, end - stretch)
        while after < end and (page := await streams.page(pattern, after)):
            for stored in page:
                letter = MAILINGS.replay([decode(MAILINGS, stored)]).letter
                if letter.id.startswith(prefix) and letter.kept_until > now():
                    letters.setdefault(letter.id, letter)
            after, read = page[-1].sequence, read + len(page)
        end, stretch = start, 4 * stretch
    return [
        Listed(each.id, each.sender, each.to, iso(each.at), iso(each.valid_until))
        for each in sorted(letters.values(), key=lambda each: -each.at)[:_MOST_LISTED]
    ]


async def send(operator: Operator, order: Order) -> Sent:
    id = random_hex(8) if order.id is None else order.id
    valid_for = max(1, round(1000 * order.valid_for)) if order.valid_for else 0
    ask = SendText(id, order.sender, order.to, order.text, valid_for=valid_for)
    ask.deadline = now() + _PATIENCE
    try:
        taken = await operator.bus.ask(THE_GATEWAY, ask, repeat=_REPEAT)
    except UnavailableError as error:
        advice = f"the text may still go, so send it again with the id {id}, and none gets it twice"
        raise UnavailableError(error.culprit, f"{error.cause}; {advice}") from None
    if taken.refusal:
        raise OperatorError(f"the text was not sent: {taken.cause}")
    return Sent(id, iso(taken.valid_until))


async def status(operator: Operator, id: str, *, cursor: int = 0, brief: bool = False) -> Status:
    """With a page of its recipients, unless it is `brief`."""
    progress = await _follow(operator, FollowText(id, counts_only=brief or bool(cursor)))
    page = await _follow(operator, FollowText(id, cursor)) if cursor else progress
    return Status(
        id,
        progress.sender,
        progress.state or "waiting",
        iso(progress.at),
        iso(progress.valid_until),
        progress.listed,
        Counts(progress.delivered, progress.waiting, progress.expired, progress.failed),
        _recipients(page),
        page.after or None,
    )


async def whole_status(operator: Operator, id: str) -> Status:
    found = await status(operator, id)
    while found.next:
        page = await _follow(operator, FollowText(id, found.next))
        found.recipients += _recipients(page)
        found.next = page.after or None
    return found


async def _follow(operator: Operator, ask: FollowText) -> Progress:
    ask.deadline = now() + _PATIENCE
    progress = await operator.bus.ask(THE_GATEWAY, ask, repeat=_REPEAT)
    if not progress.state:
        raise NotFoundError(
            f"there is no text {ask.id!r}; `sms.keep_outcomes` says how long one is remembered"
        )
    return progress


def _recipients(page: Progress) -> list[Recipient]:
    return [
        Recipient(each.to, each.state, iso(each.at) if each.at else None, each.cause or None)
        for each in page.recipients
    ]
