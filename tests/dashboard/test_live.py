"""What the page is told of the present."""

import pytest

from edgevor.config.load import load_settings
from edgevor.outputs.dashboard.live import LiveState
from edgevor.outputs.dashboard.track import Track
from tests.support.dashboard import bearing


def live_state(clock=lambda: 0.0, **flags):
    settings = load_settings({"frequency": ["117.45"]} | flags)
    parts = {"limits": lambda label: {}, "active_alarms": list, "samples_flowing": lambda: True}
    return LiveState(settings, clock=clock, **parts)


def test_old_record_does_not_pass_for_health():
    now_s = 0.0
    live = live_state(lambda: now_s)
    assert live.snapshot()["condition"] == "impaired"
    live.publish(bearing(0, condition="healthy"))
    assert live.snapshot()["condition"] == "healthy"
    now_s = 4.5
    state = live.snapshot()
    assert (state["condition"], state["beacons"][0]["current"]) == ("impaired", False)


def test_station_is_as_bad_as_its_worst_beacon():
    live = live_state(frequency=["117.45", "117.6"])
    live.publish(bearing(0, condition="healthy"))
    assert live.snapshot()["condition"] == "impaired"
    live.publish(bearing(0, beacon="117600", condition="alarm"))
    assert live.snapshot()["condition"] == "alarm"


@pytest.mark.parametrize(
    ("source", "replayed"), [("file:old.wav", True), ("file:-", False), ("rtlsdr:", False)]
)
def test_a_recording_is_marked(source, replayed):
    assert live_state(source=source).snapshot()["replayed"] is replayed


def test_long_track_stays_small_and_keeps_its_worst_error():
    track = Track(max_points=50)
    for seq in range(3000):
        fields = {
            700: {"error_deg": -4.0},
            900: {"error_deg": 80.0, "flags": ["cone_of_silence"]},
        }.get(seq, {"error_deg": 0.1})
        track.add(bearing(seq, latitude_deg=53 + seq * 1e-4, longitude_deg=8.0, **fields))
    assert 25 <= len(track.points) <= 50
    assert {point.error_deg for point in track.points} == {0.1, -4.0}
    assert track.points[-1].elapsed_s == 2999.5
