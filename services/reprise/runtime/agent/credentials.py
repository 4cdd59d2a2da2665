"""Answering a digest challenge, with a password or as a SIM (RFC 3310)."""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from reprise.runtime.base.machine import random_hex
from reprise_contracts import milenage
from reprise_contracts.sip import digest
from reprise_contracts.sip.message import Request


@dataclass
class Password:
    username: str
    password: str = field(repr=False)
    algorithm: str = ""  # to ask for in the first request; left out: the registrar's choice

    def can_answer(self, algorithm: str) -> bool:
        return algorithm.upper() in ("MD5", "SHA-256")

    def secret_for(self, nonce: str) -> tuple[bytes | None, dict[str, str]]:
        return self.password.encode(), {}


@dataclass
class Sim:
    username: str
    k: bytes = field(repr=False)
    opc: bytes = field(repr=False)
    sqn: int = 0  # the highest that it has accepted
    algorithm: str = "AKAv1-MD5"

    def can_answer(self, algorithm: str) -> bool:
        return algorithm.upper() == self.algorithm.upper()

    def secret_for(self, nonce: str) -> tuple[bytes | None, dict[str, str]]:
        """RES; or an empty password and `auts`; or None, if the network has not proved itself."""
        try:
            raw = b64decode(nonce)
        except ValueError:
            return None, {}
        rand, autn = raw[:16], raw[16:32]
        if not (opened := milenage.open_challenge(self.k, self.opc, rand, autn)):
            return None, {}
        if opened.sqn <= self.sqn:
            auts = milenage.make_auts(self.k, self.opc, rand, self.sqn)
            return b"", {"auts": b64encode(auts).decode()}
        self.sqn = opened.sqn
        return opened.res, {}


Credentials: TypeAlias = Password | Sim


def answerable(credentials: Credentials, challenges: Iterable[str]) -> dict[str, str] | None:
    """The first of these header values that the credentials can answer."""
    for challenge in map(digest.parse, challenges):
        if challenge and credentials.can_answer(challenge.get("algorithm", "MD5")):
            return challenge
    return None


def introduction(credentials: Credentials, realm: str, request: Request) -> dict[str, str]:
    """The Authorization of a request that has not been challenged (TS 24.229 §5.1.1.2.2)."""
    return {
        "username": credentials.username,
        "realm": realm,
        "nonce": "",
        "uri": request.uri,
        "response": "",
        "algorithm": credentials.algorithm,
    }


def answer(
    credentials: Credentials, challenge: Mapping[str, str], request: Request, qop: str
) -> dict[str, str]:
    """The Authorization for `request`, with the wanted `qop` if the challenge offers it."""
    algorithm, realm = challenge.get("algorithm", "MD5"), challenge.get("realm", "")
    params = introduction(credentials, realm, request)
    params |= {"nonce": challenge.get("nonce", ""), "algorithm": algorithm}
    if "opaque" in challenge:
        params["opaque"] = challenge["opaque"]
    offered = challenge.get("qop", "").replace(",", " ").split()
    if usable := [each for each in (qop, "auth", "auth-int") if each in offered]:
        params |= {"qop": usable[0], "nc": "00000001", "cnonce": random_hex(8)}
    secret, more = credentials.secret_for(params["nonce"])
    if secret is not None:  # else the response stays empty (TS 24.229 §5.1.1.5.3)
        ha1 = digest.ha1(algorithm, credentials.username, realm, secret)
        params["response"] = digest.response(algorithm, ha1, params, request.method, request.body)
    return params | more
