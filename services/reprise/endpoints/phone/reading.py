"""Texts that come to the phone: each is shown whole, and once."""

from collections.abc import Hashable

from reprise.endpoints.agent import Incoming
from reprise.endpoints.phone.events import Received, Tell, Trouble
from reprise_contracts.sip import multipart
from reprise_contracts.sip.message import Message
from reprise_contracts.sms import carried, rp, tp
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.text import Reassembly, UserData

ACCEPT = {"Accept": f"{rp.CONTENT_TYPE}, {carried.PLAIN}"}

_SILENT = 0x40  # TS 23.040 §9.2.3.9: acknowledged, and never shown


class Reader:
    def __init__(self, tell: Tell, *, emergency: bool = False) -> None:
        self._tell, self._emergency = tell, emergency
        self._parts = Reassembly()

    async def take(self, incoming: Incoming, sender: str) -> None:
        """A MESSAGE whose SIP answer is all the confirmation that it gets."""
        try:
            if self.read(incoming.request, sender):
                await incoming.reply(200)
            else:
                await incoming.reply(415, ACCEPT)
        except SmsError as error:
            self._tell(Trouble(f"a text from {sender} cannot be read: {error}"))
            await incoming.reply(400)

    def read(self, message: Message, sender: str) -> bool:
        """Whether the body is of a kind that holds texts. Raises SmsError."""
        sms = multipart.find(message, rp.CONTENT_TYPE)
        # An SMS is sent again as the same PDU. Plain text has only its request to be known by.
        identity = sms.body if sms else (message.call_id, message.cseq)
        found = carried.user_data_in(message)
        for data in found:
            self._add(data, sender, identity)
        return bool(sms or found)

    def deliver(self, sms: tp.Deliver) -> None:
        """From the message centre, which keeps the time stamp when it tries again."""
        if sms.pid != _SILENT:
            self._add(sms.user_data, sms.sender, sms.at)

    def show_unfinished(self, sender: str) -> None:
        for text in self._parts.unfinished(sender):
            self._tell(Received(sender, text, self._emergency))

    def _add(self, data: UserData, sender: str, identity: Hashable) -> None:
        if (text := self._parts.add(data, sender, identity)) is not None:
            self._tell(Received(sender, text, self._emergency))
