"""Deciding from noisy measurements whether a quantity is past a limit.

Each side of a limit has a cumulative sum (Page's test) of the log-likelihood ratio between
"δ outside" and "δ inside":

    L = 2δ · (distance outside) / σ²

So a clear fault is decided at once, a doubtful one when enough signal has been seen, and the rule
is the same at any record rate. A quantity that is 2δ inside reaches the threshold H by chance
about once in exp(2H) records.
"""

import math
from dataclasses import dataclass

from edgevor.config.alarms import NOMINAL_FM_INDEX, AlarmSettings

_THRESHOLD = 10.0
_INDIFFERENCE = 0.15
"""δ, as a part of the way from the nominal value to the limit."""
_NOMINAL_DEPTH = 0.30
TIME_SLACK_S = 1e-6
"""Thirty intervals of 1/30 s must count as a second."""


@dataclass(frozen=True, slots=True)
class Band:
    """The values that are in order. `span` is the way from the nominal value to the limit."""

    low: float
    high: float
    span: float
    hysteresis: float
    delay_s: float

    def outside(self, value: float) -> float:
        """How far outside, negative if inside."""
        return max(self.low - value, value - self.high)

    def nearer_edge(self, value: float) -> float:
        return self.low if self.low - value > value - self.high else self.high


def bands(settings: AlarmSettings) -> dict[str, tuple[Band, Band]]:
    """The bands of each alarm and of its warning. Bearing and level are deviations."""

    def deviation(name: str, unit: str, centre: float, two_sided: bool) -> tuple[Band, Band]:
        limit = getattr(settings, f"{name}_limit{unit}")
        warning = getattr(settings, f"{name}_warning{unit}") or 0.8 * limit
        hysteresis = getattr(settings, f"{name}_hysteresis{unit}")
        hysteresis = 0.2 * limit if hysteresis is None else hysteresis
        delay_s = getattr(settings, f"{name}_delay_s")

        def band(way: float) -> Band:
            high = centre + way if two_sided else math.inf
            return Band(centre - way, high, way, min(hysteresis, way / 2), delay_s)

        return band(limit), band(warning)

    def depth(name: str) -> tuple[Band, Band]:
        low, high = getattr(settings, f"{name}_limit"), getattr(settings, f"{name}_max")
        # A site may have a depth far from nominal, and limits to suit.
        span = min(max(_NOMINAL_DEPTH - low, 0.1 * low), (high - low) / 2)
        warning = getattr(settings, f"{name}_warning")
        hysteresis = getattr(settings, f"{name}_hysteresis")
        hysteresis = 0.2 * span if hysteresis is None else hysteresis
        delay_s = getattr(settings, f"{name}_delay_s")
        warning = low + 0.2 * span if warning is None else warning
        return (
            Band(low, high, span, hysteresis, delay_s),
            Band(warning, high, span, hysteresis, delay_s),
        )

    return {
        "bearing": deviation("bearing", "_deg", 0.0, two_sided=True),
        "am30_depth": depth("am30_depth"),
        "subcarrier_depth": depth("subcarrier_depth"),
        "fm_index": deviation("fm_index", "", NOMINAL_FM_INDEX, two_sided=True),
        "carrier_level": deviation("carrier_level", "_db", 0.0, two_sided=False),
    }


class _Sum:
    """The evidence for one claim, and the mean of the values that gave it."""

    __slots__ = ("_weight", "_weighted", "held_s", "total")

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.total = self.held_s = self._weight = self._weighted = 0.0

    def add(self, ratio: float, value: float, weight: float, interval_s: float) -> None:
        total = self.total + ratio
        if total <= 0.0:
            if self.total:
                self.reset()
            return
        # The cap keeps one wild record from outweighing the sound ones that follow it.
        self.total = min(total, _THRESHOLD)
        self.held_s += interval_s
        self._weight += weight
        self._weighted += weight * value

    def proven(self, delay_s: float) -> bool:
        return self.total >= _THRESHOLD and self.held_s + TIME_SLACK_S >= delay_s

    @property
    def mean(self) -> float:
        return self._weighted / self._weight


class Gauge:
    """One quantity against one band. It gathers evidence for leaving the present state."""

    def __init__(self, band: Band) -> None:
        self.band = band
        self._below, self._above = _Sum(), _Sum()

    def reset(self) -> None:
        self._below.reset()
        self._above.reset()

    @property
    def suspect(self) -> bool:
        """Shown to be outside, though perhaps not yet for the delay."""
        return max(self._below.total, self._above.total) >= _THRESHOLD

    @property
    def gathering(self) -> bool:
        """The latest values speak for leaving the present state."""
        return bool(self._below.total or self._above.total)

    def left(self, value: float, sigma: float, interval_s: float) -> float | None:
        """The mean value outside the band, once it has been there for the delay."""
        band, weight = self.band, sigma**-2
        gain = 2 * _INDIFFERENCE * band.span * weight
        self._below.add(gain * (band.low - value), value, weight, interval_s)
        self._above.add(gain * (value - band.high), value, weight, interval_s)
        for side in (self._below, self._above):
            if side.proven(band.delay_s):
                return side.mean
        return None

    def returned(self, value: float, sigma: float, interval_s: float) -> float | None:
        """The mean value inside the band and its hysteresis, once there for the delay."""
        band, weight = self.band, sigma**-2
        gain = 2 * _INDIFFERENCE * band.span * weight
        self._below.add(gain * (value - band.low - band.hysteresis), value, weight, interval_s)
        self._above.add(gain * (band.high - band.hysteresis - value), value, weight, interval_s)
        if self._below.proven(band.delay_s) and self._above.proven(band.delay_s):
            return min(self._below, self._above, key=lambda side: side.held_s).mean
        return None


class Timer:
    """How long a condition has held. A break winds it back, so a flickering fault adds up."""

    __slots__ = ("absent_s", "present_s")

    def __init__(self) -> None:
        self.present_s = self.absent_s = 0.0

    def add(self, present: bool, interval_s: float) -> None:
        if present:
            self.present_s += interval_s
            self.absent_s = 0.0
        else:
            self.present_s = max(0.0, self.present_s - interval_s)
            self.absent_s += interval_s

    def present_for(self, duration_s: float) -> bool:
        return not self.absent_s and self.present_s + TIME_SLACK_S >= max(duration_s, 1e-3)

    def absent_for(self, duration_s: float) -> bool:
        return self.absent_s + TIME_SLACK_S >= max(duration_s, 1e-3)
