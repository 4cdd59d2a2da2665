"""Which keys each service needs, by their purpose. A test holds this table to the code."""

from collections.abc import Iterable

from reprise.runtime.base.errors import OperatorError
from reprise_contracts.keyring import KeyRing, MissingKeyError

_TOKENS = ("path", "dialog", "place")
_GRUUS = ("gruu", "temporary gruu")

NEEDS: dict[str, tuple[str, ...]] = {
    "edge": (
        *_TOKENS,
        "associations",
        "branch",
        "desk reference",
        "emergency identifiers",
        "emergency mark",
        "ipsec",
        "session keys",
        "socket store",
    ),
    "pcscf": _TOKENS,
    "icscf": (*_TOKENS, *_GRUUS),
    "scscf": (*_TOKENS, *_GRUUS, "challenge", "nonce", "session keys"),
    "hss": (*_TOKENS, "credentials"),  # passwords and SIM keys
    "ecscf": (*_TOKENS, "emergency identifiers"),
    "eatf": (),
    "lrf": ("desk reference", "location reference", "service boundary"),
    "ipsmgw": (*_TOKENS, "mailing", "mailing mark", "text", "text attempt"),
    "mmtel": (*_TOKENS, "mailbox ticket"),
    "mrf": (*_TOKENS, "mailbox ticket", "voice message"),
    "diameter": ("outside identities",),
    "media": (),
    "policy": ("policy callback",),
    "ut": (*_TOKENS, "ut nonce"),
    "smpp": ("smpp part",),
    "console": (),
    "reader": (),
}


def share(ring: KeyRing, services: Iterable[str]) -> KeyRing:
    """What a process of these services needs of a ring, which may itself be a share."""
    services = list(services)
    try:
        return ring.only(purpose for service in services for purpose in NEEDS[service])
    except MissingKeyError as error:
        raise OperatorError(
            f"the key file has no key for {error.purpose!r}; make the file from the master key, "
            f"with `reprise keys share {' '.join(services)}`"
        ) from None
