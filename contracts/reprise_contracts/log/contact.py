"""Whose phone has a Contact that names no subscriber, such as a handset's. The S-CSCF writes it.

An attended transfer is sent to such a URI.
"""

from msgspec import Struct

from reprise_contracts.identity import name_in
from reprise_contracts.log.aggregate import Aggregate, Event
from reprise_contracts.sip.uri import Uri
from reprise_contracts.time import Millis


class Owner(Struct, frozen=True, omit_defaults=True, tag="contact.v1"):
    user: str = ""  # the subscriber's key
    name: str = ""  # by which it is called
    until: Millis = 0


class Owned(Event, frozen=True, tag="contact.owned.v1"):
    owner: Owner


def key_of(contact: Uri) -> str:
    """With no port, as a phone may give another in its calls than in its registration."""
    return f"{name_in(contact)}@{contact.host}"


CONTACTS: Aggregate[Owner, Owned] = Aggregate(
    "contact", Owner(), Owned, lambda _, event: event.owner, keep_until=lambda owner: owner.until
)
