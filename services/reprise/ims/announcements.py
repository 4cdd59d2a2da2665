"""What a caller is told aloud, and the URI that asks for it (RFC 4240 §3). No I/O."""

import re
from collections.abc import Sequence
from typing import Self
from urllib.parse import quote

from msgspec import Struct

from reprise.ims.claims import Claim
from reprise.ims.outcomes import OUR_FAULTS, Result, last_word, result_of
from reprise.runtime.settings import Announcements, Settings
from reprise_contracts.journal import Transaction
from reprise_contracts.prompts import CODES, digit_names
from reprise_contracts.sip.uri import Uri

ANNOUNCE = "announce"  # the note with which the edge hands the P-CSCF a leg for an announcement

_SERVICE, _HOST, _PROVISIONED = "annc", "mrf.invalid", "/provisioned/"
_CODE_FAILED = ("not_switched", "bad_forwarding_target")
_BY_WHY = {
    "absent": "call-absent",
    "barred": "call-not-accepted",
    "callee_suspended": "call-not-accepted",
    "do_not_disturb": "call-not-accepted",
    "caller_suspended": "call-barred",
    "no_override_right": "call-barred",
    "outgoing_barred": "call-barred",
    "refused_by_rule": "call-barred",
    "peer_full": "call-no-lines",
    "too_many_forwardings": "call-failed",
}
# What is not here is left alone: a phone acts on a 3xx, a challenge or a 488, and a person who
# declines has said enough.
_BY_STATUS = {404: "call-unknown", 410: "call-unknown", 604: "call-unknown", 484: "call-incomplete"}
_BY_RESULT = {
    Result.BUSY: "call-busy",
    Result.NO_ANSWER: "call-no-answer",
    Result.UNREACHABLE: "call-absent",
    Result.FAILED: "call-failed",
}
_SERVICES = {words.lower(): name for name, words in CODES.items()}
_STATE = re.compile(r"(.+) is (on|off)(?:, to (.+))?")
_NUMBER = re.compile(r"\+?[0-9]{1,20}")


class Script(Struct, frozen=True):
    prompts: tuple[str, ...]
    answers: bool = False  # the call is answered, and not refused after early media

    @property
    def uri(self) -> str:
        """As our own MRF takes it: a list of prompts, and whether to leave the call unanswered."""
        play = _PROVISIONED + "+".join(self.prompts)
        return f"sip:{_SERVICE}@{_HOST};play={play}{'' if self.answers else ';early=yes'}"

    @classmethod
    def read(cls, uri: Uri) -> Self:
        names = (uri.params.get("play") or "").removeprefix(_PROVISIONED).split("+")
        return cls(tuple(names), answers=uri.params.get("early") != "yes")

    def uri_at(self, server: Uri, play: str) -> Uri:
        """An outside server plays one recording, so a confirmation does not name its service."""
        name = self.prompts[0]
        for state in ("on", "off"):
            name = f"code-service-{state}" if f"code-{state}" in self.prompts else name
        url = quote(play.replace("{name}", name), safe="[]/:&+$")
        params = {**server.params, "play": url}
        return Uri(server.scheme, _SERVICE, server.host, server.port, params)


def claim(settings: Settings, uri: Uri, names: Sequence[str]) -> Claim | None:
    if settings.announcements.on_mrf and (uri.user, uri.host) == (_SERVICE, _HOST):
        return Claim("announcements", _SERVICE, "an announcement", forwardable=False)
    return None


def script_for(failed: Transaction, wishes: Announcements) -> Script | None:
    """For a call that is about to get this final response."""
    step = last_word(failed)
    if step and not failed.responder and step.decision != f"reply {failed.status}":
        step = None
    why = step.why if step else ""
    if why == "switched" and step:
        return _confirmation(step.detail) if wishes.codes else None
    if why in _CODE_FAILED:
        name = "code-failed" if wishes.codes else None
    else:
        name = _explanation(failed, why) if wishes.failures else None
    return Script((name,)) if name and name not in wishes.silent else None


def _explanation(failed: Transaction, why: str) -> str | None:
    if why in OUR_FAULTS:  # a network in trouble is given no more work
        return None
    if failed.status == 433:
        return "call-anonymous"
    return _BY_WHY.get(why) or _BY_STATUS.get(failed.status) or _BY_RESULT.get(result_of(failed))


def _confirmation(words: str) -> Script | None:
    """The same words as the phone would be shown, such as "Forwarding is on, to 1002"."""
    found = _STATE.fullmatch(words.lower())
    if not (found and found[1] in _SERVICES):
        return None
    prompts = [_SERVICES[found[1]], f"code-{found[2]}"]
    if found[3] and _NUMBER.fullmatch(found[3]):
        prompts += ["code-to", *digit_names(found[3])]
    return Script(tuple(prompts), answers=True)
