"""What the HSS gives an S-CSCF to authenticate with (TS 29.228 §6.3, TS 33.102 §6.3)."""

from reprise_contracts.bus.cx import Mar
from reprise_contracts.log.aka import SQN_STEP, Advanced, Leaps, Sim
from reprise_contracts.sip import digest
from reprise_contracts.subscriber import Credentials, Scheme, Subscriber

_WINDOW = 2**28 * SQN_STEP  # a SIM refuses a number that is further ahead of its own
_MARGIN = 2**20 * SQN_STEP


def scheme_of(subscriber: Subscriber, credentials: Credentials) -> Scheme:
    return subscriber.scheme or ("aka" if credentials.k else "digest")


def schemes_of(subscriber: Subscriber, credentials: Credentials) -> tuple[Scheme, ...]:
    """With both a SIM and a password, either will do, unless the column `scheme` names one."""
    has_both = credentials.k and credentials.password and not subscriber.scheme
    return ("aka", "digest") if has_both else (scheme_of(subscriber, credentials),)


def scheme_for(mar: Mar, subscriber: Subscriber, credentials: Credentials) -> Scheme:
    """Where either will do, a phone that gives no sign of a SIM is asked for the password."""
    first, *others = schemes = schemes_of(subscriber, credentials)
    if mar.outside:
        return mar.outside if mar.outside in schemes else first
    by_imsi = mar.impi.partition("@")[0] == subscriber.imsi
    has_sim = mar.has == "sim" if mar.has else by_imsi or bool(mar.resync)
    return others[0] if others and not has_sim else first


def digests(scheme: Scheme, impi: str, realm: str, password: str) -> dict[str, str]:
    """HA1 for each algorithm that the subscriber may use, the one to offer first."""
    algorithms = ("SHA-256",) if scheme == "sha-256" else ("MD5", "SHA-256")
    return {name: digest.ha1(name, impi, realm, password.encode()) for name in algorithms}


def advance(sim: Sim, theirs: int | None, leaps: Leaps) -> list[Advanced]:
    """The next sequence number. `theirs` is the SIM's own, if it has asked to resynchronise."""
    last = sim.last(leaps)
    if theirs is not None and theirs > last:
        # A log that a restore has replaced may have caught up already, and gone on from there.
        last = theirs + leaps.total % _MARGIN
    elif theirs is not None and last - theirs >= _WINDOW:
        # Never go back, or a replayed AUTS would make us repeat ourselves. The exception is a SIM
        # too far behind to take any number of ours; then skip those that it may have been sent.
        last = theirs + _MARGIN
    return [Advanced((last + SQN_STEP) % 2**48, theirs is not None, leaps.total)]
