"""A new password for somebody who signs in: made for them, or of their own choosing."""

import getpass
import sys
from typing import Annotated, TypeAlias

from cyclopts import Parameter

from reprise.runtime.base.access.passwords import make_password
from reprise.runtime.base.errors import OperatorError

Choose: TypeAlias = Annotated[
    bool,
    Parameter(
        negative=(),
        show_default=False,
        help="Ask for the password, or read it from a pipe. Otherwise one is made and shown once.",
    ),
]


def new_password(*, choose: bool) -> str:
    if not choose:
        return make_password()
    if not sys.stdin.isatty():
        return sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n")
    try:
        if (typed := getpass.getpass("Password: ")) == getpass.getpass("The same again: "):
            return typed
    except EOFError:
        raise OperatorError("no password was given; nothing has changed") from None
    raise OperatorError("the two passwords differ; nothing has changed")
