"""The console's routes, put together."""

from collections.abc import Callable
from pathlib import Path

from litestar import Litestar, Response, Router, get
from litestar.datastructures import MutableScopeHeaders
from litestar.di import Provide
from litestar.exceptions import NotFoundException
from litestar.handlers import HTTPRouteHandler
from litestar.openapi import OpenAPIConfig
from litestar.openapi.plugins import JsonRenderPlugin
from litestar.openapi.spec import Components, SecurityScheme
from litestar.params import FromPath
from litestar.types import Message, Scope

from reprise.console import (
    audit,
    backups,
    calls,
    events,
    overview,
    probes,
    records,
    session,
    subscribers,
    texts,
)
from reprise.console.access import Access
from reprise.console.health import Examiner
from reprise.console.refusals import refuse
from reprise.console.roles import (
    ADMINS,
    ANYBODY,
    EVERY_ROLE,
    READERS,
    ROLES,
    SENDERS,
    caller_of,
    on_behalf,
    open_to,
    require_roles,
)
from reprise.ops.backup.schedule import Schedule
from reprise.ops.operator import Operator
from reprise.runtime.settings import Settings

# Who may use what. Only an admin's routes may change a subscriber or a call, or show a secret.
_API: dict[frozenset[str], list[HTTPRouteHandler]] = {
    ADMINS: [
        subscribers.create,
        subscribers.change,
        subscribers.remove,
        subscribers.upload,
        records.end,
    ],
    READERS: [
        probes.health,
        backups.backups,
        overview.overview,
        subscribers.search,
        subscribers.show,
        subscribers.export,
        subscribers.registrations,
        events.history,
        events.audit,
        audit.changes,
        audit.calls,
        calls.calls,
        calls.trace,
        records.records,
        records.export,
        records.live,
    ],
    SENDERS: [
        texts.send_text,
    ],
    ANYBODY: [
        session.sign_in,
    ],
    EVERY_ROLE: [
        session.who,
        session.sign_out,
        texts.text_status,
        texts.recent_texts,
    ],
}
_MOST_JSON_BYTES = 64 << 10
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PAGES = {
    file.name: (file.read_bytes(), _TYPES[file.suffix])
    for file in Path(__file__).with_name("pages").iterdir()
    if file.suffix in _TYPES
}
_HEADERS = {
    # With trusted types, the browser itself refuses to read any string as markup.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


@get(["/", "/pages/{name:str}"], include_in_schema=False)
async def page(name: FromPath[str] = "index.html") -> Response[bytes]:
    if name not in _PAGES:
        raise NotFoundException
    content, media_type = _PAGES[name]
    return Response(content, media_type=media_type)


async def _add_headers(message: Message, _: Scope) -> None:
    if message["type"] == "http.response.start":
        MutableScopeHeaders.from_message(message).update(_HEADERS)


def application(
    operator: Operator,
    settings: Settings,
    token: str | None,
    latest: Callable[[], Settings] | None = None,
    schedule: Schedule | None = None,
) -> Litestar:
    access = Access(operator, token)
    description = Router(
        "/api", route_handlers=[], opt={ROLES: EVERY_ROLE}, include_in_schema=False
    )
    lent = {
        "access": access,
        "examiner": Examiner(operator, settings),
        "schedule": schedule or Schedule(operator.log.streams, lambda: settings),
    }
    app = Litestar(
        [
            *open_to({ANYBODY: [page, *probes.OPEN_ROUTES]}),
            Router("/api", route_handlers=open_to(_API)),
        ],
        guards=[access.guard],
        dependencies={name: _constant(value) for name, value in lent.items()}
        | {"operator": on_behalf(operator), "caller": Provide(caller_of, sync_to_thread=False)}
        | {"settings": Provide(lambda: latest() if latest else settings, sync_to_thread=False)},
        exception_handlers={Exception: refuse, 500: refuse},
        before_send=[_add_headers],
        request_max_body_size=_MOST_JSON_BYTES,
        logging_config=None,
        debug=False,
        openapi_config=OpenAPIConfig(
            title="Reprise",
            version="1",
            description='A refusal is `{"error": TEXT}`, with `faults` for the lines of a file.',
            use_handler_docstrings=True,
            components=Components(
                security_schemes={"token": SecurityScheme("http", scheme="bearer")}
            ),
            security=[{"token": []}],
            render_plugins=[JsonRenderPlugin()],
            openapi_router=description,
        ),
    )
    return require_roles(app)


def _constant(value: object) -> Provide:
    return Provide(lambda: value, sync_to_thread=False)
