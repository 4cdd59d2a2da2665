"""For a function that has anchored a call: each message of it, as it passes the edge."""

from msgspec import Struct

from reprise_contracts.bus.envelope import Branch, Party
from reprise_contracts.bus.question import Question
from reprise_contracts.sip.message import Request, Response


class Passage(Struct, omit_defaults=True, tag="anchor.passage.v1"):
    """What becomes of the message. With nothing set, it goes on as it is."""

    why: str = "seen"
    detail: str = ""
    branch: Branch | None = None  # send this in place of the request
    response: Response | None = None  # send this in place of the response, or in answer
    absorb: bool = False  # send nothing in place of an ACK


class Passing(Question[Passage], tag="anchor.passing.v1"):
    """The message is `response` if there is one, and else `request`."""

    subject = "reprise.anchor"
    answer = Passage

    key: str
    request: Request
    sender: Party  # of the request
    receiver: Party | None  # None: no branch has answered
    response: Response | None = None
