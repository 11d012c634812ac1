"""Which records can't be held against the beacon, and why."""

from typing import NamedTuple

import numpy as np

from edgevor.flight.log import Log, Mask
from edgevor.flight.route import Route
from edgevor.gps.geodesy import Floats
from edgevor.records import Flag

GPS_SIGMA_M = 5.0
_MAX_SIGMA_DEG = 1.0
_FLYING_M_S, _TAXIING_M_S = 25.0, 12.0


class Doubt(NamedTuple):
    reason: str
    records: Mask
    is_gap: bool = False
    """There is no error to show, as against one that is shown and not counted."""


def position_sigma_deg(log: Log, route: Route) -> Floats:
    """The σ of the radial from GPS."""
    mistimed_deg = np.nan_to_num(route.turn_deg_s * log["time_sigma_s"])
    return np.hypot(np.degrees(GPS_SIGMA_M / route.ground_m), mistimed_deg)


def find_doubts(log: Log, route: Route) -> list[Doubt]:
    """Each record is under its first reason only. Reasons that never apply are left out."""
    second_sigma_deg = log["sigma_deg"] * np.sqrt(min(log.interval_s, 1.0))
    # A survey by car or by drone is slow throughout, and all of it counts.
    flew = np.sum(route.speed_m_s > _FLYING_M_S) * log.interval_s > 30
    candidates = [
        Doubt("No samples from the radio", log.flagged(Flag.NO_SAMPLES), is_gap=True),
        Doubt("No bearing from the signal", np.isnan(log["bearing_deg"]), is_gap=True),
        Doubt("No position", np.isnan(route.radial_deg), is_gap=True),
        Doubt("Cone of silence", log.flagged(Flag.CONE_OF_SILENCE)),
        Doubt("Parked or taxiing", (route.speed_m_s < _TAXIING_M_S) & flew),
        Doubt("Too near the beacon for GPS", position_sigma_deg(log, route) > _MAX_SIGMA_DEG),
        Doubt("Receiver overloaded", log.flagged(Flag.CLIPPING)),
        Doubt("Samples lost", log.flagged(Flag.SAMPLES_LOST)),
        Doubt("Signal too weak", ~(second_sigma_deg <= _MAX_SIGMA_DEG)),
    ]
    doubts, taken = [], np.zeros(len(log), bool)
    for doubt in candidates:
        if (records := doubt.records & ~taken).any():
            doubts.append(doubt._replace(records=records))
            taken |= records
    return doubts
