"""Groups: which one a name stands for, and who is in it at any depth."""

from collections.abc import Iterable

from reprise.runtime.settings import Group, Settings
from reprise_contracts.numbering import complete


def named(settings: Settings, name: str) -> Group | None:
    """The group with this number, as it is written or as it is dialled in the country."""
    groups = settings.group_numbered
    if not groups:
        return None
    return groups.get(name) or groups.get(complete(name, settings.country))


def expand(settings: Settings, names: Iterable[str]) -> list[str]:
    """The names, with its members in the place of each group: in order, and each once.

    An overflow is no member. One subscriber may still be there by two of its names.
    """
    found: dict[str, None] = {}
    opened: set[str] = set()
    waiting = list(names)[::-1]
    while waiting:
        if (group := named(settings, name := waiting.pop())) is None:
            found[name] = None
        elif group.number not in opened:
            opened.add(group.number)
            waiting += group.members[::-1]
    return list(found)
