"""Who is asking, and which roles may use a route."""

from collections.abc import Mapping
from typing import Any

from litestar import Litestar, Request
from litestar.di import Provide
from litestar.handlers import BaseRouteHandler, HTTPRouteHandler
from litestar.routes import HTTPRoute
from msgspec import Struct

from reprise.ops import logins
from reprise.ops.operator import Operator
from reprise_contracts.author import API, Author

ANYBODY = frozenset({"anybody"})  # with no token
ADMINS = frozenset({"admin"})
READERS = ADMINS | {"viewer"}
SENDERS = ADMINS | {"texts"}
EVERY_ROLE = READERS | SENDERS

ROLES = "roles"


class Caller(Struct, frozen=True):
    name: str
    role: str
    way: str = API  # CONSOLE, for one who has signed in with a password


SHARED = Caller(logins.SHARED, "admin")


def open_to(table: Mapping[frozenset[str], list[HTTPRouteHandler]]) -> list[HTTPRouteHandler]:
    """The handlers, each marked with the roles under which it is listed."""
    for roles, handlers in table.items():
        for handler in handlers:
            handler.opt[ROLES] = roles
    return [handler for handlers in table.values() for handler in handlers]


def roles_of(handler: BaseRouteHandler) -> frozenset[str]:
    """Litestar answers OPTIONS by itself, with no more than a route's methods."""
    if isinstance(handler, HTTPRouteHandler) and handler.http_methods == {"OPTIONS"}:
        return ANYBODY
    roles: frozenset[str] = handler.opt.get(ROLES, frozenset())
    return roles


def require_roles(app: Litestar) -> Litestar:
    for route in app.routes:
        if not isinstance(route, HTTPRoute) or not all(map(roles_of, route.route_handlers)):
            raise TypeError(f"{route.path} must be an HTTP route that names its roles")
    return app


def caller_of(request: Request[Caller, Any, Any]) -> Caller:
    return request.user


def on_behalf(operator: Operator) -> Provide:
    """Each request's own, so that the log puts a change down to whoever asked for it."""

    def provide(request: Request[Caller, Any, Any]) -> Operator:
        caller: Caller | None = request.scope.get("user")
        return operator.acting_as(Author(caller.way, caller.name)) if caller else operator

    return Provide(provide, sync_to_thread=False)
