"""Thinning keeps the extremes, and shows gaps as gaps."""

import time

import pytest

from tests.support.dashboard import START_UTC_S, bearing


def history(rig, span_s, buckets):
    answer = rig.get(f"api/history?start={START_UTC_S}&end={START_UTC_S + span_s}&{buckets=}")
    assert answer.status == 200, answer.body
    return answer.json


def times_s(found, keep):
    return [at_s - START_UTC_S for i, at_s in enumerate(found["time_utc_s"]) if keep(i)]


# From the records themselves, and from the store's sums of minutes.
@pytest.mark.parametrize("buckets", [400, 20])
def test_one_stray_record_survives_thinning(rig, buckets):
    strays = {1000: {"bearing_deg": 125.5}, 2000: {"conventional_deg": 119.0}}
    rig.add(bearing(seq, **strays.get(seq, {})) for seq in range(3600))
    found = history(rig, 3600, buckets)
    assert len(found["count"]) <= buckets + 1
    assert sum(found["count"]) == 3600
    assert not any(found["incomplete"])
    (high_s,) = times_s(found, lambda i: found["bearing_max_deg"][i] == 125.5)
    (low_s,) = times_s(found, lambda i: found["conventional_min_deg"][i] == 119.0)
    assert (high_s, low_s) == pytest.approx((1000, 2000), abs=found["step_s"])


def test_outage_and_lost_signal_are_both_gaps(rig):
    nothing = {"bearing_deg": None, "sigma_deg": None, "status": "no_signal"}
    seqs = [*range(100), *range(200, 600)]
    rig.add(bearing(seq, **(nothing if 400 <= seq < 450 else {})) for seq in seqs)
    found = history(rig, 600, 60)
    gaps_s = times_s(found, lambda i: found["bearing_deg"][i] is None)
    assert gaps_s == [150, 405, 415, 425, 435, 445]


def test_gap_narrower_than_a_bucket_is_marked(rig):
    rig.add(bearing(seq) for seq in range(1800) if not 910 <= seq < 920)
    found = history(rig, 1800, 10)
    (marked_s,) = times_s(found, lambda i: found["incomplete"][i])
    assert marked_s == pytest.approx(915, abs=found["step_s"] / 2)


@pytest.mark.parametrize("interval_s", [0.1, 1.0, 10.0])
def test_zooming_in_invents_no_gaps(make_rig, interval_s):
    rig = make_rig(interval=interval_s)
    count = round(60 / interval_s)
    rig.add(bearing(seq, interval_s=interval_s) for seq in range(count))
    found = history(rig, 60, 2000)
    assert found["count"] == [1] * count


def test_undated_recording_has_no_gaps_where_the_store_was_merely_late(make_rig):
    rig = make_rig(interval=0.1, source="file:undated.wav", speed=0.01)
    for seq in range(2):
        time.sleep(0.4)
        rig.add([bearing(seq, interval_s=0.1, time=None, source="file")])
    assert rig.get("api/history?span_s=60&buckets=2000").json["count"] == [0, 1, 1]


def test_bearings_around_north_do_not_average_to_south(rig):
    rig.add(bearing(seq, bearing_deg=(359.8, 0.4)[seq % 2]) for seq in range(120))
    found = history(rig, 120, 12)
    assert found["bearing_deg"] == pytest.approx([0.1] * 12)
    assert found["bearing_min_deg"] == pytest.approx([-0.2] * 12)


def test_the_present_is_on_the_records_time_scale(rig):
    rig.step(30)
    assert sum(rig.get("api/history?span_s=600").json["count"]) == 30


@pytest.mark.parametrize(
    ("query", "status", "word"),
    [
        ("buckets=0", 400, "buckets"),
        ("span_s=nan", 400, "span_s"),
        ("start=yesterday", 400, "start"),
        ("start=2025-01-02T00:00Z&end=2025-01-01T00:00Z", 400, "end"),
        ("beacon=x'%20OR%201--", 404, "beacon"),
    ],
)
def test_bad_query_is_told_why(rig, query, status, word):
    answer = rig.get(f"api/history?{query}")
    assert answer.status == status
    assert word in answer.json["error"]
