"""Authenticated encryption under the master key, for route tokens, nonces and stored secrets.

AES-SIV needs no random input, so that any worker seals the same value to the same token.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from hashlib import blake2b
from typing import Generic, TypeVar

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from reprise_contracts.keyring import KeyRing

T = TypeVar("T")


def derive(master_key: bytes, purpose: str) -> bytes:
    """The key that seals now. What must outlast a rotation has its purpose in `keyring.NAMING`."""
    return KeyRing.of(master_key).keys(purpose)[0]


def short_hash(text: str, size: int = 8, key: bytes = b"") -> str:
    return blake2b(text.encode(), digest_size=size, key=key).hexdigest()


def _spelled(sealed: bytes) -> str:
    """SIPp takes the first "CSeq" in a message for that header, and so would lose the odd call."""
    return urlsafe_b64encode(sealed).rstrip(b"=").decode().replace("CSeq", "CS.eq")


class Seal(Generic[T]):
    """Seals values of one type for one purpose. A token opens only with the same `context`."""

    def __init__(self, master_key: bytes, purpose: str, kind: type[T]) -> None:
        self._ring, self._purpose = KeyRing.of(master_key), purpose
        self._turn, self._made = -1, list[AESSIV]()
        self._decoder = msgspec.msgpack.Decoder(kind)

    def _ciphers(self) -> list[AESSIV]:
        if self._turn != self._ring.turn:
            self._made = [AESSIV(key) for key in self._ring.keys(self._purpose)]
            self._turn = self._ring.turn
        return self._made

    def seal(self, value: T, context: str = "") -> str:
        plain = msgspec.msgpack.encode(value)
        return _spelled(self._ciphers()[0].encrypt(plain, [f":{context}".encode()]))

    def open(self, token: str, context: str = "") -> T | None:
        plain = self._plain(token, context)
        try:
            return None if plain is None else self._decoder.decode(plain)
        except ValueError:
            return None

    def under_each_key(self, token: str, context: str = "") -> list[str]:
        """The tokens that say the same as this one, and first that of the key that seals now."""
        if len(ciphers := self._ciphers()) == 1 or (plain := self._plain(token, context)) is None:
            return [token]
        return [_spelled(each.encrypt(plain, [f":{context}".encode()])) for each in ciphers]

    def _plain(self, token: str, context: str) -> bytes | None:
        try:
            sealed = urlsafe_b64decode(token.replace(".", "") + "==")
        except ValueError:
            return None
        if _spelled(sealed) != token:
            return None  # another spelling of a token would pass for a different token
        for cipher in self._ciphers():
            try:
                return cipher.decrypt(sealed, [f":{context}".encode()])
            except (InvalidTag, ValueError):
                continue
        return None
