"""The phone's side of an emergency: the dialog with a PSAP, the texts in it, and the location."""

import secrets
from collections.abc import Callable

from reprise.endpoints.phone.call import Call
from reprise.endpoints.phone.events import Delivered, Fallback, Located, Tell, Trouble
from reprise.endpoints.phone.line import Line
from reprise.endpoints.phone.options import ANONYMOUS, Options, Way
from reprise.endpoints.phone.sms import NotSentError, Sms, Text
from reprise.runtime.base.clock import now
from reprise.runtime.base.tasks import Tasks
from reprise_contracts.location import pidf
from reprise_contracts.location.shapes import Location
from reprise_contracts.sip.multipart import Part
from reprise_contracts.sms import aml, carried, rp

_DIALOGS_FOR_A_TEXT = 3


class Emergency:
    """`new_call` makes a call for a number and a service, and `calls` gives those that last."""

    def __init__(
        self,
        line: Line,
        sms: Sms,
        options: Options,
        tell: Tell,
        tasks: Tasks,
        new_call: Callable[[str, str], Call],
        calls: Callable[[], list[Call]],
    ) -> None:
        self._line, self._sms, self._options, self._tell = line, sms, options, tell
        self._tasks, self._new_call, self._calls = tasks, new_call, calls
        self.location = options.location

    def dialog_for(self, service: str) -> Call | None:
        """An unanswered call from a PSAP is no dialog yet."""
        calls = (call for call in self._calls() if not call.is_ringing)
        return next((call for call in calls if call.service == service), None)

    async def dial(self, call: Call, text: Text | None = None) -> int:
        """Open it for this text, or else for voice. Gives how many SMS rode in the INVITE."""
        options, parts = self._options, []
        await self._line.register_for_emergency()
        invite, location = self._line.emergency_invite(call.service), self.location
        riding = text.submits[:1] if text and options.sms_in_invite else ()
        in_invite = location if options.location_by == "invite" else None
        if in_invite:
            part, headers = _conveyed(in_invite)
            parts.append(part)
            for name, value in headers.items():
                invite.add(name, value)
        for name, value in carried.HINTS.items():
            if text and name.lower() in options.hints:
                invite.add(name, f"application/sdp, {value}" if name == "Accept" else value)
        parts += [Part.of(rp.CONTENT_TYPE, bytes(self._sms.pdu(each))) for each in riding]

        await call.dial(invite, parts, options.form if text else None)
        if not call.ended:
            if in_invite:
                self._tell(Located("invite"))
            if self.location and self.location != in_invite:
                self._tasks.spawn(self.send_location(call, self.location, options.location_by))
        return len(riding)

    async def send(self, text: Text, service: str) -> None:
        """In a dialog if at all possible, and else as an ordinary SMS. Raises NotSentError."""
        if not (failure := await self._send_in_dialog(text, service)):
            return self._tell(Delivered(*text.about))
        self._tell(Fallback(*text.about, failure))
        try:
            await self._sms.submit(text)
        except NotSentError as error:
            if not error.service:
                raise
            # The 380 points back to what has just failed, so it is not followed.
            async with self._line.without_text_dialogs():
                await self._sms.submit(text)
        return None

    async def _send_in_dialog(self, text: Text, service: str) -> str:
        """Gives why that failed, or else nothing. Raises NotSentError if the user gave it up."""
        failure = ""
        for _ in range(_DIALOGS_FOR_A_TEXT):
            sent, call = 0, self.dialog_for(service)
            if not call:
                sent = await self.dial(call := self._new_call(text.to, service), text)
            if was_up := await call.is_up():
                pdus = [self._sms.pdu(each) for each in text.submits[sent:]]
                if not (failure := await call.say(pdus, text.words)):
                    return ""
            if not call.ended:  # refused: an ambiguous INVITE has reached a PSAP without text
                if not (call.voice.is_on or call.voice.text.is_on):
                    await call.hang_up("the PSAP takes no text")
                break
            if call.ended.by == "phone" and not call.ended.reason:
                raise NotSentError("you hung up before it was confirmed")
            if not was_up:
                return call.ended.reason or "the dialog has ended"
        return failure

    async def send_location(self, call: Call, location: Location, way: Way) -> None:
        way = "update" if way == "invite" else way
        part, headers = _conveyed(location)
        if way == "aml":
            words = aml.write(location, now(), imei=f"{self._options.imei}0")
            submits = self._sms.compose(0, call.party if call.party.isdigit() else "112", words)
            failure = await call.say([self._sms.pdu(each) for each in submits.submits], words)
        elif way == "publish":
            failure = await call.send("PUBLISH", part, {**headers, "Event": "presence"})
        else:
            failure = await call.send("UPDATE", part, headers)
        self._tell(Trouble(f"the location did not arrive: {failure}") if failure else Located(way))


def _conveyed(location: Location) -> tuple[Part, dict[str, str]]:
    """A body part, and the header fields that point to it (RFC 6442)."""
    name = f"{secrets.token_hex(6)}@phone.invalid"
    document = pidf.write([location], ANONYMOUS.replace("sip:", "pres:"))
    part = Part.of(pidf.CONTENT_TYPE, document, ("Content-ID", f"<{name}>"))
    return part, {"Geolocation": f"<cid:{name}>", "Geolocation-Routing": "yes"}
