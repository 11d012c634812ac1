"""Real stations, recorded at surveyed places. Nothing in the receiver is fitted to these."""

import json

import pytest

import edgevor as api
from edgevor.records import difference_deg
from tests.support.process import edgevor, json_lines

TOLERANCE_DEG = 3.0
"""Ground sites add a degree or two of multipath."""
VERONA_AZIMUTHS_DEG = {"vil_181.wav": 181.0, "vil_058.wav": 58.5}


def decoded(path, **settings):
    *records, summary = api.decode_file(path, **settings)
    return [record for record in records if record.type == "bearing"], summary


@pytest.mark.parametrize(
    ("name", "radial_deg"),
    [
        ("trc_a_clean_1.wav", 239.2),
        ("trc_a_clean_2.wav", 239.2),
        ("trc_a_lossy.wav", 239.2),
        ("trc_b_lossy.wav", 298.5),
    ],
)
def test_rio_cuarto_reads_its_surveyed_radial(recordings, name, radial_deg):
    records, summary = decoded(recordings / name, audio_from="gqrx")
    assert "uncalibrated" not in summary.flags
    for record in (*records, summary):
        assert abs(difference_deg(record.bearing_deg, radial_deg)) < TOLERANCE_DEG
        assert 0 < record.sigma_deg < TOLERANCE_DEG
    assert all(r.cn0_dbhz is r.am30_depth is r.subcarrier_depth is None for r in records)


@pytest.mark.parametrize("name", ["trc_a_lossy.wav", "trc_b_lossy.wav"])
def test_constant_loss_falls_back_to_a_discriminator_and_keeps_the_ident(recordings, name):
    records, summary = decoded(recordings / name, audio_from="gqrx")
    assert {record.method for record in (*records, summary)} == {"conventional"}
    assert "discriminator" in summary.flags
    assert summary.ident == "TRC"


def test_a_gqrx_name_selects_the_correction(recordings, tmp_path):
    (path := tmp_path / "gqrx_20190601_150000_114200000.wav").symlink_to(
        recordings / "trc_a_lossy.wav"
    )
    result = edgevor("decode", path, "--json")
    first, *_, summary = json_lines(result.stdout)
    assert result.returncode == 0
    assert "filter gqrx (27.00°) from the name" in result.stderr
    assert (first["beacon"], first["time"]) == ("114200", "2019-06-01T15:00:00.500000Z")
    assert summary["bearing_deg"] == pytest.approx(239.2, abs=TOLERANCE_DEG)


def test_an_unknown_filter_is_flagged_with_the_cure(recordings):
    result = edgevor("decode", recordings / "vil_211.wav", "--json")
    records = json_lines(result.stdout, "bearing") + json_lines(result.stdout, "summary")
    assert len(records) == 5
    assert all("uncalibrated" in record["flags"] for record in records)
    assert "--audio-from" in result.stderr
    assert "edgevor calibrate" in result.stderr


def test_one_verona_file_calibrates_the_others(recordings):
    result = edgevor("calibrate", recordings / "vil_211.wav", "--radial", "211.4", "--json")
    offset_deg = json.loads(result.stdout)["calibration_deg"]
    for name, azimuth_deg in VERONA_AZIMUTHS_DEG.items():
        _, summary = decoded(recordings / name, calibration_deg=offset_deg)
        assert abs(difference_deg(summary.bearing_deg, azimuth_deg)) < TOLERANCE_DEG
        assert "uncalibrated" not in summary.flags
