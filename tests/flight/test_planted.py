"""From simulated samples, through the real receiver, to the figures that were planted."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from edgevor.records import difference_deg
from tests.support.daemon import Daemon
from tests.support.flights import (
    PLACED,
    START,
    echo_beat_hz,
    echo_swing_deg,
    logger_command,
)
from tests.support.process import edgevor, json_lines

AIRBORNE = Path(__file__).parents[2] / "config" / "airborne.toml"


def simulate(path, duration_s, keys):
    sets = [
        word for pair in f"start={START}&rate=32k&{keys}".split("&") for word in ("--set", pair)
    ]
    assert edgevor("simulate", path, "--duration", duration_s, *sets).returncode == 0
    return path.with_suffix(".sigmf-meta")


def logged(folder, keys, duration_s):
    subprocess.run(logger_command(folder, keys, duration_s), check=True, capture_output=True)
    return folder


def flight(*args):
    result = edgevor("flight", *args, "--json")
    assert result.returncode == 0, result.stderr
    *records, summary = json_lines(result.stdout)
    return records, summary


def test_alignment_and_bend_come_back_from_a_recording_across_north(tmp_path):
    arc = "motion=orbit&distance=8000&speed=40&bearing=317&misalignment=0.7&bend=1.2,0,9"
    recording = simulate(tmp_path / "arc", 300, arc)
    records, summary = flight(
        recording, "--track", tmp_path / "arc.gpx", *PLACED, "--interval", 0.1
    )
    # The bend is part of the mean error: it adds 0.06° over this arc.
    assert summary["alignment_deg"] == pytest.approx(0.7, abs=0.1)
    assert summary["bend_max_deg"] == pytest.approx(1.2, abs=0.2)
    assert summary["source"] == "simulated"
    (leg,) = summary["legs"]
    assert abs(difference_deg(leg["bend_radial_deg"], 0)) < 1
    first = [record for record in records[:30] if record["error_deg"] is not None]
    assert len(first) >= 20
    assert np.sqrt(np.mean([(record["error_deg"] - 0.7) ** 2 for record in first])) < 0.2


def test_a_turbine_shows_where_and_as_large_as_theory_says(tmp_path):
    keys = "motion=orbit&distance=15000&speed=50&bearing=141&echo=0.1,140,2500"
    _, summary = flight(logged(tmp_path, keys, 80))
    line = summary["lines"][0]
    apart_deg = line["radial_deg"] - 140
    assert apart_deg == pytest.approx(6.6, abs=1.5)
    assert line["amplitude_deg"] == pytest.approx(echo_swing_deg(0.1, 6.6), rel=0.12)
    assert line["frequency_hz"] == pytest.approx(echo_beat_hz(apart_deg, 2500, 15000, 50), abs=0.03)


def test_the_bearing_is_right_again_after_the_cone_of_silence(tmp_path):
    keys = "motion=approach&distance=3500&speed=60&height=1000&clock_ppm=30&misalignment=0.7"
    _, summary = flight(logged(tmp_path, keys, 100))
    assert "cone_of_silence" in summary["flags"]
    assert [leg["alignment_deg"] for leg in summary["legs"]] == pytest.approx([0.7] * 2, abs=0.3)
    assert summary["verdict"] == "within"


def test_a_wandering_transmitter_hides_the_retardation_until_the_ground_is_given(tmp_path):
    wander = "phase_wander_deg=0.5&walk_wander_hz=0.01"
    air = logged(tmp_path / "air", f"motion=paper&approach=50&speed=100&late=3.33&{wander}", 70)
    ground = simulate(tmp_path / "ground", 75, f"distance=400&seed=1&{wander}")
    (_, alone), (_, both) = flight(air), flight(air, "--ground", ground)
    assert alone["phase_residual_deg"] > 0.05
    assert alone["phase_follows_distance"] is False
    assert both["phase_residual_deg"] < 0.01
    assert both["phase_follows_distance"] is True


def test_a_logger_whose_plug_is_pulled_gives_a_report_from_its_log_and_from_its_iq(tmp_path):
    state = tmp_path / "state"
    source = f"sim:?start={START}&motion=orbit&distance=10000&misalignment=0.7"
    config = ("--config", AIRBORNE, "--gpsd", "off", "--http", "off", "--json")
    with Daemon(
        tmp_path, *config, "--source", source, "--speed", 20, "--state-dir", state, *PLACED
    ) as daemon:

        def enough():
            iq_bytes = sum(path.stat().st_size for path in state.glob("iq/*/*.sigmf-data"))
            return iq_bytes > 8e6 and daemon.out.count("\n") > 300

        daemon.wait_for(enough)
        daemon.stop(signal.SIGKILL)
    live = daemon.records()[-1]
    assert live["error_deg"] == pytest.approx(0.7, abs=1)
    assert live["distance_m"] == pytest.approx(10018, abs=3)
    assert daemon.records("alarm") == []

    _, from_log = flight(state)
    track = tmp_path / "track.csv"
    track.write_text(edgevor("export", "--state-dir", state, "--format", "csv").stdout)
    (iq,) = state.glob("iq/*/*.sigmf-meta")
    _, from_iq = flight(iq, "--track", track, *PLACED)
    for summary in (from_log, from_iq):
        assert summary["counted_s"] > 15
        assert summary["alignment_deg"] == pytest.approx(0.7, abs=0.25)


def test_what_a_recording_lacks_is_named(tmp_path):
    recording = simulate(tmp_path / "a", 2, "motion=orbit&signal=noise")
    track = tmp_path / "a.gpx"

    def refusal(*args):
        result = edgevor("flight", recording, "--out", tmp_path / "r.html", *args)
        return result.returncode, result.stderr

    for status, reason, args in (
        (2, "--track", PLACED),
        (2, "--beacon-position", ("--track", track)),
        (2, "--track-zone 2", ("--track", track, *PLACED, "--start", "2025-09-25T08:00Z")),
        (1, "No VOR", ("--track", track, *PLACED)),
    ):
        found, message = refusal(*args)
        assert (found, reason in message) == (status, True), message
    meta = json.loads(recording.read_text())
    del meta["captures"][0]["core:datetime"]
    recording.write_text(json.dumps(meta))
    assert "--start" in refusal("--track", track, *PLACED)[1]
    assert not list(tmp_path.glob("*r.*"))
