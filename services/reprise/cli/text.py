"""`reprise text` sends an SMS to subscribers, and `reprise text-status` shows who has it."""

import asyncio
import sys
from typing import Annotated

from cyclopts import Parameter
from msgspec.structs import asdict

from reprise.cli.options import Json, Target, UsageError, print_json
from reprise.cli.output import print_table
from reprise.ops import texts
from reprise.ops.operator import Operator, connect
from reprise.runtime.base.clock import steady
from reprise_contracts.time import Millis

_POLL: Millis = 250


async def text(
    *to: str,
    sender: Annotated[str, Parameter(name="--from")],
    text: Annotated[str, Parameter(allow_leading_hyphen=True)],
    valid_for: float | None = None,
    id: str | None = None,
    wait: float | None = None,
    target: Target = Target(),
    json: Json = False,
) -> int:
    """Send an SMS to subscribers, groups or all. Once this has accepted it, it outlives any kill.

    Parameters
    ----------
    to
        Numbers, user names, the numbers of groups, or `all`.
    sender
        What the phones show: a number, or a name of up to 11 characters.
    text
        Of any length and script.
    valid_for
        The seconds after which it is no longer delivered. Left out: `sms.validity`.
    id
        Your own name for this text. If the command is run again with it, nothing more is sent.
    wait
        Wait up to so many seconds for everybody to have it, and show who has. Fails unless all do.
    """
    if not to:
        raise UsageError("say whom the text is for: numbers, user names, groups or `all`")
    if valid_for is not None and not 0 < valid_for <= texts.LONGEST_VALIDITY_S:
        raise UsageError(f"--valid-for {valid_for:g}: give a number of seconds above 0")
    _check(wait, *to, sender, text, id or "")
    async with connect(target.access()) as operator:
        sent = await texts.send(operator, texts.Order(sender, list(to), text, valid_for, id))
        if json and wait is None:
            print_json(sent)
        elif not json:
            hint = f" `reprise text-status {sent.id}` shows who has it." if wait is None else ""
            print(f"Accepted as {sent.id}, and valid until {sent.valid_until}.{hint}")
            sys.stdout.flush()
        return 0 if wait is None else await _show(operator, sent.id, wait, json=json)


async def text_status(
    id: str, /, *, wait: float | None = None, target: Target = Target(), json: Json = False
) -> int:
    """Show who has a text that `reprise text`, the API or SMPP has handed in.

    Parameters
    ----------
    id
        As it was given when the text was accepted.
    wait
        First wait up to so many seconds for everybody to have it. Fails unless all do.
    """
    _check(wait, id)
    async with connect(target.access()) as operator:
        return await _show(operator, id, wait, json=json)


def _check(wait: float | None, *words: str) -> None:
    if wait is not None and not wait >= 0:
        raise UsageError(f"--wait {wait:g}: give a number of seconds")
    try:
        "".join(words).encode()
    except UnicodeError:
        raise UsageError("an argument is not in the encoding of this terminal's locale") from None


async def _show(operator: Operator, id: str, wait: float | None, *, json: bool) -> int:
    until = steady() + 1000 * (wait or 0)
    while (asked_at := steady()) < until:
        if (await texts.status(operator, id, brief=True)).state != "waiting":
            break
        pause = max(_POLL, 10 * (steady() - asked_at))  # counting a crowd is work for the gateway
        await asyncio.sleep(min(pause, until - steady()) / 1000)
    status = await texts.whole_status(operator, id)
    if json:
        print_json(status)
    else:
        rows = [
            (each.to, each.state, each.at or "", each.cause or "") for each in status.recipients
        ]
        print_table(("to", "state", "since", "cause"), rows)
        counts = ", ".join(f"{count:,} {state}" for state, count in asdict(status.counts).items())
        print(f"{counts}." if status.listed else f"{counts}, so far: more are being listed.")
    return int(wait is not None and status.state != "delivered")
