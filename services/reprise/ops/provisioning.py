"""Changing and listing subscribers, for the command and the console alike."""

from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import TypeAlias, TypeVar

from msgspec.structs import replace

from reprise.ops.operator import Operator
from reprise.ops.sheet import Sheet, passwords
from reprise.ops.sheet.edits import Edits
from reprise.ops.sheet.passwords import Login
from reprise.runtime.base.errors import LastingError, OperatorError, UnavailableError
from reprise_contracts.bus.provisioning import (
    NO_CREDENTIALS,
    Browse,
    Entry,
    Provision,
    Provisioned,
    Remove,
)
from reprise_contracts.bus.question import Question
from reprise_contracts.subscriber import Edit, Remark

Progress: TypeAlias = Callable[[str, int, int], None]  # the step, rows done, all rows


A = TypeVar("A")

SOME_IN_USE = "some of the passwords may be in use; the next import makes new ones for the others"


def _unsaid(warning: str) -> None:
    pass


class FaultyLinesError(OperatorError):
    def __init__(self, outcome: str, faults: list[Remark]) -> None:
        super().__init__(outcome)
        self.faults = sorted(faults, key=lambda fault: fault.line)


async def require_our_hss(operator: Operator) -> None:
    """Raises OperatorError if subscribers cannot be changed here at all."""
    await _apply(operator, Provision([], dry_run=True))


async def import_sheet(
    operator: Operator,
    rows: Sheet,
    progress: Progress = lambda *_: None,
    hand_over: Callable[[list[Login]], None] | None = None,
) -> Provisioned:
    """All of its rows, or none and every faulty line.

    With `hand_over`, a new subscriber with no credentials gets a password. It is called with
    those, if there are any, when all rows have been checked and before the first is written.
    """
    await require_our_hss(operator)
    logins = await _make_passwords(operator, rows) if hand_over else []
    checked = await _provision(operator, rows, progress, dry_run=True)
    if faults := rows.faults + checked.faults:
        raise FaultyLinesError("nothing was imported", faults)
    if hand_over and logins:
        hand_over(logins)
    try:
        done = await _provision(operator, rows, progress, dry_run=False)
    except UnavailableError as error:
        raise OperatorError(
            f"{error}, so only a part was imported, and some rows may be written yet; run the "
            "import again to finish it"
        ) from None
    if done.faults:
        raise FaultyLinesError(
            "somebody else changed subscribers meanwhile, so only a part was imported; mend "
            "these lines and run the import again",
            done.faults,
        )
    if done.warnings:  # a target that led nowhere may have come in a later row
        with suppress(UnavailableError):
            done.warnings = (await _provision(operator, rows, progress, dry_run=True)).warnings
        rows.warnings += done.warnings
    return done


async def _make_passwords(operator: Operator, rows: Sheet) -> list[Login]:
    """Put one into each row that the HSS would refuse for want of it."""
    edits, logins = Edits(), []
    for batch in rows.edits.batches():
        faults = (await operator.ask_hss(Provision(batch, dry_run=True))).faults
        lacking = {fault.line for fault in faults if fault.text == NO_CREDENTIALS}
        for edit in batch:
            made = {}
            if edit.line in lacking and (number := edit.fields.get("number")):
                made["password"] = passwords.make()
                logins.append(Login(number, edit.fields.get("user", ""), made["password"]))
            edits.append(Edit(edit.fields | made, edit.line))
    rows.edits = edits
    return logins


async def _provision(
    operator: Operator, rows: Sheet, progress: Progress, *, dry_run: bool
) -> Provisioned:
    total, done = Provisioned(), 0
    by = operator.author and replace(operator.author, imported=True)
    for batch in rows.edits.batches():
        part = await operator.ask_hss(Provision(batch, dry_run=dry_run, by=by))
        total.added += part.added
        total.changed += part.changed
        total.unchanged += part.unchanged
        total.faults += [rows.remark(fault.line, fault.text) for fault in part.faults]
        total.warnings += [rows.remark(each.line, each.text) for each in part.warnings]
        done += len(batch)
        progress("checking" if dry_run else "writing", done, len(rows.edits))
    return total


async def add(
    operator: Operator, edit: Edit, warn: Callable[[str], None]
) -> tuple[Provisioned, dict[str, str]]:
    """With neither a password nor a SIM, a password is made. Gives the fields that were made."""
    made = {} if {"password", "k"} & edit.fields.keys() else {"password": passwords.make()}
    new = Provision([Edit(edit.fields | made)], only_new=True, by=operator.author)
    done = await _apply(operator, new, warn)
    if not any(map(edit.fields.get, ("number", "user", "identities"))):
        warn("a SIM with no number has no usable public identity, and cannot register yet")
    return done, made


async def change(
    operator: Operator, key: str, edit: Edit, warn: Callable[[str], None] = _unsaid
) -> Provisioned:
    return await _apply(operator, Provision([edit], name=key, by=operator.author), warn)


async def remove(operator: Operator, key: str) -> None:
    await _write(operator, Remove(key, operator.author))


async def _write(operator: Operator, question: Question[A]) -> A:
    try:
        return await operator.ask_hss(question)
    except LastingError:
        raise
    except UnavailableError as error:
        cause = f"{error.cause}; the change may have been made all the same"
        raise UnavailableError(error.culprit, cause) from None


async def _apply(
    operator: Operator, provision: Provision, warn: Callable[[str], None] = _unsaid
) -> Provisioned:
    done = await (operator.ask_hss(provision) if provision.dry_run else _write(operator, provision))
    if done.faults:
        raise OperatorError(done.faults[0].text)
    for each in done.warnings:
        warn(each.text)
    return done


async def pages(
    operator: Operator, *, registrations: bool = False, secrets: bool = False
) -> AsyncIterator[list[Entry]]:
    """All subscribers. One that is changed meanwhile comes again."""
    after = 0
    while True:
        page = await operator.ask_hss(Browse(after, registrations, secrets))
        yield page.entries
        if not (after := page.after):
            return
