"""Band-pass filters that decimate, all in one matrix product."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Singles = NDArray[np.float32]


def phasors(phase_rad: NDArray[np.floating]) -> Samples:
    """exp(j·phase) for phases of a few hundred turns at most. Ten times quicker than `np.exp`."""
    single = phase_rad.astype(np.float32, copy=False)
    out = np.empty(single.shape, np.complex64)
    out.real, out.imag = np.cos(single), np.sin(single)
    return out


def oscillator(cycles_per_sample: float, first: int, count: int) -> Samples:
    """A tone with zero phase at sample 0, from sample `first` on, however large that is."""
    cycles = cycles_per_sample * first % 1 + cycles_per_sample * np.arange(count)
    return phasors(2 * np.pi * (cycles - np.rint(cycles)))


@lru_cache(maxsize=8)
def low_pass(decimation: int, branches: int, beta: float) -> NDArray[np.float64]:
    """A Kaiser filter cut off at half the output rate, symmetric about its middle tap."""
    half = decimation * branches // 2
    taps = np.sinc(np.arange(1 - half, half) / decimation) * np.kaiser(2 * half - 1, beta)
    return np.append(0.0, taps / taps.sum())


class Polyphase:
    """Output m stands for input sample m × `decimation`, so the filter has no delay.

    The outputs are not mixed down: a tone keeps the phase that it had at that input sample.
    """

    def __init__(self, decimation: int, branches: int, beta: float) -> None:
        self.decimation, self.branches = decimation, branches
        self._taps = low_pass(decimation, branches, beta)
        self._lags = np.arange(len(self._taps)) - len(self._taps) // 2
        self.noise_share = float(np.sum(self._taps**2)) * decimation
        """The noise bandwidth over the output rate."""
        self.tune([0.0])

    def tune(self, cycles_per_sample: Sequence[float], scale: float = 1.0) -> None:
        """One band about each of these frequencies."""
        taps = scale * self._taps * np.exp(-2j * np.pi * np.outer(cycles_per_sample, self._lags))
        taps = taps.reshape(-1, self.branches, self.decimation)
        weights = np.empty((len(taps), 2, self.branches, self.decimation, 2), np.float32)
        weights[:, 0, ..., 0], weights[:, 0, ..., 1] = taps.real, -taps.imag
        weights[:, 1, ..., 0], weights[:, 1, ..., 1] = taps.imag, taps.real
        self._weights = weights.reshape(-1, 2 * self.decimation)
        self._sums = weights.sum(axis=(2, 3, 4), dtype=float).reshape(-1, 1).astype(np.float32)

    def gain(self, cycles_per_sample: float) -> float:
        """At this distance from a band's centre."""
        return float(self._taps @ np.cos(2 * np.pi * cycles_per_sample * self._lags))

    def apply(self, values: Singles, zero: float = 0.0) -> Samples:
        """Each band of interleaved I and Q. It takes `branches` − 1 rows more than it gives."""
        rows = values.reshape(-1, 2 * self.decimation)
        count = len(rows) - self.branches + 1
        products = self._weights @ rows.T
        down, along = products.strides
        diagonals: Singles = np.ndarray(
            (len(self._sums), self.branches, count),
            np.float32,
            products,
            strides=(self.branches * down, down + along, along),
        )
        parts = diagonals.sum(axis=1)
        if zero:
            parts -= zero * self._sums
        out = np.empty((len(parts) // 2, count), np.complex64)
        out.real, out.imag = parts[::2], parts[1::2]
        return out
