import sys

import pytest
from tests.support.nats import any_nats, which_nats


@pytest.fixture(scope="session")
def _say_which_nats(pytestconfig):
    """On stderr, which is all that a worker of xdist shares with the terminal."""
    with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print(f"\ncontract tests: {which_nats()}", file=sys.stderr)


@pytest.fixture(scope="module")
async def access(tmp_path_factory, _say_which_nats):
    async with any_nats(tmp_path_factory.mktemp("nats") / "data") as made:
        yield made
