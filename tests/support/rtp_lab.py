"""Sessions on the simulator's network, with speech to carry and a measure of what is left of it."""

import asyncio
import inspect
import random
import subprocess
from dataclasses import replace
from functools import cache, wraps
from typing import NamedTuple

import numpy as np
from tests.simulation.loop import Node
from tests.simulation.network import Network

from reprise.media.codecs import PCMU, Format, available, open_codec
from reprise.media.codecs.formats import SPEECH
from reprise.media.counters import Counters
from reprise.media.negotiation import FarEnd
from reprise.media.ports import Port, Ports
from reprise.media.session import Session
from reprise.media.ticker import ticker
from reprise.media.wav import parse_wav
from reprise_contracts.media.dtmf import Event
from reprise_contracts.media.rtcp import Block, Report, Sent
from reprise_contracts.media.rtp import Packet, parse_packet

HERE, THERE, ELSEWHERE = "10.0.0.1", "10.0.0.2", "10.0.0.3"
WORDS = (
    "A crane has fallen across the northern quay, and two people are hurt. "
    "Send an ambulance to gate seven, and keep every lorry away from the bridge. "
    "I will wait beside the blue warehouse until you call me again."
)


def simulate(story, seed=0):
    """Run `story(network)` on a virtual clock."""
    network = Network(random.Random(seed))
    network.attach(node := Node(network, "media", seed))
    try:
        return network.run(node.spawn(story(network)))
    finally:
        network.end([node])
        assert not network.errors


def on_a_virtual_network(test):
    """For a test with no fixtures but `network`, and any parameters."""

    @wraps(test)
    def run(**given):
        simulate(lambda network: test(network, **given))

    signature = inspect.signature(test)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values()][1:])
    del run.__wrapped__
    return run


def far_end(host, port, format=PCMU, **more):
    events = Format("telephone-event", 101, format.clock_rate, format.clock_rate)
    return FarEnd(host, port, format.payload_type, agreed=format, **{"events": events, **more})


def pair(format=PCMU, **more):
    one, other = Session(Ports(HERE)), Session(Ports(THERE))
    one.direct(far_end(THERE, other.port, format, **more))
    other.direct(far_end(HERE, one.port, format, **more))
    return one, other


class Peer:
    """A bare socket that sends G.711 of one level, and keeps what it gets."""

    def __init__(self, host, port, to, ssrc=7, level=1000):
        self.port, self.to, self.got = Port(host, port), (HERE, to), []
        self.ssrc, self.sequence, self.timestamp = ssrc, 65530, 2**32 - 800  # both about to wrap
        self.payload = open_codec(PCMU).encode(np.full(160, level, np.int16))
        self.port.listen(lambda data, _: self.got.append(data))

    @property
    def packets(self):
        return [*filter(None, map(parse_packet, self.got))]

    def send(self, data):
        self.port.send(bytes(data), self.to)

    def speak(self):
        self.sequence, self.timestamp = self.sequence + 1, self.timestamp + 160
        self.send(Packet(0, self.sequence, self.timestamp, self.ssrc, self.payload))


_APART = b"\n--\n"


def survives(data):
    """The fuzzer's datagrams come from the far end itself, and then it is still to be heard."""

    async def story(network):
        session = Session(Ports(HERE))
        formats = tuple(SPEECH[name] for name in available())
        session.direct(far_end(THERE, 4000, incoming=formats, rtcp_mux=True))
        far = Peer(THERE, 4000, session.port, ssrc=0x5EED5EED)
        for datagram in data.split(_APART)[:40]:
            assert session.read(16000).shape == (320,)
            far.send(datagram)
            await asyncio.sleep(0.004 + len(datagram) % 3 * 0.02)
        for _ in range(30):
            far.speak()
            await ticker().next()
            heard = session.read(8000)
        session.write(heard, 8000)
        session.close()
        assert abs(heard.mean() - 1000) < 50

    simulate(story)


def calls():
    """Seeds for `survives`."""
    report = Report(7, b"name", Sent(1, 2, 3, 4), (Block(8, 1, 1, 2, 3, 4, 5),))
    for format in map(SPEECH.get, available()):
        payload = open_codec(format).encode(np.zeros(format.frame_samples, np.int16))
        sound = [
            Packet(format.payload_type, n, n * format.frame_ticks, 7, payload) for n in (1, 3, 2, 9)
        ]
        key = Packet(101, 10, 0, 7, bytes(Event(1, 160)))
        yield _APART.join(map(bytes, [*sound, key, report]))


@cache
def speech(espeak, rate):
    """In frames."""
    wav = subprocess.run([espeak, "--stdout", WORDS], capture_output=True, check=True).stdout
    samples, size = parse_wav(wav).at(rate), rate // 50
    return samples[: len(samples) // size * size].reshape(-1, size)


class Carried(NamedTuple):
    likeness: float  # of the spectra to those over a perfect network, from 0 to 1
    holes: float  # the share of loud frames that came out 20 dB down or more
    longest_hole_ms: int
    delay_ms: float  # from `write` to `read`, less the network's mean delay
    counters: Counters


def carry(frames, format, *, loss, jitter_ms, seed):
    """Speech from one session to another. Each packet is delayed by up to `jitter_ms`, evenly."""
    chance, heard = random.Random(seed), []
    path_ms = chance.uniform(0, 20)  # so that arrivals fall anywhere between two ticks

    async def story(network):
        network.loss, network.jitter_s = loss, jitter_ms / 1000
        network._latency_s = lambda: path_ms / 1000
        speaker, listener = pair(format)
        for frame in [*frames, *np.zeros_like(frames[:_MOST_LAG])]:
            await ticker().next()
            heard.append(listener.read(format.rate))
            speaker.write(frame, format.rate)
        return replace(listener.counters)

    counters = simulate(story, seed)
    codec = open_codec(format)
    perfect = np.array([codec.decode(codec.encode(frame)) for frame in frames])
    *measures, lag = compare(perfect, np.array(heard))
    return Carried(*measures, 20 * lag - path_ms - jitter_ms / 2, counters)


_MOST_LAG = 12  # frames
_STRETCH = 20  # frames, for each of which the lag is found anew


def compare(perfect, heard):
    """The first three of `Carried`, and the mean lag in frames. It looks at the sound alone."""
    wanted, got = _bands(perfect), _bands(heard)
    power = (wanted**2).sum(axis=1)
    loud = power > power.mean() / 30
    lags, lined_up = [], []
    for at in range(0, len(wanted), _STRETCH):
        part = wanted[at : at + _STRETCH]
        errors = [((got[at + lag :][: len(part)] - part) ** 2).sum() for lag in range(_MOST_LAG)]
        lag = int(np.argmin(errors))
        lined_up.append(got[at + lag :][: len(part)])
        lags += [lag] * int(loud[at : at + _STRETCH].sum())
    got = np.concatenate(lined_up)
    likeness = np.mean([np.corrcoef(a, b)[0, 1] for a, b in zip(wanted.T, got.T, strict=True)])
    holes = loud & ((got**2).sum(axis=1) < power / 100)
    longest = max(map(len, "".join("x" if hole else " " for hole in holes).split()), default=0)
    return float(likeness), holes.sum() / loud.sum(), 20 * longest, float(np.mean(lags))


def _bands(frames):
    """The amplitude of each frame in ten bands from 200 to 3400 Hz."""
    power = np.abs(np.fft.rfft(frames * np.hanning(frames.shape[1]))) ** 2
    edges = np.geomspace(200, 3400, 11).round().astype(int) // 50
    return np.sqrt(np.add.reduceat(power, edges, axis=1)[:, :-1])
