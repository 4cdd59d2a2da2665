"""Whom a machine's text is for, of those that it names."""

import asyncio
from collections.abc import Sequence

from reprise.runtime.service import Runtime
from reprise_contracts.bus.cx import THE_HSS, Lir, Result
from reprise_contracts.identity import is_number
from reprise_contracts.log.mailing import Addressee
from reprise_contracts.numbering import complete

_AT_ONCE = 16  # questions to the HSS, which has calls to serve too


async def named(runtime: Runtime, names: Sequence[str]) -> list[Addressee]:
    """One for each name. If that is no subscriber's, it has no `user`."""
    found: list[Addressee] = []
    for at in range(0, len(names), _AT_ONCE):
        some = names[at : at + _AT_ONCE]
        found += await asyncio.gather(*(_look_up(runtime, name) for name in some))
    return found


async def _look_up(runtime: Runtime, name: str) -> Addressee:
    completed = complete(name, runtime.settings.country) if is_number(name) else name
    for each in filter(None, dict.fromkeys((name, completed))):
        if (location := await runtime.ask(THE_HSS, Lir(each))).result is Result.SUCCESS:
            return Addressee(each, location.user, bool(location.scscf))
    return Addressee(name, "")
