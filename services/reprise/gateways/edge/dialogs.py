"""Requests within a dialog. The token in their Route says all, so they visit no function."""

from msgspec.structs import replace

from reprise.gateways.edge.stamps import Stamps
from reprise_contracts.bus.envelope import Branch, Party
from reprise_contracts.bus.tokens import Tokens, find_token
from reprise_contracts.sip import trust
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request


class ForbiddenError(Exception):
    """The text says why."""


def route(
    request: Request, flow: Flow, tokens: Tokens, stamps: Stamps
) -> tuple[Party, Branch] | None:
    """The sender, and the request as it goes to the other end. None if it has no token."""
    routes = request.values("route")
    if not (found := find_token(routes, "d")):
        return None
    position, token = found
    if not (dialog := tokens.open_dialog(token, request.call_id)):
        raise ForbiddenError("the Route was not recorded by this network for this call")
    if not stamps.is_from(dialog.near, flow):
        raise ForbiddenError("this dialog belongs to somebody else")

    onward = request.copy()
    onward.set("Route", *routes[position + 1 :])
    trust.from_untrusted(onward)
    trust.to_untrusted(onward)
    if dialog.near.shown_as:
        trust.show_as(onward, dialog.near.shown_as)
    far = replace(dialog.far, flow=stamps.latest_flow(dialog.far))
    return replace(dialog.near, flow=flow), Branch(onward, far)
