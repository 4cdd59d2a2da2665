"""One end of a dialog (RFC 3261 §12): its identity, route set, remote target and counters."""

from typing import Self, TypeAlias

from msgspec import Struct

from reprise_contracts.sip import trust
from reprise_contracts.sip.headers import parse_address
from reprise_contracts.sip.message import Message, Request, Response

DialogId: TypeAlias = tuple[str, str, str]
"""Call-ID, local tag, remote tag."""

CREATING = frozenset({"INVITE", "SUBSCRIBE", "REFER"})
TARGET_REFRESHING = CREATING | {"UPDATE", "NOTIFY"}
GONE = (404, 408, 410, 430, 481)  # responses that end a dialog (RFC 5057 §5.1)


def dialog_id(received: Request | Response) -> DialogId:
    """The dialog that a message belongs to, as its receiver names it."""
    to, from_ = received.to.tag, received.from_.tag
    local, remote = (to, from_) if isinstance(received, Request) else (from_, to)
    return received.call_id, local, remote


class Dialog(Struct, kw_only=True):
    method: str  # of the request that made it
    call_id: str
    local: str  # this and the next as they are written in From and To, tags included
    remote: str
    target: str
    route_set: list[str]
    local_cseq: int = 0
    remote_cseq: int | None = None
    early: bool = True

    @classmethod
    def as_client(cls, request: Request, response: Response) -> Self:
        """RFC 3261 §12.1.2."""
        return cls(
            method=request.method,
            call_id=request.call_id,
            local=request.get("from"),
            remote=response.get("to"),
            target=_contact(response) or request.uri,
            route_set=response.values("record-route")[::-1],
            local_cseq=request.cseq[0],
            early=not response.is_final,
        )

    @classmethod
    def as_server(cls, request: Request, response: Response) -> Self:
        """RFC 3261 §12.1.1."""
        return cls(
            method=request.method,
            call_id=request.call_id,
            local=response.get("to"),
            remote=request.get("from"),
            target=_contact(request) or request.from_.target,
            route_set=request.values("record-route"),
            remote_cseq=request.cseq[0],
            early=not response.is_final,
        )

    @classmethod
    def as_subscriber(cls, subscribe: Request, notify: Request) -> Self:
        """From a NOTIFY that has overtaken the 200 to its SUBSCRIBE (RFC 6665 §4.4.1)."""
        dialog = cls.as_server(notify, notify.reply(200))
        dialog.method, dialog.local_cseq = subscribe.method, subscribe.cseq[0]
        dialog.remote_cseq = None
        return dialog

    @property
    def id(self) -> DialogId:
        return self.call_id, parse_address(self.local).tag, parse_address(self.remote).tag

    def request(self, method: str) -> Request:
        """The next request of this end, without Via and Contact."""
        self.local_cseq += 1
        return self._request(method, self.local_cseq)

    def probe(self) -> Request:
        """An empty INFO, which a phone that has no such call answers with one of `GONE`.

        Its CSeq is 0, so that it takes no number from the end in whose name it is sent. A phone
        that has the call may refuse it for that.
        """
        return self._request("INFO", 0)

    def ack(self, invite: Request) -> Request:
        return self._request("ACK", invite.cseq[0])

    def _request(self, method: str, cseq: int) -> Request:
        uri, routes = self.target, self.route_set
        if routes and "lr" not in (first := parse_address(routes[0])).uri.params:
            uri, routes = first.target, [*routes[1:], f"<{self.target}>"]  # strict: §12.2.1.1
        request = Request(method, uri)
        request.set("Route", *routes)
        request.add("Max-Forwards", 70)
        request.add("From", self.local)
        request.add("To", self.remote)
        request.add("Call-ID", self.call_id)
        request.add("CSeq", f"{cseq} {method}")
        return request

    def admit(self, request: Request) -> bool:
        """Count a request of the far end. False if it is out of order (RFC 3261 §12.2.2)."""
        if self.remote_cseq is not None and request.cseq[0] <= self.remote_cseq:
            return False
        self.remote_cseq = request.cseq[0]
        return True

    def refresh(self, received: Request | Response) -> None:
        """Take the far end's Contact from a request that we accept, or from a 2xx."""
        if received.cseq[1] in TARGET_REFRESHING:
            self.target = _contact(received) or self.target

    def confirm(self, response: Response) -> None:
        """The 2xx to our INVITE sets the route set again, for the last time (§13.2.2.4)."""
        if self.early:
            self.early, self.route_set = False, response.values("record-route")[::-1]
        self.refresh(response)

    def is_ended_by(self, request: Request) -> bool:
        if self.method == "INVITE":
            return request.method == "BYE"
        return request.method == "NOTIFY" and "terminated" in request.tokens("subscription-state")


def both_ways(invite: Request, response: Response, shown_as: str) -> tuple[Dialog, Dialog]:
    """For a proxy that has recorded its route: to the callee as the caller, and the other way."""
    shown = invite.copy()
    if shown_as:  # or a request would give a withheld number away
        trust.show_as(shown, shown_as)
    to_callee = Dialog.as_client(shown, response)
    del to_callee.route_set[: len(invite.values("record-route")) + 1]
    return to_callee, Dialog.as_server(invite, response)


def _contact(message: Message) -> str:
    return parse_address(message.first("contact")).target if message.get("contact") else ""
