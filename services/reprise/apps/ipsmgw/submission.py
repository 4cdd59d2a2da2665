"""A MESSAGE that filter criteria have brought to the gateway (TS 24.341 §5.3.3)."""

from collections.abc import Sequence

from reprise.apps.ipsmgw import messages
from reprise.apps.ipsmgw.bridge import Bridge
from reprise.apps.ipsmgw.delivery import Delivery
from reprise.apps.ipsmgw.store import Content, Store
from reprise.runtime.application import proceed, profile_of
from reprise.runtime.decisions import Decision, Reply
from reprise.runtime.engine import Hop
from reprise.runtime.service import Runtime
from reprise_contracts.bus.cx import Lir, Result
from reprise_contracts.bus.envelope import Branch
from reprise_contracts.bus.legs import Originate
from reprise_contracts.dialling import names_dialled
from reprise_contracts.identity import is_number, name_in
from reprise_contracts.log.backup import Binding
from reprise_contracts.log.texts import TEXTS, Emergency, Receipt, Text
from reprise_contracts.sip import alternative, trust
from reprise_contracts.sip.emergency import service_of
from reprise_contracts.sip.message import Request
from reprise_contracts.sip.uri import Uri, parse_uri
from reprise_contracts.sms import carried, rp, tp
from reprise_contracts.sms.errors import SmsError

TEXT_DIALOG_TAG = "+u.reprise.esms"
_UNASSIGNED, _REJECTED, _CONGESTION, _INVALID = 1, 21, 42, 95  # TS 24.011 §8.2.5.4
_FULL = "the recipient has too many texts waiting"


class Submission:
    def __init__(self, runtime: Runtime, store: Store, delivery: Delivery, bridge: Bridge) -> None:
        self._runtime, self._settings = runtime, runtime.settings
        self._store, self._delivery, self._bridge = store, delivery, bridge

    async def from_sender(self, hop: Hop) -> Decision:
        request = hop.request
        if request.content_type == rp.CONTENT_TYPE and hop.serving.path:
            return await self._pdu(hop)
        if not (service := self._emergency(request.uri)):
            return proceed(hop, "not_for_the_gateway")
        number = name_in(parse_uri(request.uri)) or next(
            iter(self._settings.emergency.numbers), "112"
        )
        texts = self._plain(hop, _number_of(hop))
        return await self._to_psap(hop, await self._phone(hop), number, service, texts)

    async def for_recipient(self, hop: Hop) -> Decision:
        """A softphone that is there gets a plain text as it is, unless others are before it."""
        if hop.request.content_type != "text/plain" or not hop.request.body:
            return proceed(hop, "not_for_the_gateway")
        user = hop.serving.user
        recipient = await self._delivery.recipient(user)
        if recipient and recipient.phone and not messages.is_handset(recipient.phone):
            queue = await self._runtime.briefly(lambda: self._runtime.log.load(TEXTS, user))
            if not (queue and queue.state.texts):
                hop.watch(408, 430, 480, 5, silence_s=self._settings.timers.unreachable)
                return proceed(hop, "to_softphone")
        return await self.keep(hop)

    async def keep(self, hop: Hop) -> Reply:
        texts = self._plain(hop, _sender_of(hop.request))
        if await self._delivery.accept(hop.serving.user, texts):
            return Reply(202, "queued", f"the text waits for {hop.serving.name}")
        return Reply(480, "queue_full", _FULL)

    def _plain(self, hop: Hop, sender: str) -> list[Text]:
        origin = f"{hop.request.call_id} {hop.request.get('cseq')}"
        return [
            self._store.text(origin, sender, Content(each))
            for each in carried.user_data_in(hop.request)
        ]

    def _emergency(self, uri: str) -> str:
        return service_of(Request("MESSAGE", uri), self._settings.emergency.numbers)

    async def _phone(self, hop: Hop) -> Binding | None:
        sender, path = await self._delivery.recipient(hop.serving.user), hop.serving.path
        on_flow = [
            each for each in (sender.bindings if sender else []) if path and path in each.path
        ]
        return max(
            reversed(on_flow), key=lambda b: b.device == hop.envelope.source.device, default=None
        )

    async def _to_psap(
        self, hop: Hop, phone: Binding | None, number: str, service: str, texts: Sequence[Text]
    ) -> Reply:
        if (
            phone
            and messages.has_tag(phone, TEXT_DIALOG_TAG)
            and any(p.text for p in self._settings.psap)
        ):
            advice = "send it in an emergency text dialog"
            headers = [("Contact", f"<urn:service:{service}>")]
            return Reply(
                380, "use_text_dialog", advice, headers, body=alternative.emergency(advice)
            )
        if not texts:
            return Reply(415, "no_text", "the message holds no text")
        caller = Emergency(
            hop.envelope.edge,
            profile_of(hop).public_names[0],
            hop.request.get("p-asserted-identity"),
            number,
            service,
            tuple(hop.request.get_all("p-access-network-info")),
        )
        if await self._bridge.accept(hop.serving.user, caller, texts):
            return Reply(202, "bridged", f"the gateway takes the text to a PSAP for {service}")
        return Reply(480, "queue_full", _FULL)

    # From a handset. The SIP answer only says that the PDU has come; a report says the rest.

    async def _pdu(self, hop: Hop) -> Reply:
        user = hop.serving.user
        try:
            match pdu := rp.read(hop.request.body):
                case rp.Ack() | rp.Error():
                    await self._delivery.on_report(user, pdu)
                    return Reply(202, "reported")
                case rp.MemoryAvailable():
                    await self._delivery.pump(user, reachable=True)
                    return await self._report(hop, rp.Ack(pdu.reference, False), "has room again")
                case rp.Data(tpdu=tp.Submit() as submit):
                    return await self._submit(hop, pdu.reference, submit)
            raise SmsError(_INVALID, "a phone can only submit", pdu.reference)
        except SmsError as error:
            return await self._report(
                hop, rp.Error(error.reference, False, error.cause), str(error)
            )

    async def _submit(self, hop: Hop, reference: int, submit: tp.Submit) -> Reply:
        receipt = Receipt(hop.serving.user, submit.reference, submit.to) if submit.report else None
        content, origin = Content(submit.user_data, submit.pid), f"{submit.reference} {submit.to}"
        text = self._store.text(
            origin, _number_of(hop), content, submit.valid_until(hop.now), receipt
        )
        if service := self._emergency(f"tel:{submit.to}"):
            reply = await self._to_psap(hop, await self._phone(hop), submit.to, service, [text])
            if reply.status == 380:
                return reply
            accepted = reply.status == 202
        else:
            if 0x7C <= submit.pid <= 0x7F:  # TS 23.040 §9.2.3.9: these would reprogram a phone
                raise SmsError(_REJECTED, "data download is for the operator alone", reference)
            accepted = await self._delivery.accept(
                await self._user(hop, submit.to, reference), [text]
            )
        if not accepted:
            raise SmsError(_CONGESTION, _FULL, reference)
        return await self._report(hop, rp.Ack(reference, False, tp.SubmitReport(hop.now)), "queued")

    async def _user(self, hop: Hop, address: str, reference: int) -> str:
        for name in names_dialled(Uri("tel", address), self._settings.country):
            if (location := await hop.ask("the HSS", Lir(name))).result is Result.SUCCESS:
                return location.user
        raise SmsError(_UNASSIGNED, f"there is no subscriber {address}", reference)

    async def _report(self, hop: Hop, report: rp.Ack | rp.Error, detail: str) -> Reply:
        if phone := await self._phone(hop):
            name, domain = hop.serving.name, self._settings.domain
            request = messages.with_pdu(phone, name, report, hop.envelope.id, domain)
            request.add("In-Reply-To", hop.request.call_id)
            self._runtime.originate(
                Originate(request.call_id, Branch(request, hop.envelope.source))
            )
        return Reply(202, "submitted" if isinstance(report, rp.Ack) else "sms_refused", detail)


def _number_of(hop: Hop) -> str:
    return next(
        filter(is_number, (hop.serving.name, *profile_of(hop).public_names)), hop.serving.name
    )


def _sender_of(request: Request) -> str:
    if trust.wants_privacy(request):
        return "anonymous"
    names = [
        name_in(each.uri) for each in request.addresses("p-asserted-identity") or [request.from_]
    ]
    return next(filter(is_number, names), names[0] or "anonymous")
