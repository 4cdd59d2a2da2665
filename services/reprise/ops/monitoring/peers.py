"""The state of the peers, from an edge's answer to the roll call."""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct


class PeerState(Struct, frozen=True):
    """As one edge knows it. None where the peer's settings do not ask, or nothing is known yet."""

    name: str
    state: Literal["up", "down", "unregistered", "unknown"]
    answers_pings: bool | None
    registered: bool | None
    register_status: int | None  # of the last REGISTER
    calls: int | None  # through this edge
    max_calls: int | None


def peers_in(counters: Mapping[str, int]) -> tuple[PeerState, ...]:
    figures: dict[str, dict[str, int]] = {}
    for key, value in counters.items():
        if key.startswith("peer_"):
            what, name, *_ = key.removeprefix("peer_").split()
            figures.setdefault(name, {})[what] = value
    return tuple(_peer_state(name, its) for name, its in figures.items())


def _peer_state(name: str, figures: Mapping[str, int]) -> PeerState:
    up, registered = (bool(figures[k]) if k in figures else None for k in ("up", "registered"))
    state: Literal["up", "down", "unregistered", "unknown"] = "unknown"
    if up is False:
        state = "down"
    elif registered is False:
        state = "unregistered"
    elif up or registered:
        state = "up"
    status, calls = figures.get("register_status") or None, figures.get("calls")
    return PeerState(name, state, up, registered, status, calls, figures.get("max_calls"))
