"""The edits of a file, packed: all must be held until the last row has been checked."""

import zlib
from collections.abc import Iterator
from itertools import chain

from msgspec import msgpack

from reprise_contracts.subscriber import Edit

BATCH = 250  # the HSS takes so many at once, and meanwhile keeps calls waiting for some ms


class Edits:
    """As objects they would take 0.4 to 1.5 KB each; packed, little more than their secrets."""

    def __init__(self) -> None:
        self._packed: list[bytes] = []
        self._last: list[Edit] = []

    def append(self, edit: Edit) -> None:
        self._last.append(edit)
        if len(self._last) == BATCH:
            self._packed.append(zlib.compress(msgpack.encode(self._last), level=1))
            self._last = []

    def batches(self) -> Iterator[list[Edit]]:
        for packed in self._packed:
            yield list(map(_with_tuples, msgpack.decode(zlib.decompress(packed), type=list[Edit])))
        if self._last:
            yield self._last

    def __iter__(self) -> Iterator[Edit]:
        return chain.from_iterable(self.batches())

    def __len__(self) -> int:
        return BATCH * len(self._packed) + len(self._last)


def _with_tuples(edit: Edit) -> Edit:
    fields = {name: tuple(v) if isinstance(v, list) else v for name, v in edit.fields.items()}
    return Edit(fields, edit.line)
