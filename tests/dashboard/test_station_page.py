"""The station's page in Chromium, on records that each test dictates."""

import csv
import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from edgevor.health import GpsHealth, MqttHealth
from tests.support.browser import PHONE
from tests.support.dashboard import bearing
from tests.support.process import wait_for

MARKUP = "<img src=x onerror=alert(1)>&amp;"

# How many pixels of a canvas have the colour of that name in the style sheet.
COUNT_PIXELS = """([selector, name]) => {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const canvas = document.querySelector(selector);
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) {
    count += data[at + 3] > 200 && wanted.every((value, i) => Math.abs(data[at + i] - value) < 12);
  }
  return count;
}"""


def wait_until_drawn(page, selector, colour):
    wait_for(lambda: page.evaluate(COUNT_PIXELS, [selector, colour]) > 10, what=colour)


def test_values_change_and_an_alarm_comes_and_goes(rig, visit):
    page = visit(rig.keep_feeding().url)
    condition, log = page.locator("#condition"), page.locator("#log tr")
    expect(condition).to_have_text("Healthy")
    expect(page.locator(".readout")).to_have_text(re.compile(r"BMN\s+123.00°\s+± 0.030°"))
    expect(page.locator("#bearing-facts")).to_contain_text("Divided")
    expect(page.locator("#simulated")).to_be_hidden()
    wait_until_drawn(page, "#history canvas", "accent")
    wait_until_drawn(page, "#spectrum canvas", "accent")

    rig.fields["117450"] = {"bearing_deg": 125.0, "cn0_dbhz": 58.5}
    expect(page.locator("#bearing")).to_have_text("125.00°")
    expect(page.locator("#cn0")).to_have_text("58.5")
    expect(page.locator("#compass .needle")).to_have_attribute("transform", "rotate(125)")
    expect(condition).to_have_text("Alarm")
    expect(page.locator("#reasons")).to_contain_text("bearing is 125.00°")
    expect(page).to_have_title(re.compile("^Alarm"))
    expect(log.first).to_contain_text("Raised")

    rig.fields["117450"] = {}
    expect(condition).to_have_text("Healthy")
    expect(log.first).to_contain_text("Cleared")


def test_faults_of_the_station_are_told_in_words(rig, visit):
    rig.fields["117450"] = {"flags": ["clipping"], "am30_depth": 0.2}
    rig.report_health(
        gps=GpsHealth(state="no_fix"), mqtt=MqttHealth(state="connecting", backlog=812)
    )
    page = visit(rig.keep_feeding().url)
    expect(page.locator("#clipping")).to_have_text("CLIPPING")
    expect(page.locator("#gauges")).to_contain_text("Out: 20.0 %")
    expect(page.locator("#health")).to_contain_text("backlog 812")
    expect(page.locator("#reasons")).to_contain_text("GPS: No fix")

    rig.flowing = False
    expect(page.locator("#reasons")).to_contain_text("No samples")
    expect(page.locator("#condition")).to_have_text("Impaired")
    expect(page.locator("#bearing")).to_have_text("–")
    expect(page.locator("#spectrum-empty")).to_be_visible()


def test_several_beacons_with_markup_for_names_on_a_phone(make_rig, visit):
    beacons = [{"frequency": 117.45}, {"frequency": 117.6, "name": MARKUP, "expect_ident": "ABC"}]
    rig = make_rig(frequency=None, beacon=beacons, station=MARKUP + "W" * 30)
    rig.fields[MARKUP] = {"bearing_deg": 359.999, "ident": MARKUP, "source": "simulated"}
    page = visit(rig.keep_feeding().url, **PHONE)
    page.locator("#beacons button", has_text=MARKUP).tap()
    expect(page.locator("#bearing")).to_have_text("000.00°")
    expect(page.locator("#ident")).to_have_text(MARKUP)
    expect(page.locator("#station")).to_contain_text(MARKUP)
    expect(page.locator("#log")).to_contain_text(MARKUP)
    expect(page.locator("#spectrum-empty")).to_be_hidden()
    assert page.locator("img").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

    page.locator("footer").scroll_into_view_if_needed()
    expect(page.locator("#simulated")).to_be_in_viewport()
    expect(page).to_have_title(re.compile("SIMULATED"))


def test_history_zooms_by_keyboard_and_mouse_and_gives_its_csv(rig, visit):
    rig.step(900)
    page = visit(rig.url)

    def span_s():
        times = re.findall(r"\S+ \d\d:\d\d:\d\d", page.locator("#history-readout").inner_text())
        start, end = map(datetime.fromisoformat, times) if len(times) == 2 else (None, None)
        return start and (end - start).total_seconds()

    wait_for(lambda: span_s() == 60)
    page.get_by_role("button", name="1 min").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    wait_for(lambda: span_s() == 600)
    page.locator("#history").press("+")
    wait_for(lambda: span_s() == 300)
    page.locator("#history").press("Escape")
    wait_for(lambda: span_s() == 600)

    box = page.locator("#history .u-over").bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50)
    page.mouse.up()
    page.mouse.move(0, 0)
    wait_for(lambda: span_s() == pytest.approx(120, abs=2))

    with page.expect_download() as download:
        page.locator("#csv").click()
    with download.value.path().open() as file:
        assert len(list(csv.DictReader(file))) == pytest.approx(121, abs=3)


def test_flight_track_is_coloured_by_error_in_both_themes(make_rig, visit):
    rig = make_rig(mode="airborne", beacon_position="53.0,8.7,5", variation=3)
    rig.add(
        bearing(seq, latitude_deg=53.1, longitude_deg=8.5 + seq / 500, error_deg=seq / 25 - 4)
        for seq in range(200)
    )
    page = visit(rig.url, color_scheme="dark")
    backgrounds = []
    for other_theme in ("Light", "Dark"):
        expect(page.locator("#track-card")).to_be_visible()
        for colour in ("error-low", "error-small", "error-high"):
            wait_until_drawn(page, "#track", colour)
        backgrounds.append(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        page.locator("#theme", has_text=other_theme).press("Enter")
    dark, light = (sum(map(int, re.findall(r"\d+", colour))) for colour in backgrounds)
    assert dark < 100 < 600 < light
    expect(page.locator("#flights")).to_contain_text("Flight 1")


def test_page_works_behind_its_password(make_rig, visit):
    rig = make_rig(http_password="sesame").keep_feeding()
    page = visit(rig.url, http_credentials={"username": "", "password": "sesame"})
    expect(page.locator("#bearing")).to_have_text("123.00°")
    wait_until_drawn(page, "#history canvas", "accent")
