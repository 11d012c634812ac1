"""The offset between two clocks, from readings that can only come late.

A block of samples, like a GPS sentence, reaches us some time after the moment that it names and
never before. So the truth is the lower edge of the readings, not their mean: a busy machine
moves the mean, while a few prompt readings hold the edge in place.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

CRYSTAL_SIGMA = 60e-6
"""How far two unrelated crystals are apt to be apart."""

_CHUNKS = 8
_MOST_SLOPE = 2e-3


class Point(NamedTuple):
    at_s: float
    offset_s: float


class Envelope:
    """A line along the lower edge of the last `span_s` of readings, which follows steps."""

    def __init__(self, *, span_s: int, edge_s: int, noise_s: float, least_step_s: float) -> None:
        """The slope comes from the whole span, the level from the last `edge_s` of it."""
        self._bins: deque[Point] = deque(maxlen=span_s)
        self._edge_s = edge_s
        self._noise_s = noise_s
        self._least_step_s = least_step_s
        self._open: Point | None = None
        self._anchor: Point | None = None
        self._fresh = 0
        self.slope = 0.0
        self.slope_sigma = CRYSTAL_SIGMA
        self.scatter_s = 0.0
        """How far above the line the promptest reading of a second typically is."""
        self.last_s = -math.inf
        self.steps = 0
        """Counts the breaks in the line."""
        self.last_step_s = 0.0

    def __bool__(self) -> bool:
        return self._anchor is not None

    def offset_s(self, at_s: float) -> float:
        assert self._anchor
        return self._anchor.offset_s + self.slope * (at_s - self._anchor.at_s)

    def restart(self) -> None:
        """The next reading starts a new line, whose slope is first taken to be the old one's."""
        self._bins.clear()
        self._open = self._anchor = None
        self._fresh = 0
        self.steps += 1
        self.last_step_s = 0.0

    def add(self, at_s: float, offset_s: float) -> None:
        point = Point(at_s, offset_s)
        if self._open and at_s // 1 != self._open.at_s // 1:
            self._bins.append(self._open)
            self._fresh += 1
            self._open = None
            self._refit()
        if self._open is None or offset_s < self._open.offset_s:
            self._open = point
        if self._anchor is None or offset_s < self.offset_s(at_s):
            self._anchor = point
        self.last_s = at_s

    def _refit(self) -> None:
        self._follow_step()
        at_s, offset_s = np.array(self._bins).T
        now_s = at_s[-1]
        at_s, offset_s = at_s - now_s, offset_s - self._bins[-1].offset_s
        if len(at_s) >= 2 * _CHUNKS and self._fresh % 4 == 0:
            self._fit_slope(at_s, offset_s)
        level_s = np.sort((offset_s - self.slope * at_s)[at_s > -self._edge_s])
        self._anchor = Point(float(now_s), self._bins[-1].offset_s + float(level_s[0]))
        self.scatter_s = float(level_s[(len(level_s) - 1) // 2] - level_s[0])

    def _fit_slope(self, at_s: np.ndarray, offset_s: np.ndarray) -> None:
        size = len(at_s) // _CHUNKS
        x, y = (each[-size * _CHUNKS :].reshape(_CHUNKS, size) for each in (at_s, offset_s))
        lowest = np.arange(_CHUNKS), (y - self.slope * x).argmin(axis=1)
        x, y = x[lowest] - x[lowest].mean(), y[lowest] - y[lowest].mean()
        spread = float(x @ x)
        slope = float(x @ y) / spread
        misfit = float(np.sum((y - slope * x) ** 2)) / (_CHUNKS - 2)
        variance = (misfit + self._noise_s**2) / spread
        # A poorly known slope is drawn toward none, as far as crystals allow.
        weight = (CRYSTAL_SIGMA**2 + max(0.0, slope**2 - 25 * variance)) / variance
        self.slope = min(max(slope * weight / (1 + weight), -_MOST_SLOPE), _MOST_SLOPE)
        self.slope_sigma = min(math.sqrt(variance), CRYSTAL_SIGMA)

    def _follow_step(self, seconds: int = 4) -> None:
        """A backlog would drain. Readings that stay equally late are a step."""
        if self._fresh <= seconds or self._anchor is None:
            return
        late_s = [p.offset_s - self.offset_s(p.at_s) for p in list(self._bins)[-seconds:]]
        step_s = min(late_s)
        if step_s > max(self._least_step_s, 4 * (max(late_s) - step_s), 8 * self.scatter_s):
            self._bins = deque(list(self._bins)[-seconds:], self._bins.maxlen)
            self._fresh = seconds
            self.steps += 1
            self.last_step_s = step_s
