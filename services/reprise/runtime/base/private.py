"""Writing files that hold secrets."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

DRAFT = ".draft-"  # begins the name of a file that is still being written


def write_private(path: Path, content: bytes, *, replace: bool = True) -> None:
    with writing_private(path, replace=replace) as file:
        file.write(content)


@contextmanager
def writing_private(path: Path, *, replace: bool = True) -> Iterator[IO[bytes]]:
    """Write a file that only its owner can read, whole and durably or not at all."""
    with draft(path.parent) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
        (os.replace if replace else os.link)(file.name, path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


@contextmanager
def draft(folder: Path) -> Iterator[IO[bytes]]:
    with tempfile.NamedTemporaryFile(dir=folder, prefix=DRAFT, delete=False) as file:
        try:
            yield file
        finally:
            Path(file.name).unlink(missing_ok=True)
