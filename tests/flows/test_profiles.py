"""Giving subscribers filter criteria, on a running network."""

from tests.support.ims import fresh_number

from reprise_contracts.profile import cx_xml
from reprise_contracts.profile.criteria import DEFAULT_SET, ByMethod, Criterion

OWN = Criterion(5, "sip:as.invalid", (ByMethod("PUBLISH"),))
XML = """<ServiceProfile><InitialFilterCriteria>
<Priority>5</Priority>
<TriggerPoint><ConditionTypeCNF>0</ConditionTypeCNF>
<SPT><Group>0</Group><Method>PUBLISH</Method></SPT></TriggerPoint>
<ApplicationServer><ServerName>sip:as.invalid</ServerName></ApplicationServer>
</InitialFilterCriteria></ServiceProfile>"""


async def run(ims, *words):
    return await ims.network.cli("subscribers", *words)


async def criteria(ims, who, *flags):
    return cx_xml.read((await run(ims, "profile", who.number, *flags)).stdout.encode()).criteria


async def test_own_criteria_are_set_outlast_an_import_and_are_cleared(ims, tmp_path):
    alice = await ims.subscriber("alice")
    (path := tmp_path / "own.xml").write_text(XML)
    done = await run(ims, "profile", alice.number, "--set", path)
    assert (done.returncode, "cannot be reached" in done.stderr) == (0, True)

    exported = await run(ims, "export")
    assert alice.number in exported.stderr
    heading, *rows = exported.stdout.splitlines()
    row = next(row for row in rows if row.startswith(alice.number))
    (sheet := tmp_path / "alice.csv").write_text(f"{heading}\n{row.replace('alice', 'ann')}")
    assert (await run(ims, "import", sheet, "--json")).json()["changed"] == 1

    assert await criteria(ims, alice) == (OWN, *DEFAULT_SET)
    assert await criteria(ims, alice, "--own") == (OWN,)
    assert "sip:as.invalid at priority 5" in (await run(ims, "show", alice.number)).stdout
    await run(ims, "profile", alice.number, "--clear")
    assert (await ims.show(alice))["criteria"] == []


async def test_an_invalid_profile_or_an_unknown_set_changes_nothing(ims, tmp_path):
    alice = await ims.subscriber("alice")
    shared = "<Extension><SharedIFCSetID>7</SharedIFCSetID></Extension></ServiceProfile>"
    for text, cause in (
        (XML.replace(">5<", ">five<"), "own.xml, line 2: Priority"),
        (XML.replace("</ServiceProfile>", shared), "no [[ifc]] set is named '7'"),
    ):
        (path := tmp_path / "own.xml").write_text(text)
        refused = await run(ims, "profile", alice.number, "--set", path)
        assert (refused.returncode, cause in refused.stderr) == (1, True)
    assert (await ims.show(alice))["criteria"] == []
    assert "choose from default" in (await run(ims, "add", fresh_number(), "--ifc", "x")).stderr
