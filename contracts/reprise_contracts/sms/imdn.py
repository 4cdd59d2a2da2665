"""A text that asks to be reported on, and the report (RFC 5438). Both are wrapped in CPIM."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from reprise_contracts.sip.message import Message
from reprise_contracts.sms.carried import PLAIN
from reprise_contracts.sms.wrappers import CPIM
from reprise_contracts.time import Millis

CONTENT_TYPE = "message/imdn+xml"

_NAMESPACE = "urn:ietf:params:imdn"
_ID = r"[A-Za-z0-9.!%*_+`'~-]{1,100}"
_PREFIX = re.compile(rf"^NS:[ \t]*([\w-]{{1,20}})[ \t]*<{_NAMESPACE}>", re.MULTILINE | re.ASCII)
_REPORTED = re.compile(rf"<message-id>\s*+({_ID})\s*+</message-id>")
_STATUS = re.compile(r"<status>\s*+<(delivered|failed|forbidden|error)\s*+/>")


class Asked(NamedTuple):
    id: str
    of_success: bool
    of_failure: bool


class Report(NamedTuple):
    id: str
    delivered: bool


def asking(sender: str, to: str, id: str, at: Millis, text: str) -> bytes:
    wish = "imdn.Disposition-Notification: positive-delivery, negative-delivery"
    head = [*_head(sender, to, id), f"DateTime: {_time(at)}", wish]
    return _wrapped(head, [f"Content-Type: {PLAIN};charset=UTF-8"], text)


def asked_in(message: Message) -> Asked | None:
    head = _text_of(message).replace("\r", "").partition("\n\n")[0]
    if not (prefix := _PREFIX.search(head)):
        return None
    named = re.search(rf"^{prefix[1]}\.Message-ID:[ \t]*({_ID})[ \t]*$", head, re.MULTILINE)
    wish = re.search(rf"^{prefix[1]}\.Disposition-Notification:.*", head, re.MULTILINE)
    if not (named and wish):
        return None
    return Asked(named[1], "positive-delivery" in wish[0], "negative-delivery" in wish[0])


def reporting(sender: str, to: str, report: Report, sent_at: Millis) -> bytes:
    status = "delivered" if report.delivered else "failed"
    document = (
        '<?xml version="1.0" encoding="UTF-8"?>\r\n<imdn xmlns="urn:ietf:params:xml:ns:imdn">'
        f"<message-id>{report.id}</message-id><datetime>{_time(sent_at)}</datetime>"
        f"<delivery-notification><status><{status}/></status></delivery-notification></imdn>"
    )
    about = [f"Content-Type: {CONTENT_TYPE}", "Content-Disposition: notification"]
    return _wrapped(_head(sender, to, f"{report.id}-{status}"), about, document)


def report_in(message: Message) -> Report | None:
    body = _text_of(message)
    named, status = _REPORTED.search(body), _STATUS.search(body)
    if named and status and CONTENT_TYPE in body:
        return Report(named[1], status[1] == "delivered")
    return None


def _text_of(message: Message) -> str:
    return message.body.decode(errors="replace") if message.content_type == CPIM else ""


def _head(sender: str, to: str, id: str) -> list[str]:
    return [
        f"From: <{sender}>",
        f"To: <{to}>",
        f"NS: imdn <{_NAMESPACE}>",
        f"imdn.Message-ID: {id}",
    ]


def _wrapped(head: list[str], about: list[str], content: str) -> bytes:
    return "\r\n".join([*head, "", *about, "", content]).encode(errors="replace")


def _time(at: Millis) -> str:
    return f"{datetime.fromtimestamp(at // 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"
