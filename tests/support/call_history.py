"""Made-up call records, put into a network as a restore would."""

from reprise.ops import calls
from reprise.ops.datadir import DataDir
from reprise.ops.operator import connect
from reprise_contracts.records import CALLER_HUNG_UP, CallRecord


def made_up(count, first_at, step, **fields):
    for n in range(count):
        at = first_at + n * step
        usual = {
            "id": f"{at:x}",
            "call_id": f"c{at:x}@192.0.2.1",
            "caller": f"+447700900{n % 460:03}",
            "callee": f"02079460{n % 1000:03}",
            "started_at": at,
            "answered_at": at + 4000,
            "ended_at": at + 65_500,
            "status": 200,
            "cause": CALLER_HUNG_UP,
            "to_peer": "carrier",
            "edge": "edge",
        }
        yield CallRecord(**usual | fields)


async def store(network, records):
    async with connect(DataDir(network.data).bus()) as operator:
        await calls.put_back(operator.log.streams, records, network.settings.records.keep_days)
