"""The client's side of a registration (RFC 3261 §10.2)."""

import asyncio
from collections.abc import Callable, Sequence
from typing import NoReturn

from msgspec.structs import replace

from reprise.runtime.agent.credentials import Credentials, answer, answerable, introduction
from reprise.runtime.agent.exchanges import Agent, Headers
from reprise.runtime.agent.inbox import within
from reprise.runtime.base.machine import entropy, random_hex
from reprise_contracts.sip import digest
from reprise_contracts.sip.headers import Address
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.syntax import Params, number, quote, render_params
from reprise_contracts.sip.uri import parse_uri

_MOST_ROUNDS = 6  # a 423, a challenge, a resynchronisation and a stale nonce fit
_LONGEST_PAUSE_S = 60.0


class Registration:
    """One binding of an agent. It may have more, such as an emergency one beside its usual one.

    `register` does it all. `request`, `authorize` and `send` are its steps.
    """

    def __init__(
        self,
        agent: Agent,
        credentials: Credentials | None,
        *,
        qop: str = "auth",
        instance: str = "",
        reg_id: int = 0,
        uri_params: Params | None = None,
        params: Params | None = None,
    ) -> None:
        self.agent, self.credentials, self.qop = agent, credentials, qop
        self.uri_params, self.params = dict(uri_params or {}), dict(params or {})
        if instance:
            self.params["+sip.instance"] = quote(f"<{instance}>")
        if reg_id:
            self.params["reg-id"] = str(reg_id)
        self.call_id, self.cseq, self._tag = random_hex(12), 0, random_hex(6)
        self._realm = parse_uri(agent.uri).host  # until a registrar has named its own
        self.granted_s = 0
        self.service_route: list[str] = []
        self.associated: list[str] = []  # the identities that are registered, the default first

    @property
    def contact(self) -> Address:
        return Address(self.agent.contact + render_params(self.uri_params), self.params)

    async def register(
        self, expires_s: int = 3600, contacts: Sequence[str] | None = None, headers: Headers = ()
    ) -> Response:
        """The last response, after meeting challenges and a 423 as far as that is possible."""
        challenge, proved = None, False
        for _ in range(_MOST_ROUNDS):
            request = self.request(expires_s, contacts, headers)
            if challenge:
                proved = "auts" not in self.authorize(request, challenge)
            response = await self.send(request)
            least_s = number(response.get("min-expires")) or 0
            if response.status == 423 and least_s > expires_s > 0:
                expires_s, challenge, proved = least_s, None, False
                continue
            challenge = self.challenge_in(response)
            if not challenge or (proved and challenge.get("stale", "").lower() != "true"):
                break
        return response

    async def query(self) -> Response:
        return await self.register(contacts=())

    async def remove(self, *, everywhere: bool = False) -> Response:
        return await self.register(0, ["*"] if everywhere else None)

    async def keep(
        self, expires_s: int = 3600, on_answer: Callable[[Response], object] = lambda _: None
    ) -> NoReturn:
        """Stay registered until cancelled: refresh in time, and after losing the connection."""
        failures = 0
        while True:
            self.agent.flow_lost.clear()
            on_answer(response := await self.register(expires_s))
            if response.is_success and self.granted_s:
                failures = 0
                await within(self.agent.flow_lost, self.granted_s / 2)
            else:  # RFC 5626 §4.5, with shorter times
                failures = min(failures + 1, 10)
                pause_s = min(_LONGEST_PAUSE_S, 0.25 * 2**failures)
                await asyncio.sleep(pause_s * entropy().uniform(0.5, 1))

    def request(
        self, expires_s: int = 3600, contacts: Sequence[str] | None = None, headers: Headers = ()
    ) -> Request:
        """The next REGISTER: for our own contact unless others are given, and with none a query."""
        aor = parse_uri(self.agent.uri)
        self.cseq += 1
        request = Request("REGISTER", str(replace(aor, user="", params={})))
        request.add("Max-Forwards", 70)
        request.add("From", f"<{aor}>;tag={self._tag}")
        request.add("To", f"<{aor}>")
        request.add("Call-ID", self.call_id)
        request.add("CSeq", f"{self.cseq} REGISTER")
        request.add("Supported", "path, outbound" if "reg-id" in self.params else "path")
        request.set("Contact", *([self.contact] if contacts is None else contacts))
        if request.has("contact"):
            request.add("Expires", expires_s)
        if self.credentials and self.credentials.algorithm:
            params = introduction(self.credentials, aor.host, request)
            request.add("Authorization", digest.render(params, challenge=False))
        return self.agent.completed(request, headers)

    def challenge_in(self, response: Response) -> dict[str, str] | None:
        """The first challenge that our credentials can answer."""
        if response.status == 401 and self.credentials:
            return answerable(self.credentials, response.get_all("www-authenticate"))
        return None

    def answer_proxy(self, request: Request, response: Response) -> dict[str, str] | None:
        """The answer to a 407 of our own network. A far end gets nothing to guess a secret from."""
        if response.status != 407 or not self.credentials:
            return None
        challenge = answerable(self.credentials, response.get_all("proxy-authenticate"))
        if not challenge or challenge.get("realm", "").lower() != self._realm.lower():
            return None
        return answer(self.credentials, challenge, request, self.qop)

    def authorize(self, request: Request, challenge: dict[str, str]) -> dict[str, str]:
        """Put the answer to a challenge on the request, and give its parameters."""
        if not self.credentials:
            raise ValueError(f"{self.agent.uri} has no credentials to answer with")
        params = answer(self.credentials, challenge, request, self.qop)
        request.set("Authorization", digest.render(params, challenge=False))
        self._realm = params["realm"]
        return params

    async def send(self, request: Request) -> Response:
        """One transaction. Silence ends it with a 408 of our own."""
        response = await self.agent.start(request).final(None)
        if response.is_success:
            ours = [c for c in response.addresses("contact") if c.uri == self.contact.uri]
            expires = ours and (ours[0].params.get("expires") or response.get("expires"))
            self.granted_s = number(expires or None) or 0
            if request.has("contact"):
                self.service_route = response.values("service-route")
                self.associated = [each.target for each in response.addresses("p-associated-uri")]
        return response
