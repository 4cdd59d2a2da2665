"""Which PSAP has last texted a subscriber. The gateway notes it, and the E-CSCF routes by it."""

from reprise.runtime.base.clock import now
from reprise.runtime.service import Runtime
from reprise_contracts.bus.subjects import owned_key
from reprise_contracts.log.emergency import EMERGENCIES, Texted


def _key(name: str) -> str:
    return owned_key(name, "texts")


async def note(runtime: Runtime, name: str, psap: str, incident: str) -> None:
    """`name` is the subscriber's default identity."""
    at, keep = now(), runtime.settings.emergency.keep_days * 24 * 3600_000
    event = Texted(psap, incident, at=at, kept_until=at + keep)
    await runtime.log.commit(EMERGENCIES, _key(name), lambda _: [event])


async def awaiting_an_answer(runtime: Runtime, name: str) -> Texted | None:
    texted = (await runtime.log.load(EMERGENCIES, _key(name))).state.first(Texted)
    window = 1000 * runtime.settings.emergency.callback_window
    return texted if isinstance(texted, Texted) and now() < texted.at + window else None
