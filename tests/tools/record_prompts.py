"""Makes the recordings that ship, with espeak-ng and sox: `python -m tests.tools.record_prompts`.

They are WAV files of G.711 µ-law, which any media server can play too.
"""

import subprocess

from reprise.media.prompts.library import SHIPPED
from reprise_contracts.prompts import SENTENCES

SPEAK = ["espeak-ng", "-v", "en-gb", "-s", "165", "--stdout"]
CONVERT = ["sox", "-V1", "-D", "-t", "wav", "-", "-r", "8000", "-e", "u-law"]
TRIM = ["silence", "1", "0.005", "0.3%", "reverse"] * 2


def main():
    for stale in SHIPPED.glob("*.wav"):
        stale.unlink()
    for name, sentence in SENTENCES.items():
        speech = subprocess.run([*SPEAK, sentence], capture_output=True, check=True).stdout
        pause = "0.2" if sentence[-1] in ".:" else "0.06"
        effects = ["gain", "-6", *TRIM, "rate", "8000", "norm", "-6", "pad", "0", pause]
        subprocess.run([*CONVERT, SHIPPED / f"{name}.wav", *effects], input=speech, check=True)
    size = sum(each.stat().st_size for each in SHIPPED.iterdir())
    print(f"{len(SENTENCES)} recordings, {size // 1000} kB")


if __name__ == "__main__":
    main()
