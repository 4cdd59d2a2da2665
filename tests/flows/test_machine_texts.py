"""`reprise text` and the API for texts, on a running network."""

import httpx
import pytest
from tests.support.handset import handsets
from tests.support.ims import Ims, account

from reprise.runtime.ports import claim_port

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
async def network(start_network):
    with claim_port() as port:
        yield await start_network({"country": "GB", "listen": {"http": f"127.0.0.1:{port}"}})


@pytest.fixture
async def ims(network):
    async with Ims(network) as view:
        yield view


@pytest.fixture
async def api(network):
    headers = {"Authorization": f"Bearer {(network.data / 'api.token').read_text().strip()}"}
    url = f"http://{network.settings.listen.http}/api"
    async with httpx.AsyncClient(
        base_url=url, headers=headers, timeout=30, trust_env=False
    ) as made:
        yield made


async def test_a_text_to_all_outlives_a_kill_of_everything(ims, api):
    (handset,), desk = await handsets(ims, "ann"), await ims.phone("desk")
    order = {"from": "Alarm", "to": ["all"], "text": "Gas at berth 4 ☣", "valid_for": 600}
    accepted = await api.post("/texts", json=order)
    assert accepted.status_code == 202
    await ims.network.restart(kill=True)
    id = accepted.json()["id"]
    sms = await handset.receive()
    assert (sms.sender, sms.user_data.text) == ("Alarm", order["text"])
    await desk.register()
    await (incoming := await desk.expect("MESSAGE")).reply(200)
    assert incoming.request.body.decode() == order["text"]
    assert (await ims.network.cli("text-status", id, "--wait", "20")).returncode == 0
    status = (await api.get(f"/texts/{id}")).json()
    assert (status["from"], status["state"], status["next"]) == ("Alarm", "delivered", None)
    assert status["counts"] == {"delivered": 2, "waiting": 0, "expired": 0, "failed": 0}
    assert {each["to"] for each in status["recipients"]} == {handset.number, desk.number}


async def test_the_command_says_who_lacks_the_text_and_fails(ims):
    away = await ims.subscriber("away")
    national = "0" + away.number.removeprefix("+44")
    words = "--from", "7000", "--text", "-5 °C", "--valid-for", "0.1"
    told = await ims.network.cli("text", national, *words, "--wait", "20")
    assert told.returncode == 1
    assert f"{away.number}  expired" in told.stdout
    assert told.stdout.endswith("0 delivered, 0 waiting, 1 expired, 0 failed.\n")
    refused = await ims.network.cli("text", national, "nobody", *words)
    assert refused.returncode == 1 and "no subscriber or group 'nobody'" in refused.stderr


async def test_the_api_names_what_is_wrong_and_pages_a_crowd(ims, api):
    order = {"from": "Alarm", "to": [(await ims.subscriber("bob")).number], "text": "Hello"}
    for fault, status, cause in [
        ({"to": ["2999"]}, 422, "'2999'"),
        ({"to": "all"}, 400, "to: "),
        ({"valid_for": 0}, 400, "valid_for"),
        ({"validfor": 60}, 400, "validfor"),
        ({"from": "The control room"}, 422, "11 characters"),
    ]:
        refused = await api.post("/texts", json=order | fault)
        assert refused.status_code == status and cause in refused.json()["error"], refused.text
    assert (await api.get("/texts/none")).status_code == 404
    assert (await api.post("/texts", json=order, headers={"Authorization": ""})).status_code == 401

    await ims.provision(*(crowd := [account("one") for _ in range(1001)]))
    order |= {"to": [each.number for each in crowd], "id": "crowd", "valid_for": 0.001}
    assert (await api.post("/texts", json=order)).json()["id"] == "crowd"
    first = (await api.get("/texts/crowd")).json()
    last = (await api.get("/texts/crowd", params={"cursor": first["next"]})).json()
    assert [each["to"] for each in first["recipients"] + last["recipients"]] == order["to"]
    assert (sum(last["counts"].values()), last["next"]) == (1001, None)
