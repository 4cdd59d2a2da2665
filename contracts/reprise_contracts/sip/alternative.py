"""The body that tells a phone what to try instead (TS 24.229 §7.6)."""

from xml.sax.saxutils import escape

CONTENT_TYPE = "application/3gpp-ims+xml"


def emergency(reason: str, action: str = "") -> tuple[str, bytes]:
    """The content type and the body."""
    then = f"<action>{action}</action>" if action else ""
    service = f"<type>emergency</type><reason>{escape(reason)}</reason>{then}"
    xml = f'<ims-3gpp version="1"><alternative-service>{service}</alternative-service></ims-3gpp>'
    return CONTENT_TYPE, f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}'.encode()
