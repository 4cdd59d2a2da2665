"""Prompts that are quick to play, and that a test can tell apart."""

from tests.support import tones

from reprise_contracts.prompts import SENTENCES

# In Hz, and far from tones.VOICES and the 1 kHz before a recording.
PITCH = {
    name: 1850 + 170 * index
    for index, name in enumerate(
        ("saved", "not-saved", "nothing-heard", "too-long", "full", "withheld", "from", "none")
    )
}


def beeps(folder):
    """The `[prompts]` table. Any prompt with no pitch is a mere blip."""
    for name in SENTENCES:
        hertz = PITCH.get(name.removeprefix("voicemail-"))
        sound = tones.sine(hertz, 0.4) if hertz else tones.sine(200, 0.02)
        tones.save_wav(folder / f"{name}.wav", sound)
    return {"folder": str(folder)}
