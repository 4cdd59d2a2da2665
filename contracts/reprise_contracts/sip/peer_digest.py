"""The client's side of digest (RFC 3261 §22), for a proxy that answers in the sender's place."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from msgspec import Struct

from reprise_contracts.sip import digest
from reprise_contracts.sip.message import Request, Response

ROOM = 4  # attempts at one request: for a proxy's challenge, a server's, and a stale nonce
_ANSWERED_BY = {"www-authenticate": "Authorization", "proxy-authenticate": "Proxy-Authorization"}


class UnanswerableError(Exception):
    """Its text completes "The peer ..."."""


class Account(NamedTuple):
    username: str
    password: str

    def __repr__(self) -> str:
        return f"Account({self.username!r}, …)"


class Proof(Struct, frozen=True, array_like=True):
    header: str
    challenge: dict[str, str]
    count: int  # of the uses of its nonce
    value: str


class Attempt(Struct, frozen=True, array_like=True):
    number: int = 0
    proofs: tuple[Proof, ...] = ()


def spaced(cseq: int, attempt: int) -> int:
    """The CSeq that the peer sees. It stays below 2^31 (§8.1.1.5)."""
    return (cseq * ROOM + attempt) % 2**31


def apply(attempt: Attempt, request: Request) -> None:
    cseq, method = request.cseq
    request.set("CSeq", f"{spaced(cseq, attempt.number)} {method}")
    for proof in attempt.proofs:
        request.add(proof.header, proof.value)


def restore_refer_id(notify: Request) -> None:
    """A peer's NOTIFY names the REFER by the CSeq that it saw (RFC 3515 §2.4.6)."""
    if found := re.fullmatch(
        r"(refer\s*;\s*id\s*=\s*)([0-9]{1,10})(.*)", notify.get("event"), re.I
    ):
        notify.set("Event", f"{found[1]}{int(found[2]) // ROOM}{found[3]}")


def answer(
    last: Attempt, response: Response, request: Request, account: Account | None, cnonce: str
) -> Attempt:
    """The attempt that follows a challenge. It still answers the earlier ones of other realms."""
    if account is None:
        raise UnanswerableError("asks for credentials, and has no username and password_file")
    held = {(each.header, each.challenge.get("realm")): each for each in last.proofs}
    new: dict[tuple[str, str | None], Proof] = {}
    for header, challenge in _challenges(response):  # RFC 8760 §2.4: the first that we know
        with suppress(ValueError, KeyError):
            proof = _prove(header, challenge, 1, request, account, cnonce)
            new.setdefault((header, challenge.get("realm")), proof)
    if not new:
        raise UnanswerableError("asks for credentials other than digest by MD5 or SHA-256")
    if all(k in held and p.challenge.get("stale", "").lower() != "true" for k, p in new.items()):
        raise UnanswerableError(f"does not accept the password of {account.username}")
    if last.number + 1 == ROOM:
        raise UnanswerableError(f"has challenged one request {ROOM} times")
    again = {
        key: _prove(old.header, old.challenge, old.count + 1, request, account, cnonce)
        for key, old in held.items()
    }
    return Attempt(last.number + 1, tuple((again | new).values()))


def _challenges(response: Response) -> Iterator[tuple[str, dict[str, str]]]:
    for asked_by, header in _ANSWERED_BY.items():
        for challenge in map(digest.parse, response.get_all(asked_by)):
            if challenge and challenge.get("algorithm", "MD5").upper() in ("MD5", "SHA-256"):
                yield header, challenge


def _prove(
    header: str,
    challenge: dict[str, str],
    count: int,
    request: Request,
    account: Account,
    cnonce: str,
) -> Proof:
    algorithm, realm = challenge.get("algorithm", "MD5"), challenge["realm"]
    params = {"username": account.username, "realm": realm, "nonce": challenge["nonce"]}
    params |= {"uri": request.uri, "algorithm": algorithm}
    if "opaque" in challenge:
        params["opaque"] = challenge["opaque"]
    if offered := challenge.get("qop", "").lower().replace(",", " ").split():
        qop = "auth" if "auth" in offered else "auth-int" if "auth-int" in offered else offered[0]
        params |= {"qop": qop, "nc": f"{count:08x}", "cnonce": cnonce}
    ha1 = digest.ha1(algorithm, account.username, realm, account.password.encode())
    params["response"] = digest.response(algorithm, ha1, params, request.method, request.body)
    return Proof(header, challenge, count, digest.render(params, challenge=False))
