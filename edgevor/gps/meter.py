"""The sample clock's error, measured against GPS."""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

_EVERY_S = 5.0
_FEWEST_RECENT = 8
_SPAN_S = {True: 1800.0, False: 6 * 3600.0}
_WANDER_S = {True: 3e-4, False: 0.02}
"""With pulses and without: how far the delays that we take as fixed may move over a stretch."""


class ClockError(NamedTuple):
    ppm: float
    """Positive is fast."""
    sigma_ppm: float


class ClockMeter:
    """Fits the slope of UTC against signal time, over each stretch in which no sample was lost."""

    def __init__(self) -> None:
        self._stretch: Hashable = None
        self._pulsed = False
        self._points: deque[tuple[float, float]] = deque()
        self._earlier: deque[tuple[float, ClockError]] = deque(maxlen=50)
        self._present: ClockError | None = None
        self.error: ClockError | None = None

    def add(self, elapsed_s: float, lead_s: float, pulsed: bool, stretch: Hashable) -> None:
        """`lead_s` is UTC minus signal time. A new value of `stretch` marks a break in it."""
        points = self._points
        if (stretch, pulsed) != (self._stretch, self._pulsed):
            if self._present:
                self._earlier.append((elapsed_s, self._present))
            self._stretch, self._pulsed, self._present = stretch, pulsed, None
            points.clear()
        if points and elapsed_s - points[-1][0] < max(_EVERY_S, 0.01 * (elapsed_s - points[0][0])):
            return
        points.append((elapsed_s, lead_s))
        while points[0][0] < elapsed_s - _SPAN_S[pulsed]:
            points.popleft()
        while self._earlier and self._earlier[0][0] < elapsed_s - _SPAN_S[pulsed]:
            self._earlier.popleft()
        # The first point dates from before the fits had settled, and the last may follow a loss
        # that has yet to be seen for what it is.
        inner = np.array(points)[1:-1]
        if len(inner) >= 3:
            self._present = _slope(inner, _WANDER_S[pulsed])
        parts = [error for _, error in self._earlier] + ([self._present] if self._present else [])
        self.error = _combined(parts) if parts else None
        # A clock that has just lost its lock must not hide behind the hours for which it held.
        while self.error and len(inner) >= _FEWEST_RECENT:
            recent = _slope(inner, _WANDER_S[pulsed])
            if abs(recent.ppm - self.error.ppm) > 3 * recent.sigma_ppm:
                self.error = recent
            inner = inner[len(inner) // 3 :]


def _slope(points: np.ndarray, wander_s: float) -> ClockError:
    x, y = (points - points.mean(axis=0)).T
    slope = float(x @ y / (x @ x))
    # The misfit is slow wander, not white noise, so it doesn't average down with more points.
    misfit_s = float(np.std(y - slope * x))
    sigma = math.hypot(wander_s, 3 * misfit_s) / float(x[-1] - x[0])
    return ClockError(-slope / (1 + slope) * 1e6, sigma * 1e6)


def _combined(parts: list[ClockError]) -> ClockError:
    weights = [part.sigma_ppm**-2 for part in parts]
    ppm = sum(weight * part.ppm for weight, part in zip(weights, parts, strict=True)) / sum(weights)
    # The stretches may share their bias, so together they claim no more than the best of them.
    return ClockError(ppm, min(part.sigma_ppm for part in parts))
