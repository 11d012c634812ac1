"""The AM phase minus the divided phase: an offset and a drift, followed by Kalman filters.

How steady a station is can't be known in advance. So a bank of filters runs, from one that takes
the drift for constant to one that expects it to change within a second, and each is believed as
far as it has predicted well (an interacting multiple model). A step is looked for separately.
"""

import math
from collections import deque
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from edgevor.dsp.looks import wrapped_deg

_WANDER = (1e-9, 1e-7, 2e-6, 3e-5, 3e-4, 3e-3, 0.03, 0.3, 3.0)
"""How fast each filter takes the drift's variance to grow, in deg²/s³."""
_PRIOR = (0.7, 0.1, 0.06, 0.04, 0.03, 0.025, 0.02, 0.015, 0.01)
_STEADINESS_LASTS_S = 1200.0
_DRIFT_SIGMA_DEG_S = 60.0
"""A subcarrier 55 Hz from 332 times the tone."""
_STEP_WINDOW = 64
_STEP_SIGMAS = 5.5
_STEP_EVERY_S = 2000.0
_STEP_SIZE_DEG = 2.0


_Filter = tuple[float, float, float, float, float, float]
"""Offset and drift; the variance of the one, their covariance, that of the other; the wander.

Nine filters are too few for NumPy to pay, and plain tuples unpack quickest.
"""


class _State(NamedTuple):
    time_s: float
    bank: list[_Filter]
    weights: Sequence[float]
    belief: _Filter
    """The bank as one."""


_Measurement = tuple[float, float, float, _State]
"""Its time, offset and variance, and the state before it."""


def _state(time_s: float, bank: list[_Filter], weights: Sequence[float]) -> _State:
    offset, drift, p00, p01, p11, wander = [
        sum(map(mul, weights, column)) for column in zip(*bank, strict=True)
    ]
    for weight, own in zip(weights, bank, strict=True):
        apart, faster = own[0] - offset, own[1] - drift
        p00 += weight * apart * apart
        p01 += weight * apart * faster
        p11 += weight * faster * faster
    return _State(time_s, bank, weights, (offset, drift, p00, p01, p11, wander))


def _reopened(state: _State, variance: float, drift_variance: float = 0.0) -> _State:
    bank = [
        (offset, drift, p00 + variance, p01, p11 + drift_variance, wander)
        for offset, drift, p00, p01, p11, wander in state.bank
    ]
    return _state(state.time_s, bank, state.weights)


def _advanced(state: _State, time_s: float, measured_deg: float, variance: float) -> _State:
    span_s = time_s - state.time_s
    mean_deg, mean_drift, m00, m01, m11, _ = state.belief
    # Any filter may have become the right one since the last measurement.
    switch = min(span_s / _STEADINESS_LASTS_S, 0.5)
    bank: list[_Filter] = []
    log_weights = []
    for own, weight, prior in zip(state.bank, state.weights, _PRIOR, strict=True):
        offset, drift, p00, p01, p11, wander = own
        weight = (1 - switch) * weight + switch * prior
        new = switch * prior / weight
        apart, faster, old = mean_deg - offset, mean_drift - drift, 1 - new
        drift += new * faster
        offset += new * apart + span_s * drift
        p11 += new * (m11 - p11 + old * faster * faster)
        p01 += new * (m01 - p01 + old * apart * faster) + span_s * p11
        p00 += new * (m00 - p00 + old * apart * apart) + span_s * (2 * p01 - span_s * p11)
        grown = wander * span_s
        p00 += grown * span_s * span_s / 3
        p01 += grown * span_s / 2
        p11 += grown

        surprise, spread = measured_deg - offset, p00 + variance
        pull, kept = surprise / spread, variance / spread
        p11 = max(p11 - p01 * p01 / spread, p01 * p01 * kept / p00)
        bank.append((offset + p00 * pull, drift + p01 * pull, p00 * kept, p01 * kept, p11, wander))
        log_weights.append(math.log(weight) - (surprise * pull + math.log(spread)) / 2)
    best = max(log_weights)
    weights = [math.exp(log_weight - best) for log_weight in log_weights]
    total = sum(weights)
    return _state(time_s, bank, [weight / total for weight in weights])


class Offset:
    def __init__(self, time_s: float, measured_deg: float, variance: float) -> None:
        first = (measured_deg, 0.0, variance, 0.0, _DRIFT_SIGMA_DEG_S**2)
        self._state = _state(time_s, [(*first, wander) for wander in _WANDER], _PRIOR)
        self._recent: deque[_Measurement] = deque(maxlen=_STEP_WINDOW)
        self.doubt = 0.0
        """More variance, for a step that the latest measurements hint at but don't yet prove."""
        self._stepped_s = -math.inf

    @property
    def time_s(self) -> float:
        return self._state.time_s

    @property
    def offset_deg(self) -> float:
        return self._state.belief[0]

    @property
    def variance(self) -> float:
        return self._state.belief[2]

    @property
    def drift_deg_s(self) -> float:
        return self._state.belief[1]

    @property
    def drift_variance(self) -> float:
        return self._state.belief[4]

    def reopen(self, variance: float) -> None:
        """The offset may have stepped by so much since the last measurement."""
        self._state = _reopened(self._state, variance)
        self._recent.clear()

    def update(self, time_s: float, measured_deg: float, variance: float) -> bool:
        """True if the offset is found to have stepped."""
        expected_deg = self.offset_deg + self.drift_deg_s * (time_s - self.time_s)
        measured_deg = expected_deg + wrapped_deg(measured_deg - expected_deg)
        self._recent.append((time_s, measured_deg, variance, self._state))
        since, size_deg = self._look_for_step()
        if not since:
            self._state = _advanced(self._state, time_s, measured_deg, variance)
            return False
        replayed = list(self._recent)[-since:]
        # One step soon after another is more likely a change of drift.
        drift_deg_s = size_deg / max(time_s - self._stepped_s, 0.5)
        self._stepped_s = time_s
        self._state = _reopened(replayed[0][-1], (2 * size_deg) ** 2, (2 * drift_deg_s) ** 2)
        self._recent.clear()
        for time_s, measured_deg, variance, _ in replayed:
            self._recent.append((time_s, measured_deg, variance, self._state))
            self._state = _advanced(self._state, time_s, measured_deg, variance)
        return True

    def _look_for_step(self) -> tuple[int, float]:
        """Compare the mean of the last few measurements with what was believed before them.

        Gives how many have followed a step, if one is proven, and its size.
        """
        now_s = self._recent[-1][0]
        weight = weighted_deg = weighted_s = odds = doubt = 0.0
        best, since, size_deg = _STEP_SIGMAS**2, 0, 0.0
        for count, (time_s, measured_deg, variance, before) in enumerate(reversed(self._recent), 1):
            weight += 1.0 / variance
            weighted_deg += measured_deg / variance
            weighted_s += (time_s - now_s) / variance
            offset, drift, p00, p01, p11, wander = before.belief
            ahead_s = now_s + weighted_s / weight - before.time_s
            step_deg = weighted_deg / weight - offset - drift * ahead_s
            grown = ahead_s * (p01 + p01 + ahead_s * (p11 + ahead_s * wander / 3.0))
            spread = 1.0 / weight + p00 + grown
            score = step_deg * step_deg / spread
            if score > best:
                best, since, size_deg = score, count, step_deg
            elif score > 4.0:
                share = _STEP_SIZE_DEG**2 / (_STEP_SIZE_DEG**2 + spread)
                likelihood = math.sqrt(1 - share) * math.exp(min(score * share / 2, 50))
                chance = likelihood * (time_s - before.time_s) / _STEP_EVERY_S
                odds += chance
                doubt += chance * step_deg * step_deg
        self.doubt = 0.0 if since else doubt / (1 + odds)
        return since, size_deg
