"""A participant's REFER, which brings somebody in or drops them (RFC 4579 §5.5, §5.11)."""

import asyncio
from collections import Counter
from functools import partial

from reprise.apps.mrf.asked import Asked
from reprise.apps.mrf.call import Call
from reprise.apps.mrf.calling import CallFailedError
from reprise.apps.mrf.conference import guests
from reprise.apps.mrf.conference.guests import Outcome
from reprise.apps.mrf.conference.meeting import Meeting, Participant
from reprise.apps.mrf.conference.takeover import Takeover
from reprise.apps.mrf.worker import Worker
from reprise.ims import dialplan
from reprise.runtime.service import Runtime
from reprise_contracts.bus.tokens import Tokens
from reprise_contracts.dialling import names_dialled
from reprise_contracts.sip import refer
from reprise_contracts.sip.conference_info import User
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.refer import Referral
from reprise_contracts.sip.status import reason_for
from reprise_contracts.sip.syntax import warning
from reprise_contracts.sip.uri import parse_uri


class Referrals:
    def __init__(self, runtime: Runtime, worker: Worker, counters: Counter[str]) -> None:
        self._runtime, self._worker, self._counters = runtime, worker, counters
        self._tokens, self._takeover = Tokens(runtime.master_key), Takeover(runtime, worker)

    async def on_refer(self, meeting: Meeting, by: Participant, asked: Asked) -> None:
        request = asked.request
        try:
            referrals = refer.referrals_in(request, self._runtime.settings.limits.xml_bytes)
            self.check(meeting, by, referrals)
        except MalformedError as error:
            asked.refuse(error.status, str(error))
            return
        # A list has no one outcome, and so no subscription (RFC 5368 §5).
        silent = len(referrals) > 1 or request.tokens("refer-sub")[:1] == ["false"]
        asked.reply(202, {"Refer-Sub": "false"} if silent else {})
        outcomes = [self.carry_out(meeting, by, each) for each in referrals]
        if not silent and await _tell(asked, 100):
            await _tell(asked, *await outcomes[0])

    def check(self, meeting: Meeting, by: Participant, referrals: list[Referral]) -> None:
        """Raises MalformedError, so that a request is either refused whole or taken."""
        settings = self._runtime.settings
        if not (by.call and by.call.subscriber and by.user.joining == "dialed-in"):
            raise MalformedError("only a subscriber who has dialled in may add or drop others", 403)
        if meeting.host not in (None, by):
            raise MalformedError("only whoever has made the conference may add or drop others", 403)
        own_calls = {each.call.request.call_id for each in meeting.participants if each.call}
        for each in referrals:
            if each.method == "BYE":
                if not self._named(meeting, by, each.uri):
                    raise MalformedError("Refer-To names nobody whom its sender may drop", 404)
            elif each.method != "INVITE":
                raise MalformedError("a conference can be asked only for INVITE or BYE", 403)
            elif dialplan.emergency_service(settings, each.uri, None):
                raise MalformedError("an emergency call cannot be made from a conference", 403)
            elif each.replaces and each.replaces.call_id in own_calls:
                raise MalformedError("that call is in the conference already", 403)
        more = sum(each.method != "BYE" for each in referrals)
        if more and (cause := meeting.why_full(settings, more)):
            self._counters["conference_refusals full"] += 1
            raise MalformedError(cause, 486)

    def carry_out(self, meeting: Meeting, by: Participant, referral: Referral) -> Outcome:
        outcome: Outcome = asyncio.get_running_loop().create_future()
        if referral.method == "BYE":
            if named := self._named(meeting, by, referral.uri):
                meeting.drop(named, "dropped from the conference")
            outcome.set_result((200, ""))
            return outcome
        user = User(referral.uri, "dialing-out", "dialed-out")
        guest = Participant(user, brought_by=by, invited_as=referral.uri)
        reach = partial(self._reach, meeting, by, guest, referral)
        way = "merged" if referral.replaces else "referred"
        outcome.add_done_callback(partial(guests.count, self._counters, way))
        self._worker.spawn(
            guests.host_guest(self._runtime.settings, meeting, guest, reach, outcome)
        )
        return outcome

    def _named(self, meeting: Meeting, by: Participant, uri: str) -> Participant | None:
        """By its entity, or else by the one number or name that it was brought in by."""
        theirs = [each for each in meeting.participants if by in (meeting.host, each.brought_by)]
        if exact := next((each for each in theirs if each.user.entity == uri), None):
            return exact

        def name(text: str) -> str:
            return names_dialled(parse_uri(text), self._runtime.settings.country)[-1]

        alike = [each for each in theirs if each.invited_as and name(each.invited_as) == name(uri)]
        return alike[0] if len(alike) == 1 else None

    async def _reach(
        self, meeting: Meeting, by: Participant, guest: Participant, referral: Referral
    ) -> Call:
        assert by.call
        if referral.replaces and (phone := guests.far_end(self._tokens, by.call)):
            stop, guest.stop = guest.stop, lambda: None  # if dropped now, it is hung up on later
            if merged := await self._takeover.take(meeting, referral.replaces, phone):
                call, hidden = merged
                return self._recognised(guest, call, may_watch=not hidden)
            if guest.user.leaving:
                raise CallFailedError(487, "it was given up")
            guest.stop = stop
        headers = {"Privacy": "id"} if by.call.withheld else {}
        if held := referral.replaces:
            headers["Replaces"] = f"{held.call_id};to-tag={held.to_tag};from-tag={held.from_tag}"
        call = await self._worker.call_out(
            referral.uri,
            sender=by.call.subscriber,
            on_behalf_of=by.call.subscriber,
            headers=headers,
            contact=meeting.contact,
            ring_s=self._runtime.settings.conference.ringing,
            on_progress=guests.following(meeting, guest),
        )
        return self._recognised(guest, call, may_watch=True)

    def _recognised(self, guest: Participant, call: Call, *, may_watch: bool) -> Call:
        far = guests.far_end(self._tokens, call)
        if far and may_watch and not far.flow.trunk:
            guest.names = frozenset({far.name})
        return call


async def _tell(asked: Asked, status: int, cause: str = "") -> bool:
    """A NOTIFY of the REFER's own subscription (RFC 3515 §2.4.4)."""
    lines = [f"SIP/2.0 {status} {reason_for(status)}"]
    lines += [f"Warning: {warning('mrf', cause)}"] if cause else []
    headers = {
        "Event": f"refer;id={asked.request.cseq[0]}",
        "Subscription-State": "active;expires=180"
        if status < 200
        else "terminated;reason=noresource",
    }
    body = "".join(f"{line}\r\n" for line in lines).encode()
    return (await asked.send("NOTIFY", headers, body, refer.SIPFRAG)).is_success
