import csv
import io
import tarfile

import numpy as np
import pytest
import sigmf

from edgevor.store.iq import IqArchive, list_evidence
from edgevor.stream import Block, StreamInfo
from tests.support.dashboard import START_UTC_S, bearing
from tests.support.records import alarm

RATE_HZ = 24_000


@pytest.fixture
def evidence(rig):
    archive = IqArchive(rig.state_dir, rig.settings, 1, lossless=True)
    stream = StreamInfo("rtlsdr", RATE_HZ, center_hz=117.45e6)
    archive.feed("117450", stream, Block(np.full(RATE_HZ, 0.25 + 0j, np.complex64)))
    archive.note(bearing(0))
    archive.note(alarm(0, "raised"))
    archive.close()
    (found,) = list_evidence(rig.state_dir)
    return found


def test_csv_holds_the_range_of_one_beacon(make_rig):
    rig = make_rig(frequency=["117.45", "117.6"], station='Süd "1"; rm')
    rig.step(500)
    answer = rig.get(f"download/csv?beacon=117600&start={START_UTC_S + 10}&end=2023-11-14T22:21")
    rows = list(csv.DictReader(io.StringIO(answer.body.decode())))
    assert [int(row["seq"]) for row in rows] == list(range(10, 420))
    assert {(row["station"], row["beacon"]) for row in rows} == {('Süd "1"; rm', "117600")}
    assert answer.headers["Content-Disposition"] == (
        'attachment; filename="S_d_1_rm_117600_20231114T221410Z_20231114T222100Z.csv"'
    )


def test_evidence_is_an_archive_that_sigmf_opens(rig, evidence, tmp_path):
    (listed,) = rig.get("api/evidence").json["evidence"]
    assert listed["alarms"] == ["bearing"]
    path = tmp_path / "evidence.sigmf"
    path.write_bytes(rig.get(f"download/evidence?name={listed['name']}").body)
    with tarfile.open(path) as archive:
        data = archive.extractfile(f"{evidence.name}/{evidence.data_path.name}").read()
    assert data == evidence.data_path.read_bytes()
    assert len(sigmf.fromfile(path).read_samples()) == RATE_HZ


def test_downloads_stay_in_the_state_folder(rig, evidence, tmp_path):
    outside = tmp_path / evidence.data_path.name
    evidence.data_path.rename(outside)
    outside.with_suffix(".sigmf-meta").write_bytes(evidence.meta_path.read_bytes())
    evidence.data_path.symlink_to(outside)
    for name in (evidence.name, f"../../{evidence.name}", outside.with_suffix(""), "../edgevor.db"):
        assert rig.get(f"download/evidence?name={name}").status == 404


@pytest.mark.parametrize(
    ("route", "status"),
    [
        ("csv?start=2025-01-02T00:00&end=2025-01-01T00:00", 400),
        ("csv?beacon=--help", 404),
        ("report?flight=99", 404),
        ("report?flight=--list", 404),
    ],
)
def test_bad_request_is_refused(rig, route, status):
    rig.step()
    assert rig.get(f"download/{route}").status == status


def test_flight_with_no_positions_says_why_it_has_no_report(make_rig):
    rig = make_rig(mode="airborne", beacon_position="53.0,8.7,5", variation=3)
    rig.step(20)
    answer = rig.get("download/report")
    assert answer.status == 422
    assert "no positions" in answer.json["error"]
