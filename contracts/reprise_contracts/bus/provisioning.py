"""What the operator asks the HSS."""

from msgspec import Struct, json

from reprise_contracts.author import Author
from reprise_contracts.bus.question import Question
from reprise_contracts.log.registration import Registration
from reprise_contracts.profile.criteria import Criterion
from reprise_contracts.sealing import short_hash
from reprise_contracts.subscriber import Credentials, Edit, Remark, Scheme, Subscriber


class Provisioned(Struct, tag="provisioning.provisioned.v1"):
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    faults: list[Remark] = []  # if there are any, nothing was written
    warnings: list[Remark] = []


class Provision(Question[Provisioned], tag="provisioning.provision.v1"):
    subject = "reprise.provisioning.provision"
    answer = Provisioned

    edits: list[Edit]
    name: str = ""  # change this subscriber, and not the one that the edit's own values name
    only_new: bool = False
    dry_run: bool = False
    if_still: str = ""  # the `mark_of` the subscriber, who must not have changed since
    by: Author | None = None


CHANGED_MEANWHILE = "the subscriber has been changed meanwhile"
NO_CREDENTIALS = (
    "a new subscriber needs a number and a password, or a SIM's imsi, k and opc (or op)"
)


def mark_of(subscriber: Subscriber) -> str:
    return short_hash(json.encode(subscriber).decode(), 8)


class Entry(Struct, omit_defaults=True):
    subscriber: Subscriber
    scheme: Scheme  # in effect
    registration: Registration | None = None  # if it is in force
    credentials: Credentials | None = None
    unreachable: dict[str, str] = {}  # the cause, by Path; only in the answer to a Find
    schemes: tuple[Scheme, ...] = ()  # all by which it can register


class Entries(Struct, tag="provisioning.entries.v1"):
    entries: list[Entry]
    after: int = 0  # where the next page begins; 0 on the last


class Find(Question[Entries], tag="provisioning.find.v1"):
    subject = "reprise.provisioning.find"
    answer = Entries

    name: str


class Remove(Question[Entries], tag="provisioning.remove.v1"):
    subject = "reprise.provisioning.remove"
    answer = Entries

    name: str
    by: Author | None = None


class Described(Struct, tag="provisioning.described.v1"):
    domain: str
    country: str
    most_rows: int
    most_xml_bytes: int = 262_144


class Describe(Question[Described], tag="provisioning.describe.v1"):
    """The settings that bear on how a subscriber file is read."""

    subject = "reprise.provisioning.describe"
    answer = Described


class Resolved(Struct, tag="provisioning.resolved.v1"):
    criteria: tuple[Criterion, ...] = ()
    warnings: list[str] = []
    fault: str = ""  # why there are none


class Resolve(Question[Resolved], tag="provisioning.resolve.v1"):
    """The filter criteria that such a subscriber has in effect, shared sets included."""

    subject = "reprise.provisioning.resolve"
    answer = Resolved

    subscriber: Subscriber


class Browse(Question[Entries], tag="provisioning.browse.v1"):
    subject = "reprise.provisioning.browse"
    answer = Entries

    after: int = 0
    registrations: bool = False
    secrets: bool = False
