import pytest

from edgevor.gps.track import Fix, Track


def track_of(*fixes):
    track = Track()
    for fix in fixes:
        track.add(Fix(*fix))
    return track


def test_way_across_the_antimeridian_is_the_short_one():
    fix = track_of((0, 10, 179.999, 100), (1, 10, -179.997, 104)).at(0.5)
    assert fix[1:4] == pytest.approx((10, -179.999, 102))


def test_nothing_is_invented_before_the_first_fix_or_inside_an_outage():
    track = track_of((10, 53, 8), (11, 53, 8), (60, 54, 8))
    assert [track.at(utc_s) for utc_s in (9, 16, 59)] == [None] * 3


def test_lone_fix_is_carried_on_by_its_velocity():
    fix = track_of((0, 60, 8, None, 55.6, 90)).at(1)
    assert fix[1:4] == pytest.approx((60, 8.001, None))


def test_hour_at_ten_fixes_a_second_still_serves_a_long_interval():
    track = track_of(*((n / 10, 50 + n * 1e-6, 8) for n in range(36_000)))
    assert track.at(1800.25).latitude_deg == pytest.approx(50.0180025)
