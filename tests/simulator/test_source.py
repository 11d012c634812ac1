"""The simulator as a source, its URLs and its command."""

import csv
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import sigmf

from edgevor.errors import InputError
from edgevor.sources.simulator import Echo, Loss, Scenario, Simulator, scenario_from_url
from tests.support.process import edgevor, json_lines

BUSY = Scenario(speech_depth=0.3, motion="orbit", echoes=(Echo(0.1, 40, 2000),), losses_per_s=50)


@pytest.mark.parametrize("block_s", [0.0013, 5.0])
def test_block_size_changes_nothing(block_s):
    np.testing.assert_array_equal(
        Simulator(BUSY, 3, block_s=block_s).samples(), Simulator(BUSY, 3).samples()
    )


def test_seed_changes_the_noise():
    first, second = (Simulator(Scenario(signal="noise", seed=s), 1).samples() for s in (1, 2))
    assert abs(np.vdot(first, second)) < 0.02 * abs(np.vdot(first, first))


@pytest.mark.parametrize(
    ("sample_format", "step"), [("cu8", 2**-7), ("cs8", 2**-7), ("cs16", 3e-5)]
)
def test_integer_formats_round_and_do_not_clip(sample_format, step):
    scenario = Scenario(cn0_dbhz=30, rate_hz=240e3)
    rounded = Simulator(replace(scenario, sample_format=sample_format), 0.5).samples()
    assert np.abs(rounded - Simulator(scenario, 0.5).samples()).max() < 0.73 * step


def test_only_announced_losses_count_as_signal_time():
    scenario = Scenario(losses=(Loss(0.5, 0.001), Loss(0.75, 0.125, announced=True)))
    simulator = Simulator(scenario, 1)
    whole = Simulator(Scenario(), 1).samples()
    np.testing.assert_array_equal(
        simulator.samples(), np.delete(whole, np.r_[24_000:24_048, 36_000:42_000])
    )
    assert [(block.lost, block.gap) for block in simulator if block.gap] == [(6000, True)]
    before, after, last = (truth.phase_am_deg for truth in simulator.truths([0.4, 0.6, 0.9]))
    assert ((after - before) % 360, last) == pytest.approx((10.8, after))


def test_close_ends_an_endless_source():
    simulator = Simulator(Scenario())
    blocks = iter(simulator)
    next(blocks)
    simulator.close()
    assert list(blocks) == []


def test_url_gives_fields_lists_and_changes():
    url = "sim:?bearing=200&cn0_dbhz=62&rate=96k&ident=trc&echo=0.1,40&at=30,5&power=-4&at=60&on=0"
    expected = Scenario(bearing_deg=200, cn0_dbhz=62, rate_hz=96e3, ident="TRC", center_hz=117.45e6)
    expected = replace(expected, echoes=(Echo(0.1, 40),))
    assert scenario_from_url(url) == expected.at(30, over_s=5, power_db=-4).at(60, on=False)


def test_url_puts_a_beacon_on_each_frequency_and_finds_a_rate():
    scenario = scenario_from_url("sim:", frequencies_hz=[114.2e6, 115.0e6], variation_deg=-5)
    assert [each.frequency_hz for each in (scenario, *scenario.others)] == [114.2e6, 115.0e6]
    assert (scenario.center_hz, scenario.rate_hz, scenario.variation_deg) == (114.6e6, 1.44e6, -5)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("baering=1", "Did you mean bearing"),
        ("bearing=north", "takes a number"),
        ("bearing=nan", "must be from"),
        ("station=dvor", "one of doppler, conventional"),
        ("ident=B-N", "capitals and digits"),
        ("echo=0.1", "AMPLITUDE,RADIAL"),
        ("at=5&rate=96k", "can't change in time"),
        ("rate=8k", "rate must be from"),
        ("rate=48k&also=118", "Raise the rate"),
        ("dc_spike=9999", "must be from"),
        ("seed=-1", "must be from"),
        ("motion=route", "waypoint"),
    ],
)
def test_bad_url_names_the_cause(query, message):
    with pytest.raises(InputError, match=message):
        Simulator(scenario_from_url(f"sim:?{query}"))


def test_command_writes_valid_sigmf_with_truth_and_track(tmp_path):
    flags = ["--duration", 2, "--bearing", 77, "--motion", "orbit", "--start", "2026-06-01T12:00Z"]
    result = edgevor("simulate", tmp_path / "a.b.sigmf-meta", *flags, "--set", "walk=0.35&seed=3")
    meta, _, truth, track = result.stdout.splitlines()
    assert meta == str(tmp_path / "a.b.sigmf-meta")
    recording = sigmf.fromfile(meta)
    recording.validate()
    scenario = Scenario(bearing_deg=77, motion="orbit", walk_hz=0.35, seed=3)
    np.testing.assert_array_equal(recording.read_samples(), Simulator(scenario, 2).samples())
    rows = list(csv.DictReader((tmp_path / truth).read_text().splitlines()))
    assert float(rows[-1]["bearing_deg"]) == pytest.approx(77 + np.degrees(82 / 25_000))
    fix = ElementTree.parse(track).findall(".//{*}trkpt")[2]
    assert fix.findtext("{*}time").startswith("2026-06-01T12:00:00")
    assert float(fix.get("lat")) == pytest.approx(float(rows[0]["latitude_deg"]), abs=1e-7)


@pytest.mark.parametrize("sample_format", ["cu8", "s16"])
def test_decode_reads_what_simulate_writes_and_says_it_is_simulated(tmp_path, sample_format):
    flags = ["--duration", 4, "--cn0", 70, "--format", sample_format, "--set", "gap=2,0.25"]
    edgevor("simulate", tmp_path / "x", *flags)
    records = json_lines(edgevor("decode", tmp_path / "x.sigmf-meta", "--json").stdout)
    assert {record["source"] for record in records} == {"simulated"}
    assert records[-1]["bearing_deg"] == pytest.approx(123, abs=0.15)
    assert records[-1]["duration_s"] == pytest.approx(4, abs=0.05)
    assert "uncalibrated" not in records[-1]["flags"]


def test_command_replaces_a_simulation_but_not_a_real_recording(tmp_path):
    meta = tmp_path / "x.sigmf-meta"
    meta.write_text(json.dumps({"global": {}}))
    refused = edgevor("simulate", tmp_path / "x", "--duration", 1)
    assert (refused.returncode, meta.read_text()) == (2, '{"global": {}}')
    assert "--overwrite" in refused.stderr
    assert edgevor("simulate", tmp_path / "x", "--duration", 1, "--overwrite").returncode == 0
    assert edgevor("simulate", tmp_path / "x", "--duration", 1).returncode == 0


@pytest.mark.parametrize(
    ("name", "duration_s", "message"),
    [
        ("x", 0, "above 0"),
        ("x", 1e-9, "no samples"),
        ("x", 1e9, "GB are free"),
        ("x", 1e300, "the duration is from"),
        ("no/x", 1, "no folder"),
        ("", 1, "a folder"),
    ],
)
def test_command_refuses_what_it_cannot_write(tmp_path, name, duration_s, message):
    result = edgevor("simulate", tmp_path / name, "--duration", duration_s)
    assert result.returncode == 2
    assert message in result.stderr
    assert not list(tmp_path.iterdir())
