import subprocess
import sys

import pytest

from reprise.ims.filters import FilterSets
from reprise.ops.config import load
from reprise.runtime.base.errors import OperatorError, UnavailableError
from reprise_contracts.profile.criteria import DEFAULT_SET, Criterion
from reprise_contracts.subscriber import Subscriber


@pytest.fixture
def sets(tmp_path):
    """`sets(a=5)` has the set "a", with one criterion of priority 5 for the server sip:a."""

    def configure(**priorities):
        text = 'domain = "ims.example.net"\n'
        for name, priority in priorities.items():
            text += f'[[ifc]]\nname = "{name}"\nfile = "{name}.xml"\n'
            (tmp_path / f"{name}.xml").write_text(
                f"<InitialFilterCriteria>\n<Priority>{priority}</Priority><ApplicationServer>"
                f"<ServerName>sip:{name}</ServerName></ApplicationServer></InitialFilterCriteria>"
            )
        (tmp_path / "network.toml").write_text(text)
        return FilterSets(load(tmp_path / "network.toml"))

    return configure


def test_naming_no_set_gives_the_default_which_can_be_replaced(sets):
    assert sets().of(Subscriber()) == DEFAULT_SET
    assert sets().of(Subscriber(ifc=("none",))) == ()
    assert sets(default=5).of(Subscriber()) == (Criterion(5, "sip:default"),)


def test_sets_and_own_criteria_merge_by_priority_and_own_wins_a_tie(sets):
    own = (Criterion(1, "sip:first"), Criterion(7, "sip:own"))
    merged = sets(a=5, b=7).of(Subscriber(ifc=("default", "b", "a"), criteria=own))
    assert [each.server for each in merged[:3]] == ["sip:first", "sip:a", "sip:own"]
    assert tuple(merged[3:]) == DEFAULT_SET


def test_a_set_that_has_gone_is_not_passed_over(sets):
    with pytest.raises(UnavailableError, match="'gone'"):
        sets().of(Subscriber(ifc=("default", "gone")))


def test_unknown_and_clashing_sets_cannot_be_given(sets):
    configured = sets(a=5, b=5)
    assert configured.fault_in(("default", "a")) == ""
    assert "choose from default, none, a, b" in configured.fault_in(("c",))
    assert "a and b both use priority 5" in configured.fault_in(("a", "b"))


def test_a_faulty_set_stops_the_start(sets):
    with pytest.raises(OperatorError, match=r"a\.xml, line 2: Priority"):
        sets(a="high")
    with pytest.raises(OperatorError, match=r"line 3: .* the empty set"):
        sets(none=1)


def test_lxml_and_re2_are_loaded_only_when_needed():
    code = (
        "import sys, reprise.cli.subscribers, reprise.ops.config, reprise.core.hss.service, "
        "reprise_contracts.profile.matching; print({'lxml', 're2'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
