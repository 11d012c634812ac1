"""The AM phase minus the divided phase: an offset and a drift, followed by Kalman filters.

How steady a station is can't be known in advance. So a bank of filters runs, from one that takes
the drift for constant to one that expects it to change within a second, and each is believed as
far as it has predicted well (an interacting multiple model). A step is looked for separately.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.looks import wrapped_deg

_WANDER = np.array([1e-9, 1e-7, 2e-6, 3e-5, 3e-4, 3e-3, 0.03, 0.3, 3.0])
"""How fast each filter takes the drift's variance to grow, in deg²/s³."""
_PRIOR = np.array([0.7, 0.1, 0.06, 0.04, 0.03, 0.025, 0.02, 0.015, 0.01])
_STEADINESS_LASTS_S = 1200.0
_DRIFT_SIGMA_DEG_S = 60.0
"""A subcarrier 55 Hz from 332 times the tone."""
_STEP_WINDOW = 64
_STEP_SIGMAS = 5.5
_STEP_EVERY_S = 2000.0
_STEP_SIZE_DEG = 2.0


class _Belief(NamedTuple):
    offset_deg: float
    drift_deg_s: float
    offset_variance: float
    covariance: float
    drift_variance: float
    wander: float


class _State(NamedTuple):
    time_s: float
    bank: NDArray[np.float64]
    """The first five fields of `_Belief`, for each filter."""
    weights: NDArray[np.float64]
    belief: _Belief


class _Measurement(NamedTuple):
    time_s: float
    offset_deg: float
    variance: float
    before: _State


def _state(time_s: float, bank: NDArray[np.float64], weights: NDArray[np.float64]) -> _State:
    offset, drift, *spread = (bank @ weights).tolist()
    apart, faster = bank[0] - offset, bank[1] - drift
    weighted = weights * apart
    belief = _Belief(
        offset,
        drift,
        spread[0] + float(weighted @ apart),
        spread[1] + float(weighted @ faster),
        spread[2] + float((weights * faster) @ faster),
        float(weights @ _WANDER),
    )
    return _State(time_s, bank, weights, belief)


def _reopened(state: _State, variance: float, drift_variance: float = 0.0) -> _State:
    bank = state.bank.copy()
    bank[2] += variance
    bank[4] += drift_variance
    return _state(state.time_s, bank, state.weights)


def _advanced(state: _State, time_s: float, measured_deg: float, variance: float) -> _State:
    span_s, belief = time_s - state.time_s, state.belief
    # Any filter may have become the right one since the last measurement.
    switch = min(span_s / _STEADINESS_LASTS_S, 0.5)
    weights = (1 - switch) * state.weights + switch * _PRIOR
    new = switch * _PRIOR / weights
    away = np.array(belief[:5])[:, None] - state.bank
    offset, drift, p00, p01, p11 = state.bank + new * away
    both = new * (1 - new)
    p11 += both * away[1] ** 2
    p01 += both * away[0] * away[1] + span_s * p11
    p00 += both * away[0] ** 2 + span_s * (2 * p01 - span_s * p11) + _WANDER * (span_s**3 / 3)
    p01 += _WANDER * (span_s**2 / 2)
    p11 += _WANDER * span_s
    offset += span_s * drift

    surprise, spread = measured_deg - offset, p00 + variance
    pull, kept = surprise / spread, variance / spread
    bank = np.array(
        [offset + p00 * pull, drift + p01 * pull, p00 * kept, p01 * kept, p11 - p01**2 / spread]
    )
    bank[4] = np.maximum(bank[4], bank[3] ** 2 / bank[2])
    misfit = surprise * pull
    weights *= np.exp((misfit.min() - misfit) / 2) / np.sqrt(spread)
    return _state(time_s, bank, weights / weights.sum())


class Offset:
    def __init__(self, time_s: float, measured_deg: float, variance: float) -> None:
        first = np.array([measured_deg, 0.0, variance, 0.0, _DRIFT_SIGMA_DEG_S**2])
        self._state = _state(time_s, np.tile(first[:, None], len(_PRIOR)), _PRIOR)
        self._recent: deque[_Measurement] = deque(maxlen=_STEP_WINDOW)
        self.doubt = 0.0
        """More variance, for a step that the latest measurements hint at but don't yet prove."""
        self._stepped_s = -math.inf

    @property
    def time_s(self) -> float:
        return self._state.time_s

    @property
    def offset_deg(self) -> float:
        return self._state.belief.offset_deg

    @property
    def variance(self) -> float:
        return self._state.belief.offset_variance

    @property
    def drift_deg_s(self) -> float:
        return self._state.belief.drift_deg_s

    @property
    def drift_variance(self) -> float:
        return self._state.belief.drift_variance

    def reopen(self, variance: float) -> None:
        """The offset may have stepped by so much since the last measurement."""
        self._state = _reopened(self._state, variance)
        self._recent.clear()

    def update(self, time_s: float, measured_deg: float, variance: float) -> bool:
        """True if the offset is found to have stepped."""
        expected_deg = self.offset_deg + self.drift_deg_s * (time_s - self.time_s)
        measured_deg = expected_deg + wrapped_deg(measured_deg - expected_deg)
        self._recent.append(_Measurement(time_s, measured_deg, variance, self._state))
        since, size_deg = self._look_for_step()
        if not since:
            self._state = _advanced(self._state, time_s, measured_deg, variance)
            return False
        replayed = list(self._recent)[-since:]
        # One step soon after another is more likely a change of drift.
        drift_deg_s = size_deg / max(time_s - self._stepped_s, 0.5)
        self._stepped_s = time_s
        self._state = _reopened(replayed[0].before, (2 * size_deg) ** 2, (2 * drift_deg_s) ** 2)
        self._recent.clear()
        for time_s, measured_deg, variance, _ in replayed:
            self._recent.append(_Measurement(time_s, measured_deg, variance, self._state))
            self._state = _advanced(self._state, time_s, measured_deg, variance)
        return True

    def _look_for_step(self) -> tuple[int, float]:
        """Compare the mean of the last few measurements with what was believed before them.

        Gives how many have followed a step, if one is proven, and its size.
        """
        now_s = self._recent[-1].time_s
        weight = weighted_deg = weighted_s = odds = doubt = 0.0
        best, since, size_deg = _STEP_SIGMAS**2, 0, 0.0
        for count, (time_s, measured_deg, variance, before) in enumerate(reversed(self._recent), 1):
            weight += 1 / variance
            weighted_deg += measured_deg / variance
            weighted_s += (time_s - now_s) / variance
            offset, drift, p00, p01, p11, wander = before.belief
            ahead_s = now_s + weighted_s / weight - before.time_s
            step_deg = weighted_deg / weight - offset - drift * ahead_s
            spread = 1 / weight + p00 + ahead_s * (2 * p01 + ahead_s * (p11 + ahead_s * wander / 3))
            score = step_deg * step_deg / spread
            if score > best:
                best, since, size_deg = score, count, step_deg
            elif score > 4:
                share = _STEP_SIZE_DEG**2 / (_STEP_SIZE_DEG**2 + spread)
                likelihood = math.sqrt(1 - share) * math.exp(min(score * share / 2, 50))
                chance = likelihood * (time_s - before.time_s) / _STEP_EVERY_S
                odds += chance
                doubt += chance * step_deg * step_deg
        self.doubt = 0.0 if since else doubt / (1 + odds)
        return since, size_deg
