import csv
import io
import json
import os
import random
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from edgevor.config.load import load_settings
from edgevor.records import FIELD_NAMES, difference_deg, format_time, parse_time
from edgevor.store import history
from edgevor.store.reader import StoreReader
from edgevor.store.writer import Store
from tests.support.process import EDGEVOR, edgevor, json_lines
from tests.support.records import START_UTC_S, alarm, bearing

AIRBORNE = {
    "station": "north",
    "mode": "airborne",
    "frequency": 117.45,
    "beacon_position": "53,8.7,5",
}


def stored(folder, records, **settings):
    with Store(folder, load_settings({"station": "north"} | settings)) as store:
        store.append(records)
    return StoreReader(folder)


def test_a_clock_that_steps_changes_neither_the_order_nor_what_a_range_holds(tmp_path):
    steps = random.Random(3)
    times, offset_s = [], 0.0
    for seq in range(3000):
        offset_s += steps.uniform(-900, 900) if seq % 170 == 0 else 0.0
        times.append(round(START_UTC_S + seq + offset_s, 3))
    records = [bearing(n, utc_s=t, beacon="ab"[n % 2]) for n, t in enumerate(times)]
    reader = stored(tmp_path, records)
    assert [record.seq for record in reader.records()] == list(range(3000))
    for _ in range(20):
        start_s, end_s = sorted(steps.sample(times, 2))
        wanted = [n for n, t in enumerate(times) if start_s <= t < end_s]
        found = reader.records(start_utc_s=start_s, end_utc_s=end_s)
        assert [record.seq for record in found] == wanted
        found = reader.records(start_utc_s=start_s, end_utc_s=end_s, beacon="b")
        assert [record.seq for record in found] == [n for n in wanted if n % 2]


def test_a_flight_that_began_with_the_clock_wrong_is_listed_at_its_true_time(tmp_path):
    records = [bearing(n, utc_s=1e9 + n if n < 20 else None) for n in range(100)]
    (run,) = stored(tmp_path, records, **AIRBORNE).runs()
    assert (run.start_utc_s, run.end_utc_s) == (START_UTC_S, START_UTC_S + 99)
    assert (run.mode, run.beacons[0].position) == ("airborne", (53.0, 8.7, 5.0))


@pytest.mark.parametrize("center_deg", [0.0, 359.9, 90.0, 180.0, 270.0])
def test_history_keeps_extremes_and_gaps_all_round_the_compass(tmp_path, center_deg):
    noise = random.Random(4)
    errors = {n: noise.gauss(0, 0.2) for n in range(1230) if not 300 <= n < 600}
    errors[777] = -40.0
    records = [
        bearing(n, bearing_deg=(center_deg + e) % 360, conventional_deg=None, sigma_deg=0.1 + n)
        for n, e in errors.items()
    ]
    reader = stored(tmp_path, [*records, alarm(1229, "raised"), bearing(5, beacon="other")])
    for count in (5, 25, 150):
        result = reader.history("117450", START_UTC_S, START_UTC_S + 1500, count)
        assert result.bucket_s == 1500 / count
        starts = sorted({n // result.bucket_s * result.bucket_s for n in errors})
        assert [bucket.start_utc_s - START_UTC_S for bucket in result.buckets] == starts
        for start, bucket in zip(starts, result.buckets, strict=True):
            held = {n: e for n, e in errors.items() if start <= n < start + result.bucket_s}
            low, mean, high = bucket.bearing_deg
            true_mean = sum(held.values()) / len(held)
            assert (bucket.count, bucket.missing, bucket.conventional_deg) == (len(held), 0, None)
            assert 0 <= mean < 360
            assert difference_deg(mean, center_deg) == pytest.approx(true_mean, abs=1e-6)
            assert low - mean == pytest.approx(min(held.values()) - true_mean, abs=1e-6)
            assert high - mean == pytest.approx(max(held.values()) - true_mean, abs=1e-6)
            assert bucket.sigma_deg.max == pytest.approx(0.1 + max(held))


def test_simulated_bearings_and_real_ones_stay_out_of_each_others_history(tmp_path):
    def add(first, source, bearing_deg):
        numbers = range(first, first + 90)
        reader = stored(
            tmp_path, [bearing(n, source=source, bearing_deg=bearing_deg) for n in numbers]
        )
        plots = [reader.history("117450", START_UTC_S, START_UTC_S + 600, n) for n in (5, 100)]
        assert {b.bearing_deg.mean for plot in plots for b in plot.buckets} == {bearing_deg}
        return [sum(bucket.count for bucket in plot.buckets) for plot in plots]

    assert add(0, "rtlsdr", 10.0) == [90, 90]
    assert add(90, "simulated", 20.0) == [90, 90]
    assert add(180, "rtl_tcp", 10.0) == [180, 180]


def test_a_dense_range_comes_in_whole_minutes(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MAX_RECORDS", 100)
    silent = {"bearing_deg": None, "sigma_deg": None}
    reader = stored(tmp_path, [bearing(n, **silent if n < 70 else {}) for n in range(200)])
    result = reader.history("117450", START_UTC_S + 10, START_UTC_S + 300, 1000)
    assert result.bucket_s == 60
    assert [(b.count, b.missing) for b in result.buckets] == [(60, 60), (60, 10), (60, 0), (20, 0)]
    assert result.buckets[0].bearing_deg is None


@pytest.mark.parametrize("left", [["", "-wal", "-shm"], ["", "-wal"], [""]])
def test_a_card_that_cannot_be_written_is_read_whole(tmp_path, left):
    with tempfile.TemporaryDirectory() as name, Store(tmp_path) as store:
        card = Path(name)
        store.append([bearing(n) for n in range(50)])
        if left == [""]:
            store.close()
        for suffix in left:
            Path(shutil.copy(tmp_path / f"edgevor.db{suffix}", card)).chmod(0o444)
        card.chmod(0o555)
        # Permissions don't bind root unless it gives up that right.
        bound = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
        result = subprocess.run(
            [*bound, *EDGEVOR, "export", "--state-dir", card], capture_output=True, text=True
        )
        assert len(list(card.iterdir())) == len(left)
        card.chmod(0o755)
    assert [record["seq"] for record in json_lines(result.stdout)] == list(range(50)), result.stderr


def test_export_writes_each_format_while_the_store_is_open(tmp_path):
    place = {"latitude_deg": 53.1, "longitude_deg": 8.2, "flags": ["clipping", "samples_lost"]}
    with Store(tmp_path) as store:
        store.append([bearing(n, beacon="=1+1", **place if n % 2 else {}) for n in range(10)])
        store.append([alarm(4, "raised")])
        span = ["--start", format_time(START_UTC_S + 3), "--end", format_time(START_UTC_S + 6)]
        jsonl, table, geojson = (
            edgevor("export", "--state-dir", tmp_path, "--format", style, *span).stdout
            for style in ("jsonl", "CSV", "geojson")
        )
    assert [(r["type"], r["seq"]) for r in json_lines(jsonl)] == [
        *(("bearing", seq) for seq in (3, 4, 5)),
        ("alarm", 4),
    ]
    rows = list(csv.DictReader(io.StringIO(table)))
    assert tuple(rows[0]) == FIELD_NAMES["bearing"]
    assert [row["latitude_deg"] for row in rows] == ["53.1", "", "53.1"]
    assert (rows[0]["beacon"], rows[0]["flags"]) == ("'=1+1", "clipping samples_lost")
    features = json.loads(geojson)["features"]
    assert [feature["properties"] for feature in features] == json_lines(jsonl, "bearing")
    assert features[0]["geometry"] == {"type": "Point", "coordinates": [8.2, 53.1]}
    assert features[1]["geometry"] is None


def test_export_takes_a_date_for_its_midnight(tmp_path):
    midnight_s = parse_time("2027-01-15T00:00Z")
    with Store(tmp_path) as store:
        store.append([bearing(n, utc_s=midnight_s + n - 2) for n in range(4)])
    result = edgevor("export", "--state-dir", tmp_path, "--start", "2027-01-15")
    assert [record["seq"] for record in json_lines(result.stdout)] == [2, 3]


def test_export_lists_flights_and_picks_one(tmp_path):
    stored(tmp_path, [bearing(n) for n in range(121)], **AIRBORNE)
    stored(tmp_path, [bearing(n) for n in range(121, 130)], **AIRBORNE)
    _, first, second = edgevor("export", "--state-dir", tmp_path, "--list").stdout.splitlines()
    assert first.split() == [
        "1",
        "2027-01-15T08:00:00Z",
        "2.0",
        "121",
        "airborne",
        "rtlsdr",
        "117450",
    ]
    assert second.split()[0] == "2"
    last = edgevor("export", "--state-dir", tmp_path, "--flight", "last")
    assert [record["seq"] for record in json_lines(last.stdout)] == list(range(121, 130))
    assert len(list(StoreReader(tmp_path).records(run=1))) == 121


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--state-dir", "nowhere", "--format", "csv"], "holds no store"),
        (["--state-dir", "garbage"], "not a database"),
        (["--flight", "7"], "no flight 7"),
        (["--start", "yesterday"], "--start"),
        (["--start", "2027-01-02T00:00Z", "--end", "2027-01-01T00:00Z"], "later"),
        (["--beacon", "114200"], "the store has 117450"),
    ],
)
def test_export_refuses_clearly(tmp_path, flags, complaint):
    stored(tmp_path, [bearing(0)])
    (tmp_path / "garbage").mkdir()
    (tmp_path / "garbage/edgevor.db").write_text("not a store " * 500)
    result = edgevor("export", "--state-dir", tmp_path, *flags, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert complaint in result.stderr
    assert not (tmp_path / "nowhere").exists()
