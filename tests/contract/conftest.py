import pytest
from tests.support.nats import nats


@pytest.fixture(scope="module")
async def access(tmp_path_factory):
    async with nats(tmp_path_factory.mktemp("nats") / "data") as made:
        yield made
