"""Registering: challenges, bindings and identities."""

import asyncio
from base64 import b64encode

import pytest
from tests.support.ims import account, call, fresh_number, refusal, text
from tests.support.records import contents

from reprise.endpoints.agent import Password, Registration
from reprise.runtime.base.clock import now
from reprise_contracts.log.backup import read_backup
from reprise_contracts.sip import digest
from reprise_contracts.sip.syntax import host_port


def challenges(phone):
    came = [seen.message for seen in phone.history if not seen.sent]
    return [digest.parse(m.get("www-authenticate")) for m in came if m.has("www-authenticate")]


def bound(response):
    return sorted(contact.target for contact in response.addresses("contact"))


async def challenged(phone):
    """Get a challenge, and give the REGISTER that answers it, unsent."""
    registration = phone.registration
    challenge = registration.challenge_in(await registration.send(registration.request()))
    assert challenge, phone.unexpected("a challenge")
    registration.authorize(answer := registration.request(), challenge)
    return answer


# Authentication


@pytest.mark.parametrize("qop", ["auth", "auth-int"])
@pytest.mark.parametrize(
    ("columns", "algorithm"),
    [({}, "MD5"), ({"scheme": "sha-256"}, "SHA-256"), ({"sim": True}, "AKAv1-MD5")],
)
async def test_each_subscriber_is_challenged_by_its_own_scheme(ims, columns, algorithm, qop):
    alice = await ims.phone(await ims.subscriber("alice", **columns))
    registration = alice.registration
    challenge = registration.challenge_in(await registration.send(registration.request()))
    assert (challenge["algorithm"], challenge["realm"]) == (algorithm, ims.domain)
    assert challenge["qop"] == "auth"  # alone, though either is taken
    answer = registration.request()
    assert registration.authorize(answer, challenge | {"qop": qop})["qop"] == qop
    assert (await registration.send(answer)).status == 200


async def test_a_phone_that_asks_for_sha_256_gets_it(ims):
    alice = await ims.phone("alice")
    alice.registration.credentials.algorithm = "SHA-256"
    await alice.register()
    assert challenges(alice)[0]["algorithm"] == "SHA-256"


async def test_the_operator_can_see_and_set_the_scheme(ims):
    owner = await ims.subscriber("alice", sim=True, password="for-the-softphone")
    await (await ims.phone(owner)).register()
    changed = await ims.network.cli("subscribers", "set", owner.number, "scheme=digest")
    assert changed.returncode == 0, changed.stderr
    softphone = await ims.phone(owner, credentials=Password(owner.user, owner.password))
    await softphone.register()
    assert challenges(softphone)[0]["algorithm"] == "MD5"
    assert (await ims.show(owner))["scheme"] == "digest"


@pytest.mark.parametrize("suffix", ["", "@{domain}"])
@pytest.mark.parametrize("column", ["user", "number"])
async def test_the_username_is_the_user_or_number_with_or_without_the_domain(ims, column, suffix):
    owner = await ims.subscriber("alice")
    username = owner.columns[column] + suffix.format(domain=ims.domain)
    alice = await ims.phone(owner, credentials=Password(username, owner.password))
    assert bound(await alice.register()) == [alice.contact]


async def test_a_sim_that_is_ahead_is_caught_up_with(ims):
    alice = await ims.phone(await ims.subscriber("alice", sim=True))
    sim = alice.registration.credentials
    sim.sqn = ahead = 2**46 + 12345
    await alice.register()
    assert len(challenges(alice)) == 2 and sim.sqn > ahead
    await alice.register()
    assert len(challenges(alice)) == 3  # the HSS has kept the SIM's counter


async def test_a_forged_resynchronisation_moves_no_counter(ims):
    alice = await ims.phone(await ims.subscriber("alice", sim=True))
    request = await challenged(alice)
    before = alice.registration.credentials.sqn
    forged = digest.parse(request.get("authorization")) | {"auts": b64encode(bytes(14)).decode()}
    request.set("Authorization", digest.render(forged, challenge=False))
    refusal(await alice.registration.send(request), 403)
    await alice.register()
    assert 0 < alice.registration.credentials.sqn - before < 2**28


@pytest.mark.parametrize("sim", [False, True])
async def test_a_wrong_answer_is_refused_and_the_registration_stands(ims, sim):
    owner = await ims.subscriber("alice", sim=sim)
    alice, bob = await ims.registered(owner, "bob")
    impostor = await ims.phone(owner)
    setattr(impostor.registration.credentials, *(("k", bytes(16)) if sim else ("password", "no")))

    assert "scscf" in refusal(await impostor.registration.register(), 403)
    refusal(await impostor.registration.remove(everywhere=True), 403)

    await call(bob, alice)
    assert bound(await alice.registration.query()) == [alice.contact]
    refusal(await (await impostor.invite(bob)).final(), 403)


async def test_one_subscribers_password_does_not_register_another(ims):
    alice, bob = await ims.subscriber("alice"), await ims.subscriber("bob")
    phone = await ims.phone(alice, credentials=bob.credentials())
    refusal(await phone.registration.register(), 403)


@pytest.mark.parametrize("sim", [False, True])
async def test_a_replayed_answer_registers_nothing(ims, sim):
    alice = await ims.registered(await ims.subscriber("alice", sim=sim))
    overheard = {"Authorization": alice.history[-2].message.get("authorization")}
    other = await ims.phone(alice.account, credentials=None)
    response = await other.registration.register(headers=overheard)
    assert response.status in (401, 403)
    assert bound(await alice.registration.query()) == [alice.contact]


async def test_an_answer_folded_over_several_lines_is_read_as_one(ims):
    alice = await ims.phone("alice")
    request = await challenged(alice)
    at = request.keys.index("authorization")
    request.lines[at] = request.lines[at].replace(", ", ",\r\n ", 2).replace(", ", ",\r\n\t")
    assert (await alice.registration.send(request)).status == 200


async def test_a_stranger_is_refused(ims):
    stranger = await ims.phone(account("nobody"))
    assert "icscf" in refusal(await stranger.registration.register(), 403)


# Choosing the S-CSCF, and the answer


@pytest.mark.parametrize(("needs", "scscf"), [("1 2", "scscf-a"), ("3", "scscf-b")])
async def test_the_scscf_has_every_capability_and_is_named_in_the_answer(ims, needs, scscf):
    alice = await ims.phone(await ims.subscriber("alice", capabilities=needs))
    response = await alice.register(600)

    edge = host_port(*ims.edge())
    route = [f"<sip:icscf@{edge};lr;orig>", f"<sip:{scscf}@{edge};lr>"]
    assert response.values("service-route") == route
    assert [host_port(a.uri.host, a.uri.port) for a in response.addresses("path")] == [edge]
    assert alice.registration.granted_s == 600
    shown = await ims.show(alice)
    assert (shown["number"], shown["state"], shown["scscf"]) == (alice.number, "registered", scscf)
    assert len(shown["contacts"]) == 1


async def test_a_register_passes_each_cscf_and_leaves_its_backup_data_in_the_log(ims, onlooker):
    alice = await ims.phone(await ims.subscriber("alice", sim=True, capabilities="2"))
    response = await alice.register(600)

    async def way(message):
        return [(step.function, step.decision) for step in await onlooker.trail(message)]

    there = [("pcscf", "forward icscf"), ("icscf", "ask UAR"), ("icscf", "forward scscf-a")]
    challenge = await way(alice.history[0].message)
    assert challenge == [*there, ("scscf-a", "ask MAR"), ("scscf-a", "reply 401")]
    assert (await way(response))[:5] == [*there, ("scscf-a", "ask SAR"), ("scscf-a", "reply 200")]
    (registered,) = await onlooker.events(alice.number)
    (binding,) = read_backup(registered.backup).bindings
    assert (binding.path, binding.contact) == (response.get("path"), f"<{alice.contact}>")
    assert 540_000 < binding.expires_at - now() <= 600_000


async def test_a_user_whom_no_scscf_can_serve_is_told_what_is_missing(ims):
    alice = await ims.phone(await ims.subscriber("alice", capabilities="1 77"))
    assert "77" in refusal(await alice.registration.register(), 600)


# Bindings


async def test_a_refresh_keeps_the_binding_and_the_scscf(ims):
    alice = await ims.registered("alice")
    route = alice.registration.service_route
    assert bound(await alice.register(120)) == [alice.contact]
    assert (alice.registration.granted_s, alice.registration.service_route) == (120, route)
    await alice.register(1_000_000)
    assert alice.registration.granted_s == 3600


async def test_devices_come_and_go_one_by_one_or_all_at_once(ims):
    owner = await ims.subscriber("alice")
    desk, mobile, tablet, bob = await ims.registered(owner, owner, owner, "bob")
    everyone = sorted(phone.contact for phone in (desk, mobile, tablet))
    assert bound(await desk.registration.query()) == everyone

    assert bound(await mobile.registration.remove()) == sorted([desk.contact, tablet.contact])
    refusal(await (await mobile.invite(bob)).final(), 403)
    await call(tablet, bob)

    removed = await desk.registration.remove(everywhere=True)
    assert (removed.status, bound(removed)) == (200, [])
    refusal(await (await bob.invite(desk)).final(), 480)
    refusal(await (await tablet.invite(bob)).final(), 403)
    assert (await ims.show(owner))["state"] == "unregistered"


async def test_a_query_registers_nothing(ims):
    alice, bob = await ims.phone("alice"), await ims.registered("bob")
    response = await alice.registration.query()
    assert (response.status, bound(response)) == (200, [])
    refusal(await (await alice.invite(bob)).final(), 403)


async def test_a_star_with_an_expiry_is_refused(ims):
    alice = await ims.registered("alice")
    refusal(await alice.registration.register(60, ["*"]), 400)
    assert bound(await alice.registration.query()) == [alice.contact]


async def test_too_short_an_expiry_is_refused_and_the_binding_stands(ims):
    alice = await ims.registered("alice")
    await alice.registration.register(5, headers={"Expires": 5})
    too_brief = next(s.message for s in alice.history if s.message.has("min-expires"))
    refusal(too_brief, 423)
    assert too_brief.get("min-expires") == "60"
    await alice.registration.query()
    assert alice.registration.granted_s > 3000


async def test_a_late_register_does_not_undo_a_newer_one(ims):
    alice = await ims.phone("alice")
    alice.registration.cseq = 100
    await alice.register()
    alice.registration.cseq = 10
    refusal(await alice.registration.remove(), 400, 500)
    assert bound(await alice.registration.query()) == [alice.contact]


async def test_an_emergency_contact_cannot_be_removed(ims, onlooker):
    alice = await ims.registered("alice")
    sos = Registration(alice, alice.registration.credentials, uri_params={"sos": None})
    await sos.register()
    assert "call back" in refusal(await sos.remove(), 501)
    assert (await alice.registration.remove(everywhere=True)).status == 200
    (left,) = read_backup((await onlooker.events(alice.number))[-1].backup).live(now())
    assert left.emergency


async def test_a_device_that_comes_back_from_another_address_replaces_itself(ims):
    owner, bob = await ims.subscriber("alice"), await ims.registered("bob")
    instance = "urn:uuid:00000000-0000-1000-8000-000000000001"
    for _ in range(2):
        alice = await ims.phone(owner)
        alice.registration = Registration(alice, owner.credentials(), instance=instance, reg_id=1)
        response = await alice.register()
    assert bound(response) == [alice.contact]
    await call(bob, alice)


async def test_contact_parameters_are_kept(ims):
    alice, bob = await ims.phone("alice"), await ims.registered("bob")
    alice.registration.uri_params["line"] = "7"
    alice.registration.params["+g.3gpp.smsip"] = None
    (contact,) = (await alice.register()).addresses("contact")
    assert "+g.3gpp.smsip" in contact.params
    assert (await call(bob, alice)).uri == f"{alice.contact};line=7"


async def test_removing_an_old_contact_spares_one_that_differs_only_in_a_parameter(ims):
    alice = await ims.phone("alice")
    old, new = (f"{alice.contact};rinstance={run}" for run in (1, 2))
    await alice.registration.register(contacts=[f"<{old}>"])
    await alice.registration.register(contacts=[f"<{new}>"])
    assert bound(await alice.registration.register(0, [f"<{old}>"])) == [new]


async def test_the_eleventh_contact_is_refused(ims):
    alice = await ims.phone("alice")
    contacts = [f"<{alice.contact};line={line}>" for line in range(11)]
    assert len(bound(await alice.registration.register(contacts=contacts[:10]))) == 10
    assert "10" in refusal(await alice.registration.register(contacts=contacts[10:]), 403, 503)
    assert len(bound(await alice.registration.query())) == 10


# Identities and secrets


async def test_one_register_registers_every_identity(ims):
    second = fresh_number()
    desk = f"desk{second[-4:]}"
    owner = await ims.subscriber("alice", identities=f"{second} {desk}")
    alice, bob = await ims.registered(owner, "bob")
    identities = [f"tel:{owner.number}", f"tel:{second}", f"sip:{desk}@{ims.domain}", alice.uri]

    associated = alice.registration.associated
    assert owner.number in associated[0] and set(identities) <= set(associated)
    for identity in associated:
        await text(bob, alice, identity)


async def test_the_imsi_registers_but_is_neither_shown_nor_called(ims):
    owner = await ims.subscriber("alice", sim=True)
    alice, bob = await ims.registered(owner, identity=owner.imsi), await ims.registered("bob")
    assert owner.imsi not in "".join(alice.registration.associated)
    refusal(await (await bob.invite(alice)).final(), 404)
    await call(bob, alice, f"tel:{owner.number}")
    invite = await call(alice, bob, headers={"From": f"<tel:{owner.number}>;tag=1"})
    assert owner.number in invite.get("p-asserted-identity")


async def test_a_sim_with_no_number_is_told_that_it_has_no_identity(ims, capfd):
    owner = await ims.subscriber("alice", sim=True, number=None, user=None)
    assert "number" in capfd.readouterr().err
    alice = await ims.phone(owner, identity=owner.imsi)
    assert "public identity" in refusal(await alice.registration.register(), 403)


async def test_leading_zeros_survive_import_storage_and_export(ims):
    owner = await ims.subscriber("alice", sim=True, k="00" + "1f" * 15, opc="000" + "a" * 29)
    await ims.registered(owner)
    exported = await ims.network.cli("subscribers", "export", "--secrets")
    (row,) = [line for line in exported.stdout.splitlines() if owner.number in line]
    cells = {cell.removeprefix("'") for cell in row.split(",")}
    assert owner.imsi.startswith("00") and {owner.imsi, owner.k, owner.opc} <= cells


async def test_no_secret_is_printed_or_stored_in_clear(ims):
    alice, bob = await ims.registered("alice", await ims.subscriber("bob", sim=True))
    await call(alice, bob)
    password, keys = alice.account.password.encode(), (bob.account.k, bob.account.opc)
    ha1 = digest.ha1("MD5", alice.account.user, ims.domain, password)
    raw = [password, *map(bytes.fromhex, (*keys, ha1))]
    forms = [form for secret in raw for form in (secret, secret.hex().encode(), b64encode(secret))]

    commands = [("log",), ("log", alice.number, "--json"), ("log", bob.number, "--json")]
    commands += [("subscribers", "show", bob.number, "--json"), ("subscribers", "export")]
    results = await asyncio.gather(*(ims.network.cli(*command) for command in commands))
    assert [result.stderr for result in results if result.returncode or not result.stdout] == []
    places = {c: (r.stdout + r.stderr).encode() for c, r in zip(commands, results, strict=True)}
    files = contents(ims.network)
    places |= files | {"output": ims.network.output.read_bytes()}

    assert any(alice.number[1:].encode() in places[path] for path in files)  # the log is among them
    assert [place for place, held in places.items() if any(form in held for form in forms)] == []
