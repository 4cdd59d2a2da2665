"""Whose request this is (TS 24.229 §5.2.6.3.1): the flow decides, and never the From header."""

from collections.abc import Sequence

from reprise_contracts.bus.envelope import Party
from reprise_contracts.identity import asserted, claimed_names, is_home, sip_uri
from reprise_contracts.log.flow import Caller
from reprise_contracts.sip import trust
from reprise_contracts.sip.flow import Flow, listening_port
from reprise_contracts.sip.message import Request


def assert_identity(request: Request, flow: Flow, callers: Sequence[Caller], domain: str) -> Party:
    """Pick one of the flow's callers and one of its identities, and write that in."""
    sender, (*preferred, claimed) = request.from_.uri, claimed_names(request)
    caller = next(
        (each for name in (*preferred, claimed) for each in callers if name in each.names),
        callers[0],
    )
    name = next((each for each in preferred if each in caller.names), caller.names[0])
    request.remove("P-Preferred-Identity")
    request.set("P-Asserted-Identity", asserted(name, caller.names, domain))

    # Softphones show From and nothing else, so it must not name another person either.
    honest = claimed in caller.names and is_home(sender, domain)
    anonymous = claimed == "anonymous" and sender.host in ("anonymous.invalid", domain)
    shown_as = "" if honest or anonymous else sip_uri(name, domain)
    if shown_as:
        trust.show_as(request, shown_as)
    return Party(flow, name, caller.device, shown_as, listens=listening_port(flow, request))
