"""Texts from machines: handing one to the IP-SM-GW, asking who has it, and collecting answers."""

from typing import Literal, TypeAlias

from msgspec import Struct

from reprise_contracts.bus.question import Question
from reprise_contracts.sms.text import UserData
from reprise_contracts.time import Millis

THE_GATEWAY = "the IP-SM-GW"
EVERYONE = "all"

State: TypeAlias = Literal["waiting", "delivered", "expired", "failed"]
Receipts: TypeAlias = Literal["never", "always", "on_failure"]
Refusal: TypeAlias = Literal["bad_id", "bad_sender", "bad_recipient", "bad_text", "bad_validity"]


class Taken(Struct, frozen=True, omit_defaults=True, tag="texts.taken.v1"):
    """With no refusal, the text is in the log. With one, nobody gets it."""

    refusal: Refusal | None = None
    cause: str = ""  # of the refusal, in words
    valid_until: Millis = 0


class SendText(Question[Taken], tag="texts.send.v1"):
    """A machine hands in a text. A repeat with the same id sends nothing more."""

    subject = "reprise.texts.send"
    answer = Taken

    id: str  # 1 to 64 letters, digits, `.`, `_` or `-`
    sender: str  # a number, or a name that an SMS can carry
    to: list[str]  # subscribers, groups or `all`
    text: str = ""  # whole, to be split as needed
    parts: tuple[UserData, ...] = ()  # in its place: each a ready SMS, perhaps binary
    pid: int = 0
    valid_for: Millis = 0  # `sms.validity` if left out, and at the longest
    account: str = ""  # that collects the receipt
    receipts: Receipts = "never"
    note: bytes = b""  # of the account's own, which comes back in the receipt
    trial: bool = False  # only say whether it would be taken


class Standing(Struct, frozen=True, omit_defaults=True):
    """How a text stands with one recipient."""

    to: str
    state: State
    at: Millis = 0  # since when, unless it is waiting
    cause: str = ""  # of a failure


class Progress(Struct, frozen=True, omit_defaults=True, tag="texts.progress.v1"):
    """`state` is `waiting` while anybody is, and then `delivered` only if everybody has it."""

    state: State | None = None  # None: there is no such text, or it is no longer kept
    sender: str = ""
    account: str = ""
    at: Millis = 0
    valid_until: Millis = 0
    done_at: Millis = 0
    listed: bool = False  # until then, a text to `all` is still gaining recipients
    delivered: int = 0
    waiting: int = 0
    expired: int = 0
    failed: int = 0
    recipients: list[Standing] = []
    after: int = 0  # where the next page of recipients begins; 0 on the last


class FollowText(Question[Progress], tag="texts.follow.v1"):
    """Who has a text. The counts are of all its recipients, and come with the first page."""

    subject = "reprise.texts.follow"
    answer = Progress

    id: str
    after: int = 0
    counts_only: bool = False


class Answer(Struct, frozen=True, omit_defaults=True, tag="texts.answer.v1"):
    """One SMS from a phone to an account's number. A long text comes as its parts."""

    id: str
    sender: str
    to: str
    at: Millis
    user_data: UserData
    pid: int = 0


class FinalReceipt(Struct, frozen=True, omit_defaults=True, tag="texts.final-receipt.v1"):
    """What has become of a text. There is one, however many recipients the text had."""

    id: str
    text: str  # the id of that text
    sender: str  # of that text
    to: str  # its first recipient, as it was given
    at: Millis  # when it was accepted
    done_at: Millis
    state: State
    recipients: int
    delivered: int
    note: bytes = b""


class Collected(Struct, frozen=True, omit_defaults=True, tag="texts.collected.v1"):
    items: list[Answer | FinalReceipt] = []


class Collect(Question[Collected], tag="texts.collect.v1"):
    """The oldest of what waits for an account. Each comes again until it is named as done.

    While one collector holds items and keeps asking, another gets none.
    """

    subject = "reprise.texts.collect"
    answer = Collected

    account: str
    collector: str  # the same for as long as the asking process lives
    done: tuple[str, ...] = ()  # the ids of those that the machine has acknowledged
    refused: tuple[str, ...] = ()  # and of those that it will never take
    most: int = 16  # with 0, the collector lets go
