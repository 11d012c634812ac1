"""The curves that are fitted to a frame, and the directions left over to measure noise in."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.polyphase import Singles

_PROBES = 24
_LOWEST_PROBE_HZ = 12.0
"""Fading lives below this."""
_NEAR_HZ = 57.0


class Fit:
    """Linear least squares on a fixed set of curves, one frame to a row."""

    def __init__(self, curves: NDArray[np.floating]) -> None:
        inverse = np.linalg.inv(curves @ curves.T)
        self.curves: Singles = curves.astype(np.float32)
        self.solver: Singles = np.ascontiguousarray((inverse @ curves).T, np.float32)
        self.spreads: list[float] = np.diag(inverse).tolist()
        """The variances of the coefficients, in white noise of unit variance."""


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
        self.slow = Fit((2 * ramp) ** np.arange(5)[:, None])
        lowest = int(2 * max(_LOWEST_PROBE_HZ * self.duration_s, 30 * self.duration_s - 6))
        orders = lowest + 1 + np.arange(_PROBES)
        cosines = np.cos(np.pi * np.outer(orders, np.arange(count) + 0.5) / count)
        cosines *= np.sqrt(2 / count)
        explained = np.vstack([level, harmonics[2:]])
        near = _unexplained(cosines[orders < 2 * _NEAR_HZ * self.duration_s], explained)
        far = _unexplained(cosines, np.vstack([explained, near]))
        self._probes = np.vstack([near, far]).T.astype(np.float32)
        self.freedom, self.near_freedom = len(near) + len(far), len(near)

    def probe(self, frames: Singles) -> NDArray[np.float64]:
        """Squares of each frame along curves about 30 Hz that hold no signal, the nearest first.

        In white noise each has the variance of a sample for its mean.
        """
        squares: NDArray[np.float64] = (frames @ self._probes).astype(float) ** 2
        return squares


def _unexplained(
    curves: NDArray[np.floating], explained: NDArray[np.floating]
) -> NDArray[np.floating]:
    """Orthonormal mixtures of `curves` in which `explained` has no part."""
    spanned = np.linalg.qr(explained.T)[0]
    rest = curves - (curves @ spanned) @ spanned.T
    shares, mixes = np.linalg.eigh(rest @ rest.T)
    kept = shares > 0.5
    mixtures: NDArray[np.floating] = (mixes[:, kept] / np.sqrt(shares[kept])).T @ rest
    return mixtures


@lru_cache(maxsize=32)
def basis_for(count: int, rate_hz: float, tone_hz: float) -> Basis:
    return Basis(count, rate_hz, tone_hz)
