"""The reg event package at the S-CSCF: taking subscriptions, and sending their NOTIFYs."""

from functools import partial

from msgspec.structs import replace

from reprise.core.scscf import notifications
from reprise.core.scscf.users import ServedUser, Users
from reprise.runtime.base.clock import now
from reprise.runtime.decisions import Reply
from reprise.runtime.engine import Hop
from reprise.runtime.log import Append
from reprise.runtime.log.streams import ConflictError
from reprise.runtime.service import Runtime
from reprise_contracts.bus.envelope import Branch, Serving, Watch
from reprise_contracts.bus.legs import Originate
from reprise_contracts.bus.tokens import Tokens, uri_transport
from reprise_contracts.identity import name_in
from reprise_contracts.log.backup import Binding
from reprise_contracts.log.watchers import (
    WATCHERS,
    Subscribed,
    Unsubscribed,
    Watcher,
    Watchers,
    WatchersEvent,
)
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip import reginfo
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.gruu import Gruus
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.syntax import number
from reprise_contracts.sip.transaction import local_tag

_DEFAULT_EXPIRES_S = 3761  # RFC 3680 §4.4: a little longer than a registration
_ACCEPTABLE = {reginfo.CONTENT_TYPE, "application/*", "*/*"}
_DIALOG_GONE = (404, 408, 410, 430, 481, 489)  # RFC 6665 §4.2.2


class RegEvent:
    def __init__(self, runtime: Runtime, name: str, users: Users) -> None:
        self._gruus = Gruus(runtime.master_key)
        self._runtime, self._log, self._name, self._users = runtime, runtime.log, name, users
        self._tokens = Tokens(runtime.master_key)

    async def subscribe(
        self, hop: Hop, serving: Serving, user: ServedUser, sender: Binding
    ) -> Reply:
        request, source = hop.request, hop.envelope.source
        if name_in(request.to.uri) not in user.profile.names:
            return Reply(403, "not_own_state", "a user may watch only its own registration")
        if request.has("accept") and _ACCEPTABLE.isdisjoint(request.tokens("accept")):
            return Reply(406, "not_acceptable", f"the state comes as {reginfo.CONTENT_TYPE}")
        if not (contacts := request.addresses("contact")):
            return Reply(400, "malformed", "a SUBSCRIBE needs a Contact")
        longest_s = max(_DEFAULT_EXPIRES_S, hop.settings.registration.max_expires + 161)
        wished_s = number(request.get("expires"), longest_s)
        seconds = _DEFAULT_EXPIRES_S if wished_s is None else wished_s
        to = request.get("to")
        watcher = Watcher(
            id=_id(request.call_id, request.from_.tag),
            party=replace(source, device=sender.device),
            call_id=request.call_id,
            local=to if request.in_dialog else f"{to};tag={local_tag(request)}",
            remote=request.get("from"),
            target=contacts[0].target,
            routes=tuple(request.values("record-route")),
            contact=f"<sip:scscf@{hop.envelope.address};transport={uri_transport(source.flow.transport)}>",
            event=request.get("event"),
            expires_at=hop.now + 1000 * seconds,
        )
        most = hop.settings.limits.contacts
        loaded = await self._log.commit(
            WATCHERS, serving.user, lambda state: _take(state, watcher, request.in_dialog, most)
        )
        if not any(each.id == watcher.id for each in loaded.state.watchers):
            return Reply(481, "no_subscription", "that subscription has ended")
        self.notify_beside(serving.user, hop.envelope.id)
        routes = [("Record-Route", route) for route in watcher.routes]
        return Reply(
            200, "subscribed", "", [("Contact", watcher.contact), ("Expires", seconds), *routes]
        )

    def notify_beside(self, key: str, cause: str) -> None:
        self._runtime.beside(f"notify {cause}", partial(self.notify, key))

    async def notify(self, key: str) -> None:
        """Send whatever the user's subscribers are owed."""
        while (loaded := await self._log.load(WATCHERS, key)).state.watchers:
            user, domain = await self._users.read(key), self._runtime.settings.domain
            events, branches = notifications.decide(loaded.state, user, domain, now(), self._gruus)
            try:  # first, so that no two NOTIFYs have one CSeq
                loaded = await self._log.append(Append(WATCHERS, key, loaded, events))
            except ConflictError:
                continue
            for branch in branches:
                request = branch.request
                watch = Watch(self._name, _DIALOG_GONE, request, Serving(key, user=key))
                label = f"{request.call_id} {request.to.tag} {loaded.version}"
                flow = self._flow_of(branch.party.device, user)
                to = Branch(request, replace(branch.party, flow=flow or branch.party.flow))
                self._runtime.originate(Originate(label, to, (watch,), current=flow is not None))
            if user is None:
                await self._log.erase_history(WATCHERS, key, before=loaded.version + 1)
            return

    def _flow_of(self, device: str, user: ServedUser | None) -> Flow | None:
        """Where a subscriber's phone is registered now."""
        for binding in user.bindings(now()) if user else ():
            if binding.device == device:
                return self._tokens.flow_in(binding.path)
        return None

    async def on_refused(self, notify: Request, key: str) -> None:
        ended = Unsubscribed(_id(notify.call_id, notify.to.tag), "unreachable")
        await self._log.commit(
            WATCHERS, key, lambda state: [ended for each in state.watchers if each.id == ended.id]
        )


def _id(call_id: str, their_tag: str) -> str:
    return short_hash(f"{call_id} {their_tag}")


def _take(state: Watchers, new: Watcher, in_dialog: bool, most: int) -> list[WatchersEvent]:
    if old := next((each for each in state.watchers if each.id == new.id), None):
        return [Subscribed(replace(new, sent=old.sent, routes=old.routes))]
    if in_dialog:
        return []
    oldest = state.watchers[: max(0, len(state.watchers) + 1 - most)]
    return [*(Unsubscribed(each.id, "replaced") for each in oldest), Subscribed(new)]
