"""Arithmetic on series of angles with holes in them."""

from collections.abc import Iterator

import numpy as np

from edgevor.flight.log import Indices, Mask
from edgevor.gps.geodesy import Floats


def wrapped_deg(angle_deg: Floats) -> Floats:
    return (angle_deg + 180.0) % 360.0 - 180.0


def compass_deg(angle_deg: Floats) -> Floats:
    """Rounded as in a record."""
    return np.round(np.round(angle_deg, 4) % 360.0, 4)


def mean_deg(angle_deg: Floats) -> float:
    """The plain mean, taken on whichever side of ±180° the angles gather."""
    middle_deg = np.degrees(np.angle(np.exp(1j * np.radians(angle_deg)).sum()))
    return float(middle_deg + wrapped_deg(angle_deg - middle_deg).mean())


def unwrapped_deg(phase_deg: Floats) -> Floats:
    """A phase that may turn by any steady amount a record. NaN stays, and hides whole turns."""
    known = np.flatnonzero(np.isfinite(phase_deg))
    result = np.full(len(phase_deg), np.nan)
    if known.size:
        steps_deg = np.diff(phase_deg)
        usual_deg = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(steps_deg)))))
        trend_deg = usual_deg * known
        result[known] = np.unwrap(phase_deg[known] - trend_deg, period=360) + trend_deg
    return result


def rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def moving_mean(time_s: Floats, values: Floats, width_s: float) -> tuple[Floats, Floats]:
    """The centred mean of the values that are there, and how many they were.

    Points on the window's very edge count half, so that 10 s are 10 s at any interval.
    """
    known = np.isfinite(values)
    sums = np.append(0.0, np.cumsum(np.where(known, values, 0.0)))
    counts = np.append(0.0, np.cumsum(known))
    total, count = np.zeros((2, len(values)))
    for reach_s in (width_s / 2 - 1e-3, width_s / 2 + 1e-3):
        first, end = np.searchsorted(time_s, [time_s - reach_s, time_s + reach_s])
        total += (sums[end] - sums[first]) / 2
        count += (counts[end] - counts[first]) / 2
    return np.where(known, total / np.maximum(count, 0.5), np.nan), count


def about_stretch_means(values: Floats, stretch: Indices) -> Floats:
    known = np.isfinite(values)
    sums = np.bincount(stretch, np.where(known, values, 0.0))
    return values - (sums / np.maximum(np.bincount(stretch, known), 1))[stretch]


def runs(mask: Mask) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return map(slice, edges[::2].tolist(), edges[1::2].tolist())
