"""The three phases against the retardation that GPS gives (the paper's Eq. 12 to 14)."""

from dataclasses import dataclass

import numpy as np

from edgevor.flight.log import Indices, Log, Mask
from edgevor.flight.route import Route
from edgevor.flight.series import about_stretch_means, moving_mean, rms, unwrapped_deg, wrapped_deg
from edgevor.flight.smoothing import StationKind
from edgevor.gps.geodesy import Floats

DEGREES_PER_S = 360 * 30.0
METRES_PER_DEGREE = 299_792_458.0 / DEGREES_PER_S
FOLLOWS_DEG = 0.01
"""Within this RMS, the divided phase is taken to follow the retardation."""

_SCATTER_WINDOW_S = 10.0
_SHORTEST_STRETCH_S = 5.0


@dataclass(frozen=True, slots=True)
class Phases:
    """A value for each record, with the radial taken out. NaN where there is none that counts.

    Each stretch has a constant fitted, and unless `steady`, one rate is fitted to all of them.
    """

    retardation_deg: Floats
    """About its mean."""
    am_deg: Floats
    fm_deg: Floats
    divided_deg: Floats
    stretch: Indices
    stretches: int
    """How many of them count."""
    residual_deg: float
    """RMS of the divided phase about the retardation, with only the constants fitted."""
    detrended_deg: float
    """The same with the rate fitted too."""
    rate_deg_s: float
    retardation_rms_deg: float
    """How much there was to follow."""

    @property
    def steady(self) -> bool:
        return self.residual_deg <= FOLLOWS_DEG

    @property
    def follows(self) -> bool:
        return self.steady and self.retardation_rms_deg > 3 * self.residual_deg

    def scatter_deg(self, time_s: Floats, phase_deg: Floats) -> float:
        """Eq. A1 at the records' own bandwidth."""
        rest_deg = phase_deg - self.retardation_deg
        apart_s = time_s + self.stretch * _SCATTER_WINDOW_S
        slow_deg, count = moving_mean(apart_s, rest_deg, _SCATTER_WINDOW_S)
        return rms(np.where(count >= max(0.99 * count.max(), 4), rest_deg - slow_deg, np.nan))


def compare_phases(log: Log, route: Route, usable: Mask, kind: StationKind) -> Phases | None:
    """None if the receiver never held the divided phase for long."""
    divided_deg = unwrapped_deg(log["phase_reference_deg"])
    stretch = log.stretches(np.isfinite(divided_deg))
    usable = usable & np.isfinite(divided_deg + log["phase_am_deg"] + log["phase_fm_deg"])
    usable &= np.bincount(stretch, usable)[stretch] * log.interval_s >= _SHORTEST_STRETCH_S
    if usable.sum() < 4:
        return None

    range_m = route.slant_m if np.isfinite(route.slant_m[usable]).all() else route.ground_m
    retardation_deg = np.where(usable, -range_m / METRES_PER_DEGREE, np.nan)
    retardation_deg -= np.nanmean(retardation_deg)
    since_s = about_stretch_means(np.where(usable, log.elapsed_s, np.nan), stretch)

    def misfit(phase_deg: Floats) -> tuple[Floats, float]:
        rest_deg = about_stretch_means(phase_deg - retardation_deg, stretch)
        return rest_deg, float(np.nansum(rest_deg * since_s) / max(np.nansum(since_s**2), 1e-9))

    rest_deg, rate_deg_s = misfit(divided_deg)
    detrend = rms(rest_deg) > FOLLOWS_DEG
    # One of the two tones is the same in every direction. The other is that one and the error.
    tone = "phase_fm_deg" if kind == "conventional" else "phase_am_deg"
    tone_deg, tone_rate_deg_s = misfit(unwrapped_deg(log[tone]))
    tone_deg += retardation_deg - detrend * tone_rate_deg_s * since_s
    error_deg = wrapped_deg(log["phase_fm_deg"] - log["phase_am_deg"] - route.radial_deg)
    return Phases(
        retardation_deg=retardation_deg,
        am_deg=tone_deg - error_deg if kind == "conventional" else tone_deg,
        fm_deg=tone_deg if kind == "conventional" else tone_deg + error_deg,
        divided_deg=retardation_deg + rest_deg - detrend * rate_deg_s * since_s,
        stretch=stretch,
        stretches=len(np.unique(stretch[usable])),
        residual_deg=rms(rest_deg),
        detrended_deg=rms(rest_deg - rate_deg_s * since_s),
        rate_deg_s=rate_deg_s,
        retardation_rms_deg=rms(about_stretch_means(retardation_deg, stretch)),
    )
