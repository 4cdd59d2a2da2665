"""The emergency services, named as in their URNs (RFC 5031): "sos", "sos.fire" and so on."""

import re

SOS = "sos"
KNOWN = (
    *("ambulance", "animal-control", "fire", "gas", "marine", "mountain", "physician", "poison"),
    *("police", "ecall", "ecall.manual", "ecall.automatic"),
)
_NATIONAL = re.compile(r"country-specific(\.[a-z0-9-]+)*")


def as_service(text: str) -> str:
    """A name or a URN that an operator has typed, in its normal form. Raises ValueError."""
    service = text.strip().lower().removeprefix("urn:service:")
    top, _, sub = service.partition(".")
    if service == SOS or (top == SOS and (sub in KNOWN or _NATIONAL.fullmatch(sub))):
        return service
    names = ", ".join(f"sos.{each}" for each in (*KNOWN, "country-specific.…"))
    raise ValueError(f"{text!r} is no emergency service; choose from sos, {names}")


def fallbacks(service: str) -> list[str]:
    """What a caller asked for, and then each wider service. The last is always "sos"."""
    labels = service.strip().lower().removeprefix("urn:service:").split(".")[:8]
    return [".".join(labels[:n]) for n in range(len(labels), 1, -1)] + [SOS]
