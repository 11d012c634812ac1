"""Bearings worked out again with the whole flight known."""

from typing import Literal, NamedTuple

import numpy as np

from edgevor.flight.log import Log, Mask
from edgevor.flight.offset import smooth_offset
from edgevor.flight.series import compass_deg, moving_mean, unwrapped_deg, wrapped_deg
from edgevor.gps.geodesy import Floats
from edgevor.records import Flag

StationKind = Literal["doppler", "conventional", "unknown"]

_LAG_S = 10.0
# Over that lag, a change of radial that stands well clear of the FM phase's noise.
_CLEAR_DEG = 0.3


class Smoothed(NamedTuple):
    am_deg: Floats
    """The AM phase, with its noise gone where the offset was steady."""
    unsteady: Mask
    """Where the offset moved too much to be smoothed, and the bearing is now conventional."""


def station_kind(log: Log, radial_deg: Floats) -> StationKind:
    """Whether the FM phase turns with the radial, as it does only around a Doppler station."""
    fm_deg = unwrapped_deg(log["phase_fm_deg"] - log["phase_reference_deg"])
    stretch = log.stretches(np.isfinite(fm_deg))
    lag = max(round(_LAG_S / log.interval_s), 1)
    radial_deg = unwrapped_deg(radial_deg)
    flown_deg, turned_deg = radial_deg[lag:] - radial_deg[:-lag], fm_deg[lag:] - fm_deg[:-lag]
    known = np.isfinite(flown_deg + turned_deg) & (stretch[lag:] == stretch[:-lag])
    known &= np.abs(flown_deg) < 45
    flown_deg, turned_deg = flown_deg[known], turned_deg[known]
    if known.sum() < max(lag, 3):
        return "unknown"

    ratio, tolerance = np.nan, 0.25
    if flown_deg.std() > _CLEAR_DEG:
        # The constant takes up the subcarrier's walk.
        slope, constant = np.polyfit(flown_deg, turned_deg, 1)
        scatter_deg = np.std(turned_deg - slope * flown_deg - constant)
        if scatter_deg / flown_deg.std() / np.sqrt(known.sum() / lag) < 0.1:
            ratio = slope
    if np.isnan(ratio) and abs(np.median(flown_deg)) > _CLEAR_DEG:
        # On a steady orbit a walk looks like a turn, so only a locked subcarrier's ratio will do.
        ratio, tolerance = np.median(turned_deg) / np.median(flown_deg), 0.02
    if abs(ratio) < tolerance:
        return "conventional"
    return "doppler" if abs(ratio - 1) < tolerance else "unknown"


def smooth(log: Log, kind: StationKind) -> Smoothed:
    """Replace the log's bearings, their σ and their method."""
    am_deg, unsteady = log["phase_am_deg"].copy(), np.zeros(len(log), bool)
    if kind == "conventional":
        # Its direction is in the AM phase: to smooth that would be to smooth the bends away.
        _hand_over(log, np.isfinite(log["conventional_deg"] + log["bearing_deg"]))
        return Smoothed(am_deg, unsteady)

    fm_deg, reference_deg = log["phase_fm_deg"], log["phase_reference_deg"]
    fm_variance = log["phase_fm_sigma_deg"] ** 2
    am_variance = np.maximum(log["conventional_sigma_deg"] ** 2 - fm_variance, 1e-8)
    # Not the receiver's `method`: it had to doubt each outlier, where we can see what followed.
    used = np.isfinite(am_deg + fm_deg + reference_deg + am_variance)
    used &= ~log.flagged(Flag.DISCRIMINATOR) & ~log.flagged(Flag.SAMPLES_LOST)
    if not used.any():
        return Smoothed(am_deg, unsteady)

    offset_deg, variance = np.full((2, len(log)), np.nan)
    offset_deg[used], variance[used] = smooth_offset(
        log.elapsed_s[used],
        unwrapped_deg(np.where(used, am_deg - reference_deg, np.nan))[used],
        am_variance[used],
        log.stretches(used)[used],
    )
    if kind == "unknown":
        misfit = wrapped_deg(am_deg - reference_deg - offset_deg) ** 2 / am_variance
        restless = _restless(log.elapsed_s, misfit)
        offset_deg[restless] = variance[restless] = np.nan
    better = variance < am_variance
    am_deg[better] = (reference_deg + offset_deg)[better] % 360
    log["bearing_deg"][better] = compass_deg(fm_deg - am_deg)[better]
    log["sigma_deg"][better] = np.sqrt(fm_variance + variance)[better].round(4).clip(1e-4)
    for i in np.flatnonzero(better):
        log.texts["method"][i], log.texts["status"][i] = "divided", "tracking"
    _hand_over(log, used & ~better)
    return Smoothed(am_deg, used & np.isnan(offset_deg))


def _restless(time_s: Floats, misfit: Floats) -> Mask:
    """Where the AM phase scatters more than its noise, as a conventional station's scalloping does.

    That is too fast for the smoother to follow, or to notice.
    """
    mean, count = moving_mean(time_s, misfit, _LAG_S)
    found = mean > 1.25 + 7 * np.sqrt(2 / np.maximum(count, 1))
    return moving_mean(time_s, found.astype(float), 2 * _LAG_S)[0] > 0


def _hand_over(log: Log, where: Mask) -> None:
    log["bearing_deg"][where] = log["conventional_deg"][where]
    log["sigma_deg"][where] = log["conventional_sigma_deg"][where]
    for i in np.flatnonzero(where):
        log.texts["method"][i] = "conventional"
