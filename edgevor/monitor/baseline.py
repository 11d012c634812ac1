"""Learning the expected bearing and level, once."""

import cmath
import math
from dataclasses import dataclass

from edgevor.records import BearingRecord, compass_deg

_GOOD_ENOUGH = 0.15
"""Learning goes on until the bearing's σ is this part of its limit."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Baseline:
    request: str
    """The `learn` setting that asked for it."""
    bearing_deg: float
    level_dbfs: float | None
    source: str
    frequency_hz: float | None
    time: str | None

    def applies_to(self, record: BearingRecord) -> bool:
        """What was learned from a simulation or on another frequency is not this beacon's."""
        return self.frequency_hz == record.frequency_hz and (
            (self.source == "simulated") == (record.source == "simulated")
        )


class Learner:
    """Averages the conventional bearing, whose errors are independent, and the level."""

    def __init__(self, request: str, duration_s: float, limit_deg: float) -> None:
        self._request, self._duration_s, self._limit_deg = request, duration_s, limit_deg
        self._seen_s = self._weight = self._level_sum_db = 0.0
        self._levels = 0
        self._direction = 0j

    def add(self, record: BearingRecord) -> Baseline | None:
        if record.conventional_deg is None or record.conventional_sigma_deg is None:
            return None
        weight = max(record.conventional_sigma_deg, 1e-3) ** -2
        self._direction += cmath.rect(weight, math.radians(record.conventional_deg))
        self._weight += weight
        self._seen_s += record.interval_s
        if record.carrier_dbfs is not None:
            self._level_sum_db += record.carrier_dbfs
            self._levels += 1
        if self._seen_s < self._duration_s or self._weight**-0.5 > _GOOD_ENOUGH * self._limit_deg:
            return None
        return Baseline(
            request=self._request,
            bearing_deg=compass_deg(math.degrees(cmath.phase(self._direction))),
            level_dbfs=round(self._level_sum_db / self._levels, 2) if self._levels else None,
            source=record.source,
            frequency_hz=record.frequency_hz,
            time=record.time,
        )
