"""What a function can decide. `why` is a lasting code; `detail` says the same to people."""

from collections.abc import Sequence
from typing import TypeAlias

from msgspec import Struct

from reprise_contracts.bus.envelope import Branch
from reprise_contracts.sip.message import Response


class Forward(Struct, frozen=True):
    """Hand the request to another function."""

    to: str
    why: str
    detail: str = ""


class Reply(Struct, frozen=True):
    """Answer the request. The detail of an error goes into its Warning header."""

    status: int
    why: str
    detail: str = ""
    headers: Sequence[tuple[str, object]] = ()
    reason: str = ""  # if not the usual phrase
    body: tuple[str, bytes] | None = None  # its type, and itself


class Pass(Struct, frozen=True):
    """Let a response that the function asked to see go on."""

    response: Response
    why: str
    detail: str = ""


class Fork(Struct, frozen=True):
    """Have the edge send these, all at once."""

    branches: Sequence[Branch]
    why: str
    detail: str = ""


class Stall(Struct, frozen=True):
    """It cannot be decided now. The edge will ask again, and at last answers with this detail."""

    why: str
    detail: str
    again: bool = False  # ask again at once
    hold: bool = False  # ring the sender meanwhile, and ask for as long as a call may ring


Decision: TypeAlias = Forward | Reply | Pass | Fork | Stall
