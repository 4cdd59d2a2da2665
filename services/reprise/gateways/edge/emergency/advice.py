"""A text to an emergency number that the functions have not taken: its sender is told to call."""

from reprise.runtime.base.clock import now
from reprise.runtime.settings import Settings
from reprise_contracts.bus.envelope import Branch, Party, Stamp
from reprise_contracts.bus.legs import Originate
from reprise_contracts.sip import alternative
from reprise_contracts.sip.emergency import number_for
from reprise_contracts.sip.flow import Flow, listening_port
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.syntax import host_port, warning
from reprise_contracts.sip.transaction import local_tag
from reprise_contracts.sms import carried, messages, rp, tp
from reprise_contracts.sms.text import split

_ADVICE = "Your text may not have reached the emergency services. Call {} now."
_FOR_THE_SENDER_TO_MEND = (401, 407, 413, 415)


def is_needed(response: Response) -> bool:
    return response.status >= 400 and response.status not in _FOR_THE_SENDER_TO_MEND


def give(
    settings: Settings, text: Request, service: str, flow: Flow, stamp: Stamp
) -> tuple[Response, Originate | None]:
    """A phone shows little of a response, so one that is registered gets a text as well."""
    number = number_for(carried.addressee(text), service, settings.emergency.numbers)
    words, order = _ADVICE.format(number), None
    for sender in stamp.vouched_for(text, now())[:1]:
        party = Party(flow, sender.names[0], listens=listening_port(flow, text))
        contact, unique = f"sip:{host_port(flow.host, party.way.port)}", f"advice {text.call_id}"
        if text.content_type == rp.CONTENT_TYPE:
            deliver = tp.Deliver(number, now(), split(words, 0)[0])
            pdu = rp.Data(0, False, settings.sms.centre, deliver)
            request = messages.with_pdu(contact, party.name, pdu, unique, settings.domain)
        else:
            request = messages.with_text(
                contact, party.name, number, words, unique, settings.domain
            )
        order = Originate(unique, Branch(request, party), current=True)
    headers = [("Contact", f"<urn:service:{service}>"), ("Warning", warning(flow.edge, words))]
    response = text.reply(380, headers, tag=local_tag(text))
    response.set_body(*alternative.emergency(words))
    return response, order
