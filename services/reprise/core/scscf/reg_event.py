"""The reg event package at the S-CSCF: taking subscriptions, and sending their NOTIFYs."""

from functools import partial

from msgspec.structs import replace

from reprise.core.scscf import notifications
from reprise.core.scscf.users import ServedUser, Users
from reprise.ims import subscriptions
from reprise.runtime.base.clock import now
from reprise.runtime.decisions import Reply
from reprise.runtime.engine import Hop
from reprise.runtime.log import Append
from reprise.runtime.log.streams import ConflictError
from reprise.runtime.service import Runtime
from reprise_contracts.bus.envelope import Branch, Serving, Watch
from reprise_contracts.bus.legs import Originate
from reprise_contracts.bus.tokens import Tokens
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
from reprise_contracts.sip import reginfo
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.gruu import Gruus
from reprise_contracts.sip.message import Request

_DEFAULT_EXPIRES_S = 3761  # RFC 3680 §4.4: a little longer than a registration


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
        phone = replace(source, device=sender.device)
        watcher = subscriptions.watcher_in(
            hop, phone, "scscf", reginfo.CONTENT_TYPE, _DEFAULT_EXPIRES_S
        )
        if isinstance(watcher, Reply):
            return watcher
        most = hop.settings.limits.contacts
        loaded = await self._log.commit(
            WATCHERS, serving.user, lambda state: _take(state, watcher, request.in_dialog, most)
        )
        self.notify_beside(serving.user, hop.envelope.id)
        return subscriptions.answer(hop, watcher, loaded.state.watchers)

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
                watch = Watch(
                    self._name, subscriptions.DIALOG_GONE, request, Serving(key, user=key)
                )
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
        ended = Unsubscribed(subscriptions.id_in(notify), "unreachable")
        await self._log.commit(
            WATCHERS, key, lambda state: [ended for each in state.watchers if each.id == ended.id]
        )


def _take(state: Watchers, new: Watcher, in_dialog: bool, most: int) -> list[WatchersEvent]:
    taken, replaced = subscriptions.admit(state.watchers, new, in_dialog, most)
    ends = (Unsubscribed(each.id, "replaced") for each in replaced)
    return [*ends, Subscribed(taken)] if taken else []
