"""The backup data: all that an S-CSCF knows of a user beyond the profile. It lies in the log."""

import msgspec
from msgspec import Struct

from reprise_contracts.sip.headers import parse_address
from reprise_contracts.time import Millis


class Binding(Struct, frozen=True, omit_defaults=True, gc=False):
    device: str
    call_id: str
    cseq: int
    contact: str = ""  # the Contact value, without `expires`
    path: str = ""
    expires_at: Millis = 0  # 0: it was removed, and only the CSeq is left, to keep late ones out
    emergency: bool = False
    at: Millis = 0  # of the REGISTER that made, refreshed or removed it
    gruus_since: int = 0  # 1 + the first CSeq under this Call-ID; 0 if it has no GRUUs

    @property
    def uri(self) -> str:
        """The Request-URI that reaches it (RFC 3261 §16.6 step 2)."""
        return parse_address(self.contact).target.partition("?")[0]


class Spent(Struct, frozen=True, array_like=True, gc=False):
    """A challenge that has been answered."""

    nonce: str  # hashed
    issued_at: Millis
    transaction: str
    count: int = 0  # the nonce count of its last use; 0 if it may not be used again


class Backup(Struct, frozen=True, omit_defaults=True, tag="backup.v1"):
    bindings: tuple[Binding, ...] = ()
    spent: tuple[Spent, ...] = ()
    spent_before: Millis = 0  # any challenge up to this time counts as answered

    def live(self, now: Millis) -> list[Binding]:
        return [binding for binding in self.bindings if binding.expires_at > now]


_DECODER = msgspec.json.Decoder(Backup)


def read_backup(text: str) -> Backup:
    return _DECODER.decode(text) if text else Backup()


def write_backup(backup: Backup) -> str:
    return msgspec.json.encode(backup).decode()
