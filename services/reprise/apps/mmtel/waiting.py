"""Message waiting (TS 24.606): by NOTIFY to the phones that subscribe (RFC 3842), and by SMS.

The MRF only writes to a mailbox. The log then wakes a worker here, so no news is lost with either.
"""

import logging
from contextlib import suppress

from msgspec.structs import replace

from reprise.ims import holders, mailboxes, subscriptions, voicemail
from reprise.runtime.application import profile_of
from reprise.runtime.base.clock import now
from reprise.runtime.decisions import Pass, Reply
from reprise.runtime.engine import Hop
from reprise.runtime.log import Append
from reprise.runtime.log.streams import ConflictError
from reprise.runtime.service import Runtime
from reprise_contracts.bus.envelope import Branch, Serving, Watch
from reprise_contracts.bus.legs import Originate
from reprise_contracts.bus.texts import THE_GATEWAY, SendText
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.identity import name_in
from reprise_contracts.log.backup import Binding
from reprise_contracts.log.mailbox import (
    MAILBOXES,
    Announced,
    Mailbox,
    MailboxEvent,
    Texted,
    Unwatched,
    Watched,
)
from reprise_contracts.log.watchers import Watcher
from reprise_contracts.sip import message_summary
from reprise_contracts.sip.message import Response
from reprise_contracts.sms.text import split
from reprise_contracts.time import Millis

logger = logging.getLogger(__name__)

_DEFAULT_EXPIRES_S = 3600  # RFC 3842 §3.4
_ATTEMPT: Millis = 2000  # well within the time after which a wake-up is delivered again
_SENDER = "Voicemail"
# TS 23.038 §4: show the voicemail sign and keep the text; take the sign away and discard the text.
_SIGN_ON, _SIGN_OFF = 0xD8, 0xC0


class Waiting:
    def __init__(self, runtime: Runtime, name: str) -> None:
        self._runtime, self._log, self._name = runtime, runtime.log, name
        self._tokens = Tokens(runtime.master_key)

    async def subscribe(self, hop: Hop) -> Reply:
        """The S-CSCF has seen to it that the phone is registered."""
        request, most = hop.request, hop.settings.limits.contacts
        # Some phones subscribe to their own address, and others to the one at which they listen.
        name = name_in(request.to.uri)
        if name not in profile_of(hop).names and not voicemail.may_be(hop.settings, name):
            return Reply(403, "not_own_mailbox", "a user may watch only its own mailbox")
        watcher = subscriptions.watcher_in(
            hop, hop.envelope.source, "mmtel", message_summary.CONTENT_TYPE, _DEFAULT_EXPIRES_S
        )
        if isinstance(watcher, Reply):
            return watcher
        if not (owner := await mailboxes.owner_of(self._log, hop.serving.user)):
            return Reply(403, "unknown_user", f"{hop.serving.name} is no longer a subscriber")

        def decide(box: Mailbox) -> list[MailboxEvent]:
            if (opening := owner.opening(box)) is None:
                return []
            held = MAILBOXES.apply(box, opening).watchers
            taken, replaced = subscriptions.admit(held, watcher, request.in_dialog, most)
            ends = (Unwatched(each.id, "replaced") for each in replaced)
            return [*opening, *ends, Watched(taken)] if taken else []

        box = (await self._log.commit(MAILBOXES, owner.key, decide)).state
        return subscriptions.answer(hop, watcher, box.watchers)

    async def on_refused(self, hop: Hop, response: Response) -> Pass:
        ended = Unwatched(subscriptions.id_in(hop.request), "unreachable")
        await self._log.commit(
            MAILBOXES,
            hop.serving.user,
            lambda box: [ended for each in box.watchers if each.id == ended.id],
        )
        return Pass(response, "unsubscribed")

    async def on_due(self, key: str) -> None:
        await mailboxes.tidy(self._log, key)
        await self._text(key, await self._notify(key))

    async def _notify(self, key: str) -> Mailbox:
        while (loaded := await self._log.load(MAILBOXES, key)).state.watchers:
            box, phones, at = loaded.state, await self._phones(key), now()
            ends = {each.id: self._end_of(each, phones, at) for each in box.watchers}
            due = [each for each in box.watchers if each.owed or ends[each.id]]
            events: list[MailboxEvent] = [Announced(tuple(each.id for each in due))] if due else []
            events += [Unwatched(id, why) for id, why in ends.items() if why]
            with suppress(ConflictError):  # first, so that no two NOTIFYs have one CSeq
                await self._log.append(Append(MAILBOXES, key, loaded, events))
                for each in due:
                    self._send(key, box, each, ends[each.id], phones.get(each.party.device))
                break
        return loaded.state

    async def _phones(self, key: str) -> dict[str, Binding]:
        if not (holder := await holders.find(self._log, key, afresh=True)):
            return {}
        return {each.device: each for each in await holders.bindings(self._log, holder)}

    def _end_of(self, watcher: Watcher, phones: dict[str, Binding], at: Millis) -> str:
        """A subscription lasts no longer than the registration of the phone that made it."""
        if not self._runtime.settings.voicemail or watcher.party.device not in phones:
            return "noresource"
        return "timeout" if watcher.expires_at <= at else ""

    def _send(
        self, key: str, box: Mailbox, watcher: Watcher, end: str, phone: Binding | None
    ) -> None:
        request = watcher.notify(end, now())
        if end != "noresource":  # a phone that may no longer register learns nothing more
            body = message_summary.render(voicemail.account(self._runtime.settings), *box.counts)
            request.set_body(message_summary.CONTENT_TYPE, body)
        flow = self._tokens.flow_in(phone.path) if phone else None
        to = Branch(request, replace(watcher.party, flow=flow or watcher.party.flow))
        watch = Watch(self._name, subscriptions.DIALOG_GONE, request, Serving(key, user=key))
        label = f"{watcher.id} {watcher.sent} {watcher.expires_at}"
        self._runtime.originate(Originate(label, to, (watch,), current=flow is not None))
        self._runtime.bus.counters["message_waiting notify"] += 1

    async def _text(self, key: str, box: Mailbox) -> None:
        if not box.news:
            return
        if (wishes := self._runtime.settings.voicemail) and wishes.sms:
            new = box.counts[0]
            [part] = split(_words(new, wishes.number), 0)
            part = replace(part, dcs=_SIGN_ON if new else _SIGN_OFF)
            text = SendText(f"voicemail-{box.news}", _SENDER, [key], parts=(part,))
            taken = await self._runtime.ask(THE_GATEWAY, text, within=_ATTEMPT)
            if not taken.refusal:
                self._runtime.bus.counters["message_waiting sms"] += 1
            elif taken.refusal != "bad_id":  # which says that an earlier attempt has sent it
                logger.warning("no SMS tells of a voice message: %s", taken.cause)
        await self._log.commit(
            MAILBOXES, key, lambda held: [Texted(box.news)] if held.news == box.news else []
        )


def _words(new: int, number: str) -> str:
    if not new:
        return "You have no new voice messages."
    return f"You have {new} new voice message{'s' * (new > 1)}. Call {number} to listen."
