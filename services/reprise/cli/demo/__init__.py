"""`reprise demo`: scenes played by real phones on a real network, which is then thrown away."""

import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from reprise.cli.demo import calls, emergency, override, text, trace
from reprise.cli.demo.stage import SETTINGS, Stage, subscribers
from reprise.cli.scratch import ScratchNetwork
from reprise.endpoints.agent import UnexpectedError

# Played in this order, on one network. A new feature adds its scene here.
SCENES: list[tuple[str, Callable[[Stage], Awaitable[None]]]] = [
    ("Two phones register", calls.register),
    ("Alice calls Bob", calls.first_call),
    ("A doctor on duty gets through do-not-disturb", override.get_through),
    ("A call fails, and `reprise trace` says why", trace.explain_failure),
    ("Bob's S-CSCF is killed, and the next calls get through", calls.lose_scscf),
    ("Bob's new S-CSCF freezes, and a call still gets through", calls.freeze_scscf),
    ("An S-CSCF dies while Bob's phone is ringing", calls.lose_scscf_while_ringing),
    ("Bob calls 112, and the call is handed over to 2G", emergency.call_and_hand_over),
    ("Carol cannot speak, and texts 112", text.text_for_help),
]


async def demo() -> int:
    """Play a short tour on a scratch network, and tell what happens.

    The network runs on free loopback ports in a temporary folder, and leaves nothing behind. The
    exit status is 0 only if everything happened as it should.
    """
    print("Starting a scratch network: the message bus, and a process for each part.", flush=True)
    with (
        TemporaryDirectory(prefix="reprise-demo-") as folder,
        emergency.settings(Path(folder)) as more,
    ):
        network = ScratchNetwork(Path(folder), SETTINGS | more, subscribers(), restart=False)
        async with network, Stage(network) as stage:
            for position, (title, scene) in enumerate(SCENES, 1):
                print(f"\n{position}. {title}", flush=True)
                try:
                    await scene(stage)
                except UnexpectedError as error:
                    last_words = network.output.read_text("utf-8", "replace")[-2000:]
                    print(f"\nThis did not go as it should: {error}", file=sys.stderr)
                    print(f"\nThe network's last output:\n{last_words}", file=sys.stderr)
                    return 1
    print("\nAll of that happened. `reprise init DIR` begins a network of your own.")
    return 0
