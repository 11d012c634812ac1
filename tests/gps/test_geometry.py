import logging

import numpy as np
import pytest

from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.config.values import Position
from edgevor.gps import geodesy
from edgevor.gps.geometry import Geometry
from edgevor.records import BearingRecord, difference_deg, parse_time

PLACE = Position(53.0, 8.8, 10.0)


def annotated(fix, bearing_deg=None, variation=2.0, **settings):
    beacon = Beacon(frequency=117.45e6, position=PLACE, variation=variation)
    record = BearingRecord(
        station="s", beacon="117450", seq=0, source="file", elapsed_s=0.5, interval_s=1.0
    )
    record.bearing_deg, record.time = bearing_deg, "2020-07-11T10:00:00Z"
    record.latitude_deg, record.longitude_deg, record.altitude_m = fix
    Geometry(Settings(beacon=(beacon,), **settings)).annotate(record)
    return record


def test_a_degree_of_the_equator_matches_the_closed_form():
    seen = geodesy.sight(Position(0, 0, 0), Position(0, 1, 0))
    assert seen.azimuth_deg == pytest.approx(90)
    assert seen.ground_m == pytest.approx(6378137 * np.pi / 180)
    assert seen.slant_m == pytest.approx(2 * 6378137 * np.sin(np.radians(0.5)))
    assert seen.elevation_deg == pytest.approx(-0.5)


def test_a_track_gives_what_its_points_give_across_the_date_line():
    beacon = Position(-45.0, 179.9, 300.0)
    count = 5000
    spiral = zip(np.linspace(0, 720, count), np.linspace(50, 400e3, count), strict=True)
    latitude, longitude = np.array([geodesy.destination(beacon, *polar) for polar in spiral]).T
    altitude = np.full(count, 3000.0)
    altitude[7] = latitude[9] = np.nan
    many = geodesy.sights(beacon, latitude, longitude, altitude)
    for i in range(1, count, 97):
        one = geodesy.sight(beacon, Position(latitude[i], longitude[i], altitude[i]))
        assert [column[i] for column in many] == pytest.approx(one, rel=1e-7, abs=1e-6)
    assert np.isnan([many.slant_m[7], many.azimuth_deg[9]]).all()
    assert np.isfinite(many.azimuth_deg[7])


def test_east_variation_is_subtracted_and_the_error_goes_the_short_way_round():
    record = annotated((*geodesy.destination(PLACE, 1.5, 25e3), 1010.0), bearing_deg=0.2)
    assert record.gps_bearing_deg == pytest.approx(359.5)
    assert record.error_deg == pytest.approx(0.7)
    # The law of cosines on a sphere: the flat Earth's 25020 m is 2 m short.
    assert record.distance_m == pytest.approx(25022.0, abs=0.2)
    assert record.flags == []


@pytest.mark.parametrize(("ground_m", "flags"), [(1100, ["cone_of_silence"]), (1300, [])])
def test_the_cone_starts_at_40_degrees(ground_m, flags):
    assert annotated((*geodesy.destination(PLACE, 70, ground_m), 1010.0)).flags == flags


def test_what_the_positions_cannot_give_stays_null():
    overhead = annotated((53.0, 8.8, 1010.0), bearing_deg=10.0)
    assert (overhead.gps_bearing_deg, overhead.error_deg) == (None, None)
    assert overhead.distance_m == pytest.approx(1000)
    no_height = annotated((53.2, 8.8, None))
    assert (no_height.gps_bearing_deg, no_height.distance_m) == (358.0, None)


def test_a_fixed_position_stands_in_for_gps_on_the_ground_only():
    nowhere, site = (None, None, None), Position(52.9, 8.8, 5.0)
    assert annotated(nowhere, position=site).gps_bearing_deg == pytest.approx(178)
    assert annotated(nowhere, position=site, mode="airborne").gps_bearing_deg is None


def test_the_magnetic_model_is_used_with_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        record = annotated((53.2, 8.8, 500.0), variation=None)
    # Bremen's declination was between 2° and 3° east in 2020.
    assert -3 < difference_deg(record.gps_bearing_deg, 0) < -2
    assert "--variation" in caplog.text


@pytest.mark.parametrize("year", [1970, 2014, 2029, 2030, 2080])
def test_the_magnetic_model_answers_for_any_date(year):
    utc_s = parse_time(f"{year}-12-31T23:00:00Z")
    assert 0 < geodesy.magnetic_variation_deg(PLACE, utc_s) < 7
