"""RTP sessions on a virtual clock: whom they hear, keys, RTCP, and speech on a bad network."""

import asyncio
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from tests.simulation.loop import Node
from tests.support.rtp_lab import (
    ELSEWHERE,
    HERE,
    THERE,
    Peer,
    carry,
    compare,
    far_end,
    on_a_virtual_network,
    pair,
    simulate,
    speech,
)

from reprise.media.codecs import AMR, AMR_WB, G722, PCMA, PCMU, available, open_codec
from reprise.media.negotiation import Negotiation
from reprise.media.ports import Ports
from reprise.media.session import Session
from reprise.media.ticker import ticker
from reprise.runtime.base.machine import machine
from reprise_contracts.media.dtmf import KEYS, Event
from reprise_contracts.media.rtcp import Report, parse_report
from reprise_contracts.media.rtp import Packet
from reprise_contracts.sip import sdp

LEVEL = np.full(160, 1000, np.int16)


def session_to(host, port, signalled_from="", **more):
    session = Session(Ports(HERE))
    session.direct(far_end(host, port, **more), signalled_from)
    return session


async def talk(session, *peers, ticks=10):
    """The levels, in thousands, that the session hears while it and these peers speak."""
    heard = []
    for _ in range(ticks):
        await ticker().next()
        heard.append(round(session.read(8000)[-1] / 1000))
        session.write(LEVEL, 8000)
        for peer in peers:
            peer.speak()
    await asyncio.sleep(0.005)
    return heard


# Who is heard


@on_a_virtual_network
async def test_a_stranger_is_not_heard_or_answered_though_first_and_with_the_right_ssrc(network):
    session, keys = session_to(THERE, 4000), []
    session.on_digit = keys.append
    far, stranger = Peer(THERE, 4000, session.port), Peer(ELSEWHERE, 4000, session.port, level=5000)
    stranger.send(Packet(101, 1, 0, 7, bytes(Event(1, 160))))
    stranger.send(Report(7))
    assert set(await talk(session, stranger)) == {0} and not session.heard_at
    assert (await talk(session, stranger, far))[1:] == [1] * 9
    assert (len(far.packets), stranger.got, keys) == (20, [], [])
    assert (session.counters.strangers, session.counters.received) == (22, 10)


@pytest.mark.parametrize(("described", "signalled_from"), [(THERE, ""), ("192.168.1.9", THERE)])
@on_a_virtual_network
async def test_a_phone_behind_nat_is_followed_and_its_neighbour_cannot_take_the_call(
    network, described, signalled_from
):
    session = session_to(described, 4000, signalled_from)
    phone, neighbour = Peer(THERE, 61000, session.port), Peer(THERE, 62000, session.port, 8, 5000)
    neighbour.speak()  # one packet proves nothing
    assert (await talk(session, phone))[-1] == 1 and len(phone.packets) == 8
    assert 5 not in await talk(session, neighbour, ticks=200)  # while the phone is muted
    session.direct(session.far._replace(listens=False), signalled_from)
    session.direct(session.far._replace(listens=True), signalled_from)
    assert 5 not in await talk(session, neighbour) and not neighbour.got

    rebound = Peer(THERE, 63000, session.port, level=2000)
    rebound.sequence = phone.sequence + 5
    assert (await talk(session, rebound))[-1] == 2 and len(rebound.packets) == 9
    assert session.source == f"{THERE}:63000"


@on_a_virtual_network
async def test_the_described_address_wins_over_another_port_of_its_host(network):
    session = session_to(THERE, 4000)
    far, early = Peer(THERE, 4000, session.port), Peer(THERE, 4002, session.port, 8, 5000)
    await talk(session, early)
    assert set((await talk(session, far, early))[3:]) == {1}
    early.ssrc, early.sequence, early.got = far.ssrc, far.sequence + 1, []
    assert set(await talk(session, early, far)) == {1} and not early.got


@on_a_virtual_network
async def test_a_psap_hears_any_host_until_a_better_one_speaks_but_never_sends_there(network):
    (session := Session(Ports(HERE), any_host=True)).direct(far_end(THERE, 4000))
    stray, hidden = (Peer(ELSEWHERE, 4000 + n, session.port, n, 1000 * n) for n in (5, 2))
    vouched = Peer(THERE, 61000, session.port)
    assert (await talk(session, stray))[-1] == 5
    session.direct(session.far)
    assert set(await talk(session, hidden, stray)) == {5}
    assert (await talk(session, hidden, ticks=40))[-1] == 2
    assert (await talk(session, hidden, vouched))[-1] == 1
    assert 2 not in await talk(session, hidden, ticks=40)
    assert vouched.packets and not (stray.got or hidden.got)


@on_a_virtual_network
async def test_nobody_is_latched_on_to_in_the_place_of_one_who_only_listens(network):
    session = session_to(THERE, 4000, speaks=False)
    far, neighbour = Peer(THERE, 4000, session.port), Peer(THERE, 4002, session.port)
    assert set(await talk(session, neighbour)) == {0}
    assert (len(far.packets), neighbour.got) == (10, [])


@on_a_virtual_network
async def test_a_handover_has_no_gap_and_then_the_old_address_is_a_stranger(network):
    session = session_to(THERE, 4000)
    old, new = Peer(THERE, 4000, session.port), Peer(ELSEWHERE, 5000, session.port, 8, 2000)
    new.sequence, new.timestamp = 300, 12345
    await talk(session, old)
    session.direct(far_end(ELSEWHERE, 5000))
    heard = await talk(session, old) + await talk(session, new) + await talk(session, old, new)
    assert heard == [1] * 11 + [2] * 19
    assert (len(old.packets), len(new.packets), session.counters.strangers) == (10, 30, 10)
    assert (session.counters.concealed, session.counters.lost) == (0, 0)


@on_a_virtual_network
async def test_a_new_ssrc_takes_over_at_once_and_the_old_one_does_not_interrupt(network):
    session = session_to(THERE, 4000)
    first, second = Peer(THERE, 4000, session.port), Peer(THERE, 4002, session.port, 8, 2000)
    second.port, second.timestamp = first.port, 999
    heard = await talk(session, first) + await talk(session, second, ticks=1)
    heard += await talk(session, first, second)
    assert heard[1:] == [1] * 10 + [2] * 10
    assert (await talk(session, first, ticks=15))[-1] == 1


@on_a_virtual_network
async def test_what_is_malformed_repeated_or_not_agreed_is_counted_and_not_heard(network):
    session = session_to(THERE, 4000)
    far = Peer(THERE, 4000, session.port)
    await talk(session, far)
    for data in b"", b"\x80", bytes(40), Packet(0, 9, 0, 7, b""), Packet(101, 9, 0, 7, b"123"):
        far.send(data)
    far.send(Packet(18, 9, 0, 7, bytes(20)))
    far.send(Packet(0, far.sequence, far.timestamp, 7, bytes(160)))
    assert await talk(session, far) == [1] * 10
    counters = session.counters
    assert (counters.malformed, counters.unagreed, counters.repeated, counters.lost) == (5, 1, 1, 0)


@on_a_virtual_network
async def test_reading_begins_at_the_present(network):
    session = session_to(THERE, 4000)
    far = Peer(THERE, 4000, session.port, level=5000)
    await talk(session, far)
    stop = ticker().every(far.speak)
    await asyncio.sleep(3)
    stop()
    far.payload = open_codec(PCMU).encode(LEVEL)
    await asyncio.sleep(0.01)
    assert await talk(session, far) == [0] + [1] * 9


# Sending


@on_a_virtual_network
async def test_timestamps_keep_time_through_a_pause_a_hold_and_a_new_codec(network):
    session = session_to(THERE, 4000)
    far = Peer(THERE, 4000, session.port)
    await talk(session, ticks=2)
    await ticker().next()
    await talk(session, ticks=1)
    session.direct(far_end(THERE, 4000, listens=False))
    await talk(session, ticks=5)
    assert not session.send_digit("1")
    session.direct(far_end(THERE, 4000, G722))
    await talk(session, ticks=2)
    first = far.packets[0]
    assert [
        (each.sequence - first.sequence, each.timestamp - first.timestamp, each.marker)
        for each in far.packets
    ] == [(0, 0, True), (1, 160, False), (2, 480, True), (3, 1440, True), (4, 1600, False)]
    assert [each.payload_type for each in far.packets] == [0, 0, 0, 9, 9]
    with pytest.raises(ValueError, match="160 samples are not 20 ms at 16000 Hz"):
        session.write(LEVEL, 16000)


@on_a_virtual_network
async def test_keys_arrive_once_and_in_order_on_a_bad_network(network):
    network.loss, network.repeats, network.jitter_s = 0.2, 0.2, 0.06
    (one, other), keys = pair(), []
    other.on_digit = keys.append
    assert all(one.send_digit(key) for key in "11" + KEYS)
    await talk(one, ticks=200)
    assert "".join(keys) == "11" + KEYS
    assert not session_to(THERE, 4000, events=None).send_digit("1")


@on_a_virtual_network
async def test_the_ticker_keeps_time_makes_up_a_short_stall_and_skips_a_long_one(network):
    counts, node, beat = [], machine(), ticker()
    beat.every(lambda: 1 / 0)  # it harms no other
    stop = beat.every(lambda: counts.append(beat.count))
    for stall_s, expected, skipped in (0.07, 100, 0), (0.5, 176, 24):
        network.call_later(0.005, node.freeze)
        Node(network, "other", 0).later(0.005 + stall_s, node.thaw)
        await asyncio.sleep(2.001)
        assert (len(counts), beat.skipped) == (expected, skipped)
    assert counts[-1] - counts[0] == 199 and ticker() is beat
    stop()
    await asyncio.sleep(0.05)
    assert not network._timers


# RTCP


@pytest.mark.parametrize("rtcp_mux", [False, True])
@on_a_virtual_network
async def test_reports_tell_each_side_of_loss_jitter_and_round_trip_and_go_on_in_a_hold(
    network, rtcp_mux
):
    one, other = pair(rtcp_mux=rtcp_mux)
    network.loss, network.jitter_s = 0.1, 0.03
    await talk(one, ticks=750)
    network.loss = network.jitter_s = 0
    await talk(one, ticks=5)
    one.direct(one.far._replace(listens=False))
    reports = other.counters.reports
    await asyncio.sleep(20)
    assert one.counters.far_lost == other.counters.lost == 755 - other.counters.received > 50
    assert one.counters.far_jitter_ms == pytest.approx(other.counters.jitter_ms, abs=0.2)
    assert 5 < other.counters.jitter_ms < 15 and 1 < one.counters.round_trip_ms < 66
    assert other.counters.reports >= reports + 2
    assert {each.to[1] % 2 for each in network.sent if parse_report(each.data)} == {not rtcp_mux}


@on_a_virtual_network
async def test_reports_follow_a_nat_only_for_the_stream_that_is_heard(network):
    session = session_to(THERE, 4000)
    await talk(session, Peer(THERE, 61000, session.port))
    phone, neighbour = Peer(THERE, 61007, session.port + 1), Peer(THERE, 62000, session.port + 1)
    phone.send(Report(7))
    await asyncio.sleep(0.01)
    neighbour.send(Report(8))
    await asyncio.sleep(0.01)
    session.close()
    session.close()
    await asyncio.sleep(10)
    assert [parse_report(each).bye for each in phone.got] == [True] and not neighbour.got


@pytest.mark.parametrize(("host", "lines"), [("0.0.0.0", []), (THERE, ["b=RS:0", "b=RR:0"])])
@on_a_virtual_network
async def test_no_report_goes_to_a_far_end_that_wants_none(network, host, lines):
    session, offer = Session(Ports(HERE)), sdp.offer(host, 4000)
    offer.media[0].lines += lines
    (negotiation := Negotiation(HERE, session.port, available())).answer(offer)
    assert negotiation.far
    session.direct(negotiation.far)
    await asyncio.sleep(10)
    session.close()
    assert not network.sent


@pytest.mark.slow
def test_tshark_reads_the_reports_and_keys_as_they_were_meant(tool, tmp_path):
    async def story(network):
        one, other = pair()
        network.loss = 0.05
        one.send_digit("#")
        await talk(one, ticks=600)
        one.close()
        return network.sent, one, other

    sent, one, other = simulate(story)
    with (capture := tmp_path / "rtp.pcap").open("wb") as file:
        file.write(struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 16, 228))  # bare IPv4
        for at, _, source, to, data in sent:
            hosts = bytes(int(part) for end in (source, to) for part in end[0].split("."))
            packet = struct.pack("!HHIBBH", 0x4500, 28 + len(data), 0, 64, 17, 0) + hosts
            packet += struct.pack("!4H", source[1], to[1], 8 + len(data), 0) + data
            file.write(struct.pack("=4I", int(at), int(at % 1 * 1e6), *[len(packet)] * 2) + packet)
    fields = ["_ws.malformed", "_ws.expert.message", "rtcp.pt", "rtcp.length_check"]
    fields += ["rtcp.sender.packetcount", "rtcp.ssrc.cum_nr", "rtcp.sdes.text"]
    fields += ["rtpevent.event_id", "rtpevent.end_of_event", "rtpevent.duration"]
    command = [tool("tshark"), "-n", "-r", capture, "-Tfields", *(f"-e{each}" for each in fields)]
    command += [f"-dudp.port=={one.port},rtp", f"-dudp.port=={one.port + 1},rtcp"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    rows = [
        line.replace("True", "1").replace("False", "0").split("\t") for line in lines.split("\n")
    ]
    rows = rows[:-1]
    assert len(rows) == len(sent) and not any(row[0] or row[1] for row in rows)
    reports = [row[2:7] for row in rows if row[2]]
    assert {kinds for kinds, *_ in reports} == {"200,202", "201,202", "200,202,203"}
    assert all(check == "1" and len(cname) == 16 for _, check, _, _, cname in reports)
    assert int(reports[-1][2]) == one.counters.sent
    assert 0 < max(int(lost or 0) for _, _, _, lost, _ in reports) <= other.counters.lost
    assert [row[7:] for row in rows if row[7]] == [
        ["11", str(int(n == 5)), str(160 * n)] for n in (1, 2, 3, 4, 5, 5, 5)
    ]


# Speech

FORMATS = [PCMU, PCMA, G722, AMR, AMR_WB, replace(AMR_WB, fmtp="octet-align=1")]


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS, ids=lambda each: f"{each.name} {each.fmtp}".strip())
def test_speech_stays_whole_at_5_percent_loss_and_40_ms_of_jitter(tool, format):
    if format.name not in available():
        pytest.skip(f"needs the libraries for {format.name}")
    frames = speech(tool("espeak-ng"), format.rate)
    for seed in range(2):
        carried = carry(frames, format, loss=0.05, jitter_ms=40, seed=seed)
        assert carried.counters.lost > 0.03 * len(frames)
        assert carried.counters.late < 0.01 * len(frames)
        assert carried.likeness > 0.9 and carried.holes < 0.025 and carried.longest_hole_ms <= 60
        assert carried.delay_ms < 45


def test_that_measure_fails_speech_whose_losses_are_not_concealed(tool):
    frames = speech(tool("espeak-ng"), 8000)
    heard = np.concatenate([frames, np.zeros_like(frames[:12])])
    assert compare(frames, heard) == (pytest.approx(1), 0, 0, 0)
    heard[::20] = 0
    assert compare(frames, heard)[1] > 0.04
