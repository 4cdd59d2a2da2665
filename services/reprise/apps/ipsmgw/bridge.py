"""An ordinary text to an emergency number: the gateway holds the text dialog for the phone."""

from collections.abc import Sequence

from msgspec.structs import replace

from reprise.apps.ipsmgw.delivery import Delivery
from reprise.apps.ipsmgw.messages import GATEWAY
from reprise.apps.ipsmgw.store import Content, Store, follow_up
from reprise.runtime.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.anchors import Passage, Passing
from reprise_contracts.bus.envelope import Branch, Party
from reprise_contracts.bus.legs import Originate
from reprise_contracts.bus.subjects import owned_key, owner_in
from reprise_contracts.bus.tokens import OUR_ADDRESS
from reprise_contracts.identity import sip_uri
from reprise_contracts.log.texts import (
    AT_ONCE,
    TEXTS,
    Bridged,
    Deferred,
    Emergency,
    Finished,
    Queue,
    Text,
    TextsEvent,
)
from reprise_contracts.sealing import short_hash
from reprise_contracts.sip import sdp
from reprise_contracts.sip.dialog import Dialog
from reprise_contracts.sip.flow import Flow
from reprise_contracts.sip.message import Message, Request, Response
from reprise_contracts.sip.transaction import local_tag
from reprise_contracts.sms import carried, rp, tp
from reprise_contracts.sms.errors import SmsError
from reprise_contracts.sms.text import split

_MOST_FAILURES = 3
_NO_MEDIA = b"v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\n"


class Bridge:
    def __init__(self, runtime: Runtime, name: str, store: Store, delivery: Delivery) -> None:
        self._runtime, self._settings = runtime, runtime.settings
        self._name, self._store, self._delivery = name, store, delivery

    async def accept(self, user: str, caller: Emergency, texts: Sequence[Text]) -> bool:
        key = owned_key(user, caller.number)

        def moved(queue: Queue) -> list[TextsEvent]:  # the next dialog is routed by where it is now
            fresh = not queue.emergency or (
                queue.emergency != caller and not queue.emergency.dialog
            )
            return [Bridged("a text has come", caller)] if fresh else []

        await self._store.change(key, moved)
        if accepted := await self._store.enqueue(key, texts):
            self._pump_beside(key, texts[-1].id)
        return accepted

    def _pump_beside(self, key: str, cause: str) -> None:
        self._runtime.beside(f"texts {key} {cause}", lambda: self.pump(key))

    async def pump(self, key: str) -> None:
        queue = (await self._runtime.log.load(TEXTS, key)).state
        possible = any(psap.text for psap in self._settings.psap)
        if queue.texts and not queue.attempt and (queue.failures >= _MOST_FAILURES or not possible):
            await self._give_up(key, queue)
        else:
            await self._store.change(key, lambda queue: self._next(key, queue))

    def _next(self, key: str, queue: Queue) -> list[TextsEvent]:
        at, call = now(), queue.emergency
        if not call or not 0 < queue.due_at <= at:
            return []
        if queue.attempt:
            return follow_up(queue, queue.attempt, at)
        if not (call.dialog and call.psap):
            if not queue.texts:
                return [Deferred("there is nothing to send", 0)]
            return [self._store.attempt(key, queue, (), self._invitation(key, call))]

        dialog = replace(call.dialog, local_cseq=queue.serial + 1)
        request = dialog.request("MESSAGE" if queue.texts else "BYE")
        order = Originate("", Branch(request, call.psap), anchors=call.anchors)
        if not queue.texts:
            return [self._closed(call, "idle"), self._store.attempt(key, queue, (), order)]
        content, reference = self._store.content(queue.texts[0]), queue.serial % 256
        assert content.user_data, "no status report is queued for a PSAP"
        submit = tp.Submit(reference, call.number, content.user_data, content.pid)
        pdu = rp.Data(reference, True, self._settings.sms.centre, submit)
        request.set_body(rp.CONTENT_TYPE, bytes(pdu))
        return [self._store.attempt(key, queue, queue.texts[:1], order)]

    def _invitation(self, key: str, call: Emergency) -> Originate:
        call_id = short_hash(f"{key} {now()}", 12)
        request = Request("INVITE", f"urn:service:{call.service}")
        request.add("Max-Forwards", 70)
        request.add("From", f"<{sip_uri(call.name, self._settings.domain)}>;tag={call_id[:8]}")
        request.add("To", f"<{request.uri}>")
        request.add("Call-ID", call_id)
        request.add("CSeq", "1 INVITE")
        request.add("Contact", f"<sip:{GATEWAY}@{OUR_ADDRESS}>")
        request.add("P-Asserted-Identity", call.asserted)
        request.set("P-Access-Network-Info", *call.access)
        request.add("Accept", f"{sdp.CONTENT_TYPE}, {rp.CONTENT_TYPE}, text/plain")
        request.add("Emergency-Text", "sms")
        request.set_body(sdp.CONTENT_TYPE, _NO_MEDIA)
        us = Party(Flow(call.edge, "none", "", 0), call.name, trusted=True)
        return Originate("", Branch(request, us), emergency=call.service)

    def _closed(self, call: Emergency, why: str) -> Bridged:
        return Bridged(why, replace(call, psap=None, dialog=None, anchors=()))

    def _idle(self) -> Deferred:
        return Deferred(
            "nothing more to send", now() + int(1000 * self._settings.sms.emergency_idle)
        )

    async def _give_up(self, key: str, queue: Queue) -> None:
        assert queue.emergency
        number = queue.emergency.number
        advice = f"Your text did not reach the emergency services. Call {number} instead."
        texts = [
            self._store.text(queue.texts[0].id, number, Content(each)) for each in split(advice, 0)
        ]
        await self._delivery.accept(owner_in(key), texts)
        done = Finished(tuple(text.id for text in queue.texts), "no PSAP took it")
        await self._store.change(key, lambda state: [done] if state == queue else [])
        self._pump_beside(key, f"{done.texts[-1]} given up")

    # What the PSAP says

    async def on_passing(self, key: str, serial: int, passing: Passing) -> Passage:
        request, response = passing.request, passing.response
        queue = (await self._runtime.log.load(TEXTS, key)).state
        if not (call := queue.emergency):
            return Passage() if response else _answer(request, 481)
        if response is None:
            return await self._on_request(key, call, request)
        if response.is_success and request.method == "INVITE" and passing.receiver:
            await self._on_answer(key, passing, response, passing.receiver)
        elif response.is_final:
            await self._store.change(key, lambda queue: self._on_final(queue, serial, response))
        self._pump_beside(key, f"{serial} {response.status}")
        return Passage("bridged")

    async def _on_answer(self, key: str, passing: Passing, response: Response, psap: Party) -> None:
        dialog = Dialog.as_client(passing.request, response)
        del dialog.route_set[:1]  # our own
        others = tuple(each for each in passing.anchors if each.function != self._name)
        serial = int(passing.key.partition(" ")[0])

        def decide(queue: Queue) -> list[TextsEvent]:
            if not (queue.emergency and queue.attempt and queue.attempt.serial == serial):
                return []
            call = replace(queue.emergency, psap=psap, dialog=dialog, anchors=others)
            return [Bridged(f"{psap.psap} has answered", call), Deferred("it is open", AT_ONCE)]

        self._runtime.originate(Originate("", Branch(dialog.ack(passing.request), psap)))
        call = (await self._store.change(key, decide)).emergency
        if call and call.dialog and call.dialog.id == dialog.id:
            await self._to_the_phone(key, call, response)
        else:  # a second PSAP has answered as well
            self._runtime.originate(Originate(str(dialog.id), Branch(dialog.request("BYE"), psap)))

    def _on_final(self, queue: Queue, serial: int, response: Response) -> list[TextsEvent]:
        attempt, call = queue.attempt, queue.emergency
        if not (attempt and call and attempt.serial == serial):
            return []
        if response.cseq[1] == "BYE":
            return [Deferred("it is closed", AT_ONCE)]
        if response.is_success:
            last = len(queue.texts) == len(attempt.texts)
            return [Finished(attempt.texts, "delivered"), *([self._idle()] if last else [])]
        failed = Deferred(f"the PSAP gave {response.status}", AT_ONCE, failed=True)
        return [self._closed(call, "it has failed"), failed]  # the next may find another PSAP

    async def _on_request(self, key: str, call: Emergency, request: Request) -> Passage:
        if request.method == "MESSAGE":  # taken even if the dialog has just ended
            return _answer(request, await self._to_the_phone(key, call, request))
        if request.method != "BYE":
            return _answer(request, 488 if request.method == "INVITE" else 200)

        def decide(queue: Queue) -> list[TextsEvent]:
            held = queue.emergency
            ours = held and held.dialog and held.dialog.call_id == request.call_id
            return [self._closed(held, "the PSAP has ended it")] if held and ours else []

        await self._store.change(key, decide)
        return _answer(request, 200)

    async def _to_the_phone(self, key: str, call: Emergency, message: Message) -> int:
        try:
            parts = carried.user_data_in(message)
        except SmsError:
            return 400
        origin = f"{message.call_id} {message.get('cseq')}"
        texts = [self._store.text(origin, call.number, Content(each)) for each in parts]
        if not texts:
            return 415
        return 202 if await self._delivery.accept(owner_in(key), texts) else 480


def _answer(request: Request, status: int) -> Passage:
    if request.method == "ACK":
        return Passage("bridged", absorb=True)
    return Passage("bridged", response=request.reply(status, tag=local_tag(request)))
