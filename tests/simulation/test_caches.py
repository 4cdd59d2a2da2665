"""What a worker of the HSS says when it has missed the log's notices."""

import asyncio

from tests.simulation.stories import simulated

from reprise.runtime.base.clock import now
from reprise_contracts.bus.provisioning import Find, Provision
from reprise_contracts.subscriber import Edit


@simulated({"workers": {"hss": 2}})
async def test_a_worker_that_was_cut_off_does_not_answer_from_what_it_knew_before(ims):
    bob = await ims.subscriber("bob")
    worker, other = (each for each in ims.world.processes if "hss" in each.names)

    async def has_dnd():
        find = worker.service("hss").answers()[Find]
        return (await worker.node.spawn(find(Find(bob.number)))).entries[0].subscriber.dnd

    await asyncio.sleep(1)
    assert not await has_dnd()
    receive, worker.wire.receive = worker.wire.receive, lambda *_: None  # as between two nodes
    provision = other.service("hss").answers()[Provision]
    change = Provision([Edit({"dnd": True})], name=bob.number, deadline=now() + 1000)
    await other.node.spawn(provision(change))
    await asyncio.sleep(1.5)
    worker.wire.receive = receive
    assert await has_dnd()
