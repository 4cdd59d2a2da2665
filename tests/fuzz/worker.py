"""One target under atheris: `python -m tests.fuzz.worker TARGET FOLDER [libFuzzer's flags]`.

It goes on after a finding, and keeps the first input for each place that raises.
"""

import random
import sys
import time
import traceback
from pathlib import Path
from zlib import crc32

import atheris

with atheris.instrument_imports(include=["reprise_contracts", "reprise.media"]):
    from tests.fuzz.targets import TARGETS

LARGEST = 60_000  # bytes: about what a datagram holds
SLOW_S = 1  # of CPU, for all that a target does with an input, instrumented


def stretched(data):
    """Two short pieces, each repeated: small inputs do not show a cost that grows as a square."""
    chance = random.Random(data)
    for start in sorted(chance.choices(range(len(data)), k=2), reverse=True):
        end = start + chance.randint(1, 40)
        if chance.random() < 0.5:  # a whole line
            start, end = data.rfind(b"\n", 0, start) + 1, data.find(b"\n", start) + 1 or end
        piece = data[start:end]
        data = data[:start] + piece * (LARGEST // 2 // len(piece)) + data[start:]
    return data


def main(name, folder, *flags):
    holds, places = TARGETS[name].holds, set()

    def keep(place, data, report):
        if place not in places:
            places.add(place)
            path = Path(folder, f"{name}-{crc32(data):08x}")
            path.write_bytes(data)
            path.with_suffix(".txt").write_text(report, errors="replace")

    def attempt(data):
        began = time.process_time()
        try:
            holds(data)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            keep((frame.filename, frame.lineno), data, traceback.format_exc())
        if (spent := time.process_time() - began) > SLOW_S:
            keep("slow", data, f"{len(data)} bytes took {spent:.1f} s\n")

    def one_input(data):
        attempt(data)
        if data and crc32(data) % 500 == 0:
            attempt(stretched(data))

    atheris.Setup([sys.argv[0], *flags], one_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
