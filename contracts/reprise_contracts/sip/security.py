"""Security agreement (RFC 3329) with the `ipsec-3gpp` mechanism (TS 33.203 annexes H and I)."""

import hmac
from collections.abc import Iterable, Sequence
from itertools import product

from msgspec import Struct

from reprise_contracts.sip.message import Message
from reprise_contracts.sip.syntax import Params, number, parse_params, render_params

GCM = ("null", "aes-gcm")  # it protects integrity itself
_MECHANISM = "ipsec-3gpp"
_DEFAULTS: Params = {"ealg": "null", "prot": "esp", "mod": "trans"}


class Offer(Struct, frozen=True, gc=False):
    """One side's algorithms, and the ports and SPIs on which that side receives."""

    alg: str
    ealg: str
    spi_c: int
    spi_s: int
    port_c: int
    port_s: int

    def __str__(self) -> str:
        params = {"q": "0.1", "alg": self.alg, **_DEFAULTS, "ealg": self.ealg}
        params |= {"spi-c": str(self.spi_c), "spi-s": str(self.spi_s)}
        params |= {"port-c": str(self.port_c), "port-s": str(self.port_s)}
        return _MECHANISM + render_params(params)


def offers_in(message: Message, header: str) -> list[Offer]:
    """Those that are whole, and for ESP in transport mode."""
    return list(filter(None, map(_offer, message.values(header))))


def _offer(value: str) -> Offer | None:
    params = _DEFAULTS | parse_params(value.lower())
    if _MECHANISM not in params or (params["prot"], params["mod"]) != ("esp", "trans"):
        return None
    spis = [number(params.get(name), 2**32) or 0 for name in ("spi-c", "spi-s")]
    ports = [number(params.get(name)) or 0 for name in ("port-c", "port-s")]
    if spis[0] == spis[1] or not all(0 < spi < 2**32 for spi in spis):
        return None
    if not all(0 < port < 2**16 for port in ports):
        return None
    return Offer(params.get("alg") or "", params["ealg"] or "null", *spis, *ports)


def choose(
    offers: Iterable[Offer], integrity: Sequence[str], encryption: Sequence[str], gcm: str = "off"
) -> Offer | None:
    """The first pair of algorithms in our order that the phone offers."""
    offered = {(each.alg, each.ealg): each for each in offers}
    pairs = (pair for pair in pairs_of(integrity, encryption, gcm) if pair in offered)
    return next(map(offered.get, pairs), None)


def pairs_of(
    integrity: Sequence[str], encryption: Sequence[str], gcm: str
) -> list[tuple[str, str]]:
    """`gcm` is "first", "last" or "off"."""
    return [GCM] * (gcm == "first") + [*product(integrity, encryption)] + [GCM] * (gcm == "last")


def keys_for(offer: Offer, ck: bytes, ik: bytes) -> tuple[bytes, bytes]:
    """ESP's keys for integrity and for encryption."""
    if offer.ealg == GCM[1]:  # the salt is the end of the KDF of TS 33.220 annex B
        return b"", ck + hmac.digest(ck + ik, b"\x59AES_GCM_SALT\x00\x0c", "sha256")[-4:]
    return ik + bytes(4 if offer.alg == "hmac-sha-1-96" else 0), b"" if offer.ealg == "null" else ck
