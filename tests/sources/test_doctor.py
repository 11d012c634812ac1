"""`edgevor doctor`, on a sound installation and on each kind of broken one."""

import pytest

from edgevor.cli.checks import broker, disk, gps, usb
from edgevor.config.load import load_settings
from edgevor.gps.clocks import Clocks
from edgevor.sources.radio import RadioError
from edgevor.store.schema import FILE_NAME
from tests.support.gpsd import Gpsd
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.process import edgevor, json_lines, wait_for


def doctor(*arguments):
    """The exit status, and each check's findings."""
    result = edgevor("doctor", "--json", *arguments)
    findings = {}
    for finding in json_lines(result.stdout):
        findings.setdefault(finding["check"], []).append(finding)
    return result.returncode, findings


def settings(**flags):
    return load_settings(flags)


def test_sound_installation_passes_and_is_left_as_it_was(plug_in, tmp_path):
    plug_in()
    state = tmp_path / "state"
    with Gpsd() as gpsd, Mosquitto(tmp_path) as server, Subscriber(server) as heard:
        status, found = doctor(
            *("--frequency", 117.45, "--gpsd", gpsd.address, "--mqtt", server.url),
            *("--station", "north", "--state-dir", state),
        )
        wait_for(lambda: heard.messages)
    assert status == 0
    assert list(found) == ["config", "dongle", "signal", "gps", "clock", "broker", "disk"]
    assert {found[check][0]["verdict"] for check in ("dongle", "gps", "clock", "broker")} == {"ok"}
    radial_deg = float(found["signal"][0]["message"].split("radial ")[1].split("°")[0])
    assert radial_deg == pytest.approx(123, abs=0.3)
    assert [message.topic for message in heard.messages] == ["edgevor/north/doctor"]
    assert not state.exists()


def test_each_beacon_is_judged_and_the_crystals_error_is_found(plug_in):
    plug_in(ppm=70)
    status, found = doctor("--frequency", 117.45, "--frequency", 117.1, "--ppm", 10)
    heard, missing = sorted(found["signal"], key=lambda each: "117100" in each["message"])
    assert (status, heard["verdict"], missing["verdict"]) == (1, "warning", "failed")
    assert "Set ppm = 70." in heard["cure"]
    assert "edgevor scan" in missing["cure"]


def test_dongle_that_may_not_be_opened_gets_its_commands_and_the_rest_is_still_checked(plug_in):
    plug_in().fault("denied")
    result = edgevor("doctor")
    assert result.returncode == 1
    assert "sudo usermod -aG plugdev" in result.stdout
    assert "can be written" in " ".join(result.stdout.split())
    assert result.stderr == "To be mended: dongle.\n"


def test_refused_settings_end_it_with_status_2(tmp_path):
    (tmp_path / "bad.toml").write_text("frequncy = 117.45\n")
    status, found = doctor("--config", tmp_path / "bad.toml")
    assert (status, list(found)) == (2, ["config"])
    assert "frequency" in found["config"][0]["message"]


@pytest.mark.parametrize(
    ("cause", "driver", "words"),
    [
        ("busy", "dvb_usb_rtl28xxu", "The kernel's TV driver"),
        ("busy", "usbfs", "Another program has the dongle open."),
        ("absent", None, "librtlsdr can't see it"),
    ],
)
def test_usb_bus_tells_who_holds_the_dongle(tmp_path, cause, driver, words):
    (interface := tmp_path / "1-1" / "1-1:1.0").mkdir(parents=True)
    (interface.parent / "idVendor").write_text("0bda\n")
    (interface.parent / "idProduct").write_text("2838\n")
    if driver:
        (tmp_path / driver).mkdir()
        (interface / "driver").symlink_to(tmp_path / driver)
    assert words in usb.diagnose(RadioError("", cause), tmp_path).message


class Unsynchronised(Clocks):
    def system_sigma_s(self):
        return None


@pytest.mark.parametrize(
    ("lead_s", "verdict", "words"),
    [(7200, "warning", "behind GPS"), (1024 * 7 * 86400, "failed", "1024 weeks")],
)
def test_system_clock_is_held_against_gps(lead_s, verdict, words):
    with Gpsd(lead_s=lead_s) as gpsd:
        fix, clock = gps.check(settings(gpsd=gpsd.address), Unsynchronised())
    assert (fix.verdict, clock.verdict) == ("ok", verdict)
    assert words in clock.message + clock.cure


def test_missing_gps_fails_a_flight_but_not_a_ground_station():
    assert next(gps.check(settings())).verdict == "skipped"
    assert next(gps.check(settings(mode="airborne"))).verdict == "failed"
    with Gpsd() as gpsd:
        gpsd.stop()
        absent, clock = gps.check(settings(gpsd=gpsd.address), Unsynchronised())
    assert (absent.verdict, clock.verdict) == ("failed", "warning")
    assert "systemctl status gpsd" in absent.message


def test_broker_that_refuses_or_is_down_is_explained_without_the_password(tmp_path):
    def check(station, password):
        url = f"mqtt://north:{password}@127.0.0.1:{server.port}"
        finding = broker.check(settings(mqtt=url, station=station))
        assert password not in repr(finding)
        return finding

    acl = "pattern write edgevor/%u/#\n"
    with Mosquitto(tmp_path, users={"north": "sesame"}, acl=acl) as server:
        assert check("north", "sesame").verdict == "ok"
        assert check("north", "barley").verdict == "failed"
        assert "edgevor/south/#" in check("south", "sesame").cure
    assert "that the broker runs" in check("north", "sesame").cure


def test_state_folder_that_cannot_be_written_or_read_fails(tmp_path):
    (tmp_path / "file").touch()
    assert "Can't write" in disk.check(settings(state_dir=str(tmp_path / "file" / "state"))).message
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 1000)
    assert disk.check(settings(state_dir=str(tmp_path))).verdict == "failed"
