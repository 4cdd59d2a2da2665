"""The API for signing in by name and password."""

from typing import Annotated, Any

from litestar import Request, delete, get, post
from litestar.di import NamedDependency
from litestar.params import JSONBody
from msgspec import Meta, Struct

from reprise.console.access import Access, token_in
from reprise.console.roles import Caller
from reprise.ops import logins
from reprise.ops.operator import Operator
from reprise.runtime.base.access.passwords import MOST_CHARACTERS


class Credentials(Struct):
    name: Annotated[str, Meta(max_length=200)]
    password: Annotated[str, Meta(max_length=MOST_CHARACTERS)]


class Who(Struct):
    name: str
    role: str


class Session(Who):
    token: str


@post("/session", security=[{}])
async def sign_in(
    request: Request[Any, Any, Any], access: NamedDependency[Access], data: JSONBody[Credentials]
) -> Session:
    """Exchange a name and a password for a token that lasts a day, at every console."""
    login, token = await access.sign_in(data.name, data.password, request)
    return Session(login.name, login.role, token)


@get("/session")
async def who(caller: NamedDependency[Caller]) -> Who:
    """Whose token this is."""
    return Who(caller.name, caller.role)


@delete("/session")
async def sign_out(request: Request[Any, Any, Any], operator: NamedDependency[Operator]) -> None:
    """End the session whose token this is. Any other kind of token stays good."""
    await logins.end_session(operator, token_in(request))
