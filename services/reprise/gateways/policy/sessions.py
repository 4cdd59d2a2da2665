"""The sessions in the log. No message waits long for it: then this worker's memory must do."""

from collections.abc import Callable
from copy import deepcopy
from typing import TypeVar

import msgspec

from reprise.runtime.base.cache import Cache
from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.log.bearers import BEARERS, Bearers, Changed, Phone
from reprise_contracts.policy.service import Service
from reprise_contracts.sealing import short_hash
from reprise_contracts.time import Millis

T = TypeVar("T")

RETRY: Millis = 5000
_AFTERLIFE: Millis = 120_000  # so that a late message finds that the call has ended
_LONGEST_OWING: Millis = 24 * 3600_000  # for which the end of a session is tried
_WAIT_S = 0.08


def hash_of(service: Service) -> str:
    return short_hash(msgspec.json.encode(service).decode(), 6)


def is_settled(phone: Phone) -> bool:
    """Whether the servers have just what is wanted, or have refused it."""
    if not phone.wanted:
        return not (phone.grants or phone.asked)
    wanted = hash_of(phone.wanted)
    done = phone.refused == wanted or (bool(phone.grants) and phone.grants[-1].of == wanted)
    return done and len(phone.grants) < 2


class Sessions:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._known: Cache[str, Bearers] = Cache(min(runtime.settings.limits.cache_entries, 20_000))

    async def change(self, key: str, why: str, work: Callable[[Bearers], T]) -> tuple[Bearers, T]:
        """Gives the state that `work` has changed, and its result."""
        if done := await self._runtime.briefly(lambda: self._commit(key, why, work), _WAIT_S):
            self._known.put(key, done[0])
            return done
        state = deepcopy(self._known.get(key) or Bearers())
        result = work(state)
        self._known.put(key, state)
        return state, result

    async def change_for_sure(
        self, key: str, why: str, work: Callable[[Bearers], T]
    ) -> tuple[Bearers, T]:
        """Raises UnavailableError."""
        done = await self._commit(key, why, work)
        self._known.put(key, done[0])
        return done

    async def _commit(self, key: str, why: str, work: Callable[[Bearers], T]) -> tuple[Bearers, T]:
        results: list[T] = []

        def decide(before: Bearers) -> list[Changed]:
            results.append(work(state := deepcopy(before)))
            at, owing = now(), not all(map(is_settled, state.phones.values()))
            state.retry_at = (state.retry_at or at + RETRY) if owing else 0
            if state == before:
                return []
            if state.ended and before.ended and owing and before.retry_at:
                state.kept_until = before.kept_until
            else:
                state.kept_until = max(at, state.ends_at) + (
                    _LONGEST_OWING if owing or not state.ended else _AFTERLIFE
                )
            return [Changed(why, state)]

        return (await self._runtime.log.commit(BEARERS, key, decide)).state, results[-1]
