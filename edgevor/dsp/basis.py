"""The curves that are fitted to a frame, and the directions left over to measure noise in."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.polyphase import Singles

_PROBES = 24
_LOWEST_PROBE_HZ = 12.0
"""Fading lives below this."""


class Fit:
    """Linear least squares on a fixed set of curves, one frame to a row."""

    def __init__(self, curves: NDArray[np.float64]) -> None:
        inverse = np.linalg.inv(curves @ curves.T)
        self.curves: Singles = curves.astype(np.float32)
        self.solver: Singles = np.ascontiguousarray((inverse @ curves).T, np.float32)
        self.covariance = inverse
        """Of the coefficients, in white noise of unit variance."""


class Basis:
    """For frames of `count` samples, with time counted from the middle of the frame.

    The 30 Hz tone may change linearly in amplitude and phase, so neither a fade nor an error
    in `tone_hz` moves its phase at the middle.
    """

    def __init__(self, count: int, rate_hz: float, tone_hz: float) -> None:
        self.count, self.rate_hz, self.tone_hz = count, rate_hz, tone_hz
        self.duration_s = count / rate_hz
        self.time_s = (np.arange(count) - (count - 1) / 2) / rate_hz
        ramp = self.time_s / self.duration_s
        angles = 2 * np.pi * tone_hz * np.outer(np.arange(1, 5), self.time_s)
        harmonics = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(8, count)
        phase = np.vstack([np.ones(count), ramp, harmonics[:2], ramp * harmonics[:2]])
        level = np.vstack([phase, ramp**2 - np.mean(ramp**2)])
        self.phase = Fit(phase)
        """1, t, cos, sin, t·cos, t·sin, with t in frames."""
        self.level = Fit(level)
        """The same and t², for a level that fades."""
        self.lines = Fit(np.vstack([np.ones(count), harmonics]))
        """1, then cos and sin of the first four harmonics."""
        self.slow = Fit(np.polynomial.legendre.legvander(2 * ramp, 4).T)
        self._probes = self._unexplained(np.vstack([level, harmonics[2:]]))
        self.freedom = self._probes.shape[1]

    def noise(self, frames: NDArray[np.floating]) -> NDArray[np.float64]:
        """For each frame, the variance of white noise as dense as its noise is near 30 Hz."""
        probed = (frames @ self._probes).astype(float)
        variance: NDArray[np.float64] = np.einsum("fp,fp->f", probed, probed) / self.freedom
        return variance

    def _unexplained(self, explained: NDArray[np.float64]) -> Singles:
        """Orthonormal curves near 30 Hz in which the signal and its harmonics have no part."""
        lowest = int(2 * max(_LOWEST_PROBE_HZ * self.duration_s, 30 * self.duration_s - 6))
        orders = lowest + 1 + np.arange(_PROBES)
        angles = np.pi * np.outer(np.arange(self.count) + 0.5, orders) / self.count
        cosines = np.cos(angles) * np.sqrt(2 / self.count)
        spanned = np.linalg.qr(explained.T)[0]
        rest = cosines - spanned @ (spanned.T @ cosines)
        shares, mixes = np.linalg.eigh(rest.T @ rest)
        kept = shares > 0.5
        probes: Singles = (rest @ (mixes[:, kept] / np.sqrt(shares[kept]))).astype(np.float32)
        return probes


@lru_cache(maxsize=32)
def basis_for(count: int, rate_hz: float, tone_hz: float) -> Basis:
    return Basis(count, rate_hz, tone_hz)


class NoiseLevel:
    """One frame says little about its own noise, so this pools the last few seconds."""

    _MEMORY_S = 3.0
    _BURST = 3.0

    def __init__(self) -> None:
        self._mean = 0.0
        self._freedom = 0.0

    def pool(self, own: list[float], basis: Basis) -> list[float]:
        """The variance to use for each of these frames. A burst of noise keeps its own."""
        most = basis.freedom * self._MEMORY_S / basis.duration_s
        for variance in own:
            # A level that has fallen tenfold is a new level.
            if variance * 10 < self._mean:
                self._freedom = min(self._freedom, 4.0 * basis.freedom)
            usual = min(variance, 2 * self._BURST * self._mean) if self._mean else variance
            self._freedom = min(self._freedom + basis.freedom, most)
            self._mean += (usual - self._mean) * basis.freedom / self._freedom
        # Student's t: an estimated variance leaves error/σ with this much more than 1.
        pooled = self._mean * self._freedom / max(self._freedom - 2, 1)
        return [variance if variance > self._BURST * pooled else pooled for variance in own]
