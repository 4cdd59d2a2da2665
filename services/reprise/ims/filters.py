"""The shared sets of filter criteria, and which criteria a subscriber has in effect."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING

from reprise.runtime.base.errors import LastingError, OperatorError
from reprise.runtime.catalogue import BUILT_IN
from reprise.runtime.service import Runtime
from reprise.runtime.settings import Settings
from reprise_contracts.profile.criteria import DEFAULT_SET, Criterion
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.subscriber import Subscriber

if TYPE_CHECKING:
    from reprise_contracts.profile.cx_xml import Profile

DEFAULT = "default"
NONE = "none"


def read_profile(path: Path, most: int, *, shared_sets: bool = True) -> "Profile":
    """Raises OperatorError with the file and the line."""
    # A network with no profile in a file never loads lxml.
    from reprise_contracts.profile import cx_xml
    from reprise_contracts.xml import XmlError

    try:
        with path.open("rb") as file:
            return cx_xml.read(file.read(most + 1), most, shared_sets=shared_sets)
    except OSError as error:
        raise OperatorError(f"{path}: cannot be read: {error.strerror}") from None
    except XmlError as error:
        raise OperatorError(f"{path}, {error}") from None


class FilterSets:
    def __init__(self, settings: Settings) -> None:
        """Reads the `[[ifc]]` files. Raises OperatorError."""
        self._sets: dict[str, tuple[Criterion, ...]] = {DEFAULT: DEFAULT_SET, NONE: ()}
        for ifc in settings.ifc:
            profile = read_profile(Path(ifc.file), settings.limits.xml_bytes, shared_sets=False)
            self._sets[ifc.name] = profile.criteria
        self.names = tuple(self._sets)
        self._domains = {domain for peer in settings.peer for domain in peer.domains}
        self.shared = lru_cache(maxsize=1024)(self._shared)

    @classmethod
    def following(cls, runtime: Runtime) -> "FilterSets":
        """Sets that change with each reload."""
        sets = cls(Settings(""))
        runtime.follow(sets._adopt, cls)
        return sets

    def _adopt(self, other: "FilterSets") -> None:
        self._sets, self.names, self._domains = other._sets, other.names, other._domains
        self.shared.cache_clear()

    def of(self, subscriber: Subscriber, name: str = "") -> tuple[Criterion, ...]:
        """By priority, and one for each: its own criterion takes the place of a shared one.

        With a public `name`, only those that are for it. Raises LastingError if one of its sets has
        left the configuration, since going on without it could let a barred call through.
        """
        shared = self.shared(subscriber.ifc)
        if not subscriber.criteria:
            return shared
        own = [
            c for c in subscriber.criteria if not (name and c.identities) or name in c.identities
        ]
        taken = {each.priority for each in own if name or not each.identities}
        return tuple(
            sorted(
                [*own, *(c for c in shared if c.priority not in taken)], key=lambda c: c.priority
            )
        )

    def _shared(self, names: tuple[str, ...]) -> tuple[Criterion, ...]:
        for name in names:
            if name not in self._sets:
                raise LastingError(f"the set of filter criteria {name!r}", "is not configured")
        return _merged(each for name in names or (DEFAULT,) for each in self._sets[name])

    def fault_in(self, names: tuple[str, ...]) -> str:
        """Why a subscriber cannot be given these sets, or an empty string."""
        holders: dict[int, tuple[str, Criterion]] = {}
        for name in names:
            if name not in self._sets:
                return f"no [[ifc]] set is named {name!r}; choose from {', '.join(self.names)}"
            for criterion in self._sets[name]:
                other, held = holders.setdefault(criterion.priority, (name, criterion))
                if held != criterion:
                    return (
                        f"the sets {other} and {name} both use priority {criterion.priority}; "
                        "change it in one of them"
                    )
        return ""

    def doubts(self, criteria: Iterable[Criterion]) -> list[str]:
        """A warning for each server that cannot be reached, since no name is looked up in DNS."""
        return [
            f"{each.server} (priority {each.priority}) cannot be reached, so its default handling "
            "applies; name it by IP address, or by one of a [[peer]]'s domains"
            for each in criteria
            if each.server not in BUILT_IN and not self._is_known(parse_uri(each.server).host)
        ]

    def _is_known(self, host: str) -> bool:
        try:
            ip_address(host)
        except ValueError:
            return host in self._domains
        return True


def _merged(criteria: Iterable[Criterion]) -> tuple[Criterion, ...]:
    """The first of each priority."""
    by_priority: dict[int, Criterion] = {}
    for criterion in criteria:
        by_priority.setdefault(criterion.priority, criterion)
    return tuple(by_priority[priority] for priority in sorted(by_priority))
