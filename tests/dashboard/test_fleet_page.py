"""The page of `edgevor watch` in Chromium, with Mosquitto between it and the stations."""

import json
import re
import time

from playwright.sync_api import expect

from edgevor.records import to_json
from tests.support.browser import PHONE
from tests.support.daemon import Daemon
from tests.support.dashboard import bearing, is_serving
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.process import free_port

MARKUP = "<img src=x onerror=alert(1)>"


def test_fleet_is_shown_worst_first(tmp_path, visit):
    address = f"127.0.0.1:{free_port()}"
    url = f"http://{address}/"
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker, "none") as stations,
        Daemon(
            tmp_path, "--mqtt", broker.url, "--http", address, "--silence-s", 600, command="watch"
        ) as watch,
    ):

        def send(station, seq, **fields):
            record = bearing(seq, station=station, start_utc_s=time.time() - seq, **fields)
            stations.publish(f"edgevor/{station}/117450/bearing", to_json(record))

        watch.wait_for(lambda: is_serving(url))
        page = visit(url, link_fails=True, **PHONE)
        condition, rows = page.locator("#condition"), page.locator("#rows tr")
        expect(condition).to_have_text("Waiting")
        # A retained message shows that the subscription stands.
        stations.publish("edgevor/north/status", json.dumps({"state": "online"}), retain=True)
        expect(rows).to_have_count(1)

        send("north", 0, condition="healthy")
        expect(condition).to_have_text("Healthy")
        expect(rows).to_have_text([re.compile("Healthy.*north.*BMN.*123.00°")])
        expect(page.locator("#simulated")).to_be_hidden()

        send(MARKUP, 0, condition="healthy", source="simulated")
        send("south", 0, condition="alarm", bearing_deg=125.0)
        expect(rows).to_contain_text(["Alarm", "Simulated", "Healthy"])
        expect(rows.nth(1)).to_contain_text(MARKUP)
        expect(condition).to_have_text("Alarm")
        expect(page.locator("#simulated")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

        page.locator("#filter").fill("SOU")
        expect(rows).to_contain_text(["125.00°"])
        expect(rows).to_have_count(1)
        send("south", 1, condition="healthy")
        expect(rows).to_contain_text(["Healthy"])

        broker.stop()
        expect(page.locator("#reasons")).to_contain_text("No connection to the broker")
        expect(condition).to_have_text("Impaired")
        watch.stop()
        expect(page.locator("#stale")).to_be_visible()
        expect(condition).to_have_text("Unknown")
