"""A rotation, in steps that are each safe to stop after and to take again.

No process seals with a key before every process can open with it. The key file and the log's marks
say how far it has come.
"""

import secrets
from collections.abc import Callable, Sequence
from pathlib import Path

from reprise.ops import calls
from reprise.ops.datadir import DataDir, read_key_file
from reprise.ops.keys.marks import Marks
from reprise.ops.keys.resealing import Resealer
from reprise.ops.operator import Operator
from reprise.runtime.base.clock import now, steady
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.private import write_private
from reprise.runtime.log import decode
from reprise.runtime.log.streams import fingerprint
from reprise_contracts.bus import subjects
from reprise_contracts.bus.question import Instance
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.keyring import KEY_BYTES
from reprise_contracts.log.backup import read_backup
from reprise_contracts.log.registration import REGISTRATIONS, Registration
from reprise_contracts.time import iso

_ROLL_CALL_S = 1
_NAMED = ("configured edge ", "configured scscf ")


class Rotation:
    """`folder` is that of `up`, if it runs here: it knows of processes that do not answer."""

    def __init__(
        self,
        operator: Operator,
        file: Path,
        folder: DataDir | None,
        wait_s: float,
        tell: Callable[[str], None],
    ) -> None:
        self._operator, self._file, self._folder = operator, file, folder
        self._wait_s, self._tell = wait_s, tell
        self.ring = read_key_file(file)
        if not self.ring.masters:
            raise OperatorError(f"{file} is a service's share; name the file with the master key")

    async def rotate(self) -> int:
        """Gives the number of aggregates that were sealed anew."""
        marks = await self._marks()
        if marks.coming in self.ring.fingerprints:
            self._tell(f"going on with the rotation to {marks.coming}")
        else:
            await self._begin(marks)
        coming = marks.coming
        await self._until_all(lambda keys: coming in keys, f"can open with {coming}")
        await marks.need([*marks.needed, coming])
        self._write(sorted(self.ring.masters, key=lambda key: fingerprint(key) != coming))
        await self._until_all(lambda keys: keys[0] == coming, f"seals with {coming}")
        await marks.note_switch(now())
        done = await self._reseal(marks)
        await marks.note_coming("")
        return done

    async def retire(self, *, force: bool) -> list[Path]:
        """Gives the files to which the older keys have been moved."""
        marks, (current, *older) = await self._marks(), self.ring.masters
        if marks.coming in self.ring.fingerprints:
            raise OperatorError("a rotation is unfinished; run `reprise keys rotate` again first")
        name, kept = fingerprint(current), []
        if older:
            await self._until_all(lambda keys: keys[0] == name, f"seals with {name}")
            if not force and (uses := await self._uses(marks)):
                raise OperatorError(
                    f"an older key is still in use: {'; '.join(uses)}. Try again later, or add "
                    "--force to retire it at their cost"
                )
            await self._reseal(marks)  # a restore may have brought older records back
            for key in older:
                kept.append(path := Path(f"{self._file}.{fingerprint(key)}"))
                write_private(path, self.ring.with_masters([key]).text().encode())
            self._write([current])
        await self._until_all(lambda keys: keys == (name,), f"has only {name}")
        return kept

    async def _marks(self) -> Marks:
        marks = await Marks.read(self._operator.log.streams)
        if lacking := [each for each in marks.needed if each not in self.ring.fingerprints]:
            raise OperatorError(
                f"{self._file} lacks the key {lacking[0]}, which the log needs; it is another "
                "network's file, or an old copy"
            )
        return marks

    async def _begin(self, marks: Marks) -> None:
        answers, _ = await self._roll_call()
        if unknown := {key for each in answers for key in each.keys} - {*self.ring.fingerprints}:
            raise OperatorError(
                f"{self._file} lacks the key {min(unknown)}, which a running process has; run this "
                "with the file that was changed last"
            )
        key = secrets.token_bytes(KEY_BYTES)
        await marks.note_coming(fingerprint(key))
        self._write([*self.ring.masters, key])
        self._tell(f"added the key {marks.coming} to {self._file}")

    def _write(self, masters: Sequence[bytes]) -> None:
        if tuple(masters) != self.ring.masters:
            self.ring = self.ring.with_masters(masters)
            write_private(self._file, self.ring.text().encode())

    async def _reseal(self, marks: Marks) -> int:
        await marks.make_room(for_copies=True)
        done = await Resealer(self._operator.log, self.ring).run(self._tell)
        await marks.make_room(for_copies=False)
        await marks.need(self.ring.fingerprints[:1])
        return done

    async def _until_all(self, is_there: Callable[[tuple[str, ...]], bool], what: str) -> None:
        give_up_at = steady() + int(1000 * self._wait_s)
        while True:
            answers, silent = await self._roll_call()
            behind = {
                f"{each.name} on {each.host} "
                + (f"has {', '.join(each.keys)}" if each.keys else "needs an upgrade")
                for each in answers
                if not (each.keys and is_there(each.keys))
            }
            if not behind and not silent:
                self._tell(f"every process {what}" if answers else "no process is running")
                return
            if steady() > give_up_at:
                lines = [*sorted(behind), *(f"{each} does not answer" for each in sorted(silent))]
                advice = f"Give each {self._file} as it is now" if behind else "Start or end those"
                raise OperatorError(
                    "\n  ".join([f"not every process {what} yet:", *lines])
                    + f"\n{advice}, and run this again. The network works meanwhile."
                )

    async def _roll_call(self) -> tuple[list[Instance], set[str]]:
        """Those who answer, and those who should and do not."""
        answers = await self._operator.roll_call(_ROLL_CALL_S)
        keys = {key for each in answers for key in each.counters if key.startswith(_NAMED)}
        silent = {key.split()[2] for key in keys} - {each.name for each in answers}
        pids = {each.pid for each in answers}
        for record in self._folder.processes() if self._folder else ():
            if record.alive and record.services != ("nats",) and record.pid not in pids:
                silent.add(record.label)
        return answers, silent

    async def _uses(self, marks: Marks) -> list[str]:
        """Phones hold tokens, which nobody else can seal anew."""
        states: dict[str, Registration] = {}
        async for stored in self._operator.log.read(subjects.every(REGISTRATIONS.kind)):
            before = states.get(stored.subject, REGISTRATIONS.initial)
            states[stored.subject] = REGISTRATIONS.after(before, decode(REGISTRATIONS, stored))
        every, current = Tokens(self.ring), Tokens(self.ring.masters[0])
        ends = [
            binding.expires_at
            for state in states.values()
            for binding in read_backup(state.backup if state.scscf else "").live(now())
            if every.flow_in(binding.path) and not current.flow_in(binding.path)
        ]
        uses = []
        if ends:
            uses.append(f"phones that have yet to register again, by {iso(max(ends))}: {len(ends)}")
        if await self._operator.edges(_ROLL_CALL_S):
            since = marks.switched_at or now()
            if old := sum(each.started_at <= since for each in await calls.live(self._operator)):
                uses.append(f"calls that began before the rotation: {old}")
        return uses
