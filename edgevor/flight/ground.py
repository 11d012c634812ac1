"""The transmitter's own fluctuations, as a ground station saw them, taken out of a flight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgevor.flight.log import Indices, Log, Mask
from edgevor.flight.series import (
    compass_deg,
    mean_deg,
    moving_mean,
    rms,
    unwrapped_deg,
    wrapped_deg,
)
from edgevor.flight.smoothing import smooth
from edgevor.gps.geodesy import Floats
from edgevor.records import Flag

_WINDOWS_S = (0.3, 1.0, 2.0, 4.0, 10.0, 20.0, 60.0, 180.0)
_BRIDGE_S = 3.0


class Transmitter(NamedTuple):
    """At each record of the flight. NaN where the ground station has nothing."""

    reference_deg: Floats
    am_deg: Floats
    stretch: Indices
    """Of the ground station's phases."""
    bearing_deg: Floats
    """About its mean, which is the ground station's radial and site error and tells nothing."""
    bearing_sigma_deg: Floats
    window_s: float
    """Over which the bearing was averaged. Infinite if it showed no fluctuation."""
    clock: str

    @property
    def covered(self) -> Mask:
        return np.isfinite(self.bearing_deg)

    @property
    def peak_deg(self) -> float:
        return float(np.abs(self.bearing_deg[self.covered]).max())


def observe(flight: Log, grounds: Sequence[Log]) -> Transmitter:
    """`grounds` has a log for each run of the ground station."""
    wanted_s = _steady_utc_s(flight)
    reference_deg, am_deg, bearing_deg, sigma_deg = np.full((4, len(flight)), np.nan)
    stretch = np.zeros(len(flight), np.intp)
    windows_s = []
    for log in grounds:
        clean_am_deg = unwrapped_deg(smooth(log, "unknown").am_deg)
        phase_deg = unwrapped_deg(log["phase_reference_deg"])
        utc_s = _steady_utc_s(log)
        sound = np.isfinite(log["bearing_deg"] + log["sigma_deg"])
        sound &= ~log.flagged(Flag.SAMPLES_LOST) & ~log.flagged(Flag.CLIPPING)
        coherent = sound & np.isfinite(phase_deg + clean_am_deg)
        numbers = log.stretches(coherent)[coherent]
        for part in np.split(np.flatnonzero(coherent), np.flatnonzero(np.diff(numbers)) + 1):
            if len(part) >= 4:
                inside = slice(*np.searchsorted(wanted_s, utc_s[part[[0, -1]]]))
                reference_deg[inside] = _cubic(wanted_s[inside], utc_s[part], phase_deg[part])
                am_deg[inside] = _cubic(wanted_s[inside], utc_s[part], clean_am_deg[part])
                stretch[inside] = stretch.max() + 1

        sound &= (utc_s > wanted_s[0] - _BRIDGE_S) & (utc_s < wanted_s[-1] + _BRIDGE_S)
        if sound.sum() < 2:
            continue
        known_s = utc_s[sound]
        swing_deg, swing_sigma_deg, window_s = _swing(log, sound)
        windows_s.append(window_s)
        after = np.searchsorted(known_s, wanted_s).clip(1, len(known_s) - 1)
        nearest_s = np.abs(known_s[[after - 1, after]] - wanted_s).min(axis=0)
        near = nearest_s <= max(_BRIDGE_S, log.interval_s) / 2
        bearing_deg[near] = np.interp(wanted_s[near], known_s, swing_deg)
        sigma_deg[near] = swing_sigma_deg
    window_s = min(windows_s, default=np.inf)
    return Transmitter(
        reference_deg, am_deg, stretch, bearing_deg, sigma_deg, window_s, grounds[-1].clock
    )


def correct_bearings(log: Log, transmitter: Transmitter) -> None:
    covered = transmitter.covered & np.isfinite(log["bearing_deg"])
    for bearing, sigma in (
        ("bearing_deg", "sigma_deg"),
        ("conventional_deg", "conventional_sigma_deg"),
    ):
        log[bearing][covered] = compass_deg(log[bearing] - transmitter.bearing_deg)[covered]
        log[sigma][covered] = np.hypot(log[sigma], transmitter.bearing_sigma_deg)[covered].round(4)
    # FM minus AM stays the conventional bearing.
    fm_deg = log["phase_fm_deg"]
    fm_deg[covered] = compass_deg(fm_deg - transmitter.bearing_deg)[covered]
    log.set_flag(Flag.GROUND_CORRECTED, covered)


def correct_phases(log: Log, transmitter: Transmitter) -> None:
    """Refer the phases to the ground station's. Where it has none, neither has the flight."""
    for name in ("phase_am_deg", "phase_fm_deg"):
        log[name] = compass_deg(log[name] - transmitter.am_deg)
    log["phase_reference_deg"] = compass_deg(log["phase_reference_deg"] - transmitter.reference_deg)
    restarts = np.append(False, np.diff(transmitter.stretch) != 0) & (transmitter.stretch > 0)
    log.set_flag(Flag.REFERENCE_RESET, log.flagged(Flag.REFERENCE_RESET) | restarts)


def _steady_utc_s(log: Log) -> Floats:
    """UTC as a straight line in the sample count, since jitter in it would become phase noise."""
    utc_s = log.utc_s.copy()
    unbroken = np.cumsum(log.flagged(Flag.SAMPLES_LOST) | log.flagged(Flag.NO_SAMPLES))
    for part in np.split(np.arange(len(log)), np.flatnonzero(np.diff(unbroken)) + 1):
        if len(part) > 2:
            since_s = log.elapsed_s[part] - log.elapsed_s[part].mean()
            late_s = utc_s[part] - utc_s[part[0]] - since_s
            slope = np.sum(since_s * late_s) / np.sum(since_s**2)
            # A locked clock has no slope, and the timestamps' errors must not lend it one.
            drifts = not abs(slope) * np.ptp(since_s) < rms(log["time_sigma_s"][part])
            utc_s[part] = utc_s[part[0]] + late_s.mean() + since_s * (1 + slope * drifts)
    return np.maximum.accumulate(utc_s)


def _cubic(wanted_s: Floats, known_s: Floats, values: Floats) -> Floats:
    """Through the four nearest of evenly spaced points: a ground station's may be far apart."""
    place = np.interp(wanted_s, known_s, np.arange(len(known_s)))
    second = place.astype(int).clip(1, len(known_s) - 3)
    u = place - second
    result: Floats = (
        -u * (u - 1) * (u - 2) / 6 * values[second - 1]
        + (u + 1) * (u - 1) * (u - 2) / 2 * values[second]
        - (u + 1) * u * (u - 2) / 2 * values[second + 1]
        + (u + 1) * u * (u - 1) / 6 * values[second + 2]
    )
    return result


def _swing(log: Log, sound: Mask) -> tuple[Floats, float, float]:
    """The bearing about its mean, the σ of that, and the window that it is averaged over.

    The window is the one whose mean best predicts each record from the others in it, so that a
    steady transmitter's flight isn't given the ground station's noise.
    """
    time_s, sigma_deg = log.elapsed_s[sound], rms(log["sigma_deg"][sound])
    swing_deg = wrapped_deg(log["bearing_deg"][sound] - mean_deg(log["bearing_deg"][sound]))
    best = (np.zeros(len(time_s)), 0.0, np.inf)
    # Any window has to beat the constant by more than chance would.
    least_deg = rms(swing_deg) * (1 - max(0.05, 4 / len(time_s)))
    for window_s in (w for w in _WINDOWS_S if w >= 2 * log.interval_s):
        slow_deg, count = moving_mean(time_s, swing_deg, window_s)
        miss_deg = rms((swing_deg - slow_deg) * count / np.where(count > 1, count - 1, np.nan))
        if miss_deg < least_deg:
            least_deg = miss_deg
            best = (slow_deg, sigma_deg / float(np.sqrt(count.mean())), window_s)
    return best
