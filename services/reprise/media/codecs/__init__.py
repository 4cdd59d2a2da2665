"""The speech codecs. Asking about them is cheap: numpy is imported when one is opened."""

from reprise.media.codecs.formats import (
    AMR,
    AMR_WB,
    G722,
    PCMA,
    PCMU,
    Codec,
    Format,
    Pcm,
)
from reprise.media.codecs.libraries import available, shortfall

__all__ = [
    "AMR",
    "AMR_WB",
    "G722",
    "PCMA",
    "PCMU",
    "Codec",
    "Format",
    "Pcm",
    "available",
    "open_codec",
    "shortfall",
]


def open_codec(format: Format) -> Codec:
    """For both directions of one stream. Raises ValueError for a format that is not available."""
    from reprise.media.codecs import amr, waveform

    if format.name not in available():
        raise ValueError(f"the codec {format.name} is not available")
    if format.name in (AMR.name, AMR_WB.name):
        return amr.Amr(format)
    return waveform.G722(format) if format.name == G722.name else waveform.G711(format)
