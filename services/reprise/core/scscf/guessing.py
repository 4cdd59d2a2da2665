"""Slowing whoever guesses passwords, with no lock on the account that would keep its owner out.

Wrong answers count against a user and a source together. Past the allowance, answers from there
go unchecked for a while, so a right guess learns nothing. A SIM's key cannot be guessed, and its
answers are always checked. Each worker counts for itself.
"""

from math import ceil
from typing import TypeAlias

from reprise.core.scscf.users import ServedUser, Users
from reprise.runtime.base.buckets import Buckets, source_of
from reprise.runtime.decisions import Reply, Stall
from reprise.runtime.engine import Hop
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Settings
from reprise_contracts.bus.envelope import Serving
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.sip.contacts import is_emergency

Guesser: TypeAlias = tuple[str, str]  # the user, and where the answers come from

_MANY_SOURCES = 4  # allowances, after which a user counts as under attack


class Guesses:
    def __init__(self, runtime: Runtime, users: Users) -> None:
        self._users, most = users, runtime.settings.limits.cache_entries
        self._by_guesser, self._by_user = Buckets(most=most), Buckets(most=most)
        self._tokens = Tokens(runtime.master_key)
        runtime.follow(self._adopt)

    def _adopt(self, settings: Settings) -> None:
        limits = settings.limits
        self._by_guesser.set_rate(limits.guess_interval, limits.guesses)
        self._by_user.set_rate(limits.guess_interval, limits.guesses * _MANY_SOURCES)

    async def admit(self, hop: Hop, serving: Serving) -> Guesser | Reply | Stall:
        """Who is to blame if this answer is wrong, or else why it is not to be checked.

        Await nothing between this and `was_wrong`, or many guesses at once would all be checked.
        """
        source = source_of(hop.envelope.source.flow.host)
        guesser = serving.user, source
        if self._wait_s(guesser) and serving.assigned:
            user = await self._users.fetch(hop, serving)
            if not isinstance(user, ServedUser):
                return user
            if user.is_on_the_flow_of(hop.request, hop.now, self._tokens):
                return guesser
            # A phone that has lost its connection, or that its NAT has moved, keeps its Call-ID.
            if any(each.call_id == hop.request.call_id for each in user.all_bindings(hop.now)):
                guesser = serving.user, "a registered phone"
        if not (wait_s := ceil(self._wait_s(guesser))):
            return guesser
        cause = f"too many wrong passwords for {serving.name} have come from {source}"
        if is_emergency(hop.request):  # it must not wait, but call unregistered
            return Reply(403, "guessing", cause)
        return Reply(503, "guessing", cause, [("Retry-After", wait_s)])

    def was_wrong(self, guesser: Guesser) -> None:
        self._by_guesser.take(guesser)
        self._by_user.take(guesser[0])

    def _wait_s(self, guesser: Guesser) -> float:
        """Under attack, only a source with a clean record is heard at once."""
        if not (until_clean_s := self._by_guesser.until_full_s(guesser)):
            return 0
        attacked = self._by_user.until_token_s(guesser[0])
        return until_clean_s if attacked else self._by_guesser.until_token_s(guesser)
