"""Silence, old data and simulated data are never health."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgevor.records import format_time
from edgevor.watch.check import report
from edgevor.watch.display import table
from tests.support.fleet import BEACON, Room, alarm, bearing, health, status


def healthy_room(**settings):
    room = Room(**settings)
    room.hear(status(first=100))
    room.live(100, bearing_deg=10.0)
    assert room.state == "healthy"
    return room


def test_a_retained_online_status_is_not_health():
    room = Room()
    room.hear(status(), retained=True)
    room.hear(bearing(5, room.utc_s), retained=True)
    assert room.state == "waiting"
    room.wait(11.5)
    assert room.state == "silent"


def test_silence_is_raised_past_its_limit_and_hides_the_bearing():
    room = healthy_room(silence_s=4)
    room.wait(4.9)
    assert room.state == "healthy"
    room.hear(health())
    room.wait(0.2)
    assert (room.state, room.row["bearing_deg"], room.row["age_s"]) == ("silent", None, 5.1)
    room.live(101)
    told = [(change.previous, change.state, change.alarms) for change in room.changes[-2:]]
    assert told == [("healthy", "silent", ["silent"]), ("silent", "healthy", [])]


def test_a_long_interval_is_not_silence():
    room = Room()
    room.hear(status(interval_s=60.0))
    room.wait(60)
    room.live(0, age_s=30, interval_s=60.0)
    room.wait(65)
    assert room.state == "healthy"


def test_a_will_is_silence_at_once():
    room = healthy_room()
    room.hear(status(state="offline", reason="connection_lost", live_from_seq={}))
    assert room.state == "silent"
    assert "connection was lost" in room.row["reason"]
    room.live(101, age_s=500)
    assert room.state == "silent"


@pytest.mark.parametrize("age_s", [0.5, 3600])
def test_backlog_neither_shows_nor_ends_a_silence(age_s):
    room = healthy_room()
    room.wait(20)
    room.hear(status(first=500))
    room.live(101, age_s=age_s, bearing_deg=99.0)
    assert room.state == "silent"
    room.live(500, bearing_deg=11.0)
    room.live(102, age_s=age_s, bearing_deg=99.0)
    assert (room.state, room.row["bearing_deg"]) == ("healthy", 11.0)


def test_without_a_status_the_date_tells_backlog():
    room = Room()
    for seq in range(15):
        room.live(seq, age_s=600)
        room.wait(1)
    assert (room.state, room.row["bearing_deg"]) == ("silent", None)
    assert "old records" in room.row["reason"]
    room.live(700)
    assert room.state == "healthy"


def test_a_record_that_is_repeated_does_not_keep_a_beacon_alive():
    room = healthy_room()
    repeated = bearing(101, room.utc_s)
    for _ in range(12):
        room.hear(repeated)
        room.wait(1)
    assert room.state == "silent"


@pytest.mark.parametrize(
    ("time_source", "age_s", "state"),
    [("gps", 300, "silent"), ("system", 300, "warning"), ("system", -300, "warning")],
)
def test_a_late_record_or_a_wrong_clock_is_not_health(time_source, age_s, state):
    room = Room()
    room.hear(status())
    room.wait(12)
    room.live(12, age_s=age_s, time_source=time_source)
    assert room.state == state


@pytest.mark.parametrize(
    ("source", "replay", "trusted", "state"),
    [
        ("simulated", True, True, "simulated"),
        ("file", False, False, "replayed"),
        ("file", True, True, "replayed"),
        ("file", False, True, "healthy"),
        ("rtl_tcp", False, False, "healthy"),
        ("hologram", False, True, "impaired"),
    ],
)
def test_only_data_from_the_air_is_healthy(source, replay, trusted, state):
    room = Room(trust_file_source=trusted)
    room.hear(status(source=source, replay=replay))
    room.live(0, source=source)
    assert room.state == state


def test_a_simulated_fault_shows_as_a_drill():
    room = Room()
    room.live(0, source="simulated", condition="alarm")
    assert room.state == "alarm"
    assert room.row["reason"].startswith("simulated data")


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        ({"condition": "impaired"}, "impaired"),
        ({"condition": "alarm"}, "alarm"),
        ({"condition": "from a later release"}, "alarm"),
        ({"condition": None, "status": "no_signal", "bearing_deg": None}, "warning"),
    ],
)
def test_the_record_s_own_verdict_counts_though_its_alarm_was_missed(fields, state):
    room = healthy_room()
    room.live(101, **fields)
    assert room.state == state


@given(st.permutations([(10, "raised"), (20, "cleared"), (30, "raised"), (140, "cleared")]))
def test_the_newest_alarm_wins_in_any_order(order):
    room = healthy_room()
    for seq, state in order:
        room.hear(alarm(seq, state))
    assert room.state == "healthy"
    room.hear(alarm(150, "raised"))
    for seq, state in order:
        room.hear(alarm(seq, state))
    assert room.state == "alarm"


def test_a_station_with_a_new_card_counts_from_zero():
    room = healthy_room()
    room.hear(alarm(100, "raised"))
    room.hear(status(first=0))
    room.live(0, age_s=2)
    room.hear(alarm(0, "cleared"))
    room.live(1, age_s=1, bearing_deg=12.0)
    assert (room.state, room.row["bearing_deg"]) == ("healthy", 12.0)


def test_a_wild_count_does_not_shut_out_the_station():
    room = healthy_room()
    room.live(2**32)
    room.hear(alarm(2**32, "cleared", time=format_time(room.utc_s)))
    room.wait(20)
    room.live(120)
    room.hear(alarm(120, "raised", time=format_time(room.utc_s)))
    assert room.state == "alarm"


def test_named_stations_must_be_there_and_others_are_left_out():
    room = Room(stations="south")
    room.live(0, station="north")
    room.wait(12)
    assert (room.row["station"], room.state) == ("south", "silent")


def test_a_station_is_retired_by_deleting_its_status():
    room = Room()
    room.hear(alarm(3, "cleared", station="former"), retained=True)
    topic, _ = offline = status(state="offline")
    room.hear(offline, retained=True)
    assert room.state == "silent"
    room.hear((topic, ""))
    assert room.fleet.snapshot()["beacons"] == []
    assert room.changes[-1].state == "removed"
    assert room.fleet.snapshot()["state"] != "healthy"


def test_a_beacon_that_the_station_gives_up_leaves_the_table():
    room = healthy_room()
    room.hear(status(beacons=["other"], live_from_seq={"other": 0}))
    room.live(90, age_s=100)
    room.live(0, beacon="other")
    assert (room.row["beacon"], room.state) == ("other", "healthy")


def test_without_the_broker_the_fleet_is_not_healthy():
    room = healthy_room()
    room.fleet.set_broker(False, "the connection was lost")
    assert room.fleet.snapshot()["state"] == "impaired"
    assert room.changes[-1].state == "disconnected"


def altered(**fields):
    topic, payload = bearing(101, 1_800_000_000.0)
    return topic, json.dumps(json.loads(payload) | fields)


TOPIC = f"edgevor/north/{BEACON}/bearing"
MALFORMED = [
    *((TOPIC, text) for text in (b"\xff\xfe\x00", "{", "[]", "null", "{}", "[" * 60_000)),
    (TOPIC, " " * 100_000 + altered()[1]),
    *(altered(bearing_deg=bad) for bad in (360, -1, "north", True, float("nan"), 10**400, [])),
    *(altered(seq=bad) for bad in (None, -1, 1.5, "7")),
    *(altered(interval_s=bad) for bad in (0, 1e9, float("inf"))),
    *(altered(time=bad) for bad in (5, "noon", "0001-01-01T00:00:00")),
    altered(flags="clipping"),
    altered(flags=[{}]),
    altered(station="south"),
    altered(type="alarm"),
    altered(schema=2),
    ("edgevor/north/status", '{"state": "asleep"}'),
    ("edgevor/north/status", '{"state": "online", "live_from_seq": {"117450": "x"}}'),
    (f"edgevor/north/{BEACON}/alarm/bearing", '{"state": ["raised"]}'),
    ("edgevor/\x1b[2J/status", '{"state": "online"}'),
    ("edgevor/north", "{}"),
]


@pytest.mark.parametrize("message", MALFORMED, ids=range(len(MALFORMED)))
def test_a_malformed_message_is_counted_and_changes_nothing(message):
    room = healthy_room()
    before = room.row
    room.hear(message)
    assert (room.row, room.fleet.malformed) == (before, 1)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)


@given(JSON)
def test_any_value_in_any_field_leaves_every_output_working(value):
    room = healthy_room()
    for topic, payload in (status(), health(), bearing(101, room.utc_s), alarm(101, "raised")):
        for name in json.loads(payload):
            room.hear((topic, json.dumps(json.loads(payload) | {name: value})))
    json.dumps(room.fleet.snapshot(), allow_nan=False)
    assert b"edgevor_beacon_healthy{" in room.fleet.render_metrics()[0]
    assert "".join(table(room.fleet, "broker")).isprintable()


@pytest.mark.parametrize(
    ("fields", "exit_status", "word"),
    [
        ({}, 0, "OK"),
        ({"condition": "warning"}, 1, "WARNING"),
        ({"source": "simulated"}, 1, "WARNING"),
        ({"condition": "alarm"}, 2, "CRITICAL"),
        ({"condition": "impaired"}, 3, "UNKNOWN"),
    ],
)
def test_the_plugin_reports_the_worst_beacon(fields, exit_status, word):
    room = healthy_room()
    room.live(0, station="a|b", **fields)
    found, text = report(room.fleet.standings())
    assert found == exit_status
    assert text.startswith(f"EDGEVOR {word} - ")
    assert text.count("|") == 1
