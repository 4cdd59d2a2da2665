"""What the HSS gives an S-CSCF to authenticate with (TS 29.228 §6.3, TS 33.102 §6.3)."""

from reprise_contracts.log.aka import Advanced, Sim
from reprise_contracts.sip import digest
from reprise_contracts.subscriber import Credentials, Scheme, Subscriber

_STEP = 32  # the low five bits of SQN are an index, and the rest is the counter
_WINDOW = 2**28 * _STEP  # a SIM refuses a number that is further ahead of its own
_MARGIN = 2**20 * _STEP


def scheme_of(subscriber: Subscriber, credentials: Credentials) -> Scheme:
    return subscriber.scheme or ("aka" if credentials.k else "digest")


def digests(scheme: Scheme, impi: str, realm: str, password: str) -> dict[str, str]:
    """HA1 for each algorithm that the subscriber may use, the one to offer first."""
    algorithms = ("SHA-256",) if scheme == "sha-256" else ("MD5", "SHA-256")
    return {name: digest.ha1(name, impi, realm, password.encode()) for name in algorithms}


def advance(sim: Sim, theirs: int | None) -> list[Advanced]:
    """The next sequence number. `theirs` is the SIM's own, if it has asked to resynchronise."""
    last = sim.sqn
    if theirs is not None:
        # Never go back, or a replayed AUTS would make us repeat ourselves. The exception is a SIM
        # too far behind to take any number of ours; then skip those that it may have been sent.
        last = theirs + _MARGIN if last - theirs >= _WINDOW else max(last, theirs)
    return [Advanced((last + _STEP) % 2**48, resynchronised=theirs is not None)]
