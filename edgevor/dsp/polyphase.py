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
_GROUP = 8
"""Outputs that one row of the second product gives: 16 floats fill the widest vector."""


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
        # A banded matrix: each output of a group meets the same mixtures, one row further on.
        bands, _, count = mixtures.shape
        banded = np.zeros((bands, _GROUP, _GROUP + self.branches - 1, count), complex)
        for output in range(_GROUP):
            banded[:, output, output : output + self.branches] = mixtures
        second = _as_real(banded.reshape(bands, _GROUP, -1))
        self._second = np.ascontiguousarray(second.transpose(0, 2, 1))[:, None]
        self.of_ones: list[complex] = ((1 + 1j) * (mixtures @ shapes).sum(axis=(1, 2))).tolist()
        """What each band makes of an input whose I and Q are all 1."""

    def gain(self, cycles_per_sample: float) -> float:
        """At this distance from a band's centre."""
        return float(self._taps @ np.cos(2 * np.pi * cycles_per_sample * self._lags))

    def apply(self, values: Singles) -> Samples:
        """Each band of interleaved I and Q. It takes `branches` − 1 rows more than it gives."""
        rows = values.reshape(-1, 2 * self.decimation)
        (bands, _, window, _), width = self._second.shape, 2 * len(self._shapes)
        count = len(rows) - self.branches + 1
        batch = len(rows) if len(rows) % BATCH_ROWS else BATCH_ROWS
        shaped = rows.reshape(-1, batch, rows.shape[1]) @ self._first

        # The windows of neighbouring groups overlap, which BLAS refuses. So the groups take turns
        # in as many products as keep them apart, and each product writes in between the others.
        turns = -(-window // (_GROUP * width))
        each = -(-count // (_GROUP * turns))
        order = _by_band(bands, len(rows), each * turns * _GROUP + self.branches - 1)
        lanes = shaped.reshape(-1, width).take(order, axis=0, mode="clip")
        band, row, item = lanes.strides
        strides = band, _GROUP * row, turns * _GROUP * row, item
        windows: Singles = np.ndarray((bands, turns, each, window), np.float32, lanes, 0, strides)
        parts = np.empty((bands, each, turns, 2 * _GROUP), np.float32)
        np.matmul(windows, self._second, out=parts.transpose(0, 2, 1, 3))
        return parts.reshape(bands, -1).view(np.complex64)[:, :count]


@lru_cache(maxsize=16)
def _by_band(bands: int, rows: int, padded_rows: int) -> NDArray[np.intp]:
    """The order that sorts interleaved rows by band. The last row is repeated as padding."""
    starts = bands * np.minimum(np.arange(padded_rows), rows - 1)
    return np.array([starts + band for band in range(bands)])
