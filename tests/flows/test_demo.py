"""The whole demo is played by the install tests."""

from reprise.cli import demo


async def test_the_demo_fails_and_shows_the_flow_when_a_scene_goes_wrong(monkeypatch, capfd):
    async def wrong_password(stage):
        phone = await stage.switch_on("alice")
        phone.registration.credentials.password = "wrong"
        await phone.register()

    monkeypatch.setattr(demo, "SCENES", [("A wrong password", wrong_password)])
    assert await demo.demo() == 1
    told, complaint = capfd.readouterr()
    assert "All of that happened" not in told
    assert "403 Forbidden" in complaint
