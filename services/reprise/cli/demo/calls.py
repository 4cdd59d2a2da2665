"""The scenes of registering, calling, and losing an S-CSCF."""

from reprise.cli.demo.stage import Stage, require, say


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

    shown = await stage.moved("bob", lost)
    require(
        registers == [phone.registration.cseq for phone in stage.phones.values()],
        "a phone registered again",
    )
    say(
        f"Bob is now {shown['state']} on {shown['scscf']}, from the log. No phone registered again."
    )
    await stage.network.start("scscf", lost)
    say(f"{lost} is started again.")


async def freeze_scscf(stage: Stage) -> None:
    frozen = (await stage.show("bob"))["scscf"]
    stage.network.freeze(frozen)
    try:
        say(f"{frozen} gets SIGSTOP. It stays connected, takes requests, and answers none.")
        await stage.call("alice", "bob")
        successor = (await stage.moved("bob", frozen))["scscf"]
    finally:
        stage.network.thaw(frozen)
    say(f"Its heartbeats were missed, and Bob is restored on {successor}.")
    say(f"{frozen} wakes, with that INVITE still in its queue.")

    bob = stage.phones["bob"]
    rung = bob.received().count("INVITE")
    await stage.call("bob", "alice")
    require(bob.received().count("INVITE") == rung, "the old INVITE rang Bob's phone")
    say("Bob's phone has not rung a second time.")


async def lose_scscf_while_ringing(stage: Stage) -> None:
    ringing = await stage.ring("alice", "bob")
    lost = (await stage.show("bob"))["scscf"]
    await stage.network.kill(lost)
    say(f"While it rings, {lost}, which put the call through, gets SIGKILL.")
    await stage.answer("alice", "bob", *ringing)
    await stage.network.start("scscf", lost)
    say(f"The call never needed it again. {lost} is started again.")
