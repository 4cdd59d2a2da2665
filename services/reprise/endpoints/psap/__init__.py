"""An answering point for emergency calls. A view watches its events and calls its actions.

async with Psap(Options("127.0.0.31", 5060), watchers=[print]) as psap:
    ...
    await psap.hang_up(1)
    psap.call_back(1)
"""

from reprise.endpoints.psap.desk import Psap
from reprise.endpoints.psap.incident import Event, Incident
from reprise.endpoints.psap.options import Options

__all__ = ["Event", "Incident", "Options", "Psap"]
