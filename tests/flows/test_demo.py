from reprise.cli import demo


async def test_the_demo_fails_and_shows_the_flow_when_a_scene_goes_wrong(monkeypatch, capfd):
    async def wrong_password(stage):
        phone = await stage.switch_on("alice")
        phone.registration.credentials.password = "wrong"
        await phone.register()

    monkeypatch.setattr(demo, "SCENES", [*demo.SCENES, ("A wrong password", wrong_password)])
    assert await demo.demo() == 1
    told, complaint = capfd.readouterr()
    assert "Bob is now restored" in told and "All of that happened" not in told
    assert "has not rung a second time" in told and "never needed it again" in told
    assert "london PSAP | Audio moves" in told and "The old leg has its BYE" in told
    assert "Caller: Someone is following me" in told and "text from 112: Police" in told
    assert "403 Forbidden" in complaint
