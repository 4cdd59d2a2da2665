"""What a function may learn of subscribers if it may not read their records."""

from msgspec import Struct

from reprise_contracts.bus.question import Question
from reprise_contracts.log.mailing import Addressee
from reprise_contracts.time import Millis


class Holder(Struct, frozen=True):
    """The subscriber who has a name."""

    key: str
    since: Millis  # when it got that key, which another may have had before
    generation: int  # of its credentials; a registration made with others is not in force
    names: tuple[str, ...]  # the public ones, if it has any


class Held(Struct, tag="holders.held.v1"):
    holder: Holder | None = None


class FindHolder(Question[Held], tag="holders.find.v1"):
    subject = "reprise.holders.find"
    answer = Held

    name: str
    afresh: bool = False  # from the log itself, and not from a cache


class Listed(Struct, tag="holders.listed.v1"):
    addressees: list[Addressee]


class ListHolders(Question[Listed], tag="holders.list.v1"):
    """The subscribers in one partition of the log who are not suspended."""

    subject = "reprise.holders.list"
    answer = Listed

    partition: int
