"""The scene in which a failed call explains itself."""

from reprise.cli.demo.stage import Stage, require, say
from reprise.runtime.agent.inbox import PATIENCE_S
from reprise.runtime.base.clock import steady

_NOBODY = "+447700900999"


async def explain_failure(stage: Stage) -> None:
    outgoing = await stage.phones["alice"].invite(f"sip:{_NOBODY}@{stage.network.domain}")
    await outgoing.expect(404)
    say(f"Alice misdials. Afterwards the operator runs `reprise trace {_NOBODY}`:\n")

    give_up_at = steady() + 1000 * PATIENCE_S  # the journal is written a moment later
    while (
        traced := await stage.network.cli("trace", _NOBODY)
    ).returncode and steady() < give_up_at:
        pass
    require(f"no subscriber {_NOBODY}" in traced.stdout, f"the trace says {traced}")
    for line in traced.stdout.splitlines():
        say(line)
