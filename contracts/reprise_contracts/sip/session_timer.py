"""Session timers (RFC 4028): how long a call lasts without a refresh, and who sends that."""

from typing import NamedTuple

from reprise_contracts.sip.message import Message, Request, Response
from reprise_contracts.sip.syntax import number

LEAST_S = 90


class SessionTimer(NamedTuple):
    interval_s: int
    is_ours: bool  # we send the refreshes

    @property
    def due_s(self) -> float:
        """After so long we refresh or, if that is the far end's job, hang up (§10)."""
        return (
            self.interval_s / 2 if self.is_ours else self.interval_s - min(32, self.interval_s / 3)
        )


def is_too_brief(request: Request) -> bool:
    """Only a sender that knows the extension can do better after a 422 (§9)."""
    return _knows(request) and 0 < _read(request)[0] < LEAST_S


def granted(request: Request) -> tuple[SessionTimer | None, dict[str, str]]:
    """The timer that our 2xx sets, and its headers (§9). We ask for none ourselves."""
    interval_s, refresher = _read(request)
    if interval_s < LEAST_S:
        return None, {}
    is_ours = refresher == "uas" or not _knows(request)
    headers = {"Session-Expires": f"{interval_s};refresher={'uas' if is_ours else 'uac'}"}
    return SessionTimer(interval_s, is_ours), headers | (
        {"Require": "timer"} if _knows(request) else {}
    )


def set_by(response: Response) -> SessionTimer | None:
    """In the 2xx to a request of ours (§7.2)."""
    interval_s, refresher = _read(response)
    return SessionTimer(max(interval_s, LEAST_S), refresher != "uas") if interval_s else None


def _knows(request: Request) -> bool:
    return "timer" in (*request.tokens("supported"), *request.tokens("require"))


def _read(message: Message) -> tuple[int, str]:
    interval, *params = "".join(message.get("session-expires").lower().split()).split(";")
    refreshers = (
        each.removeprefix("refresher=") for each in params if each.startswith("refresher=")
    )
    return number(interval) or 0, next(refreshers, "")
