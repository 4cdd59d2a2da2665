"""One call to one mailbox."""

from collections import Counter
from dataclasses import dataclass

from reprise.apps.mrf.call import Call
from reprise.apps.mrf.voicemail.store import Store
from reprise.ims.mailboxes import Owner
from reprise.media.prompts.library import Prompts
from reprise.runtime.settings import Voicemail


@dataclass(frozen=True)
class Visit:
    call: Call
    owner: Owner
    limits: Voicemail  # as they were when the call began
    store: Store
    prompts: Prompts
    counters: Counter[str]

    def count(self, outcome: str) -> None:
        self.counters[f"voicemail_messages {outcome}"] += 1

    async def say(self, name: str) -> None:
        await self.call.play(self.prompts(f"voicemail-{name}"))
