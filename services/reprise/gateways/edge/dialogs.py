"""Messages within a dialog. The token in their route says all, so they visit no function."""

from msgspec.structs import replace

from reprise.gateways.edge.stamps import Stamps
from reprise_contracts.bus.envelope import Branch, Party
from reprise_contracts.bus.tokens import Dialog, Tokens, find_token, route_uri
from reprise_contracts.sip import trust
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Request, Response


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


def recorded_in(response: Response, tokens: Tokens) -> tuple[int, Dialog] | None:
    """The position of our Record-Route value in a response that makes a call, and what it holds.

    That is enough to send the response on, though its transaction went with an edge that has since
    restarted. So a ringing call can still be answered, and a 200 whose ACK was lost repeated.
    """
    found = find_token(response.values("record-route"), "d")
    if found and 100 < response.status < 300 and response.cseq[1] == "INVITE":
        dialog = tokens.open_dialog(found[1], response.call_id)
        return (found[0], dialog) if dialog else None
    return None


def route_for(near: Party, far: Party, call_id: str, tokens: Tokens, address: str) -> str:
    """Each end sees only its own token, so a response's is rewritten (RFC 3261 §16.7 step 8)."""
    return route_uri(tokens.dialog(near, far, call_id), address, near.flow.transport)
