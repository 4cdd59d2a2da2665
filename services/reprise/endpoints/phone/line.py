"""The phone's standing with the network: its registrations, and who its requests are from."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from reprise.endpoints.agent import Registration, UserAgent
from reprise.endpoints.phone.events import Registered, Tell, Unregistered, reason_of
from reprise.endpoints.phone.options import ANONYMOUS, Options
from reprise.runtime.agent.inbox import within
from reprise_contracts.sip.headers import Address
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.syntax import Params, quote
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.sms import carried

_FIRST_ANSWER_S = 10


class Line:
    def __init__(self, options: Options, tell: Tell) -> None:
        self._options, self._tell = options, tell
        self.domain = parse_uri(options.uri).host
        self.agent = UserAgent(
            options.uri, host=options.host, transport=options.transport, proxy=options.server
        )
        instance = f"<urn:gsma:imei:{options.imei[:8]}-{options.imei[8:14]}-0>"  # RFC 7254
        self._params: Params = {"+g.3gpp.smsip": None, "+sip.instance": quote(instance)}
        self._normal = self.agent.registration = Registration(
            self.agent, options.credentials, params={**self._params, carried.TEXT_DIALOG_TAG: None}
        )
        self._emergency = Registration(
            self.agent, options.credentials, uri_params={"sos": None}, params=self._params
        )
        self._keeper: asyncio.Task[None] | None = None
        self._answered = asyncio.Event()
        self._state: Registered | Unregistered | None = None

    def open(self) -> None:
        if self._options.credentials and self._options.mode == "home":
            keeping = self._normal.keep(self._options.expires_s, self._on_answer)
            self._keeper = asyncio.create_task(keeping)
        else:
            self._answered.set()

    async def close(self) -> None:
        """An emergency registration is left to expire (TS 24.229 §5.1.6.6)."""
        if self._keeper:
            self._keeper.cancel()
        if isinstance(self._state, Registered):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._normal.remove(), self._options.patience_s)

    async def has_service(self) -> bool:
        """Whether ordinary calls and texts are worth trying. It waits for the first REGISTER."""
        await within(self._answered, _FIRST_ANSWER_S)
        return bool(self._normal.associated) or isinstance(self._state, Registered)

    def _on_answer(self, response: Response) -> None:
        state: Registered | Unregistered = Unregistered(reason_of(response), "normal")
        if response.is_success:
            state = Registered(self._identity, "normal")
        elif response.status in (401, 403) and self._keeper and not self._normal.associated:
            self._keeper.cancel()  # the same secret would only be refused again
        if state != self._state:
            self._state = state
            self._tell(state)
        self._answered.set()

    async def register_for_emergency(self) -> None:
        """The emergency goes ahead however this ends, and waits only briefly for it."""
        if not self._options.credentials or self._options.mode == "limited":
            return
        try:
            async with asyncio.timeout(self._options.patience_s):
                await self._answered.wait()  # a SIM answers one challenge at a time
                response = await self._emergency.register()
        except TimeoutError:
            self._tell(Unregistered("the network did not answer in time", "emergency"))
            return
        if response.is_success:
            self._tell(Registered(self._identity, "emergency"))
        else:
            self._tell(Unregistered(reason_of(response), "emergency"))

    @asynccontextmanager
    async def without_text_dialogs(self) -> AsyncIterator[None]:
        """Meanwhile the gateway takes an emergency SMS itself, and does not answer 380."""
        del self._normal.params[carried.TEXT_DIALOG_TAG]
        try:
            await self._normal.register(self._options.expires_s)
            yield
        finally:
            self._normal.params[carried.TEXT_DIALOG_TAG] = None
        await self._normal.register(self._options.expires_s)

    @property
    def _identity(self) -> str:
        """A SIM registers a name that is barred for calls, and is told which one to use."""
        return next(iter(self._normal.associated or self._emergency.associated), self._options.uri)

    def request(self, method: str, uri: str) -> Request:
        request = self.agent.request(method, uri)
        sender = ANONYMOUS if self._options.mode == "limited" else self._identity
        request.set("From", f"<{sender}>;tag={request.from_.tag}")
        if cell := self._options.cell:
            radio = "NR" if len(cell) >= 20 else "E-UTRAN" if len(cell) >= 16 else "UTRAN"
            request.add("P-Access-Network-Info", f"3GPP-{radio}-FDD;utran-cell-id-3gpp={cell}")
        if method == "INVITE":
            request.add("Contact", f"<{self.agent.contact}>")
        return request

    def emergency_invite(self, service: str) -> Request:
        """It takes no Service-Route, and is the one request that shows the IMEI (RFC 7255)."""
        request = self.request("INVITE", f"urn:service:{service}")
        request.remove("Route")
        request.set("Contact", Address(self.agent.contact, self._params))
        return request
