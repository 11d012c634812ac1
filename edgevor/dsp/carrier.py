"""Finding the carrier, and following its phase so that AM can be detected against it."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.basis import Basis
from edgevor.dsp.noise import quantile
from edgevor.dsp.polyphase import Samples, phasors
from edgevor.dsp.spectra import fft_in_place

SEARCH_HZ = 15_500.0

_SEARCH_S = 0.7
_SIGNIFICANT = 22.0
"""Noise alone passes this in one search of 100,000."""
_CANDIDATES = 5
_MIRRORED = 0.1
_SPIKE_CLAIM = 0.01
_SIDEBAND_SHARE = (0.006, 0.3)
"""Of the carrier's power. At a depth of 0.3 it is 0.0225."""
_STEADY_ENVELOPE = 0.11
"""Variance over squared mean: 0.05 for a strong VOR, 0.27 for noise."""
_RESTLESS = 0.85


class Found(NamedTuple):
    frequency_hz: float
    cn0_hz: float


def find_carrier(channel: Samples, rate_hz: float, spike_hz: float | None) -> Found | None:
    """The strongest line with 30 Hz sidebands, else the strongest, discounting the DC spike."""
    count = min(len(channel), round(_SEARCH_S * rate_hz))
    size = 1 << (count - 1).bit_length()
    window = np.sin(np.arange(count, dtype=np.float32) * np.float32(np.pi / count)) ** 2
    power = np.abs(np.fft.fft(channel[:count] * window, size, norm="forward")).astype(float) ** 2
    bin_hz = rate_hz / size
    reach = min(int(SEARCH_HZ / bin_hz), size // 2 - 1)
    bins = np.arange(-reach, reach + 1)
    left = power[bins]
    noise = max(quantile(left[::4], 0.5) / math.log(2), 1e-12 * left.max())
    side = round(30 / bin_hz)
    lines: list[tuple[bool, float, int]] = []
    """Whether it has the sidebands, its claim, and its bin."""
    for _ in range(_CANDIDATES):
        at = int(left.argmax())
        peak, centre = float(left[at]), int(bins[at])
        if not peak > _SIGNIFICANT * noise:
            break
        left[max(at - 2 * side, 0) : at + 2 * side + 1] = 0
        # Any sideband of a stronger line has its mirror image about that line.
        mirrors = (power[(2 * other - centre + np.arange(-2, 3)) % size] for *_, other in lines)
        if any(mirror.max() > _MIRRORED * peak for mirror in mirrors):
            continue
        sideband = min(power[centre - side], power[(centre + side) % size])
        modulated = max(_SIDEBAND_SHARE[0] * peak, 4 * noise) < sideband < _SIDEBAND_SHARE[1] * peak
        spike = spike_hz is not None and abs(centre * bin_hz - spike_hz) < 2 * rate_hz / count
        lines.append((modulated, peak * (_SPIKE_CLAIM if spike and not modulated else 1), centre))
    if not lines:
        return None
    *_, centre = max(lines)
    return Found(centre * bin_hz, float(power[centre]) / noise * 1.5 * rate_hz / count)


def follow_carrier(
    frames: Samples, basis: Basis
) -> tuple[Samples, NDArray[np.float64], NDArray[np.bool_]]:
    """The phasors that bring each frame's carrier to rest, its frequency, and whether it jumps.

    Each frame stands alone: there is no loop to lock, or to lose lock.
    """
    size = 1 << (3 * basis.count // 2).bit_length()
    spectra = np.zeros((len(frames), size), np.complex64)
    spectra[:, : basis.count] = frames
    peaks = np.abs(fft_in_place(spectra)).argmax(axis=1).tolist()
    coarse_hz = [((peak + size // 2) % size - size // 2) * basis.rate_hz / size for peak in peaks]
    turn = np.array([_backward(hz, basis) for hz in coarse_hz])
    turned = frames * turn
    smooth = (turned @ basis.slow.solver) @ basis.slow.curves
    smooth *= 1 / (np.abs(smooth) + 1e-20)
    # The phase is unwrapped on a dozen points, which is enough for so slow a curve.
    hop = basis.count // 12
    points = smooth[:, hop // 2 :: hop]
    steps_rad = np.angle(points[:, 1:] * points[:, :-1].conj())
    fine_hz = steps_rad @ _slope_weights(points.shape[1]) * (basis.rate_hz / (2 * np.pi * hop))
    turn *= smooth.conj()

    # Lost samples make the phase jump while the envelope stays steady. No curve follows that.
    envelope = np.abs(frames)
    total = envelope.sum(axis=1)
    restless = np.vecdot(smooth, turned).real < _RESTLESS * total
    if restless.any():
        restless &= envelope.var(axis=1) < _STEADY_ENVELOPE * (total / basis.count) ** 2
        turn[restless] = frames[restless].conj() / (envelope[restless] + 1e-20)
    return turn, fine_hz + coarse_hz, restless


@lru_cache(maxsize=64)
def _backward(frequency_hz: float, basis: Basis) -> Samples:
    return phasors(-2 * np.pi * frequency_hz * basis.time_s)


@cache
def _slope_weights(points: int) -> NDArray[np.float64]:
    """Those of the steps between points that give the slope of a least-squares line."""
    weights = np.arange(1.0, points) * np.arange(points - 1, 0, -1)
    shares: NDArray[np.float64] = weights / weights.sum()
    return shares
