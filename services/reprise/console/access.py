"""The guard before every route."""

import hmac
from typing import Any

from litestar.connection import ASGIConnection
from litestar.exceptions import NotAuthorizedException
from litestar.handlers import BaseRouteHandler

from reprise.console.roles import ANYBODY, SHARED, roles_of
from reprise.ops import token
from reprise.ops.operator import Operator


class Access:
    def __init__(self, operator: Operator, secret: str | None) -> None:
        self._operator, self._secret = operator, secret

    async def guard(
        self, connection: ASGIConnection[Any, Any, Any, Any], handler: BaseRouteHandler
    ) -> None:
        if roles_of(handler) == ANYBODY:
            return
        scheme, _space, given = connection.headers.get("authorization", "").partition(" ")
        if self._secret is None:
            cause = f"the API is closed; start the console with {token.VALUE} or {token.FILE}"
        elif scheme.lower() != "bearer":
            cause = "send the header Authorization: Bearer TOKEN; `reprise up` says where it is"
        elif not hmac.compare_digest(given.strip().encode(), self._secret.encode()):
            cause = "that is not this network's token"
        else:
            connection.scope["user"] = SHARED
            return
        raise NotAuthorizedException(cause, headers={"WWW-Authenticate": "Bearer"})
