"""Sessions and their ports on real sockets, and a range of ports on the simulator's."""

from contextlib import closing

import numpy as np
import pytest
from tests.support.rtp_lab import HERE, on_a_virtual_network

from reprise.cli.scratch import until
from reprise.media.codecs import Format
from reprise.media.negotiation import FarEnd
from reprise.media.ports import NoPortsError, Port, Ports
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


async def test_a_full_range_is_refused_by_name_and_an_address_that_is_not_ours_is_another_error():
    with closing(Session(Ports(HOST))) as session:
        first, last = session.port, session.port + 1
        assert first % 2 == 0
        with pytest.raises(NoPortsError, match=f"no pair of UDP ports from {first} to {last} is"):
            Session(Ports(HOST, first, last))
    with pytest.raises(OSError, match="assign requested address"):
        Session(Ports("192.0.2.1"))  # it is only bound


@on_a_virtual_network
async def test_a_range_is_used_in_rotation_around_what_others_hold(network):
    ports, taken = Ports(HERE, 4001, 4010), []
    Port(HERE, 4005)
    for _ in range(6):
        with closing(Session(ports)) as session:
            taken.append(session.port)
    assert sorted(taken[:3]) == [4002, 4006, 4008] and taken[3:] == taken[:3]
    assert len(network.sockets) == 1


@pytest.mark.parametrize("ends", [(4000, 4000), (4001, 4002), (5000, 4000), (0, 9), (65534, 65536)])
def test_a_range_must_hold_a_pair(ends):
    with pytest.raises(ValueError, match="must hold an even port and the next"):
        Ports(HOST, *ends)
