"""The ends of calls that a conference has taken over. The far end's token still names the phone."""

import re

from msgspec.structs import replace

from reprise.gateways.edge.proxy.dialogs import Routed, tag_in
from reprise.runtime.base.clock import steady
from reprise_contracts.bus.envelope import Anchor, Branch, Party
from reprise_contracts.bus.merging import BELIEVED, MovedEnd
from reprise_contracts.time import Millis


class MovedEnds:
    def __init__(self) -> None:
        self._ends: dict[tuple[str, str], tuple[MovedEnd, Millis]] = {}  # the earliest first
        self.released: set[tuple[str, str]] = set()  # by a BYE of the phone's own

    def learn(self, moved: MovedEnd) -> None:
        key, at = (moved.call_id, moved.tag), steady()
        self._ends.pop(key, None)
        self._ends[key] = moved, at + BELIEVED
        while self._ends[oldest := next(iter(self._ends))][1] < at:
            del self._ends[oldest]
            self.released.discard(oldest)

    def redirect(self, routed: Routed) -> Routed | None:
        """None if it is from a phone that has given the call up."""
        if not self._ends:
            return routed
        request = routed.branch.request
        if moved := self._at(request.call_id, tag_in(request, "from"), routed.sender):
            if request.method == "BYE":
                self.released.add((moved.call_id, moved.tag))
            return None
        if not (moved := self._at(request.call_id, tag_in(request, "to"), routed.branch.party)):
            return routed
        request.uri = moved.target
        request.remove("Route")
        kept = tuple(each for each in routed.anchors if not is_of_side(each, moved.side))
        return Routed(routed.sender, Branch(request, moved.focus), kept)

    def _at(self, call_id: str, tag: str, party: Party) -> MovedEnd | None:
        """The party counts too, since a caller may choose the ids of somebody else's call."""
        moved, _ = self._ends.get((call_id, tag), (None, 0))
        is_its = moved and not party.flow.trunk and stand_in(moved.focus, party) == moved.focus
        return moved if is_its else None


def stand_in(focus: Party, phone: Party) -> Party:
    """The media relay knows a leg by its name and device, and a withheld number stays so."""
    return replace(focus, name=phone.name, device=phone.device, shown_as=phone.shown_as)


def is_of_side(anchor: Anchor, side: str) -> bool:
    """A phone's bearer and its count of calls have its side in their keys."""
    return bool(re.search(rf"(^| ){side}[ -]", anchor.key))
