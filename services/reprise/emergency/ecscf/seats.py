"""The phones of a control room as the log has them, for the edges to correct what they know."""

import asyncio

from reprise.ims import directory
from reprise.runtime.base.clock import now
from reprise.runtime.log import Log
from reprise_contracts.bus.desks import Desk, FindSeats, Seat, Seats
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.log.backup import read_backup


async def find(log: Log, tokens: Tokens, question: FindSeats) -> Seats:
    users = await asyncio.gather(*(directory.find_user(log, name) for name in question.names))
    return Seats(tuple(dict.fromkeys(_seat(user, tokens) for user in users if user)))


def _seat(user: directory.User, tokens: Tokens) -> Seat:
    names, held = user.subscriber.public_names or user.subscriber.names, user.in_force(now())
    desks = (
        Desk(party, binding.uri, binding.at, binding.expires_at)
        for binding in read_backup(held.backup if held else "").live(now())
        if not binding.emergency
        and (party := tokens.phone_at(binding.path, names[0], binding.device))
    )
    return Seat(names, tuple(desks))
