"""The noise at 30 Hz. One frame says little about its own, so the last few seconds are pooled."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.basis import Basis

_MEMORY_S = 3.0
_COLOUR_MEMORY_S = 10.0
_BURST = 3.0


def median(values: Iterable[float]) -> float:
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def quantile(values: NDArray[np.floating], part: float) -> float:
    """Quicker than NumPy's, which also imports its masked arrays."""
    rank = int(part * values.size)
    return float(np.partition(values, rank, axis=None)[rank])


class NoiseLevel:
    def __init__(self) -> None:
        self._mean = 0.0
        self._freedom = 0.0

    def pool(self, own: NDArray[np.float64], basis: Basis) -> NDArray[np.float64]:
        """The variance to use for each of these frames. A burst of noise keeps its own."""
        most = basis.freedom * _MEMORY_S / basis.duration_s
        for variance in own.tolist():
            # A level that has fallen tenfold is a new level.
            if variance * 10 < self._mean:
                self._freedom = min(self._freedom, 4.0 * basis.freedom)
            usual = min(variance, 2 * _BURST * self._mean) if self._mean else variance
            self._freedom = min(self._freedom + basis.freedom, most)
            self._mean += (usual - self._mean) * basis.freedom / self._freedom
        # Student's t: an estimated variance leaves error/σ with this much more than 1.
        pooled = self._mean * self._freedom / max(self._freedom - 2, 1)
        return np.where(own > _BURST * pooled, own, pooled)


class Colour:
    """The noise next to 30 Hz over that of the wider band that a short frame must be judged on.

    Audio filters, hum and tones can make them differ tenfold.
    """

    def __init__(self) -> None:
        self._ratio = 1.0
        self._freedom = 0.0

    def factor(self, squares: NDArray[np.float64], basis: Basis) -> float:
        """`squares` are from `Basis.probe`. It stays 1 until chance can't explain the ratio."""
        near, whole = basis.near_freedom, basis.freedom
        if not 0 < near < 0.7 * whole:
            return 1.0
        ratios = squares[:, :near].sum(axis=1) / (squares.sum(axis=1) + 1e-40) * whole / near
        each = near * (whole + 2) / (whole - near)
        for ratio in ratios.tolist():
            self._freedom = min(self._freedom + each, each * _COLOUR_MEMORY_S / basis.duration_s)
            self._ratio += (ratio - self._ratio) * each / self._freedom
        # The cube root of a χ² is nearly normal (Wilson and Hilferty).
        spread = 2 / (9 * self._freedom)
        sigmas = abs(self._ratio ** (1 / 3) - 1 + spread) / math.sqrt(spread)
        # To believe that there is less noise takes more proof than to believe that there is more.
        proof = sigmas - (2.0 if self._ratio < 1 else 1.0)
        return float(max(self._ratio, 0.02) ** min(max(proof, 0.0), 1.0))
