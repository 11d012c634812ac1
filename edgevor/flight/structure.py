"""A bearing error split into alignment, bends and roughness, each against its limit."""

from typing import Literal, NamedTuple

import numpy as np

from edgevor.config.flight import FlightSettings
from edgevor.flight.series import mean_deg, moving_mean, rms, wrapped_deg
from edgevor.gps.geodesy import Floats

BEND_WINDOW_S = 10.0

Verdict = Literal["within", "inconclusive", "exceeded", "unknown"]


class Measure(NamedTuple):
    value_deg: float
    """The mean with its sign, or the largest excursion with its sign. NaN if there is none."""
    noise_deg: float
    """What the measurement's own noise could add: 2σ of a mean, or the likely peak."""
    verdict: Verdict
    at: int = 0
    """The excursion's record, counted from the start of the leg."""


class Structure(NamedTuple):
    alignment: Measure
    bend: Measure
    roughness: Measure


UNKNOWN = Measure(np.nan, np.nan, "unknown")


def mean_error_deg(time_s: Floats, error_deg: Floats, interval_s: float) -> tuple[Floats, Floats]:
    """The 10 s mean, where at least half of its window is filled, and its number of records."""
    slow_deg, count = moving_mean(time_s, error_deg, BEND_WINDOW_S)
    return np.where(count * interval_s >= 0.499 * BEND_WINDOW_S, slow_deg, np.nan), count


def split(
    time_s: Floats,
    error_deg: Floats,
    sigma_deg: Floats,
    *,
    interval_s: float,
    alignment_sigma_deg: float,
    limits: FlightSettings,
) -> Structure:
    """`error_deg` is NaN for the records that don't count."""
    known = np.isfinite(error_deg)
    if not known.any():
        return Structure(UNKNOWN, UNKNOWN, UNKNOWN)
    alignment_deg = float(wrapped_deg(np.array(mean_deg(error_deg[known]))))
    margin_deg = abs(alignment_deg) - limits.alignment_limit_deg
    doubt_deg = 2 * alignment_sigma_deg
    verdict: Verdict = "exceeded" if margin_deg > 0 else "within"
    alignment = Measure(
        alignment_deg, doubt_deg, "inconclusive" if abs(margin_deg) < doubt_deg else verdict
    )

    rest_deg = wrapped_deg(error_deg - alignment_deg)
    bend_deg, count = mean_error_deg(time_s, rest_deg, interval_s)
    variance, _ = moving_mean(time_s, np.where(known, sigma_deg**2, np.nan), BEND_WINDOW_S)
    windows = known.sum() * interval_s / BEND_WINDOW_S
    # The peak of a moving mean is that of about four independent values to a window.
    bend_sigma_deg = np.sqrt(variance / np.maximum(count, 1))
    bend = _peak(bend_deg, bend_sigma_deg, 4 * windows, limits.bend_limit_deg)
    if interval_s > BEND_WINDOW_S / 4:
        return Structure(alignment, bend if interval_s <= BEND_WINDOW_S else UNKNOWN, UNKNOWN)
    roughness = _peak(
        rest_deg - bend_deg, sigma_deg, float(known.sum()), limits.roughness_limit_deg
    )
    return Structure(alignment, bend, roughness)


def _peak(values_deg: Floats, sigma_deg: Floats, draws: float, limit_deg: float) -> Measure:
    known = np.isfinite(values_deg)
    if not known.any():
        return UNKNOWN
    at = int(np.nanargmax(np.abs(values_deg)))
    # The largest of n Gaussian values is about √(2 ln n) σ, and hardly ever 1.5σ more.
    peak_sigmas = float(np.sqrt(2 * np.log(max(draws, 2.0))))
    verdict: Verdict = "within"
    if np.any(np.abs(values_deg) - (peak_sigmas + 1.5) * sigma_deg > limit_deg):
        verdict = "exceeded"
    elif abs(values_deg[at]) > limit_deg:
        verdict = "inconclusive"
    noise_deg = peak_sigmas * max(rms(sigma_deg[known]), float(sigma_deg[at]))
    return Measure(float(values_deg[at]), noise_deg, verdict, at)
