"""Band-pass filters that decimate, as matrix products."""

import cmath
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Singles = NDArray[np.float32]

BATCH_ROWS = 128
"""BLAS multiplies matrices this small without copying them first. Give a multiple for speed."""


def phasors(phase_rad: NDArray[np.floating]) -> Samples:
    """exp(j·phase) for phases of a few hundred turns at most. Ten times quicker than `np.exp`."""
    single = phase_rad.astype(np.float32, copy=False)
    out = np.empty(single.shape, np.complex64)
    out.real, out.imag = np.cos(single), np.sin(single)
    return out


def oscillator(cycles_per_sample: float, first: int, count: int) -> Samples:
    """A tone with zero phase at sample 0, from sample `first` on, however large that is."""
    start = cmath.rect(1, 2 * cmath.pi * (cycles_per_sample * first % 1))
    return _tone(cycles_per_sample, -(-count // 256) * 256)[:count] * start


@lru_cache(maxsize=64)
def _tone(cycles_per_sample: float, count: int) -> Samples:
    cycles = cycles_per_sample * np.arange(count)
    return phasors(2 * np.pi * (cycles - np.rint(cycles)))


@lru_cache(maxsize=8)
def low_pass(decimation: int, branches: int, beta: float) -> NDArray[np.float64]:
    """A Kaiser filter cut off at half the output rate, symmetric about its middle tap."""
    half = decimation * branches // 2
    taps = np.sinc(np.arange(1 - half, half) / decimation) * np.kaiser(2 * half - 1, beta)
    return np.append(0.0, taps / taps.sum())


def _as_real(matrices: NDArray[np.complexfloating]) -> Singles:
    """Complex matrices as real ones that act alike on interleaved real and imaginary parts."""
    count, rows, columns = matrices.shape
    real = np.empty((count, rows, 2, columns, 2), np.float32)
    real[:, :, 0, :, 0], real[:, :, 0, :, 1] = matrices.real, -matrices.imag
    real[:, :, 1, :, 0], real[:, :, 1, :, 1] = matrices.imag, matrices.real
    return real.reshape(count, 2 * rows, 2 * columns)


class Polyphase:
    """Output m stands for input sample m × `decimation`, so the filter has no delay.

    The outputs are not mixed down: a tone keeps the phase that it had at that input sample.

    The branches of a smooth filter are mixtures of a few shapes. So only those few meet the
    input, and the branches are made from the results at the lower rate. That halves the work.
    """

    def __init__(self, decimation: int, branches: int, beta: float, shapes: int) -> None:
        self.decimation, self.branches = decimation, branches
        self._taps = low_pass(decimation, branches, beta)
        self._lags = np.arange(len(self._taps)) - len(self._taps) // 2
        mixtures, sizes, kept = np.linalg.svd(self._taps.reshape(branches, -1), full_matrices=False)
        self._mixtures, self._shapes = (mixtures * sizes)[:, :shapes], kept[:shapes]
        self.noise_share = float(np.sum(self._taps**2)) * decimation
        """The noise bandwidth over the output rate."""
        self.tune([0.0])

    def tune(self, cycles_per_sample: Sequence[float], scale: float = 1.0) -> None:
        """One band about each of these frequencies."""
        turn = -2j * np.pi * np.array(cycles_per_sample)[:, None, None]
        shapes = scale * self._shapes * np.exp(turn * np.arange(self.decimation))
        mixtures = self._mixtures * np.exp(turn * self._lags[:: self.decimation, None])
        self._first = np.ascontiguousarray(_as_real(shapes).reshape(-1, 2 * self.decimation).T)
        self._second = _as_real(mixtures)
        sums = (mixtures @ shapes).sum(axis=(1, 2))
        self._of_ones = ((1 + 1j) * sums[:, None]).astype(np.complex64)

    def gain(self, cycles_per_sample: float) -> float:
        """At this distance from a band's centre."""
        return float(self._taps @ np.cos(2 * np.pi * cycles_per_sample * self._lags))

    def apply(self, values: Singles, zero: float = 0.0) -> Samples:
        """Each band of interleaved I and Q. It takes `branches` − 1 rows more than it gives."""
        rows = values.reshape(-1, 2 * self.decimation)
        bands, count = len(self._second), len(rows) - self.branches + 1
        batches = rows.reshape(
            -1, len(rows) if len(rows) % BATCH_ROWS else BATCH_ROWS, rows.shape[1]
        )
        shaped = (batches @ self._first).reshape(-1, bands, self._second.shape[2])
        products = self._second @ shaped.transpose(1, 2, 0)
        band, down, along = products.strides
        diagonals: Singles = np.ndarray(
            (bands, 2, self.branches, count),
            np.float32,
            products,
            strides=(band, down, 2 * down + along, along),
        )
        parts = diagonals.sum(axis=2)
        out = np.empty((bands, count), np.complex64)
        out.real, out.imag = parts[:, 0], parts[:, 1]
        if zero:
            out -= zero * self._of_ones
        return out
