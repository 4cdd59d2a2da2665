"""What became of a session's packets."""

from dataclasses import dataclass


@dataclass(slots=True)
class Counters:
    sent: int = 0  # RTP packets
    received: int = 0
    lost: int = 0
    late: int = 0  # received, but past their turn
    repeated: int = 0  # dropped, as are the next three
    strangers: int = 0  # RTP or RTCP from an address that the signalling does not vouch for
    malformed: int = 0
    unagreed: int = 0  # of a type, or in a direction, that the SDP does not allow

    concealed: int = 0  # frames made up, for loss or for a pause that was not announced
    shed: int = 0  # frames left out to shorten the delay
    delay_ms: int = 0  # how long the newest packet had to wait, in whole frames
    jitter_ms: float = 0

    reports: int = 0  # RTCP from the far end, which says the rest
    far_lost: int = 0
    far_jitter_ms: float = 0
    round_trip_ms: float | None = None
