"""What lies under the desk's map. With none of it given, that is a grid."""

from dataclasses import dataclass

from reprise.endpoints.psap.desk.plans import Plan
from reprise.endpoints.psap.desk.tiles import Tiles


@dataclass(frozen=True)
class Maps:
    tiles: Tiles | None = None
    plans: tuple[Plan, ...] = ()
    credit: str = ""  # in place of the one that the tiles name
