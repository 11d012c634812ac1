"""One beacon over all that has been received."""

import cmath
import math

from edgevor.dsp.looks import Look
from edgevor.receiver.measure import rounded_sigma
from edgevor.records import BearingRecord, Flag, SummaryRecord, compass_deg

_COMMON = 0.2
"""A fallback is named in the summary if it served for this share of the signal."""


class Summary:
    """The mean of FM minus AM. Division can't better that: its offset comes from the same AM."""

    def __init__(self) -> None:
        self._phasor = 0j
        self._weight = self._spike_variance = 0.0
        self._count = 0
        self._signal_s = self._rough_s = self._divided_s = 0.0
        self.flags: set[str] = set()

    def add(self, looks: list[Look]) -> None:
        for look in looks:
            if phases := look.phases:
                weight = 1 / (phases.am_variance + phases.fm_variance + 1e-6)
                self._phasor += cmath.rect(weight, math.radians(phases.fm_deg - phases.am_deg))
                self._weight += weight
                self._count += 1
                self._spike_variance += phases.spike_variance
                self._signal_s += look.duration_s
                self._rough_s += 0.0 if phases.coherent else look.duration_s

    def note(self, record: BearingRecord) -> None:
        if Flag.SAMPLES_LOST in record.flags:
            self.flags.add(Flag.SAMPLES_LOST.value)
        self._divided_s += record.interval_s if record.method == "divided" else 0.0

    def fill(self, summary: SummaryRecord, correction_deg: float) -> None:
        summary.signal_s = round(self._signal_s, 3)
        summary.flags += sorted(self.flags)
        if not self._count:
            return
        if self._rough_s > _COMMON * self._signal_s:
            summary.flags.append(Flag.DISCRIMINATOR.value)
        length = min(abs(self._phasor) / self._weight, 1.0)
        spread = math.degrees(1) ** 2 * -2 * math.log(max(length, 1e-2))
        # A bearing that moved has no one value, so what noise doesn't explain is not averaged.
        explained = self._count / self._weight * (1 + 3 * math.sqrt(2 / self._count))
        variance = max(1 / self._weight, spread / self._count) + max(spread - explained, 0.0)
        variance += self._spike_variance / self._count
        bearing_deg = compass_deg(math.degrees(cmath.phase(self._phasor)) + correction_deg)
        summary.bearing_deg = summary.conventional_deg = bearing_deg
        summary.sigma_deg = summary.conventional_sigma_deg = rounded_sigma(math.sqrt(variance))
        summary.method = "divided" if self._divided_s > self._signal_s / 2 else "conventional"
