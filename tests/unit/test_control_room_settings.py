"""What `check` and `locate` say of a PSAP with `ring`."""

import pytest

from reprise.cli.locate import locate
from reprise.ops.config import load
from reprise.runtime.base.errors import OperatorError

SITE = """\
domain = "ims.example.net"
[[group]]
number = "2000"
members = ["2001", "2002", "2003"]
ring = "in_turn"
[[psap]]
name = "control"
"""


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        ("", "needs uri"),
        ("ring = []", "needs uri"),
        ('ring = ["2000"]\nuri = "sip:sos@192.0.2.1"', "only one of the two"),
        ('ring = ["2000"]\ntext = true', "hold no text dialog"),
        ('ring = ["112"]', "112 is an emergency number"),
        ('ring = ["sip:bob@example.net"]', "must be a number or a user's name"),
    ],
)
def test_a_room_that_cannot_work_is_named(tmp_path, lines, fault):
    (file := tmp_path / "network.toml").write_text(SITE + lines)
    with pytest.raises(OperatorError, match=fault):
        load(file)


def test_locate_says_who_would_ring(tmp_path, capsys):
    (file := tmp_path / "network.toml").write_text(SITE + 'ring = ["2000", "Bob"]')
    locate(config=file)
    last = capsys.readouterr().out.splitlines()[-1]
    assert last == "control rings the registered phones of 2001 and bob, then 2002, then 2003."
