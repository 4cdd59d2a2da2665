"""For the tests that kill or freeze: users whose S-CSCF is known, and putting processes back."""

import asyncio

from reprise.runtime.datadir import DataDir

PAIR = {"scscf-a", "scscf-b"}
CALM = 30  # seconds of silence, so that a busy machine raises no false alarm


def scscf_of(phone):
    """As the phone was told when it registered."""
    return phone.registration.service_route[1].partition(":")[2].partition("@")[0]


def partner_of(name):
    (partner,) = PAIR - {name}
    return partner


def registers(phone):
    return sum(seen.sent and seen.message.cseq[1] == "REGISTER" for seen in phone.history)


async def on_one_scscf(ims, count, *, capabilities=None, **options):
    """So many phones of new users, all served by the same one of the pair."""
    served = {name: [] for name in PAIR}
    while True:
        owner = await ims.subscriber("user", capabilities=capabilities)
        phone = await ims.registered(owner, **options)
        (together := served.get(scscf_of(phone), [])).append(phone)
        if scscf_of(phone) in PAIR and len(together) == count:
            return together


async def revive(network):
    """Start whichever S-CSCFs an earlier test has killed."""
    dead = [each.name for each in network.settings.scscf if not network.pids(each.name)]
    await asyncio.gather(*(network.start("scscf", name) for name in dead))


async def replace_process(network, pid, *, kill=False):
    """End a process, and then start another with the same services."""
    (record,) = [
        each for each in DataDir(network.data).processes() if each.alive and each.pid == pid
    ]
    await (network.kill if kill else network.terminate)(pid)
    await network.start(" ".join(record.services), record.name)
