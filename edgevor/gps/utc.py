"""UTC from the steady clock, by way of GPS where there is any."""

import math
from typing import Literal, NamedTuple

from edgevor.gps.client import Tick
from edgevor.gps.envelope import Envelope

NMEA_DELAY_S = 0.1
NMEA_SIGMA_S = 0.15
"""A receiver speaks from a few tens to a few hundreds of milliseconds after the second that it
names. Nothing in its words tells how many, so no averaging lessens this."""
HOLDOVER_AFTER_S = 5.0

_PULSE_SIGMA_S = 1e-4
_RELAYED_PULSE_SIGMA_S = 5e-3
_WANDER = 2e-6
"""How far this machine's crystal may move, as its temperature does, from what we fitted."""
_JUMP_S = 0.7
"""Less than a leap second, and more than the delays of the first and the last sentence differ."""
_WITNESSES = 3


class Estimate(NamedTuple):
    lead_s: float
    """UTC minus the steady clock."""
    sigma_s: float | None
    source: Literal["pps", "gps", "system"]
    age_s: float = 0.0
    """Time since GPS last confirmed it."""


class _Reference:
    """One kind of tick. One that is far off the line has to be borne out by the next seconds."""

    def __init__(self, envelope: Envelope, jump_s: float) -> None:
        self.envelope = envelope
        self._jump_s = jump_s
        self._doubted: list[tuple[float, float]] = []

    def add(self, tick: Tick) -> bool:
        line, offset_s = self.envelope, tick.steady_s - tick.utc_s
        if line:
            # Readings from before a long silence would bend the fit more than they help it.
            if tick.steady_s - line.last_s > 60:
                line.restart()
            elif abs(offset_s - line.offset_s(tick.steady_s)) > self._jump_s:
                if self._doubted and abs(offset_s - self._doubted[0][1]) > self._jump_s:
                    self._doubted.clear()
                self._doubted.append((tick.steady_s, offset_s))
                if tick.steady_s - self._doubted[0][0] < _WITNESSES - 1.5:
                    return False
                line.restart()
        self._doubted.clear()
        line.add(tick.steady_s, offset_s)
        return True

    def estimate(self, now_s: float, sigma_s: float, delay_s: float, edge_s: float) -> Estimate:
        line = self.envelope
        age_s = max(0.0, now_s - line.last_s)
        drift = line.slope_sigma + _WANDER
        sigma_s = math.hypot(sigma_s, line.scatter_s, line.slope_sigma * edge_s) + drift * age_s
        return Estimate(delay_s - line.offset_s(now_s), sigma_s, "gps", age_s)


class GpsTime:
    def __init__(self) -> None:
        self._words = _Reference(
            Envelope(span_s=1024, edge_s=64, noise_s=5e-3, least_step_s=0.1), _JUMP_S
        )
        self._pulses = _Reference(
            Envelope(span_s=64, edge_s=8, noise_s=2e-5, least_step_s=2e-3), 0.02
        )
        self._pulse_sigma_s = _PULSE_SIGMA_S

    def add(self, tick: Tick) -> None:
        if not tick.pulse:
            self._words.add(tick)
        elif self._pulses.add(tick):
            self._pulse_sigma_s = _PULSE_SIGMA_S if tick.exact else _RELAYED_PULSE_SIGMA_S

    @property
    def breaks(self) -> int:
        """Counts the jumps in either reference."""
        return self._words.envelope.steps + self._pulses.envelope.steps

    def estimate(self, now_s: float) -> tuple[Estimate, bool] | None:
        """The better of the two, and whether it rests on pulses. None before the first fix."""
        if not self._words.envelope:
            return None
        words = self._words.estimate(now_s, NMEA_SIGMA_S, NMEA_DELAY_S, 32)
        if self._pulses.envelope:
            pulses = self._pulses.estimate(now_s, self._pulse_sigma_s, 0.0, 4)
            assert pulses.sigma_s
            assert words.sigma_s
            # A pulse comes before the words that name it, by less than a second. If not, it has
            # been taken for the wrong second, or is from before a leap.
            early_s = pulses.lead_s - (words.lead_s - NMEA_DELAY_S)
            slack_s = 0.05 + 3 * (pulses.sigma_s + words.sigma_s - NMEA_SIGMA_S)
            if pulses.sigma_s < words.sigma_s and -slack_s < early_s < 0.9 + slack_s:
                if pulses.age_s < HOLDOVER_AFTER_S:
                    return pulses._replace(source="pps"), True
                return pulses._replace(age_s=min(pulses.age_s, words.age_s)), True
        return words, False
