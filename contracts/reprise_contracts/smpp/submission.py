"""What a submit_sm asks for, and how its sender is told of the outcome (§4.4, §4.8, appendix B)."""

from typing import Self

from msgspec import Struct

from reprise_contracts.bus.texts import FinalReceipt, Progress, Receipts, State
from reprise_contracts.smpp.bodies import Address, Message, Tag, Ton, string
from reprise_contracts.smpp.content import read_content
from reprise_contracts.smpp.pdu import SmppError, Status
from reprise_contracts.smpp.times import read_time, write_time
from reprise_contracts.sms.text import UserData
from reprise_contracts.time import Millis

RECEIPT = 0x04  # in esm_class

_MOST_PART_OCTETS = 2 * 255  # a whole short_message, once it is in UCS-2
_RECEIPTS: tuple[Receipts, ...] = ("never", "always", "on_failure", "always")
_STATES: dict[State, tuple[int, str]] = {  # §5.2.28
    "waiting": (1, "ENROUTE"),
    "delivered": (2, "DELIVRD"),
    "expired": (3, "EXPIRED"),
    "failed": (5, "UNDELIV"),
}


class Submission(Struct, frozen=True):
    """A text, or one part of a long one."""

    account: str
    source: Address
    destination: Address
    said: UserData
    pid: int = 0
    valid_until: Millis = 0  # 0: as long as may be
    receipts: Receipts = "never"

    @classmethod
    def read(cls, account: str, message: Message, now: Millis) -> Self:
        _check(message, now)
        until = message.validity and read_time(message.validity, now, Status.INVEXPIRY)
        if until and until < now:
            raise SmppError(Status.INVEXPIRY, f"its validity_period {message.validity} is past")
        said = read_content(message)
        if said.concatenation and len(said.data) > _MOST_PART_OCTETS:
            raise SmppError(Status.INVMSGLEN, f"a part has more than {_MOST_PART_OCTETS} octets")
        return cls(
            account,
            message.source,
            message.destination,
            said,
            message.protocol_id,
            until if until and until > now else 0,  # a span of nothing is how some say "default"
            _RECEIPTS[message.registered_delivery & 0x03],
        )


def _check(message: Message, now: Millis) -> None:
    if message.source.ton > Ton.ABBREVIATED:
        raise SmppError(Status.INVSRCTON, f"there is no source_addr_ton {message.source.ton}")
    if message.destination.ton > Ton.ABBREVIATED:
        raise SmppError(Status.INVDSTTON, f"there is no dest_addr_ton {message.destination.ton}")
    if message.esm_class & 0x3C or message.esm_class & 0x03 == 2:
        raise SmppError(Status.INVESMCLASS, "forward mode and acknowledgements are not supported")
    if message.schedule and read_time(message.schedule, now, Status.INVSCHED) > now:
        raise SmppError(Status.INVSCHED, "a text cannot be scheduled for later")
    if message.replace_if_present:
        raise SmppError(Status.INVREPFLAG, "replace_if_present is not supported")
    if message.default_message:
        raise SmppError(Status.INVDFTMSGID, "there are no predefined messages")


class Note(Struct, frozen=True):
    """It waits with a text, to be made into its receipts: one for each submit_sm that asked."""

    source: Address
    destination: Address
    asked: dict[str, Receipts]  # by message_id

    def receipts(self, final: FinalReceipt) -> list[Message]:
        number, word = _STATES[final.state]
        outcome = (
            f"sub:{min(final.recipients, 999):03} dlvrd:{min(final.delivered, 999):03} "
            f"submit date:{write_time(final.at)[:10]} done date:{write_time(final.done_at)[:10]} "
            f"stat:{word} err:000 text:"
        )
        return [
            Message(
                self.destination,
                self.source,
                f"id:{id} {outcome}".encode(),
                esm_class=RECEIPT,
                options={Tag.RECEIPTED_MESSAGE_ID: string(id), Tag.MESSAGE_STATE: bytes([number])},
            )
            for id, when in self.asked.items()
            if when == "always" or final.state != "delivered"
        ]


def query_answer(id: str, progress: Progress) -> bytes:
    """The body of a query_sm_resp."""
    final_date = write_time(progress.done_at) if progress.done_at else ""
    return string(id) + string(final_date) + bytes([_STATES[progress.state or "waiting"][0], 0])
