"""Who may bind, and how fast each may submit."""

from hmac import compare_digest

from reprise.runtime.base.buckets import Buckets, source_of
from reprise.runtime.settings import Settings
from reprise.runtime.settings.secret_files import read_secret
from reprise_contracts.smpp.bodies import Bind
from reprise_contracts.smpp.pdu import SmppError, Status


def passwords_of(settings: Settings) -> dict[str, str]:
    return {each.name: read_secret(each.password_file) for each in settings.smpp}


class Accounts:
    def __init__(self) -> None:
        self._passwords: dict[str, str] = {}
        self._rates: dict[str, Buckets] = {}
        self._guesses = Buckets()

    def adopt(self, settings: Settings, passwords: dict[str, str]) -> set[str]:
        """Gives the accounts that are gone, or have another password."""
        void = {name for name, _ in self._passwords.items() - passwords.items()}
        self._passwords = passwords
        self._rates = {each.name: Buckets(1 / each.rate, each.rate) for each in settings.smpp}
        self._guesses.set_rate(settings.limits.guess_interval, settings.limits.guesses)
        return void

    def admit(self, bind: Bind, host: str) -> None:
        name, password = bind.system_id, self._passwords.get(bind.system_id)
        guesser = source_of(host), password and name
        if not self._guesses.take(guesser):
            wait_s = self._guesses.until_token_s(guesser)
            raise SmppError(Status.BINDFAIL, f"too many binds as {name!r}; it waits {wait_s:.0f} s")
        if password is None:
            raise SmppError(Status.INVSYSID, f"no [[smpp]] has the name {name!r}")
        if not compare_digest(password.encode(), bind.password.encode()):
            raise SmppError(Status.INVPASWD, f"the password is not that of {name!r}")
        self._guesses.refill(guesser)

    def count_submission(self, name: str) -> None:
        if not (name in self._rates and self._rates[name].take(name)):
            raise SmppError(Status.THROTTLED, "it sends faster than the rate of its [[smpp]]")
