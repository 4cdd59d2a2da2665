"""What must hold for `[announcements]`, and what is likely a mistake in it."""

from collections.abc import Iterator
from contextlib import suppress

from reprise.ims import peers
from reprise.ops.config.tomlfile import Faults, MisfitError
from reprise.runtime.settings import Settings
from reprise_contracts.prompts import FAILURES
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.uri import parse_uri


def check_announcements(settings: Settings, faults: Faults) -> None:
    wishes, known = settings.announcements, (*FAILURES, "code-failed")
    for name in (each for each in wishes.silent if each not in known):
        with faults.noted():
            cause = f"{name!r} explains no failure; choose from {', '.join(known)}"
            raise MisfitError(("announcements", "silent"), cause)
    with faults.noted():
        if "{name}" not in wishes.play:
            cause = 'must have {name} in it, as in "file:///sounds/{name}.wav"'
            raise MisfitError(("announcements", "play"), cause)
    with faults.noted():
        if wishes.server and (cause := _fault_in_server(settings)):
            raise MisfitError(("announcements", "server"), cause)


def _fault_in_server(settings: Settings) -> str:
    with suppress(MalformedError):
        if party := peers.server_at(settings, "", parse_uri(settings.announcements.server)):
            needed = "trunk_tls" if party.flow.transport == "tls" else "trunk"
            reached = peers.edges_for(settings, party.flow)
            return "" if reached else f"needs a `{needed}` listener of its address family"
    return 'must be like "sip:192.0.2.9:5060", with an IP address or one of a peer\'s domains'


def doubts_of_announcements(settings: Settings) -> Iterator[str]:
    wishes = settings.announcements
    if (wishes.server or wishes.peers or wishes.silent) and not wishes.is_on:
        yield "nothing is announced without announcements.codes or announcements.failures"
    if wishes.server and any(name[:5] in ("call-", "code-") for name in settings.prompts.files):
        yield "announcements.server plays its own recordings, and not those of [prompts]"
