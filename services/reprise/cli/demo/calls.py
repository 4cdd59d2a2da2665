"""The scenes of registering, calling, and losing an S-CSCF."""

from reprise.cli.demo.stage import Stage, require, say
from reprise.endpoints.agent.inbox import PATIENCE_S
from reprise.runtime.clock import steady


async def register(stage: Stage) -> None:
    for user, proof, transport in ("alice", "a password", "udp"), ("bob", "a SIM", "tcp"):
        phone = await stage.switch_on(user, transport)
        await phone.register()
        shown = await stage.show(user)
        require(shown["state"] == "registered", f"the HSS has {user} as {shown['state']}")
        say(
            f"{user.title()} registers with {proof} over {transport.upper()}, for "
            f"{phone.registration.granted_s} s, and is served by {shown['scscf']}."
        )


async def first_call(stage: Stage) -> None:
    await stage.call("alice", "bob", dialled="07700900002")


async def lose_scscf(stage: Stage) -> None:
    lost = (await stage.show("bob"))["scscf"]
    (pid,) = stage.network.pids(lost)
    registers = [phone.registration.cseq for phone in stage.phones.values()]
    await stage.network.kill(lost)
    say(f"{lost}, which serves Bob, gets SIGKILL (process {pid}). Nobody tells the phones.")
    say("In a conventional IMS, Bob would now be out of reach until his phone next registers.")

    await stage.call("alice", "bob")
    await stage.call("bob", "alice")

    give_up_at = steady() + 1000 * PATIENCE_S  # the calls did not wait for the log to be written
    while (shown := await stage.show("bob"))["scscf"] == lost and steady() < give_up_at:
        pass
    require(shown["state"] == "restored", f"the HSS has Bob as {shown['state']}")
    require(
        registers == [phone.registration.cseq for phone in stage.phones.values()],
        "a phone registered again",
    )
    say(
        f"Bob is now {shown['state']} on {shown['scscf']}, from the log. No phone registered again."
    )
    await stage.network.start("scscf", lost)
    say(f"{lost} is started again.")
