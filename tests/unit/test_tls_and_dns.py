"""The settings for TLS and for names, and what needs no network around it."""

import asyncio
import random
import subprocess
import sys
from pathlib import Path

import pytest
from tests.support.certificates import Authority

from reprise.gateways.edge.peering.lookup import SrvTarget, in_order
from reprise.ops.config import load
from reprise.runtime.base.certificates import Certificates
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Limits
from reprise.runtime.sip.transactions import Transactions
from reprise_contracts.sip.flow import Flow

TRUNK = "[listen]\ntrunk = '127.0.0.1:5080'\n"
PEER = "[[peer]]\nname = 'a'\n"
PSAP = "[[psap]]\nname = 'a'\n"
TLS = "[tls]\ncertificate = 'ours.pem'\n"


@pytest.fixture
def loaded(tmp_path):
    authority = Authority(tmp_path)
    ours, locked = authority.issue("127.0.0.1"), authority.issue("127.0.0.1", password=b"hush")
    files = {"ours.pem": ours.certificate, "ours.key": ours.key, "locked.key": locked.key}
    for name, path in (files | {"other.key": authority.issue("other").key}).items():
        Path(path).rename(tmp_path / name)

    def write_and_load(text):
        (path := tmp_path / "network.toml").write_text(f"domain = 'ims.example.net'\n{text}")
        return load(path, tls_files=True)

    return write_and_load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[listen]\ntls = '127.0.0.1'", "line 3: listen.tls: needs a certificate"),
        (f"{TLS}[listen]\ntls = '127.0.0.1:5060'", "listen.tls: .*clashes with listen.sip"),
        ("[tls]\ncertificate = 'gone.pem'", r"line 3: tls.certificate: there is no file .*gone"),
        ("[tls]\ncertificate = 'ours.key'", r"tls.certificate: .*ours.key holds no certificate"),
        ("[tls]\nkey = 'ours.key'", "tls.key: is of no use without certificate"),
        (TLS, r"tls.certificate: .*ours.pem holds no private key"),
        (f"{TLS}key = 'other.key'", r"line 4: tls.key: .*other.key .*not the certificate's"),
        (f"{TLS}key = 'locked.key'", r"tls.key: .*locked.key has a password"),
        (f"{TLS}key = 'ours.key'\nauthorities = 'ours.key'", "tls.authorities: .*no certificate"),
        (f"{TRUNK}{PEER}address = '127.0.0.2'\ntransport = 'tls'", "IPv4 trunk_tls listener"),
        (f"{TRUNK}{PEER}address = 'a.test'\ntransport = 'sctp'", "udp, tcp or tls"),
        (f"{TRUNK}{PSAP}uri = 'sips:sos@psap.test'", "a trunk_tls listener"),
        (f"{PEER}address = 'a.test'", "needs a trunk listener"),
        (f"{TRUNK}{PEER}address = '192.0.2.300'", "no IP address"),
        (f"{TRUNK}{PEER}address = 'sip:a.test'", "must be a name or IP:port"),
        (f"{TRUNK}{PEER}address = 'a b.test'", "no domain name"),
        (f"{TRUNK}{PEER}address = 'a.test:0'", "1 to 65535"),
        ("[dns]\nservers = 'resolver.test'", "dns.servers: .*no IP address"),
    ],
)
def test_a_mistake_is_told_with_its_file_key_and_cause(loaded, text, message):
    with pytest.raises(OperatorError, match=rf"network\.toml.*{message}"):
        loaded(text)


@pytest.mark.parametrize(
    ("address", "transport", "normal"),
    [
        ("127.0.0.2", "", "127.0.0.2:5060"),
        ("127.0.0.2", "TLS", "127.0.0.2:5061"),
        ("SIP.Example.org.", "tls", "sip.example.org"),
        ("sip.example.org:5070", "", "sip.example.org:5070"),
    ],
)
def test_only_an_ip_address_gets_the_port_of_its_transport(loaded, address, transport, normal):
    listen = f"{TLS}key = 'ours.key'\n{TRUNK}trunk_tls = '127.0.0.1:5081'\n"
    settings = loaded(f"{listen}{PEER}address = '{address}'\ntransport = '{transport}'")
    assert settings.peer[0].address == normal
    assert Path(settings.tls.key).is_absolute()


def test_servers_are_drawn_by_weight_within_their_priority():
    weights = {"light": (1, 1), "heavy": (1, 3), "none": (1, 0), "spare": (2, 100)}
    servers = [SrvTarget("udp", (name,), 5060, *rank) for name, rank in weights.items()]
    chance = random.Random(1)
    draws = [[server.hosts[0] for server in in_order(servers, chance)] for _ in range(2000)]
    assert {draw[-1] for draw in draws} == {"spare"}
    assert sum(draw[0] == "heavy" for draw in draws) / len(draws) == pytest.approx(0.75, abs=0.04)


def test_without_a_name_the_dns_library_is_not_loaded():
    program = """
import asyncio, sys
from reprise.gateways.edge.peering.peers import Peers
from reprise.runtime.settings import Peer, Settings
asyncio.run(Peers(Settings("a", peer=(Peer("b", "127.0.0.2:5060"),)), "edge").open())
print("dns" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


async def test_a_handshake_that_stalls_is_given_up_at_either_end(tmp_path):
    ours, held = Transactions("edge", None, Limits(handshake_time=0.1)).transports, []
    port = await ours.listen_tls("127.0.0.1", 0, Certificates(Authority(tmp_path).issue("edge")))
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    assert await asyncio.wait_for(reader.read(), 10) == b""

    async with await asyncio.start_server(lambda _, w: held.append(w), "127.0.0.1", 0) as silent:
        flow = Flow("edge", "tls", *silent.sockets[0].getsockname())
        assert await ours.connect(flow, 0.1) is None
        cause = ours.why_unreachable(flow)
        for each in (writer, ours, *held):
            each.close()
    assert "not set up in time" in cause
