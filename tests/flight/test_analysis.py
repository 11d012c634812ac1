"""The analysis alone, on records made from the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from edgevor.config.flight import FlightSettings
from edgevor.config.position import parse_position
from edgevor.flight import findings, results
from edgevor.flight.analysis import analyse
from edgevor.flight.ground_input import Ground
from edgevor.flight.inputs import Flight
from edgevor.flight.log import collect
from edgevor.flight.series import rms, wrapped_deg
from edgevor.records import format_time
from tests.support.flights import BEACON, ideal_records

ARC = "motion=orbit&distance=10000&speed=60&bearing=330"
INBOUND = "motion=approach&distance=40000&speed=80"


def log_of(records):
    return collect(records)["117450"]


def analysed(records, ground=None, variation_deg=3.0, **limits):
    flight = Flight(log_of(records), "test", parse_position(BEACON), variation_deg)
    ground = ground and Ground([log_of(run) for run in ground], "test", None)
    return analyse(flight, FlightSettings(**limits), ground)


def said(analysis):
    cautions = [caution.text for caution in findings.cautions(analysis)]
    return " ".join(
        cautions + findings.clock_findings(analysis) + findings.ground_findings(analysis)
    )


def shift_bearings(records, error_deg):
    for record in records:
        for name in ("bearing_deg", "conventional_deg", "phase_fm_deg"):
            setattr(record, name, (getattr(record, name) + error_deg(record.elapsed_s)) % 360)
    return records


@pytest.mark.parametrize("walk", ["walk_hz=0", "walk_hz=0.3", "walk_wander_hz=0.01"])
def test_sigma_is_the_error_and_the_first_seconds_are_good(walk):
    errors_deg, sigmas_deg = [], []
    for seed in range(6):
        keys = f"{ARC}&{walk}&transmitter_seed={seed}"
        log = analysed(ideal_records(keys, 60, seed=seed)).log
        errors_deg.append(log["error_deg"])
        sigmas_deg.append(log["sigma_deg"])
    errors_deg = np.array(errors_deg)
    assert 0.8 < rms(errors_deg / sigmas_deg) < 1.25
    assert rms(errors_deg[:, :20]) < 0.22


def test_a_step_of_the_am_phase_is_not_smoothed_away():
    analysis = analysed(ideal_records(f"{ARC}&at=100&am_shift=2", 200))
    time_s, error_deg = analysis.log.elapsed_s, analysis.log["error_deg"]
    assert error_deg[(time_s > 90) & (time_s < 100)].mean() == pytest.approx(0, abs=0.3)
    assert error_deg[(time_s > 100) & (time_s < 110)].mean() == pytest.approx(-2, abs=0.3)
    assert "moved against" in said(analysis)


def test_a_conventional_station_keeps_its_bend_and_noise_is_not_called_roughness():
    analysis = analysed(ideal_records(f"{ARC}&station=conventional&bend=2,0,10", 200))
    assert analysis.kind == "conventional"
    assert analysis.whole.bend.value_deg == pytest.approx(1.7, abs=0.3)
    assert abs(analysis.whole.roughness.value_deg) > 3
    assert analysis.verdict == "inconclusive"


def test_a_conventional_station_that_cannot_be_told_keeps_its_scalloping():
    records = ideal_records(f"{INBOUND}&station=conventional", 60)
    for record in records[200:400]:
        swing_deg = 9 * np.sin(2 * np.pi * 2 * record.elapsed_s)
        record.phase_am_deg -= swing_deg
        record.bearing_deg = record.conventional_deg = record.conventional_deg + swing_deg
    analysis = analysed(records)
    assert analysis.kind == "unknown"
    assert analysis.whole.roughness.verdict == "exceeded"
    assert "--reference conventional" in said(analysis)


@pytest.mark.parametrize(
    ("keys", "scallop_deg", "verdicts"),
    [
        ("misalignment=1", 0, ["within", "within", "within"]),
        ("misalignment=-2.5", 0, ["exceeded", "within", "within"]),
        ("misalignment=2", 0, ["inconclusive", "within", "within"]),
        ("misalignment=180", 0, ["exceeded", "within", "within"]),
        ("bend=-5,350,10", 0, ["within", "exceeded", "within"]),
        ("misalignment=0", 3.6, ["within", "within", "exceeded"]),
    ],
)
def test_each_figure_is_held_to_its_own_limit(keys, scallop_deg, verdicts):
    records = ideal_records(f"{ARC}&{keys}", 120)
    analysis = analysed(shift_bearings(records, lambda t: scallop_deg * np.sin(2 * np.pi * t)))
    assert [measure.verdict for measure in analysis.whole] == verdicts
    assert analysis.verdict == min(verdicts)


def test_a_leg_over_its_limit_fails_a_flight_whose_mean_is_good():
    keys = "bearing=0&distance=12000&speed=80&waypoint=0,6000&waypoint=90,6000&waypoint=90,12000"
    records = ideal_records(f"{keys}&bend=2.4,0,30&bend=-2.4,90,30", 250, 0.2)
    analysis = analysed(records)
    assert {measure.verdict for measure in analysis.whole} == {"within"}
    assert analysis.verdict == "exceeded"


def test_legs_are_found_and_laps_told_apart():
    keys = "motion=paper&approach=90&distance=4000&speed=80&bearing=200"
    analysis = analysed(ideal_records(keys, 800, 1.0))
    found = [(leg.kind, leg.sense) for leg, _ in analysis.legs]
    assert found == [("radial", "inbound"), *[("orbit", "clockwise")] * 2, ("arc", "clockwise")]
    assert findings.leg_name(analysis, analysis.legs[0].leg)[0] == "Radial 200° inbound"


def test_the_cone_and_bad_records_are_in_no_figure():
    records = ideal_records("motion=approach&distance=6000&speed=60&height=1000", 200)
    # 1000 m up, the cone of 40° reaches 1192 m, or 19.9 s, to either side.
    shift_bearings(records, lambda t: 25 * (abs(t - 100) < 19 or 30 < t < 33))
    for record in records[300:330]:
        record.flags = ["clipping"]
    for record in records[1500:1520]:
        record.latitude_deg = record.longitude_deg = None
    analysis = analysed(records)
    counts = {doubt.reason: doubt.records.sum() for doubt in analysis.doubts}
    assert counts == {
        "No position": 20,
        "Cone of silence": pytest.approx(397, abs=2),
        "Receiver overloaded": 30,
    }
    assert [leg.sense for leg, _ in analysis.legs] == ["inbound", "outbound"]
    assert max(abs(measure.value_deg) for measure in analysis.whole) < 0.6
    assert list(results.rows(analysis))[1000]["left_out"] == "Cone of silence"


def test_the_magnetic_model_gives_an_alignment_but_no_verdict(caplog):
    analysis = analysed(ideal_records(ARC, 30), variation_deg=None)
    assert analysis.whole.alignment.value_deg == pytest.approx(analysis.variation_deg - 3, abs=0.2)
    assert analysis.verdict == "unknown"
    assert "World Magnetic Model" in caplog.text
    assert "variation_from_model" in results.summary(analysis)["flags"]


def test_uncalibrated_audio_has_bends_and_no_alignment():
    records = ideal_records(f"{ARC}&misalignment=22&bend=1,345,10", 120)
    summary = results.summary(analysed([replace(each, flags=["uncalibrated"]) for each in records]))
    assert summary["alignment_deg"] is None
    assert summary["bend_max_deg"] == pytest.approx(0.85, abs=0.15)


def test_noise_and_bends_draw_no_line():
    assert analysed(ideal_records(f"{ARC}&bend=3,0,10", 300)).spectrogram.lines == []


def test_a_crystal_is_not_taken_for_distance_even_on_a_straight_radial():
    analysis = analysed(ideal_records(f"{INBOUND}&clock_ppm=1", 120))
    assert analysis.phases.detrended_deg < 0.01
    assert not analysis.phases.follows
    assert "The distance from phase is not to be had" in said(analysis)
    assert "−1 ppm" in said(analysis)


def test_a_ground_station_does_not_mend_two_crystals():
    ground = [ideal_records("clock_ppm=-2&cn0=70", 121, seed=1)]
    analysis = analysed(ideal_records(f"{INBOUND}&clock_ppm=1", 120), ground)
    assert not analysis.phases.follows
    assert "both need clocks locked to GPS" in said(analysis)


def test_a_circle_cannot_show_that_the_phase_follows_distance():
    analysis = analysed(ideal_records(ARC, 60))
    assert not analysis.phases.follows
    assert "changed too little" in said(analysis)


def test_the_ground_station_takes_out_the_swing_and_leaves_the_alignment():
    wander = "misalignment=0.7&bearing_wander_deg=0.6&wander_s=10"
    ground = [ideal_records(f"{wander}&cn0=70&late=0.3", 201, 1.0, seed=1)]
    alone, both = (analysed(ideal_records(f"{ARC}&{wander}", 200), each) for each in (None, ground))
    assert np.std(alone.error_deg) > 0.4
    assert np.std(both.error_deg) < 0.25
    assert both.mean_error_deg == pytest.approx(alone.mean_error_deg, abs=0.05)


def test_a_steady_transmitter_is_not_given_the_ground_stations_noise():
    ground = [ideal_records("cn0=45", 101, seed=1)]
    alone, both = (analysed(ideal_records(ARC, 100), each) for each in (None, ground))
    assert np.abs(wrapped_deg(both.log["bearing_deg"] - alone.log["bearing_deg"])).max() < 0.001


def test_a_ground_station_that_restarts_covers_what_it_heard():
    wander = "phase_wander_deg=1"
    ground = [
        ideal_records(f"{wander}&cn0=70&late={late_s}", 60, seed=late_s) for late_s in (0, 90)
    ]
    analysis = analysed(ideal_records(f"{INBOUND}&{wander}", 150), ground)
    assert analysis.phases.follows
    assert analysis.phases.stretches == 2
    assert "nothing for 27 s" in said(analysis)


def test_records_from_before_the_fix_are_timed_by_gps():
    records = ideal_records(ARC, 30)
    for record in records[:100]:
        record.time, record.time_source = format_time(1e9 + record.elapsed_s), "system"
    assert np.diff(log_of(records).utc_s) == pytest.approx(0.1, abs=1e-3)
