"""What a worker of the HSS says when it has missed the log's notices."""

import asyncio

from tests.simulation.stories import simulated
from tests.support.ims import Account

from reprise_contracts.bus.provisioning import Find


@simulated({"workers": {"hss": 2}})
async def test_a_worker_that_was_cut_off_does_not_answer_from_what_it_knew_before(ims):
    bob = await ims.subscriber("bob")
    worker = ims.world.hosting("hss")

    async def has_dnd():
        find = worker.service("hss").answers()[Find]
        return (await worker.node.spawn(find(Find(bob.number)))).entries[0].subscriber.dnd

    await asyncio.sleep(1)
    assert not await has_dnd()
    deliver, worker.wire.receive = worker.wire.receive, lambda *_: None  # as between two nodes
    await ims.provision(Account(bob.columns | {"dnd": True}))
    await asyncio.sleep(1.5)
    worker.wire.receive = deliver
    assert await has_dnd()
