import pytest

from reprise.apps.mrf.addresses import Addresses
from reprise.ops.config.review import review
from reprise.runtime.base.errors import OperatorError
from reprise.runtime.settings import Listen, Mrf, Settings
from reprise.runtime.settings.changes import needing_a_restart


def reviewed(tmp_path, text):
    (path := tmp_path / "network.toml").write_text(f'domain = "a.example"\ncountry = "GB"\n{text}')
    return review(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mrf = {first_port = 30001, last_port = 30002}", "an even port and the next"),
        ('mrf.address = ["10.0.0.1", "10.0.0.2"]', "at most one IPv4"),
        ('mrf.address = "media.example"', "is no IP address"),
        ('mrf.advertise = "0.0.0.0"', "that phones can send to"),
        ('mrf.echo = "112"', "kept for emergency calls"),
        ('mrf.echo = "*721"', "would be taken for the code *72"),
        ('mrf.echo = "07700 900123"', 'write it as "+447700900123"'),
        ('mrf.echo = "80"\n[[group]]\nnumber = "80"\nmembers = ["a"]', "also a [[group]]"),
    ],
)
def test_check_refuses(tmp_path, text, words):
    assert words in " ".join(reviewed(tmp_path, text).faults)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("workers.mrf = 2", "nothing needs the MRF"),
        ("mrf = {enabled = true, last_port = 20099}", "room for 50 calls"),
        ("mrf.enabled = true\nrecords.max_megabytes = 0", "get no BYE"),
        ('mrf = {enabled = true, address = "::1"}\nlisten.sip = "[2001:db8::1]"', "MRF's address"),
    ],
)
def test_check_warns(tmp_path, text, words):
    assert words in " ".join(reviewed(tmp_path, text).warnings)


def test_it_runs_only_if_it_is_asked_for_and_a_reload_cannot_start_it():
    without, used = Settings(domain="a"), Settings(domain="a", mrf=Mrf(echo="*43"))
    assert ("mrf" in without.optional_services, "mrf" in used.optional_services) == (False, True)
    assert needing_a_restart(without, used) == ["whether the MRF runs"]


@pytest.mark.parametrize(
    ("listen", "mrf", "far", "bound", "named"),
    [
        ({}, {}, "", "127.0.0.1", "127.0.0.1"),
        ({"sip": ("127.0.0.1:1", "[::1]:1")}, {}, "::1", "::1", "::1"),
        ({"sip": "0.0.0.0:1"}, {}, "127.0.0.1", "0.0.0.0", "127.0.0.1"),
        ({"advertise": "192.0.2.9"}, {}, "", "127.0.0.1", "192.0.2.9"),
        ({}, {"advertise": "192.0.2.8"}, "", "0.0.0.0", "192.0.2.8"),
        ({"advertise": "192.0.2.9"}, {"address": "127.0.0.2"}, "", "127.0.0.2", "127.0.0.2"),
        # The edge is on another machine, and so is the address that it advertises.
        ({"sip": "192.0.2.7:1", "advertise": "192.0.2.9"}, {}, "127.0.0.1", "0.0.0.0", "127.0.0.1"),
    ],
)
def test_the_address_of_its_rtp(listen, mrf, far, bound, named):
    settings = Settings(domain="a", listen=Listen(**listen), mrf=Mrf(**mrf))
    ports, public = Addresses(settings).towards(far)
    assert (ports.host, public) == (bound, named)


def test_an_address_that_the_machine_lacks_is_named():
    with pytest.raises(OperatorError, match=r"mrf\.address is 192\.0\.2\.7"):
        Addresses(Settings(domain="a", mrf=Mrf(address="192.0.2.7")))
