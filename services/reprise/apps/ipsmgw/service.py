"""The IP-SM-GW as a service."""

from reprise.apps.ipsmgw.bridge import SILENT_PSAP, Bridge
from reprise.apps.ipsmgw.delivery import Delivery
from reprise.apps.ipsmgw.emergency import Emergencies
from reprise.apps.ipsmgw.plain import Plain
from reprise.apps.ipsmgw.store import Store, attempt_in
from reprise.apps.ipsmgw.submission import Submission
from reprise.runtime.application import proceed
from reprise.runtime.decisions import Decision, Pass
from reprise.runtime.engine import Function, Hop
from reprise.runtime.service import Runtime, Wakes
from reprise_contracts.bus.anchors import Passage, Passing
from reprise_contracts.bus.applications import Registered
from reprise_contracts.bus.question import Done
from reprise_contracts.bus.subjects import owner_in
from reprise_contracts.log.texts import TEXTS
from reprise_contracts.sip.message import Response
from reprise_contracts.sms import carried, rp, wrappers

_MAY_HOLD_TEXT = (carried.PLAIN, wrappers.CPIM, "multipart/")


class Ipsmgw(Function):
    service = "ipsmgw"
    beats = True

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        store = Store(runtime, name)
        self._delivery = Delivery(runtime, store)
        self._bridge = Bridge(runtime, name, store, self._delivery)
        emergencies = Emergencies(runtime, self._bridge)
        self._submission = Submission(runtime, store, self._delivery, emergencies)
        self._plain = Plain(runtime, store, self._delivery, emergencies)

    async def start(self) -> None:
        await super().start()
        await self.runtime.bus.serve(Passing, self.on_passing, to=self.name)
        await self.runtime.bus.serve(Registered, self.on_registered, to=self.name)

    def wakes(self) -> Wakes:
        return [(TEXTS, self.on_due)]

    async def on_request(self, hop: Hop) -> Decision:
        request, serving = hop.request, hop.serving
        kind = request.content_type if request.method == "MESSAGE" else ""
        if kind == rp.CONTENT_TYPE and serving.originating and serving.path:
            return await self._submission.take(hop)
        if not (kind.startswith(_MAY_HOLD_TEXT) and request.body):
            return proceed(hop, "not_for_the_gateway")
        if serving.originating:
            return await self._plain.from_sender(hop)
        return await self._plain.for_recipient(hop)

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        """A PSAP is silent, or a softphone that was sent a text as it is has proved to be away."""
        if hop.envelope.note == SILENT_PSAP:
            return Pass(response, "timed_out")  # on to the bridge's anchor, like any refusal
        return await self._plain.keep(hop)

    async def on_due(self, key: str) -> None:
        await (self._bridge if _is_for_a_psap(key) else self._delivery).pump(key)

    async def on_registered(self, registered: Registered) -> Done:
        await self._delivery.pump(registered.user, reachable=True)
        return Done()

    async def on_passing(self, passing: Passing) -> Passage:
        serial, key = attempt_in(passing.key)
        if _is_for_a_psap(key):
            return await self._bridge.on_passing(key, serial, passing)
        if passing.response:
            await self._delivery.on_response(key, serial, passing.response.status)
        return Passage()


def _is_for_a_psap(key: str) -> bool:
    return owner_in(key) != key
