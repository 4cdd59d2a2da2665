"""How long an emergency call takes to ring when the LoST server never answers."""

import asyncio
import statistics
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

from tests.support.emergency import IN_HARBOUR, SOS, located, pidf
from tests.support.ims import Ims, pick_up
from tests.support.lost import psaps

from reprise.cli.scratch import ScratchNetwork
from reprise.runtime.ports import claim_port

CALLS = 20
PSAPS = "127.0.0.31"


async def stay_silent(reader, writer):
    await reader.read()
    writer.close()


async def main():
    async with AsyncExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        trunk, port = held.enter_context(claim_port()), held.enter_context(claim_port())
        server = await held.enter_async_context(
            await asyncio.start_server(stay_silent, "127.0.0.1", 0)
        )
        settings = {
            "listen": {"trunk": f"127.0.0.1:{trunk}"},
            "emergency": {"lost": f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"},
            "psap": psaps(folder, f"{PSAPS}:{port}"),
        }
        network = await held.enter_async_context(ScratchNetwork(folder, settings))
        ims = await held.enter_async_context(Ims(network))
        psap = await ims.agent(f"sip:a@{PSAPS}", host=PSAPS, port=port, proxy=("127.0.0.1", trunk))
        phone = await ims.agent("sip:anonymous@anonymous.invalid", udp_only=True)
        took_ms, right = [], 0
        for _ in range(CALLS):
            since = time.monotonic()
            outgoing = await phone.invite(SOS, *located(phone, pidf(IN_HARBOUR)))
            await (incoming := await psap.expect("INVITE")).reply(180)
            await outgoing.expect(180)
            took_ms.append(1000 * (time.monotonic() - since))
            right += "harbour" in incoming.request.get("Route")
            await pick_up(outgoing, incoming)
    print(
        f"{right} of {CALLS} calls rang at the PSAP of their area. From INVITE to 180: "
        f"median {statistics.median(took_ms):.0f} ms, longest {max(took_ms):.0f} ms."
    )


if __name__ == "__main__":
    asyncio.run(main())
