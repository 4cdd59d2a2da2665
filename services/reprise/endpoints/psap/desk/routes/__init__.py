"""What a call taker who has signed in may ask. Each file here has a function `routes(desk)`."""

from importlib import import_module
from pkgutil import iter_modules

from reprise.endpoints.psap.desk.context import Context, Routes


def every_route(desk: Context) -> Routes:
    modules = (import_module(f"{__name__}.{each.name}") for each in iter_modules(__path__))
    return [route for module in modules for route in module.routes(desk)]
