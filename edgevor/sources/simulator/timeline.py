"""Quantities that vary slowly, as closed functions of time, so that any instant can be asked."""

import math

import numpy as np
from numpy.typing import NDArray

from edgevor.sources.simulator.morse import marks
from edgevor.sources.simulator.scenario import CHANGEABLE, Scenario

Floats = NDArray[np.float64]

_INSTANT_S = 1e-6
_KEY_EDGE_S = 0.005
_PAUSE_DOTS = 14


class Timeline:
    """The scenario's changeable fields."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        changes = sorted(scenario.changes, key=lambda change: change.at_s)
        self._corners: dict[str, tuple[Floats, Floats]] = {}
        for name in CHANGEABLE.intersection(n for c in changes for n in c.values) - {"ident"}:
            times_s, values = [-1e3], [float(getattr(scenario, name))]
            for change in (c for c in changes if name in c.values):
                start_s = max(change.at_s, times_s[-1])
                target = float(change.values[name])
                if name == "bearing_deg":
                    target = values[-1] + (target - values[-1] + 180) % 360 - 180
                times_s += [start_s, start_s + max(change.over_s, _INSTANT_S)]
                values += [values[-1], target]
            self._corners[name] = np.array(times_s), np.array(values)

        self._idents = [(-math.inf, scenario.ident or "")] + [
            (c.at_s, c.values["ident"] or "") for c in changes if "ident" in c.values
        ]
        self._dot_s = 1.2 / scenario.ident_wpm
        longest = max((marks(text)[-1][1] for _, text in self._idents if text), default=0)
        self._period_s = max(scenario.ident_period_s, (longest + _PAUSE_DOTS) * self._dot_s)

    def value(self, name: str, time_s: Floats) -> Floats | float:
        if name in self._corners:
            return np.interp(time_s, *self._corners[name])
        return float(getattr(self._scenario, name))

    def integral(self, name: str, time_s: Floats) -> Floats:
        """From time 0, so that a change of frequency leaves the phase continuous."""
        if name not in self._corners:
            return float(getattr(self._scenario, name)) * time_s
        times_s, values = self._corners[name]
        areas = np.append(0.0, np.cumsum(np.diff(times_s) * (values[1:] + values[:-1]) / 2))
        ends_s = np.append(time_s, 0.0)
        last = np.maximum(np.searchsorted(times_s, ends_s, side="right") - 1, 0)
        mean = (values[last] + np.interp(ends_s, times_s, values)) / 2
        total: Floats = areas[last] + (ends_s - times_s[last]) * mean
        return total[:-1] - float(total[-1])

    def key(self, time_s: Floats) -> Floats:
        """The ident's key, from 0 to 1, at ascending times."""
        key = np.zeros_like(time_s) + self.value("ident_continuous", time_s)
        first, last = (time_s[[0, -1]] - self._scenario.ident_start_s) // self._period_s
        for count in range(max(int(first), 0), int(last) + 1):
            start_s = self._scenario.ident_start_s + count * self._period_s
            text = next(text for at_s, text in reversed(self._idents) if at_s <= start_s)
            if text:
                edges_s = start_s + self._dot_s * np.ravel(marks(text))
                corners_s = (edges_s[:, None] + [0.0, _KEY_EDGE_S]).ravel()
                key = np.maximum(
                    key, np.interp(time_s, corners_s, np.resize([0, 1, 1, 0], len(corners_s)))
                )
        return key


class Wander:
    """A stationary random process: sinusoids with a Gauss-Markov spectrum over four decades."""

    def __init__(self, rms: float, correlation_s: float, seed: tuple[int, int]) -> None:
        rng = np.random.default_rng(seed)
        count = 32 if rms else 0
        scaled = 10 ** (-2 + 4 * (np.arange(count) + rng.random(count)) / 32)
        power = scaled / (1 + scaled**2)
        self._rad_s = scaled / correlation_s
        self._amplitudes = rms * np.sqrt(2 * power / power.sum())
        self._phases = rng.uniform(0, 2 * np.pi, count)

    def value(self, time_s: Floats) -> Floats:
        result: Floats = np.cos(np.outer(time_s, self._rad_s) + self._phases) @ self._amplitudes
        return result

    def integral(self, time_s: Floats) -> Floats:
        sines = np.sin(np.outer(time_s, self._rad_s) + self._phases) - np.sin(self._phases)
        result: Floats = sines @ (self._amplitudes / self._rad_s)
        return result
