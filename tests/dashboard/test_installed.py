"""The whole daemon, installed from its wheel, seen from a browser that has no internet."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.daemon import Daemon
from tests.support.dashboard import fetch, is_serving
from tests.support.process import free_port
from tests.support.wheels import CHECKOUT, Installation, build_wheel


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    wheel = build_wheel(CHECKOUT, tmp_path_factory.mktemp("wheel"))
    return Installation(tmp_path_factory.mktemp("installed"), wheel)


class Station:
    def __init__(self, folder):
        self._folder = folder
        self._address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self._address}/"

    def run(self, source, *flags):
        places = ("--http", self._address, "--state-dir", self._folder / "state")
        return Daemon(self._folder, "--source", source, *places, *flags, cwd=self._folder)


@pytest.fixture
def station(installed, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setattr("tests.support.daemon.EDGEVOR", [installed.folder / "bin/edgevor"])
    return Station(tmp_path)


def test_alarm_outage_and_recovery(station, visit):
    flags = ("--speed", 5, "--expect-bearing", 123)
    with station.run("sim:?cn0=70&bearing=126.5", *flags) as daemon:
        daemon.wait_for(lambda: is_serving(station.url))
        assert b"Leon Sorokin" in fetch(f"{station.url}static/uplot/LICENSE.txt").body
        page = visit(station.url, link_fails=True)
        condition = page.locator("#condition")
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#bearing")).to_have_text(re.compile(r"^126\.\d\d°"))
        expect(page.locator("#ident")).to_have_text("BMN")
        expect(page.locator("#spectrum-empty")).to_be_hidden()
        expect(page.locator("#history-readout")).to_contain_text("UTC")
        expect(page.locator("#history-empty")).to_be_hidden()
        expect(condition).to_have_text("Alarm")
        assert daemon.stop() == 0
    expect(page.locator("#stale")).to_be_visible()

    with station.run("sim:?cn0=70&bearing=123.3", *flags):
        expect(page.locator("#bearing")).to_have_text(re.compile(r"^123\.\d\d°"))
        expect(condition).to_have_text("Healthy")
        expect(page.locator("#stale")).to_be_hidden()
        expect(page.locator("#log tr").first).to_contain_text("Cleared")
        with page.expect_download() as download:
            page.locator("#evidence a").first.click()
        assert download.value.suggested_filename.endswith("-bearing.sigmf")
        assert b"edgevor:alarm" in download.value.path().read_bytes()


def test_flight_report_is_downloaded_after_landing(station, visit):
    flags = ("--mode", "airborne", "--beacon-position", "53.0463,8.7605,5", "--variation", 3)
    with station.run("sim:?motion=orbit", *flags, "--speed", 0, "--duration", 40) as flight:
        assert flight.wait() == 0
    with station.run("sim:?motion=orbit", *flags) as daemon:
        daemon.wait_for(lambda: is_serving(station.url))
        page = visit(station.url, link_fails=True)
        expect(page.locator("#track-empty")).to_be_hidden()
        expect(page.locator("#bearing-facts")).to_contain_text("25.0 km")
        with page.expect_download(timeout=120_000) as download:
            page.get_by_role("button", name="Make the report of flight 1").click()
            note = page.locator("#download-note")
            expect(note).to_contain_text(re.compile("Saved|No report"), timeout=120_000)
            assert note.inner_text().startswith("Saved"), daemon.log
        report = download.value.path().read_text().lower()
        assert "alignment" in report
        assert "simulated" in report
