"""The one form in which the API refuses anything."""

import logging
from typing import Any

from litestar import Request, Response
from litestar.exceptions import HTTPException
from msgspec import Struct

from reprise.ops.provisioning import FaultyLinesError
from reprise.ops.sheet.passwords import Login
from reprise.runtime.base.errors import NotFoundError, OperatorError, UnavailableError
from reprise_contracts.subscriber import Remark

logger = logging.getLogger(__name__)

_MOST_REMARKS = 200


class Refusal(Struct, omit_defaults=True):
    error: str
    faults: list[Remark] = []  # of an uploaded file
    passwords: list[Login] = []  # that were made for it, if only a part was imported


def the_first(remarks: list[Remark]) -> list[Remark]:
    """Or a file of bad rows would get an answer several times its size."""
    if (more := len(remarks) - _MOST_REMARKS) <= 0:
        return remarks
    rest = Remark(remarks[_MOST_REMARKS].line, f"and {more:,} more, from this line on")
    return [*remarks[:_MOST_REMARKS], rest]


def refuse(request: Request[Any, Any, Any], error: Exception) -> Response[Refusal]:
    match error:
        case HTTPException(status_code=413):
            most = request.route_handler.resolve_request_max_body_size() or 0
            size = f"{most >> 20} MB" if most >> 20 else f"{most >> 10} kB"
            return Response(Refusal(f"{error.detail}: the most is {size}"), status_code=413)
        case HTTPException():
            wrong = error.extra if isinstance(error.extra, list) else []
            text = "; ".join(f"{each.get('key')}: {each.get('message')}" for each in wrong)
            refusal = Refusal(text or error.detail)
            return Response(refusal, status_code=error.status_code, headers=error.headers)
        case FaultyLinesError():
            return Response(Refusal(str(error), the_first(error.faults)), status_code=422)
        case NotFoundError():
            return Response(Refusal(str(error)), status_code=404)
        case OperatorError():
            return Response(Refusal(str(error)), status_code=422)
        case UnavailableError():
            return Response(Refusal(str(error)), status_code=503, headers={"Retry-After": "1"})
    logger.error("a request could not be handled", exc_info=error)
    return Response(Refusal("the console has a bug; its output has the details"), status_code=500)
