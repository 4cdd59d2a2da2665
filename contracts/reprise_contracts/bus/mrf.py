"""Between the edges and the MRF's workers, which have no SIP port and speak over the bus."""

from msgspec import Struct

from reprise_contracts.bus.envelope import Party
from reprise_contracts.sip.flow import ON_BUS, Flow

MRF = "mrf"
AS_PEER = "MRF"  # in records and traces. No peer of the configuration has capitals.
WORKER_LOST = "the MRF's worker was lost"
PULSES = "reprise.alive.mrf_workers"


class Carried(Struct, frozen=True, tag="leg.carried.v1"):
    """A SIP message. As a datagram may, it can be lost, and its transaction then repeats it."""

    sender: str  # an edge or a worker
    data: bytes


class Pulse(Struct, frozen=True, omit_defaults=True, tag="mrf.pulse.v1"):
    """From each worker, twice a second and whenever its meetings change."""

    worker: str  # a name that no later process will have
    calls: int = 0
    refusal: str = ""  # why it takes no more of them
    meetings: tuple[str, ...] = ()


def carrier(name: str) -> str:
    """The subject on which an edge or a worker gets its SIP messages."""
    return f"reprise.leg.sip.{name}"


def flow_between(near: str, far: str) -> Flow:
    return Flow(near, "udp", f"{far}{ON_BUS}", 5060, trunk=True)


def name_at(flow: Flow) -> str:
    return flow.host.removesuffix(ON_BUS)


def worker_at(flow: Flow) -> Party:
    return Party(flow, peer=AS_PEER, trusted=True)
