"""The IQ that is kept around an alarm, and with --record."""

import json
import shutil

import numpy as np
import pytest
import sigmf

from edgevor.config.settings import Settings
from edgevor.store.iq import IqArchive, list_evidence, list_recordings
from edgevor.stream import Block, StreamInfo
from tests.support import records
from tests.support.process import edgevor, json_lines

INFO = StreamInfo(kind="rtlsdr", rate_hz=1000.0, center_hz=117.45e6)
EXPECT = ("--expect-bearing", 123, "--json")


def test_decode_finds_the_station_s_alarm_in_its_evidence_and_its_recording(tmp_path):
    source = "sim:?cn0=62&rate=25k&gap=20,0.5&at=35&misalignment=2"
    options = ("--speed", 0, "--duration", 75, "--state-dir", tmp_path, "--http", "off")
    run = edgevor("run", "--source", source, "--record", *options, *EXPECT)
    (alarm,) = json_lines(run.stdout, "alarm")
    (evidence,) = list_evidence(tmp_path)
    file = sigmf.sigmffile.fromfile(evidence.meta_path)
    file.validate()
    rate_hz = file.get_global_field("core:sample_rate")
    (note,) = file.get_annotations()
    assert note["edgevor:alarm"] == alarm
    assert note["core:sample_start"] / rate_hz == pytest.approx(29.5, abs=0.1)
    assert file.sample_count / rate_hz == pytest.approx(59.5, abs=1.1)

    (recording,) = (tmp_path / "iq").glob("*/*.sigmf-meta")
    for path, at_s in ((evidence.meta_path, 30.0), (recording, alarm["elapsed_s"])):
        output = edgevor("decode", path, *EXPECT).stdout
        (again,) = json_lines(output, "alarm")
        assert (again["alarm"], again["source"]) == ("bearing", "simulated")
        assert again["elapsed_s"] == pytest.approx(at_s, abs=1.0)
        assert again["value"] == pytest.approx(alarm["value"], abs=0.1)
        assert json_lines(output, "bearing")[3]["carrier_dbfs"] == pytest.approx(-20, abs=0.1)


def archived(folder, seconds, alarms_at=(), **settings):
    """Each second's samples hold its number."""
    archive = IqArchive(folder, Settings(**settings), 1, lossless=True)
    for second in range(seconds):
        archive.feed("117450", INFO, Block(np.full(1000, second, np.complex64)))
        archive.note(records.bearing(second))
        if second in alarms_at:
            archive.note(records.alarm(second, "raised"))
    archive.close()
    return archive


def seconds_in(meta_path):
    samples = np.fromfile(meta_path.with_suffix(".sigmf-data"), np.complex64)
    return round(samples[0].real), round(samples[-1].real)


def size_bytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def test_alarms_close_together_share_one_file(tmp_path):
    archived(tmp_path, 300, (50, 70, 200))
    assert [seconds_in(one.meta_path) for one in list_evidence(tmp_path)] == [(170, 230), (20, 100)]


def test_the_oldest_evidence_makes_way_under_the_cap(tmp_path):
    archived(tmp_path, 700, range(50, 700, 100), evidence_max_mb=1.2)
    assert [seconds_in(one.meta_path)[0] for one in list_evidence(tmp_path)] == [620, 520]
    assert size_bytes(tmp_path) <= 1.2e6


def test_a_recording_keeps_its_newest_part_under_the_cap(tmp_path):
    archived(tmp_path, 400, record=True, record_max_mb=1)
    spans = [seconds_in(path) for path in list_recordings(tmp_path, 1)]
    assert spans[-1][1] == 399
    assert [first - 1 for first, _ in spans[1:]] == [last for _, last in spans[:-1]]
    assert 0.7e6 < size_bytes(tmp_path) <= 1e6


def test_a_stop_within_the_evidence_leaves_it_whole(tmp_path):
    archived(tmp_path, 12, (10,))
    (evidence,) = list_evidence(tmp_path)
    assert seconds_in(evidence.meta_path) == (0, 11)
    assert json.loads(evidence.meta_path.read_text())["captures"][0]["core:datetime"]


def test_a_full_disk_is_reported_and_leaves_no_empty_file(tmp_path, monkeypatch):
    full = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert "disk is nearly full" in archived(tmp_path, 20, (10,)).problem
    assert size_bytes(tmp_path) == 0
