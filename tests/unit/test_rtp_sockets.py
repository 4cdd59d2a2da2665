"""Sessions and their ports on real sockets."""

from contextlib import closing

import numpy as np

from reprise.cli.scratch import until
from reprise.media.codecs import Format
from reprise.media.negotiation import FarEnd
from reprise.media.ports import Ports
from reprise.media.session import Session
from reprise.media.ticker import ticker

HOST = "127.0.0.1"
EVENTS = Format("telephone-event", 101, 8000, 8000)


async def test_two_sessions_carry_sound_and_keys():
    keys, level = [], np.full(320, 4000, np.int16)
    with closing(Session(Ports(HOST))) as one, closing(Session(Ports(HOST))) as other:
        one.direct(FarEnd(HOST, other.port, 8, events=EVENTS))
        other.direct(FarEnd(HOST, one.port, 8, events=EVENTS))
        other.on_digit = keys.append
        for _ in range(500):
            await ticker().next()
            one.write(level, 16000)
            if heard := np.allclose(other.read(16000), level, rtol=0.05):
                break
        assert heard
        assert one.send_digit("#") and one.send_digit("#")
        await until(lambda: len(keys) == 2)
    assert keys == ["#", "#"]
