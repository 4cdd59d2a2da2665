"""Telling outside S-CSCFs what the network has changed.

A notice lies in the log until it is answered, so it outlasts a restart of either side.
"""

import logging
from collections.abc import Sequence
from functools import partial

from reprise.runtime.base.clock import now
from reprise.runtime.base.errors import UnavailableError
from reprise.runtime.service import Runtime
from reprise_contracts.bus.cx import Push
from reprise_contracts.log.registration import (
    REGISTRATIONS,
    Notice,
    Registration,
    RegistrationEvent,
    Told,
)
from reprise_contracts.log.subscription import SUBSCRIPTIONS
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

_ATTEMPT: Millis = 2000  # well within the time after which a wake-up is delivered again
_SHORTEST_PAUSE: Millis = 1000
_LONGEST_PAUSE: Millis = 300_000
_GIVE_UP: Millis = 24 * 3_600_000


async def deliver(runtime: Runtime, user: str, owed: Sequence[Notice]) -> None:
    """Try each once. For those that are left, set a wake-up that is later the older they are."""
    ages = []
    for notice in owed:
        # Read after the notice was, so it has the change that the notice is about.
        profile = (await runtime.log.load(SUBSCRIPTIONS, user)).state.subscriber
        push = Push(
            notice, profile if notice.change == "profile" else None, deadline=now() + _ATTEMPT
        )
        try:
            await runtime.bus.ask("the Diameter gateway", push)
        except UnavailableError as error:
            if (age := now() - notice.at) < _GIVE_UP:
                ages.append(age)
                continue
            logger.warning("gave up telling %s of a change: %s", notice.server.name, error)
        await runtime.log.commit(REGISTRATIONS, user, partial(_told, notice))
    if ages:
        pause = min(max(min(ages) // 4, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        # Wake-ups for one time are one, so those that began apart fall together.
        await runtime.log.wake(REGISTRATIONS, user, (now() // 1000) * 1000 + pause // 1000 * 1000)


def _told(notice: Notice, held: Registration) -> list[RegistrationEvent]:
    return [Told(notice)] if notice in held.owed else []
