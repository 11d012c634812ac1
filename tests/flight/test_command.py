"""`edgevor flight` on state folders: what it picks, writes and refuses."""

import csv
import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from edgevor.cli.flight import command
from edgevor.errors import EdgevorError
from tests.support.flights import BEACON, PLACED, ideal_records, store
from tests.support.process import json_lines

ARC = "motion=orbit&distance=10000&speed=60"


def flight(*args):
    return CliRunner().invoke(command, list(map(str, args)), catch_exceptions=False).stdout


def summaries(*args):
    return json_lines(flight(*args, "--json"), "summary")


def refusal(*args, status=2):
    with pytest.raises(EdgevorError) as caught:
        flight(*args)
    assert caught.value.exit_status == status
    return str(caught.value)


def without_positions(records):
    return [replace(each, latitude_deg=None, longitude_deg=None) for each in records]


@pytest.fixture
def state(tmp_path):
    return store(tmp_path / "state", ideal_records(ARC, 30), beacon_position=BEACON, variation=3)


def test_each_power_on_is_a_flight_and_the_last_is_the_default(state):
    store(state, ideal_records(f"{ARC}&misalignment=5", 30), beacon_position=BEACON, variation=3)
    assert [line.split()[0] for line in flight(state, "--list").splitlines()] == [
        "flight",
        "1",
        "2",
    ]
    assert summaries(state)[0]["alignment_deg"] == pytest.approx(5, abs=0.2)
    assert summaries(state, "--flight", 1)[0]["alignment_deg"] == pytest.approx(0, abs=0.2)
    assert "from 1 to 2" in refusal(state, "--flight", 3, "--json")


def test_a_flag_corrects_the_logged_variation(state):
    assert summaries(state, "--variation", 4)[0]["alignment_deg"] == pytest.approx(1, abs=0.2)


def test_the_conventional_bearing_can_be_asked_for(state):
    assert summaries(state)[0]["method"] == "divided"
    assert summaries(state, "--reference", "conventional")[0]["method"] == "conventional"


def test_the_csv_and_the_geojson_hold_the_records_and_the_csv_serves_as_a_track(state, tmp_path):
    records = json_lines(flight(state, "--out", tmp_path / "r.html", "--json"))
    assert [record["type"] for record in records] == ["bearing"] * 300 + ["summary"]
    with (tmp_path / "r.csv").open() as file:
        errors_deg = [float(row["error_deg"]) for row in csv.DictReader(file)]
    assert errors_deg == [record["error_deg"] for record in records[:-1]]
    point = json.loads((tmp_path / "r.geojson").read_text())["features"][7]
    assert point["geometry"]["coordinates"] == [
        records[7]["longitude_deg"],
        records[7]["latitude_deg"],
    ]
    assert point["properties"]["source"] == "simulated"

    blind = store(tmp_path / "blind", without_positions(ideal_records(ARC, 30)))
    assert "--track" in refusal(blind, *PLACED, "--json")
    (again,) = summaries(blind, *PLACED, "--track", tmp_path / "r.csv")
    assert again["alignment_deg"] == pytest.approx(records[-1]["alignment_deg"], abs=0.01)
    assert "its input" in refusal(
        blind, "--track", tmp_path / "r.csv", "--out", tmp_path / "r.html"
    )


def test_a_users_file_beside_the_report_is_kept(state, tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    assert "not from an earlier report" in refusal(state, "--out", tmp_path / "notes.html")
    assert (tmp_path / "notes.csv").read_text() == "mine"


def test_a_flight_of_one_record_or_with_none_that_counts_still_has_a_report(tmp_path):
    state = store(tmp_path / "state", ideal_records(ARC, 0.1))
    assert "not judged" in flight(state, *PLACED, "--out", tmp_path / "r.html")
    store(state, [replace(each, flags=["clipping"]) for each in ideal_records(ARC, 30)])
    assert "Nothing could be judged" in flight(state, *PLACED, "--out", tmp_path / "r.html")
    assert "Receiver overloaded" in (tmp_path / "r.html").read_text()


def test_several_beacons_each_need_their_own_position(tmp_path):
    records = ideal_records(ARC, 30)
    records += [replace(each, beacon="113000", frequency_hz=113e6) for each in records]
    state = store(tmp_path / "state", records, frequency=["117.45", "113.0"])
    assert "Pick one with --frequency" in refusal(state, *PLACED, "--json")
    assert [each["beacon"] for each in summaries(state, *PLACED, "--frequency", 113)] == ["113000"]
    assert "117450, 113000" in refusal(state, *PLACED, "--frequency", 110, "--json")

    (tmp_path / "both.toml").write_text(
        f'[[beacon]]\nfrequency = 117.45\nposition = "{BEACON}"\nvariation = 3\n'
        '[[beacon]]\nfrequency = 113.0\nposition = "53.0463,8.7606,5"\nvariation = 4\n'
    )
    first, second = summaries(state, "--config", tmp_path / "both.toml")
    assert second["alignment_deg"] - first["alignment_deg"] == pytest.approx(1, abs=0.05)


def test_a_silent_flight_fails(tmp_path):
    state = store(tmp_path / "state", ideal_records(f"{ARC}&on=false", 5))
    assert "no VOR" in refusal(state, *PLACED, "--json", status=1)


def test_a_ground_station_must_be_still_and_of_the_same_time(state, tmp_path):
    moving = store(tmp_path / "moving", ideal_records(ARC, 30))
    assert "moved" in refusal(state, "--ground", moving, "--json")
    late = store(tmp_path / "late", ideal_records("late=7200", 5))
    assert "begins at 2025-09-25 12:00:00" in refusal(state, "--ground", late, "--json")
    store(late, ideal_records("cn0=60", 31, 1.0))
    assert "ground_corrected" in summaries(state, "--ground", late)[0]["flags"]


@pytest.mark.parametrize(
    ("args", "reason"),
    [
        ([], "--out"),
        (["--out", "nowhere/r.html"], "no folder"),
        (["--out", "r.pdf"], "name it r.html"),
        (["--out", "."], "is a folder"),
        (["--json"], "--beacon-position"),
        (["--json", "--ground", "nowhere"], "there is no"),
        (["--json", "--ground-start", "soon"], "--ground-start"),
        (["--json", *PLACED, "--track", "nowhere.gpx"], "can't read the track"),
    ],
)
def test_refusals_name_the_cause(tmp_path, monkeypatch, args, reason):
    monkeypatch.chdir(tmp_path)
    assert reason in refusal(store(tmp_path / "state", ideal_records(ARC, 1)), *args)
