"""A subscriber's profile as an outside S-CSCF gets it."""

from reprise.ims.filters import FilterSets
from reprise.runtime.catalogue import BUILT_IN
from reprise.runtime.service import Runtime
from reprise_contracts.diameter import dictionary as d
from reprise_contracts.diameter.avp import Avp
from reprise_contracts.log.registration import Server
from reprise_contracts.profile import cx_xml
from reprise_contracts.profile.criteria import Criterion
from reprise_contracts.subscriber import Subscriber


class Profiles:
    def __init__(self, runtime: Runtime) -> None:
        self._domain, self._sets = runtime.settings.domain, FilterSets.following(runtime)

    def user_data(self, subscriber: Subscriber, server: Server) -> Avp:
        criteria = self._criteria(subscriber)
        return d.USER_DATA(
            cx_xml.write(subscriber, self._domain, criteria, server.impi, server.impu)
        )

    def serves_unregistered(self, subscriber: Subscriber) -> bool:
        return any(criterion.part != "registered" for criterion in self._criteria(subscriber))

    def _criteria(self, subscriber: Subscriber) -> list[Criterion]:
        """The built-in servers are on the bus, where an outside S-CSCF cannot reach them."""
        return [each for each in self._sets.of(subscriber) if each.server not in BUILT_IN]
