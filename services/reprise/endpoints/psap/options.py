"""How an answering point behaves."""

from pathlib import Path

from msgspec import Struct

from reprise.endpoints.audio.sounds import Samples

TONE_HZ = 425


class Options(Struct, frozen=True):
    host: str  # an IP address of this machine: the network knows a PSAP by it
    port: int
    ring_s: float = 0
    sound: "Samples | None" = None  # what callers hear; with none, the tone
    record: Path | None = None  # a folder
    location_servers: tuple[str, ...] = ()  # IP addresses, beside the one that a call came from
    locate_every_s: float = 5
    patience_s: float = 2  # for a PRACK or a caller's bearer; then the call is answered anyway
    abandoned_after_s: float = 1200  # with no packet and no request from the caller
    most_calls: int = 200
