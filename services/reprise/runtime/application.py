"""What a built-in application server stands on. The S-CSCF invokes one by filter criteria."""

from reprise.runtime.decisions import Forward
from reprise.runtime.engine import Hop
from reprise_contracts.subscriber import Subscriber


def profile_of(hop: Hop) -> Subscriber:
    """The served user, as the S-CSCF has it."""
    assert hop.serving.profile, "the S-CSCF sends the profile along"
    return hop.serving.profile


def proceed(hop: Hop, why: str, detail: str = "") -> Forward:
    """Hand the request back, for the next filter criterion.

    After a wait, the S-CSCF that sent it may be gone, and the I-CSCF finds the one of the moment.
    """
    return Forward(hop.serving.scscf or "icscf", why, detail)
