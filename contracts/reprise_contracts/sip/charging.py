"""The identifiers by which servers and carriers match their records of a call (RFC 7315)."""

from reprise_contracts.sealing import short_hash
from reprise_contracts.sip.message import Request


def icid_of(call_id: str) -> str:
    """Derived, so that every function gives the same, and no message has to carry it among them."""
    return short_hash(f"icid {call_id}", 12)


def add_vector(request: Request, domain: str) -> None:
    """As a request leaves for somebody who is trusted. One that another network gave it stays."""
    if not request.has("p-charging-vector"):
        vector = (
            f"icid-value={icid_of(request.call_id)};icid-generated-at={domain};orig-ioi={domain}"
        )
        request.add("P-Charging-Vector", vector)
