"""`edgevor scan` and `edgevor calibrate`, on recordings and on the stand-in dongle."""

import json
import os
import tomllib

import numpy as np
import pytest

from tests.support import librtlsdr, saved
from tests.support.process import edgevor, json_lines


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return librtlsdr.build(tmp_path_factory.mktemp("librtlsdr"))


def recording(folder, iq):
    captures = [{"sample_start": 0, "frequency": 117.45e6}]
    iq = iq + saved.noise(48e3, len(iq) / 48e3, 75)
    return saved.sigmf(folder / "a", saved.raw(iq, "cf32"), 48e3, captures)


def test_a_sweep_finds_beacons_at_both_ends_of_the_band(library):
    beacons = [(108.0e6, 10, -20), (113.1e6, 222, -35), (113.2e6, 90, -18), (117.95e6, 359, -25)]
    dongle = librtlsdr.StandIn(library, beacons=beacons, speed=0, ppm=60)
    result = edgevor("scan", "--duration", "2", "--json", env=dongle.env)
    found = json_lines(result.stdout, "beacon")
    assert [sighting["frequency_hz"] for sighting in found] == [beacon[0] for beacon in beacons]
    assert [s["bearing_deg"] for s in found] == pytest.approx([b[1] for b in beacons], abs=0.8)
    assert found[2]["carrier_dbfs"] - found[1]["carrier_dbfs"] == pytest.approx(17, abs=1)


def test_an_overloaded_dongle_is_said_to_be_and_lists_no_copies(library):
    dongle = librtlsdr.StandIn(library, beacons=[(113.1e6, 222, 6)], speed=0, ppm=-95)
    result = edgevor("scan", "--duration", "1", "--gain", "29.7", "--json", env=dongle.env)
    assert "overloaded around 113.0 MHz" in result.stderr
    assert {sighting["beacon"] for sighting in json_lines(result.stdout)} <= {"113100"}


def test_a_recording_is_listed_with_its_idents(tmp_path):
    scenario = ("--duration", "9", "--rate", "192k", "--cn0", "65", "--set", "center=117.41M")
    edgevor("simulate", tmp_path / "a", *scenario, "--set", "also=117.35M,40,OSN", check=True)
    _, *rows = edgevor("scan", tmp_path / "a.sigmf-meta", check=True).stdout.splitlines()
    cells = [row.replace("°", "").split() for row in rows]
    assert [(c[0], round(float(c[3])), c[6], c[7]) for c in cells] == [
        ("117.35", 40, "OSN", "SIMULATED"),
        ("117.45", 123, "BMN", "SIMULATED"),
    ]


@pytest.mark.parametrize("command", [("scan",), ("calibrate", "--radial", "10")])
def test_no_vor_is_exit_status_1(tmp_path, command):
    result = edgevor(*command, recording(tmp_path, np.zeros(96_000, complex)))
    assert (result.returncode, result.stdout) == (1, "")
    assert "No VOR" in result.stderr


def test_the_printed_line_makes_the_bearing_right_across_north(tmp_path):
    path = recording(tmp_path, saved.vor(48e3, 3, 350))
    stale = os.environ | {"EDGEVOR_CALIBRATION_DEG": "99"}
    report = edgevor("calibrate", path, "--radial", "5,5", env=stale).stdout
    (line,) = (line for line in report.splitlines() if line.startswith("calibration_deg"))
    assert tomllib.loads(line)["calibration_deg"] == pytest.approx(15.5, abs=0.1)
    (config := tmp_path / "a.toml").write_text(line)
    summary = json_lines(edgevor("decode", path, "--config", config, "--json").stdout)[-1]
    assert summary["bearing_deg"] == pytest.approx(5.5, abs=0.01)


@pytest.mark.parametrize("duration_s", [0.8, 2])
def test_positions_give_the_radial_and_their_share_of_the_sigma(tmp_path, duration_s):
    path = recording(tmp_path, saved.vor(48e3, duration_s, 170))
    places = ("--beacon-position", "53°N 8°E", "--position", "52.99,8", "--variation", "3E")
    found = json.loads(edgevor("calibrate", path, *places, "--json", check=True).stdout)
    assert (found["radial_deg"], found["calibration_deg"]) == pytest.approx((177, 7), abs=0.2)
    assert found["sigma_deg"] == pytest.approx(np.degrees(5 / 1113), rel=0.15)


def test_the_live_source(library):
    dongle = librtlsdr.StandIn(library, speed=0)
    flags = ("--frequency", "117.45", "--radial", "120", "--duration", "2", "--json")
    found = json.loads(edgevor("calibrate", *flags, env=dongle.env, check=True).stdout)
    assert (found["source"], found["calibration_deg"]) == ("rtlsdr", pytest.approx(-3, abs=0.2))


def test_a_bearing_that_moves_calibrates_nothing(tmp_path):
    path = recording(tmp_path, np.concatenate([saved.vor(48e3, 2, deg) for deg in (10, 40)]))
    result = edgevor("calibrate", path, "--radial", "10")
    assert (result.returncode, result.stdout) == (1, "")
    assert "wanders" in result.stderr
