"""How an answering point behaves."""

from pathlib import Path

from msgspec import Struct

from reprise.media.sounds import Samples
from reprise.media.wav import Sound

TONE_HZ = 425


class Options(Struct, frozen=True):
    host: str  # an IP address of this machine: the network knows a PSAP by it
    port: int
    ring_s: float = 0
    sound: "Samples | Sound | None" = None  # what callers hear; with none, the tone
    record: Path | None = None  # a folder
    location_servers: tuple[str, ...] = ()  # IP addresses, beside the one that a call came from
    locate_every_s: float = 5
    patience_s: float = 2  # for a PRACK or a caller's bearer; then the call is answered anyway
    abandoned_after_s: float = 1200  # with no packet and no request from the caller
    most_calls: int = 200
    first_reply: str | None = None  # sent by itself; with None, the one that was last set
    reply_in_answer: bool = False  # the first reply rides in the 200, and not in a MESSAGE
    number: str = "112"  # the sender that an SMS names
    resend_after_s: float = 0.5  # doubled each time
    resend_for_s: float = 120
    continue_within_s: float = 3600  # after so long a silence, a caller opens a new incident
    data: Path | None = None  # a folder, in which incidents and dialogs outlive the process
    staffed: bool = False  # a voice call rings until a taker answers, and not for `ring_s`
    hold_for_s: float = 120  # then a held call rings again
    pass_within_s: float = 30  # for the answer of whoever a call is passed to
    passed_silence_s: float = 10  # from there, or a BYE so soon; then the call rings here again
