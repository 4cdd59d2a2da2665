"""The message-summary event package, by which a phone learns of waiting messages (RFC 3842)."""

from reprise_contracts.sip.message import Request

CONTENT_TYPE = "application/simple-message-summary"


def is_summary_subscription(request: Request) -> bool:
    return request.method == "SUBSCRIBE" and request.tokens("event")[:1] == ["message-summary"]


def render(account: str, new: int, old: int) -> bytes:
    """`account` is the URI that a phone's message key calls. No message is urgent."""
    return (
        f"Messages-Waiting: {'yes' if new else 'no'}\r\n"
        f"Message-Account: {account}\r\n"
        f"Voice-Message: {new}/{old} (0/0)\r\n"
    ).encode()
