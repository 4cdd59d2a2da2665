"""The bearer token of the console's API: given by the environment, or kept in the data folder."""

import os
import re
import secrets
from contextlib import suppress
from pathlib import Path

from reprise.ops.datadir import DataDir
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.base.private import write_private

VALUE, FILE = "REPRISE_API_TOKEN", "REPRISE_API_TOKEN_FILE"
_TOKEN = re.compile(r"[!-~]{16,512}")


def given() -> str | None:
    """The token that the environment holds or points to."""
    if text := os.environ.get(VALUE):
        source = VALUE
    elif source := os.environ.get(FILE, ""):
        try:
            text = Path(source).read_text("ascii", "replace")
        except OSError as error:
            raise OperatorError(f"cannot read the API token {source}: {error.strerror}") from None
    else:
        return None
    if not _TOKEN.fullmatch(text := text.strip()):
        raise OperatorError(
            f"{source} is no API token, which is 16 to 512 ASCII characters with no space; "
            "`openssl rand -hex 32` makes one"
        )
    return text


def whereabouts(folder: DataDir) -> str:
    """Where the operator finds it."""
    return f"${VALUE}" if os.environ.get(VALUE) else os.environ.get(FILE) or str(_own(folder))


def default_to(folder: DataDir) -> None:
    """Unless one is given, have this process use the folder's own, which is made if need be."""
    if given() is None:
        with suppress(FileExistsError):
            write_private(_own(folder), f"{secrets.token_hex(32)}\n".encode(), replace=False)
        os.environ[FILE] = str(_own(folder))


def _own(folder: DataDir) -> Path:
    return folder.path / "api.token"
