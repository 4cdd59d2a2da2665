"""The IP-SM-GW as a service."""

from reprise.apps.ipsmgw.bridge import Bridge
from reprise.apps.ipsmgw.delivery import Delivery
from reprise.apps.ipsmgw.store import Store
from reprise.apps.ipsmgw.submission import Submission
from reprise.runtime.application import proceed
from reprise.runtime.decisions import Decision, Reply
from reprise.runtime.engine import Function, Hop
from reprise.runtime.service import Runtime, Wakes
from reprise_contracts.bus.anchors import Passage, Passing
from reprise_contracts.bus.applications import Registered
from reprise_contracts.bus.question import Done
from reprise_contracts.bus.subjects import owner_in
from reprise_contracts.log.texts import TEXTS
from reprise_contracts.sip.message import Response
from reprise_contracts.sms.errors import SmsError


class Ipsmgw(Function):
    service = "ipsmgw"

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        store = Store(runtime, name)
        self._delivery = Delivery(runtime, name, store)
        self._bridge = Bridge(runtime, name, store, self._delivery)
        self._submission = Submission(runtime, store, self._delivery, self._bridge)

    async def start(self) -> None:
        await super().start()
        await self.runtime.bus.serve(Passing, self.on_passing, to=self.name)
        await self.runtime.bus.serve(Registered, self.on_registered, to=self.name)

    def wakes(self) -> Wakes:
        return [(TEXTS, self.on_due)]

    async def on_request(self, hop: Hop) -> Decision:
        if hop.request.method != "MESSAGE":
            return proceed(hop, "not_for_the_gateway")
        try:
            if hop.serving.originating:
                return await self._submission.from_sender(hop)
            return await self._submission.for_recipient(hop)
        except SmsError as error:
            return Reply(413, "not_an_sms", str(error))

    async def on_response(self, hop: Hop, response: Response) -> Decision:
        """A softphone that was sent a text as it is has turned out to be away."""
        return await self._submission.keep(hop)

    async def on_due(self, key: str) -> None:
        await (self._delivery if owner_in(key) == key else self._bridge).pump(key)

    async def on_registered(self, registered: Registered) -> Done:
        await self._delivery.pump(registered.user, reachable=True)
        return Done()

    async def on_passing(self, passing: Passing) -> Passage:
        serial, key = passing.key.split(" ", 1)
        if owner_in(key) != key:
            return await self._bridge.on_passing(key, int(serial), passing)
        if passing.response:
            await self._delivery.on_response(key, int(serial), passing.response.status)
        return Passage()
