"""The receiver's position at any recent moment, from the fixes around it."""

import bisect
import math
from typing import NamedTuple

from edgevor.records import difference_deg

_METRES_PER_DEG = 111_200.0
_LONGEST_GAP_S = 5.0
_FARTHEST_AHEAD_S = 3.0
"""A record can't wait for the next fix, which is up to a second away and then comes late."""
_BASELINE_S = 0.9
_KEPT_S = 4000.0
"""The middle of the longest interval is this far back, with room to spare."""
_DENSE_FIXES = 600


class Fix(NamedTuple):
    utc_s: float
    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None = None
    """Above mean sea level. A 2D fix has none."""
    speed_m_s: float = 0.0
    track_deg: float = 0.0


class Track:
    def __init__(self) -> None:
        self._fixes: list[Fix] = []

    def add(self, fix: Fix) -> None:
        fixes = self._fixes
        if fixes and fixes[-1].utc_s == fix.utc_s and fix.altitude_m is None:
            # gpsd reports a second once for each sentence, and only some bear the height.
            fix = fix._replace(altitude_m=fixes[-1].altitude_m)
        while fixes and fixes[-1].utc_s >= fix.utc_s:
            fixes.pop()
        fixes.append(fix)
        if fixes[0].utc_s < fix.utc_s - _KEPT_S:
            del fixes[: self._after(fix.utc_s - 0.9 * _KEPT_S)]
        # Old fixes serve only long intervals, for which one a second is plenty.
        if len(fixes) > _DENSE_FIXES + 1:
            older, old = fixes[-_DENSE_FIXES - 2 : -_DENSE_FIXES]
            if old.utc_s - older.utc_s < _BASELINE_S:
                del fixes[-_DENSE_FIXES - 1]

    def at(self, utc_s: float) -> Fix | None:
        """None where no fix is near enough to tell."""
        index = self._after(utc_s)
        if index == 0:
            return None
        last = self._fixes[index - 1]
        if index < len(self._fixes) and self._fixes[index].utc_s - last.utc_s <= _LONGEST_GAP_S:
            return _along(last, self._fixes[index], utc_s)
        if utc_s - last.utc_s > _FARTHEST_AHEAD_S:
            return None
        earlier = self._after(last.utc_s - _BASELINE_S) - 1
        if earlier >= 0 and last.utc_s - self._fixes[earlier].utc_s <= _LONGEST_GAP_S:
            return _along(self._fixes[earlier], last, utc_s)
        return _along(last, _a_second_later(last), utc_s)

    def _after(self, utc_s: float) -> int:
        return bisect.bisect_right(self._fixes, utc_s, key=lambda fix: fix.utc_s)


def _along(a: Fix, b: Fix, utc_s: float) -> Fix:
    """Over a few hundred metres, a straight line in degrees is as good as a geodesic."""
    share = (utc_s - a.utc_s) / (b.utc_s - a.utc_s)
    latitude_deg = a.latitude_deg + share * (b.latitude_deg - a.latitude_deg)
    longitude_deg = a.longitude_deg + share * difference_deg(b.longitude_deg, a.longitude_deg)
    if a.altitude_m is None or b.altitude_m is None:
        # A height that is missing may still be on its way, in the next sentence.
        altitude_m = a.altitude_m if b.altitude_m is None else b.altitude_m
    else:
        altitude_m = a.altitude_m + share * (b.altitude_m - a.altitude_m)
    return Fix(
        utc_s, min(max(latitude_deg, -90.0), 90.0), difference_deg(longitude_deg, 0), altitude_m
    )


def _a_second_later(fix: Fix) -> Fix:
    step_deg, track = fix.speed_m_s / _METRES_PER_DEG, math.radians(fix.track_deg)
    east_deg = step_deg * math.sin(track) / max(math.cos(math.radians(fix.latitude_deg)), 1e-3)
    return fix._replace(
        utc_s=fix.utc_s + 1,
        latitude_deg=fix.latitude_deg + step_deg * math.cos(track),
        longitude_deg=fix.longitude_deg + east_deg,
    )
