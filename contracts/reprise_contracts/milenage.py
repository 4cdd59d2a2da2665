"""Milenage (3GPP TS 35.206): both sides of an AKA exchange, the HSS's and the SIM's."""

from hmac import compare_digest

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from msgspec import Struct

_RESYNC_AMF = bytes(2)  # TS 33.102 §6.3.3: MAC-S takes an AMF of zeros


class Vector(Struct, frozen=True):
    """One challenge, with the answer that it expects and the keys that it agrees."""

    rand: bytes
    autn: bytes
    xres: bytes
    ck: bytes
    ik: bytes

    def __repr__(self) -> str:
        return "Vector(…)"


class SimAnswer(Struct, frozen=True):
    """What a SIM gets from a genuine challenge. Whether `sqn` is fresh is for it to judge."""

    sqn: int
    res: bytes
    ck: bytes
    ik: bytes

    def __repr__(self) -> str:
        return f"SimAnswer(sqn={self.sqn}, …)"


def derive_opc(k: bytes, op: bytes) -> bytes:
    """The OPc of the SIM with key `k`, from the operator's OP."""
    return _xor(op, _Aes(k).encrypt(op))


def make_vector(k: bytes, opc: bytes, amf: bytes, sqn: int, rand: bytes) -> Vector:
    f, sequence = _Functions(k, opc, rand), sqn.to_bytes(6)
    ak, res = f.ak_and_res()
    autn = _xor(sequence, ak) + amf + f.mac_a(sequence, amf)
    return Vector(rand, autn, res, f.ck(), f.ik())


def read_auts(k: bytes, opc: bytes, rand: bytes, auts: bytes) -> int | None:
    """The SIM's own sequence number, or None if `auts` is not that SIM's answer to `rand`."""
    if len(rand) != 16 or len(auts) != 14:
        return None
    f = _Functions(k, opc, rand)
    sequence = _xor(auts[:6], f.resync_ak())
    return int.from_bytes(sequence) if compare_digest(f.mac_s(sequence), auts[6:]) else None


def open_challenge(k: bytes, opc: bytes, rand: bytes, autn: bytes) -> SimAnswer | None:
    """The SIM's answer, or None if the challenge was not made with its keys."""
    if len(rand) != 16 or len(autn) != 16:
        return None
    f = _Functions(k, opc, rand)
    ak, res = f.ak_and_res()
    sequence = _xor(autn[:6], ak)
    if not compare_digest(f.mac_a(sequence, autn[6:8]), autn[8:]):
        return None
    return SimAnswer(int.from_bytes(sequence), res, f.ck(), f.ik())


def make_auts(k: bytes, opc: bytes, rand: bytes, sqn: int) -> bytes:
    """The token by which a SIM that has reached `sqn` asks the HSS to catch up."""
    f, sequence = _Functions(k, opc, rand), sqn.to_bytes(6)
    return _xor(sequence, f.resync_ak()) + f.mac_s(sequence)


class _Aes:
    """Milenage's kernel: AES-128 on one block at a time."""

    def __init__(self, k: bytes) -> None:
        self._encryptor = Cipher(algorithms.AES128(k), modes.ECB()).encryptor()

    def encrypt(self, block: bytes) -> bytes:
        return self._encryptor.update(block)


class _Functions:
    """f1 to f5* of TS 35.206 §4.1, for one SIM and one RAND."""

    def __init__(self, k: bytes, opc: bytes, rand: bytes) -> None:
        self._aes, self._opc = _Aes(k), opc
        self._temp = self._aes.encrypt(_xor(rand, opc))

    def mac_a(self, sqn: bytes, amf: bytes) -> bytes:
        return self._out1(sqn, amf)[:8]

    def mac_s(self, sqn: bytes) -> bytes:
        return self._out1(sqn, _RESYNC_AMF)[8:]

    def ak_and_res(self) -> tuple[bytes, bytes]:
        out2 = self._out(r=0, c=1)
        return out2[:6], out2[8:]

    def ck(self) -> bytes:
        return self._out(r=32, c=2)

    def ik(self) -> bytes:
        return self._out(r=64, c=4)

    def resync_ak(self) -> bytes:
        return self._out(r=96, c=8)[:6]

    def _out1(self, sqn: bytes, amf: bytes) -> bytes:
        block = _xor(self._temp, _rotate(_xor((sqn + amf) * 2, self._opc), 64))
        return _xor(self._aes.encrypt(block), self._opc)

    def _out(self, r: int, c: int) -> bytes:
        block = _xor(_rotate(_xor(self._temp, self._opc), r), c.to_bytes(16))
        return _xor(self._aes.encrypt(block), self._opc)


def _xor(a: bytes, b: bytes) -> bytes:
    if len(a) != len(b):
        raise ValueError(f"Milenage was given {len(a)} and {len(b)} octets to combine")
    return (int.from_bytes(a) ^ int.from_bytes(b)).to_bytes(len(a))


def _rotate(block: bytes, bits: int) -> bytes:
    return block[bits // 8 :] + block[: bits // 8]
