"""How a phone behaves."""

from pathlib import Path
from typing import Literal, TypeAlias

from msgspec import Struct, field

from reprise.media.sounds import Samples
from reprise.media.wav import Sound
from reprise.runtime.agent.credentials import Credentials
from reprise_contracts.location.shapes import Location

Mode: TypeAlias = Literal["home", "roaming", "limited"]
"""A roamer tries only the emergency registration. In limited service the phone tries none."""

Form: TypeAlias = Literal["no-media", "inactive", "no-sdp"]
"""How an INVITE asks for no media: SDP with no `m=` line, `a=inactive`, or no SDP at all."""

Hint: TypeAlias = Literal["accept", "priority", "emergency-text"]
"""The header fields by which an INVITE can say that it is meant for text."""

Way: TypeAlias = Literal["invite", "update", "publish", "aml"]
"""How the location travels. After the INVITE, "invite" means by UPDATE."""

Rtt: TypeAlias = Literal["on-request", "with-voice", "alone"]
"""Whether a call from the phone begins with real-time text. An offer of it is always taken."""

ANONYMOUS = "sip:anonymous@anonymous.invalid"
TONE_HZ = 440


class Options(Struct, frozen=True):
    server: tuple[str, int]  # the network's edge, or a PSAP itself
    uri: str = ANONYMOUS
    credentials: Credentials | None = None
    mode: Mode = "home"
    host: str = "127.0.0.1"
    transport: Literal["tcp", "udp"] = "tcp"
    imei: str = "00000000000000"  # TAC and serial number
    cell: str = ""
    expires_s: int = 600

    auto_answer: bool = False
    sound: "Samples | Sound | None" = None  # what the far end hears; with none, the tone
    record: Path | None = None  # a folder

    emergency_numbers: dict[str, str] = field(default_factory=lambda: {"112": "sos", "911": "sos"})
    form: Form = "no-media"
    hints: tuple[Hint, ...] = ()
    sms_in_invite: bool = False
    location: Location | None = None
    location_by: Way = "invite"
    idle_s: float = 600  # after which an emergency dialog with no media is ended

    centre: str = "+999000"
    report_wait_s: float = 40  # for the RP-ACK to a submission (TS 24.011 §10, timer TR1M)
    retry_s: float = 0.5  # the first pause before a request is sent again; it then doubles
    insist_s: float = 60  # for how long a request in a dialog is sent again
    patience_s: float = 2  # for an emergency registration, and for each goodbye

    codecs: tuple[str, ...] = ()  # in the order to offer them; with none, all that are available
    rtt: Rtt = "on-request"
