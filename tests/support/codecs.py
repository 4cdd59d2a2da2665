"""Machines with and without the AMR libraries."""

import os

import pytest

from reprise.media.codecs import libraries, shortfall

needs_amr = pytest.mark.skipif(bool(shortfall()), reason=shortfall())


def without_amr(folder, *names):
    """The environment of a process that cannot load these libraries, or any of them.

    The loader finds an empty file first, and gives up.
    """
    folder.mkdir(exist_ok=True)
    for library in libraries.LIBRARIES:
        if not names or library.name in names:
            (folder / library.file).touch()
    return os.environ | {"LD_LIBRARY_PATH": str(folder), "DYLD_LIBRARY_PATH": str(folder)}
