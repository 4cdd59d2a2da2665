"""The desk's map in Chromium: what is under the marker, and what the taker is told."""

import math

import pytest
import shapely
from playwright.async_api import expect
from tests.interop.test_psap import location_server
from tests.support import maps
from tests.support.desk import chromium, photograph, staffed  # noqa: F401

from reprise.cli.maps import read
from reprise.endpoints.psap import incident as told
from reprise.ims.areas import Area
from reprise.runtime.base.clock import now
from reprise_contracts.location import pidf
from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Circle, Location, Position
from reprise_contracts.sip.multipart import Part
from reprise_contracts.time import iso

pytestmark = pytest.mark.slow

POINTS_AT = {"Geolocation": "<cid:here@phone>"}
COLOURS = [maps.RED, maps.GREEN, maps.BLUE, maps.YELLOW]
OFFICE = (
    "country=GB; A3=London; PC=N1 1AA; RD=Mill; STS=Road; HNO=4; BLD=<b>C</b>; FLR=2; ROOM=2.14"
)


def report(*shapes):
    document = pidf.write([Location(shape, method="GPS") for shape in shapes])
    return Part.of(pidf.CONTENT_TYPE, document, ("Content-ID", "<here@phone>"))


async def marker(page):
    return await page.evaluate("""async () => {
        await new Promise(requestAnimationFrame);
        const { x, y, width, height } = document.querySelector("#marker").getBoundingClientRect();
        return [x + width / 2, y + height / 2];
    }""")


async def colours_around_marker(page, turn=0):
    """As painted 4 px from it, clockwise from the top left of an image that is turned so."""
    x, y = await marker(page)
    overlay = page.locator("#map > g").last
    await overlay.evaluate("layer => layer.style.opacity = 0")
    png = await page.screenshot(clip={"x": int(x) - 5, "y": int(y) - 5, "width": 11, "height": 11})
    await overlay.evaluate("layer => layer.style.opacity = 1")
    bearings = [math.radians(turn + each) for each in (-45, 45, 135, 225)]
    spots = [[int(5 + x % 1 + 4 * math.sin(b)), int(5 + y % 1 - 4 * math.cos(b))] for b in bearings]
    pixels = await page.evaluate(
        """async ([png, spots]) => {
            const canvas = new OffscreenCanvas(11, 11).getContext("2d");
            canvas.drawImage(await createImageBitmap(new Blob([new Uint8Array(png)])), 0, 0);
            return spots.map(([x, y]) => [...canvas.getImageData(x, y, 1, 1).data].slice(0, 3));
        }""",
        [list(png), spots],
    )
    return [next((c for c in COLOURS if math.dist(c, pixel) < 40), pixel) for pixel in pixels]


async def radius_by_the_scale_m(page):
    return await page.evaluate("""() => {
        const one = (selector) => document.querySelector(selector);
        const metres = parseInt(one("#scale-label").textContent) / one("#scale").getBBox().width;
        return one(".uncertainty").r.baseVal.value * metres;
    }""")


async def test_a_position_lands_on_its_pixel_of_a_tile_through_pan_and_zoom(chromium, tmp_path):  # noqa: F811
    z, x, y = 18, 130978, 87169
    north = math.atan(math.sinh(math.pi * (1 - 2 * (y + 60 / 256) / 2**z)))
    here = Position(math.degrees(north), (x + 200 / 256) / 2**z * 360 - 180)
    tile = maps.quartered(256, 256, 200, 60)
    source = maps.mbtiles(tmp_path / "site.mbtiles", z, x, y, tile, "© Site survey")
    async with staffed(chromium, tmp_path, {"maps": read(source, "", None)}) as desk:
        await desk.texter("+447700900001", report(Circle(here, 50)), headers=POINTS_AT)
        page = await desk.page()
        await expect(page.locator("#tiles image")).to_have_count(1)
        await expect(page.locator("#map-credit")).to_have_text("© Site survey")
        assert await colours_around_marker(page) == COLOURS
        await photograph(page, "map-tiles")

        left, top = await marker(page)
        await page.mouse.move(left + 30, top + 30)
        await page.mouse.down()
        await page.mouse.move(left - 20, top + 50)
        await page.mouse.up()
        await page.keyboard.press("ArrowLeft")
        assert await marker(page) == pytest.approx([left + 30, top + 20], abs=0.5)
        radius = await page.locator(".uncertainty").get_attribute("r")
        await page.mouse.move(left + 20, top + 20)
        await page.mouse.wheel(0, -200)
        await expect(page.locator(".uncertainty")).not_to_have_attribute("r", radius)
        assert await marker(page) == pytest.approx([left + 40, top + 20], abs=2)
        assert await colours_around_marker(page) == COLOURS
        assert await radius_by_the_scale_m(page) == pytest.approx(50, rel=0.01)

        for _ in range(8):
            await page.keyboard.press("ArrowUp")
        await expect(page.locator("#map-note")).to_contain_text("The caller is out of view.")
        await page.locator("[data-zoom=caller]").click()
        assert await marker(page) == pytest.approx([left, top], abs=0.5)

        for path in ("tiles/18/1/..%2F..%2Fpsap.sqlite", "plans/..%2Fpsap.sqlite", "plans/-1"):
            assert (await page.request.get(f"{desk.url}/map/{path}")).status == 404
        await page.context.clear_cookies()
        assert (await page.request.get(f"{desk.url}/map/tiles/{z}/{x}/{y}")).status == 401


async def test_a_position_lands_on_its_pixel_of_the_turned_plan_of_its_floor(chromium, tmp_path):  # noqa: F811
    turn, origin = 30, Position(51.5, -0.12)  # 80 m by 40 m, at ten pixels to the metre
    here = origin.moved(90 + turn, 55).moved(180 + turn, 12)
    corners = {
        "top_left": origin,
        "top_right": origin.moved(90 + turn, 80),
        "bottom_left": origin.moved(180 + turn, 40),
    }
    (tmp_path / "2.png").write_bytes(maps.quartered(800, 400, 550, 120))
    (tmp_path / "1.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 80 40">'
        f'<style>rect {{ fill: rgb{maps.BLUE} }}</style><rect width="80" height="12"/>'
        f'<path d="M0 12H80V40H0z" style="fill: rgb{maps.RED}"/></svg>'
    )
    tables = maps.plan_table("1.svg", 1, **corners) + maps.plan_table("2.png", 2, **corners)
    (plans := tmp_path / "plans.toml").write_text(tables)
    async with staffed(chromium, tmp_path, {"maps": read(None, "", plans)}) as desk:
        where = report(Civic.parse(OFFICE), Circle(here, 5))
        await desk.texter("+447700900001", where, headers=POINTS_AT)
        page = await desk.page()
        await expect(page.locator("#floor")).to_have_value("2")
        await expect(page.locator("#address bdi")).to_have_text(
            ["4 Mill Road", "London N1 1AA", "GB"]
        )
        await expect(page.locator("#within div")).to_have_text(
            ["Building<b>C</b>", "Floor2", "Room2.14"]
        )
        await page.locator(".plan").evaluate_all("all => Promise.all(all.map((it) => it.decode()))")
        assert await colours_around_marker(page, turn) == COLOURS
        await page.locator("[data-zoom=plan]").click()
        assert await colours_around_marker(page, turn) == COLOURS
        await photograph(page, "map-plan")

        await page.locator("#floor").select_option("1")
        await expect(page.locator("#map-note")).to_contain_text("says floor 2; this is floor 1")
        assert await colours_around_marker(page, turn) == [maps.BLUE] * 2 + [maps.RED] * 2
        await page.set_viewport_size({"width": 390, "height": 844})
        await page.get_by_role("button", name="Location", exact=True).click()
        await expect(page.locator("#map")).to_be_in_viewport(ratio=1)
        await expect(page.locator("#marker")).to_be_in_viewport()
        await photograph(page, "map-plan-narrow")


async def test_a_taker_asks_for_a_newer_location_and_nothing_comes_from_outside(
    chromium,  # noqa: F811
    tmp_path,
    monkeypatch,
):
    inside, outside = Circle(Position(51.5, 0), 20), Circle(Position(51.7, 0), 20)
    places = [Location(inside, timestamp=iso(now() - 600_000))]
    server, reference = await location_server("127.0.0.1", places, [])
    area = Area([shapely.box(-0.1, 51.4, 0.1, 51.6)])
    async with server, staffed(chromium, tmp_path, {"area": area}, locate_every_s=600) as desk:
        page, fetched = await desk.page(), []
        page.context.on("request", lambda request: fetched.append(request.url))
        caller = await desk.texter(headers={"Geolocation": reference})
        await page.reload()
        fix, answer = page.locator("#fix"), page.locator("#located")
        await expect(fix).to_have_text("Within 20 m · from the network · 10 min ago")
        await page.locator("#locate").click()
        await expect(answer).to_contain_text("the network has nothing newer")
        await expect(fix).to_contain_text("10 min ago")

        places[0] = Location(inside, timestamp=iso(now() - 300_000))
        await page.locator("#locate").click()
        await expect(answer).to_contain_text("the same location is reported anew")
        await expect(fix).to_contain_text("5 min ago")

        with monkeypatch.context() as earlier:
            earlier.setattr(told, "now", lambda: now() - 180_000)
            await caller.send(report(outside), method="PUBLISH", headers=POINTS_AT)
        await expect(page.locator("#in-area")).to_have_text("Has left our area")
        await expect(fix).to_contain_text("from the phone · 3 min ago")
        await caller.send(report(outside), method="PUBLISH", headers=POINTS_AT)
        await expect(fix).to_contain_text(" s ago")

        server.close()
        await page.locator("#locate").click()
        await expect(answer).to_contain_text("that failed (127.0.0.1 gives no location")
        await page.locator("[data-zoom=area]").click()
        await photograph(page, "map-left")
    assert f"{desk.url}/map" in fetched
    assert all(url.startswith(f"{desk.url}/") for url in fetched)
