"""The aircraft's way around the beacon, and the orbits and radials that it makes up."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from edgevor.config.values import Position
from edgevor.flight.log import Mask
from edgevor.flight.series import runs
from edgevor.gps.geodesy import Floats, sights
from edgevor.gps.geometry import MIN_GROUND_M

_VELOCITY_S = 6.0
_MOVING_M_S = 3.0
# How far the course may stray. An orbit flown as an octagon strays 22.5°.
_ORBIT_DEG, _RADIAL_DEG = 25.0, 10.0
_INTERRUPTION_S = 20.0
_SHORTEST_LEG_S = 20.0
_WHOLE_ORBIT_DEG = 355.0
_SHORTEST_REST_DEG = 45.0


class Leg(NamedTuple):
    kind: Literal["orbit", "arc", "radial"]
    sense: Literal["clockwise", "anticlockwise", "inbound", "outbound"]
    records: slice


@dataclass(frozen=True, slots=True)
class Route:
    """A value for each record. NaN where there was no position."""

    radial_deg: Floats
    ground_m: Floats
    slant_m: Floats
    """NaN also where there was no height."""
    elevation_deg: Floats
    outward_m_s: Floats
    clockwise_m_s: Floats

    @property
    def speed_m_s(self) -> Floats:
        return np.hypot(self.outward_m_s, self.clockwise_m_s)

    @property
    def turn_deg_s(self) -> Floats:
        return np.degrees(self.clockwise_m_s / self.ground_m)


def route_of(
    time_s: Floats, place: tuple[Floats, Floats, Floats], beacon: Position, variation_deg: float
) -> Route:
    """`place` is latitude, longitude and height."""
    seen = sights(beacon, *place)
    ground_m = np.maximum(seen.ground_m, MIN_GROUND_M)
    radial_deg = np.where(ground_m > MIN_GROUND_M, (seen.azimuth_deg - variation_deg) % 360, np.nan)

    known = np.isfinite(radial_deg)
    velocity = np.full(len(time_s), complex(np.nan, np.nan))
    if known.sum() > 1:
        known_s, outward = time_s[known], np.exp(1j * np.radians(radial_deg[known]))
        ends_s = (known_s + np.array([[-0.5], [0.5]]) * _VELOCITY_S).clip(known_s[0], known_s[-1])
        before, after = np.interp(ends_s, known_s, ground_m[known] * outward)
        velocity[known] = (after - before) / (ends_s[1] - ends_s[0]) / outward
    return Route(
        radial_deg, ground_m, seen.slant_m, seen.elevation_deg, velocity.real, velocity.imag
    )


def find_legs(time_s: Floats, route: Route) -> list[Leg]:
    """In the order flown."""
    speed_m_s = np.where(route.speed_m_s > _MOVING_M_S, route.speed_m_s, np.nan)
    around = route.clockwise_m_s / speed_m_s / np.cos(np.radians(_ORBIT_DEG))
    outward = route.outward_m_s / speed_m_s / np.cos(np.radians(_RADIAL_DEG))
    legs = [Leg("radial", "inbound", part) for part in _held(time_s, outward < -1)]
    legs += [Leg("radial", "outbound", part) for part in _held(time_s, outward > 1)]
    for part in _held(time_s, around > 1):
        legs += _laps(Leg("arc", "clockwise", part), route)
    for part in _held(time_s, around < -1):
        legs += _laps(Leg("arc", "anticlockwise", part), route)
    return sorted(legs, key=lambda leg: leg.records.start)


def _held(time_s: Floats, on_course: Mask) -> list[slice]:
    """The spans in which a course was held, through brief lapses."""
    spans: list[slice] = []
    for run in runs(on_course):
        if spans and time_s[run.start] - time_s[spans[-1].stop - 1] <= _INTERRUPTION_S:
            run = slice(spans.pop().start, run.stop)
        spans.append(run)
    return [
        span
        for span in spans
        if time_s[span.stop - 1] - time_s[span.start] >= _SHORTEST_LEG_S
        and on_course[span].mean() > 0.6
    ]


def swept_deg(route: Route, records: slice) -> Floats:
    """How far around the beacon the aircraft had come at each record."""
    radial_deg = route.radial_deg[records]
    known = np.flatnonzero(np.isfinite(radial_deg))
    turned_deg = np.unwrap(radial_deg[known], period=360)
    records_at = np.arange(len(radial_deg), dtype=float)
    return np.asarray(np.interp(records_at, known, np.abs(turned_deg - turned_deg[0])), float)


def _laps(leg: Leg, route: Route) -> list[Leg]:
    """One leg for each time around. The usual overlap at the end stays with the last."""
    around_deg = np.maximum.accumulate(swept_deg(route, leg.records))
    cuts = np.searchsorted(around_deg, np.arange(360, around_deg[-1] - _SHORTEST_REST_DEG, 360))
    first = leg.records.start
    return [
        Leg(
            "orbit" if around_deg[end - 1] - around_deg[start] >= _WHOLE_ORBIT_DEG else "arc",
            leg.sense,
            slice(first + start, first + end),
        )
        for start, end in zip([0, *cuts], [*cuts, len(around_deg)], strict=True)
    ]
