"""Choosing an S-CSCF (TS 23.228 §5.1.2.1), and another when that one has failed."""

from collections.abc import Callable

from reprise.runtime.decisions import Forward, Reply, Stall
from reprise.runtime.settings import Scscf, Settings
from reprise_contracts.bus.cx import Location
from reprise_contracts.sealing import short_hash


def choose(
    location: Location, settings: Settings, is_up: Callable[[str], bool]
) -> Forward | Reply | Stall:
    assigned = next((scscf for scscf in settings.scscf if scscf.name == location.scscf), None)
    if assigned and is_up(assigned.name):
        return Forward(assigned.name, "assigned")

    fitting, wanted = _fitting(location, assigned, settings)
    if not fitting:
        return Reply(600, "no_capable_scscf", f"no S-CSCF {wanted}")
    alive = [scscf.name for scscf in fitting if is_up(scscf.name)]
    if not alive:  # one may be restarting, so the request waits
        down = " and ".join(scscf.name for scscf in fitting)
        return Stall("no_live_scscf", f"{down} failed, and no other S-CSCF {wanted}")

    # Every worker chooses alike, and a failed S-CSCF's users spread over the others.
    chosen = max(alive, key=lambda name: short_hash(f"{name} {location.user}"))
    if location.scscf:
        return Forward(chosen, "replaced", f"{location.scscf} has failed, and {chosen} {wanted}")
    return Forward(chosen, "chosen", f"{chosen} {wanted}")


def _fitting(
    location: Location, failed: Scscf | None, settings: Settings
) -> tuple[list[Scscf], str]:
    """The S-CSCFs that may take the user, and in words what they have in common."""
    if failed and settings.restoration.assign == "group":
        group = [scscf for scscf in settings.scscf if scscf.group == failed.group]
        return group, f"is in the group {failed.group}"
    needed = set(location.capabilities)
    capable = [scscf for scscf in settings.scscf if needed <= set(scscf.capabilities)]
    listed = " ".join(map(str, location.capabilities))
    return capable, f"has the capabilities {listed}" if needed else "can take the user"
