"""Who changed what, what a change really stores, and the calls that the console lists."""

# ruff: noqa: F401, F811

import asyncio

import pytest
from msgspec.structs import replace
from playwright.async_api import expect
from tests.support.console import api, chromium, ims, look, network, page
from tests.support.handset import Handset
from tests.support.ims import account, connect, fresh_number, hang_up, pick_up, ring

from reprise.cli.options import Target
from reprise.cli.subscribers import set_
from reprise.endpoints.agent import Password
from reprise.ops import logins, operator, provisioning
from reprise.runtime.base.clock import now
from reprise_contracts.author import CONSOLE, Author
from reprise_contracts.bus.provisioning import Provision
from reprise_contracts.log.subscription import SUBSCRIPTIONS, Provisioned
from reprise_contracts.subscriber import Edit
from reprise_contracts.time import iso

pytestmark = pytest.mark.slow

SETTINGS = {"psap": [{"name": "county", "ring": ["7000"]}]}
ME = operator.unix_user()


def visiting(ims):
    return operator.connect(Target(data=ims.network.data).access())


async def listed(api, path, count=0, **params):
    """The journal and the audit of calls are written a moment after what they tell of."""
    async with asyncio.timeout(30):
        while True:
            items, cursor = [], 0
            while cursor is not None:
                answer = await api.get(path, params=params | {"cursor": cursor})
                found = answer.raise_for_status().json()
                items, cursor = items + found["items"], found["next"]
            if len(items) >= count:
                return items
            await asyncio.sleep(0.05)


async def patch(api, who, **columns):
    return (await api.patch(f"subscribers/{who}", json=columns)).raise_for_status().json()


async def status_of_registering(ims, who, **options):
    return (await (await ims.phone(who, **options)).registration.register()).status


async def test_each_change_says_who_made_it_and_by_which_way(ims, api, page):
    bob, began_at = await ims.registered("bob"), now()
    await set_(bob.number, "name=<b>Bob</b>", target=Target(data=ims.network.data))
    await (await bob.invite(f"sip:*78@{ims.domain}")).final()
    await patch(api, bob.number, max_calls=2)
    async with visiting(ims) as visitor:
        night = visitor.acting_as(Author(CONSOLE, "night-shift"))
        await provisioning.change(night, bob.number, Edit({"password": "s3cret-again"}))
        await visitor.ask_hss(Provision([Edit({"absent": True})], name=bob.number))  # as 0.1.0 asks

    rows = await listed(api, "audit/changes", number=bob.number, limit=2)
    assert [(row["what"], row["fields"], row["by"], row["way"]) for row in rows] == [
        ("changed", [{"name": "absent", "was": False, "now": True}], None, "unknown"),
        ("changed", [{"name": "password"}], "night-shift", "console"),
        ("changed", [{"name": "max_calls", "was": 0, "now": 2}], "api.token", "api"),
        ("changed", [{"name": "dnd", "was": False, "now": True}], bob.number, "feature code"),
        ("changed", [{"name": "name", "was": "", "now": "<b>Bob</b>"}], ME, "command"),
        ("added", [], ME, "command import"),
    ]
    assert await listed(api, "audit/changes", by="NIGHT") == rows[1:2]
    assert (
        await listed(api, "audit/changes", number=f"0{bob.number[3:]}", to=iso(began_at))
        == rows[5:]
    )
    since = {"number": bob.number[-6:], "from": rows[2]["time"]}
    assert await listed(api, "audit/changes", **since) == rows[:3]
    printed = (await ims.network.cli("log", bob.number)).stdout
    assert 'by="night-shift" way="console"' in printed and 'way="unknown"' in printed
    assert "s3cret" not in printed and bob.account.password not in printed

    await page.goto("/#audit")
    await expect(page.locator("tbody tr").first).to_contain_text("absent: no → yes")
    await expect(page.get_by_text("<b>Bob</b>")).to_be_visible()
    await look(page, "audit")
    await page.get_by_label("Operator or way").fill("night")
    await page.keyboard.press("Enter")
    await expect(page.locator("tbody tr")).to_have_count(1)
    await expect(page.locator("tbody tr")).to_contain_text("password changed")


async def test_an_older_record_shows_what_it_changed_and_one_sealed_anew_is_no_change(ims, api):
    heidi = await ims.subscriber("heidi")
    async with visiting(ims) as visitor:
        for by in (None, visitor.author):

            def rewrite(held):
                withheld = replace(held.subscriber, withhold=True)
                return [Provisioned(withheld, held.credentials, held.generation, held.since)]

            await visitor.log.commit(SUBSCRIPTIONS, heidi.number, rewrite, by=by)
    changed, _ = await listed(api, "audit/changes", number=heidi.user)
    assert changed["fields"] == [{"name": "withhold", "was": False, "now": True}]
    assert (changed["by"], changed["way"]) == (None, "unknown")


async def test_changes_to_operators_are_listed_too(ims, api):
    async with visiting(ims) as visitor:
        _, token = await logins.add(visitor, "gatekeeper", "admin", "a long enough one")
        heidi = await ims.subscriber("heidi")
        headers = {"Authorization": f"Bearer {token}"}
        await api.patch(f"subscribers/{heidi.number}", json={"dnd": True}, headers=headers)
        await logins.remove(visitor, "gatekeeper")
    rows = await listed(api, "audit/changes", number="gatekeeper")
    assert [(e["what"], e["by"]) for e in rows] == [("removed", ME), ("added", ME)]
    (row,) = await listed(api, "audit/changes", by="gatekeeper")
    assert (row["number"], row["way"]) == (heidi.number, "api")


async def test_a_search_goes_back_through_more_than_one_read_of_the_log(api):
    numbers = [f"+441632961{n:03}" for n in range(700)]
    rows = "".join(f"{number},many{number[-3:]},s3cret\n" for number in numbers)
    (await api.post("subscribers.csv", content=f"number,user,password\n{rows}")).raise_for_status()
    found = await listed(api, "audit/changes", number="1632961", limit=200)
    assert [each["number"] for each in found] == numbers[::-1]
    assert {each["way"] for each in found} == {"api import"}


async def test_history_follows_a_new_number_and_a_removal_leaves_only_its_author(ims, api, page):
    carol = await ims.registered("carol")
    first, second, third = carol.number, fresh_number(), fresh_number()
    await patch(api, first, dnd=True)
    before = await listed(api, f"subscribers/{first}/history")
    assert any(each["type"].startswith("registration.") for each in before)
    await patch(api, first, number=second)
    await patch(api, second, number=third)
    await ims.subscriber("next", number=first)

    history = await listed(api, f"subscribers/{third}/history")
    assert history[: len(before)] == before
    assert history == (await ims.network.cli("log", third, "--json")).json()
    rows = await listed(api, "audit/changes", number=third)
    assert [(row["number"], [each.get("now") for each in row["fields"]]) for row in rows] == [
        (third, [third]),
        (second, [second]),
        (first, [True]),
        (first, []),
    ]
    assert carol.account.user not in str(await listed(api, f"subscribers/{first}/history"))
    await page.goto(f"/#subscriber?name={carol.account.user}")
    await expect(page.get_by_text(f"{ME} (command import)")).to_be_visible()
    await look(page, "subscriber-history")

    (await api.delete(f"subscribers/{third}")).raise_for_status()
    (row,) = await listed(api, "audit/changes", number=third)
    assert (row["what"], row["fields"], row["by"]) == ("removed", [], "api.token")
    assert carol.account.user not in (await ims.network.cli("log", third)).stdout


async def test_what_is_emptied_is_taken_away_or_refused(ims, api, page):
    dave = await ims.subscriber("dave", sim=True)
    await page.goto(f"/#subscriber?name={dave.user}")
    await page.get_by_label("IMSI").fill("")
    await page.get_by_role("button", name="Save").click()
    await expect(page.get_by_role("alert")).to_contain_text("could no longer register")
    assert await status_of_registering(ims, dave) == 200

    await page.get_by_label("Password", exact=True).fill("s3cret")
    await page.get_by_role("button", name="Save").click()
    await expect(page.get_by_text("Saved.")).to_be_visible()
    shown = await ims.show(dave)
    assert (shown["imsi"], shown["schemes"]) == ("", ["digest"])
    assert await status_of_registering(ims, dave) == 403
    for column in ("number", "password"):
        assert (await api.patch(f"subscribers/{dave.user}", json={column: None})).status_code == 422

    erin = await ims.subscriber("erin", sim=True, password="s3cret")
    assert (await api.patch(f"subscribers/{erin.user}", json={"k": ""})).status_code == 422
    await set_(erin.user, "password=", target=Target(data=ims.network.data))
    saved = (await patch(api, erin.user, number=""))["subscriber"]
    assert (saved["number"], saved["schemes"]) == ("", ["aka"])
    assert (await api.get(f"subscribers/{erin.number}")).status_code == 404


@pytest.mark.parametrize("first", ["sim", "password"])
async def test_a_handset_and_a_desk_phone_share_a_subscriber(ims, api, page, first):
    both = account("frank", sim=True, password="s3cret")
    later = ["password"] if first == "sim" else ["imsi", "k", "opc"]
    await api.post("subscribers", json={k: v for k, v in both.columns.items() if k not in later})
    saved = await patch(api, both.number, **{name: both.columns[name] for name in later})
    assert (saved["subscriber"]["schemes"], saved["warnings"]) == (["aka", "digest"], [])

    handset = await ims.registered(both)
    desk = await ims.registered(both, credentials=Password(both.user, "s3cret"))
    alice = await ims.registered("alice")
    for phone in (handset, desk):
        await hang_up((await connect(phone, alice))[0], alice)
    await alice.invite(desk)
    await asyncio.gather(handset.expect("INVITE"), desk.expect("INVITE"))
    assert await status_of_registering(ims, both, credentials=Password(both.user, "wrong")) == 403
    await page.goto(f"/#subscriber?name={both.user}")
    await expect(page.get_by_label("Scheme")).to_have_value("")
    (warning,) = (await patch(api, both.number, scheme="aka"))["warnings"]
    assert "the password cannot register" in warning


async def test_each_attempt_of_one_call_id_has_its_own_verdict(ims, api, page):
    owner = await ims.subscriber("grace")
    phone = await ims.phone(owner, credentials=Password(owner.user, "wrong"))
    assert (await phone.registration.register()).status == 403
    phone.registration.credentials = owner.credentials()
    await phone.register()
    good, bad = await listed(api, "calls", 2, user=owner.number)
    assert good["call_id"] == bad["call_id"]
    for row, other in (good, "403"), (bad, "200"):
        trace = (await api.get("trace", params={k: row[k] for k in ("call_id", "at")})).json()
        labels = " ".join(each["label"] for each in trace["ladder"]["rows"])
        assert trace["verdict"]["sentence"] == row["sentence"]
        assert str(row["status"]) in labels and "401" in labels and other not in labels
    traced = await ims.network.cli("trace", owner.number, "--failed", "--json")
    assert traced.json()["verdict"]["why"] == "wrong_password"

    await page.goto(f"/#calls?user={owner.user}")
    await page.get_by_role("link", name="The registration failed").click()
    await expect(page.get_by_role("alert")).to_contain_text("wrong password")
    await look(page, "trace")


async def test_a_text_shows_its_true_parties(ims, api, page):
    bob, dave = await Handset.of(ims, "bob"), await Handset.of(ims, "dave")
    soft = await ims.registered("soft")
    await bob.submit(dave, "hello")
    await dave.receive()
    await bob.submit(soft, "hello")
    await (await soft.expect("MESSAGE")).reply(200)

    def texts(rows):
        return sorted((e["sender"], e["target"]) for e in rows if e["kind"] == "text")

    to_dave, to_soft = [(bob.number, dave.number)] * 2, [(bob.number, soft.number)] * 2
    rows = await listed(api, "calls", 5, user=bob.number)
    assert texts(rows) == to_dave + to_soft  # as the gateway took each, and as it delivered it
    for typed in (dave.number, dave.number[-6:], f"0{dave.number[3:7]} {dave.number[7:]}"):
        assert texts(await listed(api, "calls", user=typed)) == to_dave
    assert not [e for e in rows if f"from {dave.number}" in e["sentence"]]

    await page.goto(f"/#calls?user={bob.number[-6:]}")
    await expect(page.locator("tbody tr")).to_have_count(5)
    await expect(page.locator("tbody")).not_to_contain_text("ipsmgw")
    await look(page, "calls")


async def test_emergency_calls_that_overlap_have_a_row_each(ims, api, page):
    psap = await ims.registered(await ims.subscriber("desk", number="7000"))
    callers = await ims.registered("one", "two", "three")
    calls = [await ring(each, psap, "urn:service:sos") for each in callers]
    await pick_up(*calls[1])
    await pick_up(*calls[0])
    await hang_up(calls[1][0], psap)
    await pick_up(*calls[2])
    await hang_up(calls[0][1], callers[0])
    chief = await ims.registered(await ims.subscriber("chief", override="yes"))
    await ring(chief, callers[0], f"sip:*77{callers[0].number}@{ims.domain}")

    await page.goto("/#audit?tab=calls")
    outcomes = ["granted", "answered; no end", "the caller hung up", "the PSAP hung up"]
    await expect(page.locator("tbody tr")).to_contain_text(outcomes)
    await look(page, "audit-calls")
    rows = await listed(api, "audit/calls", limit=1)
    assert [(row["caller"], row["callee"]) for row in rows] == [
        (chief.number, callers[0].number),
        *((each.number, "county") for each in reversed(callers)),
    ]
    assert await listed(api, "audit/calls", kind="override") == rows[:1]
    span = {"from": rows[2]["time"], "to": rows[1]["time"]}
    assert await listed(api, "audit/calls", **span) == rows[2:3]
    await page.get_by_label("Number").fill(callers[1].number[-6:])
    await page.keyboard.press("Enter")
    await expect(page.locator("tbody tr")).to_contain_text(["the caller hung up"])
    await expect(page.locator("tbody tr")).to_have_count(1)
