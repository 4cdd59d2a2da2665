"""Our copies of an outside HSS's profiles, on a real log."""

from tests.support.nats import hosted

from reprise.gateways.diameter.outbound.profiles import Claim, Download, Profiles
from reprise.runtime.service import Service

BARE, IMPI = "447700900002", "001010000000002@ims.example.net"


class Keeper(Service):
    service = "keeper"


async def test_a_user_whom_the_first_release_kept_with_no_plus_keeps_its_key(access):
    """Its registration and its texts lie under that key."""
    async with hosted(access, Keeper) as runtime:
        profiles, claim = Profiles(runtime), Claim(f"tel:{BARE}", IMPI)
        for name in (BARE, f"+{BARE}"):
            download = Download(IMPI, {name: f"tel:{BARE}"}, (name,), (), ())
            assert (await profiles.keep(download, name, claim)).subscriber.key == BARE
        for name in (BARE, f"+{BARE}"):
            assert (await profiles.find(name)).subscriber.key == BARE
