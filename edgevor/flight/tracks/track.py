"""A track, cleaned and in order of time, and the position that it gives at any moment."""

from dataclasses import dataclass

import numpy as np

from edgevor.flight.tracks.fixes import Fixes, TrackError
from edgevor.gps.geodesy import Floats

_METRES_PER_DEGREE = 111_200.0
_MAX_SPEED_M_S = 700.0
_MIN_BRIDGE_S, _MAX_BRIDGE_S = 5.0, 60.0
_YEAR_2200_S = 7_258_118_400.0


@dataclass(frozen=True, slots=True)
class Track:
    format: str
    utc_s: Floats
    latitude_deg: Floats
    longitude_deg: Floats
    height_m: Floats
    """NaN where a fix has none."""
    above_ellipsoid: bool
    """The heights are not above sea level, and nothing says by how much."""
    notes: list[str]

    @property
    def spacing_s(self) -> float:
        return float(np.median(np.diff(self.utc_s)))

    def at(self, utc_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Latitude, longitude and height. NaN beyond the ends, and where fixes are missing."""
        bridge_s = min(max(_MIN_BRIDGE_S, 3 * self.spacing_s), _MAX_BRIDGE_S)
        longitude_deg = np.unwrap(self.longitude_deg, period=360)
        high = np.isfinite(self.height_m)
        return (
            _between(utc_s, self.utc_s, self.latitude_deg, bridge_s),
            (_between(utc_s, self.utc_s, longitude_deg, bridge_s) + 180) % 360 - 180,
            # Some loggers give a height with every fifth position only.
            _between(utc_s, self.utc_s[high], self.height_m[high], 2 * bridge_s),
        )


def _between(wanted_s: Floats, known_s: Floats, values: Floats, bridge_s: float) -> Floats:
    if known_s.size < 2:
        return np.full(wanted_s.size, np.nan)
    after = np.searchsorted(known_s, wanted_s).clip(1, known_s.size - 1)
    inside = np.interp(wanted_s, known_s, values, left=np.nan, right=np.nan)
    return np.where(known_s[after] - known_s[after - 1] <= bridge_s, inside, np.nan)


def clean(fixes: Fixes, geoid_height_m: float | None) -> Track:
    rows = np.array(fixes.rows, float).reshape(-1, 4)
    time_s, latitude_deg, longitude_deg, height_m = rows.T
    height_m[~(np.abs(height_m) < 100e3)] = np.nan
    # With no fix, many loggers write zeros.
    real = (np.abs(latitude_deg) <= 90) & (np.abs(longitude_deg) <= 360)
    real &= (time_s > 0) & (time_s < _YEAR_2200_S) & ((latitude_deg != 0) | (longitude_deg != 0))
    rows = _one_for_each_time(rows[real], fixes)
    if len(rows) < 2:
        raise TrackError(
            f"it has {len(rows)} usable fixes as {fixes.format}, and a track needs two"
        )

    too_fast = _steps_m(rows) > _MAX_SPEED_M_S * np.diff(rows[:, 0]) + 50.0
    spike = np.concatenate([[False], too_fast[:-1] & too_fast[1:], [False]])
    rows = rows[~spike]

    notes = list(fixes.notes)
    if dropped := fixes.damaged + int(spike.sum()):
        notes.append(f"Damaged or impossible fixes left out of the track: {dropped}.")
    unconverted = fixes.above_ellipsoid and geoid_height_m is None
    if geoid_height_m is not None and (fixes.above_ellipsoid or not fixes.datum_known):
        rows[:, 3] -= geoid_height_m
    elif unconverted:
        notes.append(
            "The track's heights are above the ellipsoid, so altitude_m is left empty. Slant range "
            "and the cone use them as they are. Give --geoid-height to convert them."
        )
    elif not fixes.datum_known:
        notes.append(
            "The track doesn't say what its heights are above, and sea level is assumed. "
            "If it is the ellipsoid, give --geoid-height."
        )
    time_s, latitude_deg, longitude_deg, height_m = rows.T
    return Track(fixes.format, time_s, latitude_deg, longitude_deg, height_m, unconverted, notes)


def _steps_m(rows: Floats) -> Floats:
    east_deg = (np.diff(rows[:, 2]) + 180) % 360 - 180
    steps_deg: Floats = np.hypot(np.diff(rows[:, 1]), east_deg * np.cos(np.radians(rows[1:, 1])))
    return steps_deg * _METRES_PER_DEGREE


def _one_for_each_time(rows: Floats, fixes: Fixes) -> Floats:
    """Sorted. Of fixes that share a time, the first with a height stands for all."""
    rows = rows[np.lexsort((np.isnan(rows[:, 3]), rows[:, 0]))]
    repeated = np.diff(rows[:, 0]) < 1e-4
    if np.sum(repeated & (_steps_m(rows) > 3.0)) > len(rows) / 4:
        if np.all(rows[:, 0] % 60 == 0):
            raise TrackError(
                "its times have lost their seconds, as they do when a spreadsheet saves them. "
                "Format that column as yyyy-mm-dd hh:mm:ss, or use the logger's own file"
            )
        fixes.notes.append(
            "The track has several positions for one time. The first of each is used."
        )
    firsts: Floats = rows[np.concatenate([[True], ~repeated])[: len(rows)]]
    return firsts
