"""Fitting the subcarrier's whole FM template, so that every Bessel line counts.

Its phase is φ + 2πft + η sin(ωt + θ), which is linear in the curves of `Basis.phase`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.basis import Basis
from edgevor.dsp.polyphase import Samples, phasors

Floats = NDArray[np.float64]
FrameFit = tuple[list[float], float, list[float]]
"""One frame's terms, amplitude and AM lines."""

_INDEX_RANGE = (5.0, 26.0)
SURE = 60.0
_WORTH_A_TRY = 24.0
_PLAUSIBLE = 14.0
"""Signal over noise of a frame: for a fit to stand alone, to serve as a prediction, and to
bear one out."""
_LEAST_COHERENCE = 0.5
_CLEAN_COHERENCE = 0.85
_MOST_DISCRIMINATOR_SIGMA_RAD = math.radians(8)
_MOST_TONE_ERROR_HZ = 0.6
_RIVALS = 3
_LEAST_LEAD = 10.0
"""In log-likelihood."""
_SEARCH_HZ = 160.0
_LINES = np.arange(-25, 26)
_SEARCH_INDICES = np.arange(6.0, 22.0, 1.5)
_SEARCH_ANGLES_RAD = np.arange(96) * 2 * np.pi / 96


@dataclass(slots=True)
class Fits:
    """One row for each frame."""

    terms: Floats
    """Of the phase, on the curves of `Basis.phase`."""
    amplitude: Floats
    noise: Floats
    """Variance of a sample in quadrature, judged near 30 Hz."""
    wide_noise: Floats
    """The same over the whole band."""
    lines: NDArray[np.complex64]
    """What the template leaves, on the curves of `Basis.lines`. The real part is AM."""

    @property
    def index(self) -> Floats:
        index: Floats = np.hypot(self.terms[:, 2], self.terms[:, 3])
        return index

    def rows(self) -> Iterator[FrameFit]:
        columns = self.terms, self.amplitude, self.lines.real
        return zip(*(column.tolist() for column in columns), strict=True)

    def put(self, rows: NDArray[np.intp], other: "Fits", chosen: NDArray[np.bool_]) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows[chosen]] = getattr(other, field.name)[chosen]


def refine(frames: Samples, basis: Basis, start: Floats) -> Fits:
    """Gauss-Newton from `start`, whose constant phase doesn't matter."""
    terms, fit = start.copy(), basis.phase
    for turn in range(9):
        rest = frames * phasors(-terms.astype(np.float32) @ fit.curves)
        mean = rest.sum(axis=1) / basis.count
        amplitude = np.abs(mean) + 1e-20
        rest *= (mean.conj() / amplitude)[:, None]
        terms[:, 0] += np.angle(mean)
        quadrature = np.ascontiguousarray(rest.imag)
        change = (quadrature @ fit.solver) / amplitude[:, None]
        size = np.abs(change).max(axis=1)
        terms += change / np.maximum(size / 2, 1)[:, None]
        # A frame that is still far out after four turns is lost, and doesn't hold up the rest.
        if not ((size > 0.02) & (size < (0.5 if turn > 3 else np.inf))).any():
            break
    return Fits(
        terms,
        amplitude.astype(float),
        basis.probe(quadrature).sum(axis=1) / basis.freedom,
        np.vecdot(quadrature, quadrature).astype(float) / basis.count,
        rest @ basis.lines.solver,
    )


def strength(fits: Fits, basis: Basis) -> Floats:
    """Signal over noise of each frame, which is also the log-likelihood of its fit."""
    # A dozen probes scatter widely, so they count only where they are far above the whole band.
    noise = np.where(fits.noise > 2.5 * fits.wide_noise, fits.noise, fits.wide_noise)
    ratio: Floats = fits.amplitude**2 * basis.count / (2 * noise + 1e-40)
    return ratio


def is_coherent(fits: Fits, basis: Basis, expected: Floats | None = None) -> NDArray[np.bool_]:
    """Which fits hold a VOR's subcarrier. `expected` is where an earlier frame put it.

    Any other fit may have settled one line off, so it must leave little unexplained.
    """
    if expected is None:
        return _passes(fits, basis, SURE, _CLEAN_COHERENCE)
    near = np.abs(fits.terms - expected)[:, 1:4].max(axis=1) < 2.5
    least_coherence = np.where(near, _LEAST_COHERENCE, _CLEAN_COHERENCE)
    return _passes(fits, basis, np.where(near, _PLAUSIBLE, SURE), least_coherence)


def _passes(
    fits: Fits, basis: Basis, least: Floats | float, least_coherence: Floats | float
) -> NDArray[np.bool_]:
    ratio, index = strength(fits, basis), fits.index
    # A wrong template, or a plain tone, leaves as much in the neighbouring lines as it explains.
    beside = np.vecdot(fits.lines[:, 1:], fits.lines[:, 1:]).real / (2 * fits.amplitude**2)
    beside -= 8 / (ratio + 1e-9)
    # With slopes steep enough, a wrong template can follow part of the frame.
    most_turn_rad = 0.2 + 2 * np.pi * _MOST_TONE_ERROR_HZ * basis.duration_s
    coherent: NDArray[np.bool_] = (
        (ratio > least)
        & (1 + beside < 1 / least_coherence)
        & (np.hypot(fits.terms[:, 4], fits.terms[:, 5]) < most_turn_rad * index)
        & (index > _INDEX_RANGE[0])
        & (index < _INDEX_RANGE[1])
    )
    return coherent


@dataclass(slots=True)
class Discriminated:
    terms: Floats
    """As `Fits.terms`, with no constant phase."""
    noise: Floats
    """The phase noise of a sample that would leave θ as uncertain."""
    usable: NDArray[np.bool_]


def discriminate(frames: Samples, basis: Basis) -> Discriminated:
    """Fit the phase step from sample to sample. A jump of phase spoils one step only."""
    steps = np.zeros_like(frames)
    steps[:, :-1] = frames[:, 1:] * frames[:, :-1].conj()
    fits = refine(steps, basis, (np.angle(steps) @ basis.phase.solver).astype(float))
    # A step is the derivative half a sample later, times 2 sin(ωh/2)/ω.
    half_rad = np.pi * basis.tone_hz / basis.rate_hz
    response = 2j * math.sin(half_rad) * complex(math.cos(half_rad), math.sin(half_rad))
    tone, slope = ((fits.terms[:, i] - 1j * fits.terms[:, i + 1]) / response for i in (2, 4))
    # The slope adds a little to the derivative of the tone, and is half a sample late too.
    tone -= slope / basis.count * np.exp(1j * half_rad) / (2j * math.sin(half_rad))
    mean_rad = (fits.terms[:, 0] + np.pi) % (2 * np.pi) - np.pi
    columns = [0 * mean_rad, mean_rad * basis.count, tone.real, -tone.imag, slope.real, -slope.imag]
    noise = fits.noise / fits.amplitude**2 / abs(response) ** 2
    index = np.abs(tone)
    usable = (
        (noise * 2 / basis.count < (_MOST_DISCRIMINATOR_SIGMA_RAD * index) ** 2)
        & (fits.amplitude**2 * basis.count > SURE * np.maximum(fits.noise, fits.wide_noise))
        & (index > _INDEX_RANGE[0])
        & (index < _INDEX_RANGE[1])
    )
    return Discriminated(np.stack(columns, axis=1), noise, usable)


@cache
def _templates() -> Samples:
    """For each line k, J_k(η)·exp(−jkθ) over a grid of η and θ."""
    cycle = np.sin(np.arange(128) * 2 * np.pi / 128)
    bessel = np.fft.fft(np.exp(1j * np.outer(_SEARCH_INDICES, cycle)))[:, _LINES].real / 128
    turns = np.exp(-1j * np.outer(_LINES, _SEARCH_ANGLES_RAD))
    grid: Samples = (bessel.T[:, :, None] * turns[:, None]).astype(np.complex64)
    return grid.reshape(len(_LINES), -1)


def search(frame: Samples, basis: Basis) -> Fits | None:
    """The likeliest fit of all frequencies, indices and angles, unless another is nearly as likely.

    The rival is usually the same template moved by one line, which keeps 40% of the power.
    """
    size = 1 << (8 * basis.count).bit_length()
    signed = np.fft.fftfreq(size, 1 / size)
    spectrum = np.fft.fft(frame, size) * phasors(np.pi * signed * (basis.count - 1) / size)
    offsets_hz = np.arange(-_SEARCH_HZ, _SEARCH_HZ, 0.5 / basis.duration_s)
    bins = np.rint((offsets_hz[:, None] + basis.tone_hz * _LINES) * size / basis.rate_hz)
    match = np.abs(spectrum[bins.astype(int)] @ _templates())
    best = match.max(axis=1)
    starts = np.zeros((_RIVALS + 1, 6))
    for start in starts:
        row = int(best.argmax())
        best[np.abs(offsets_hz - offsets_hz[row]) < 20] = 0
        index, angle = divmod(int(match[row].argmax()), len(_SEARCH_ANGLES_RAD))
        angle_rad = _SEARCH_ANGLES_RAD[angle]
        start[1] = 2 * np.pi * offsets_hz[row] * basis.duration_s
        start[2:4] = _SEARCH_INDICES[index] * np.array([np.sin(angle_rad), np.cos(angle_rad)])
    fits = refine(np.broadcast_to(frame, (len(starts), len(frame))), basis, starts)
    rival, winner = np.argsort(fits.amplitude)[-2:]
    lead = strength(fits, basis)[winner] * (
        1 - (fits.amplitude[rival] / fits.amplitude[winner]) ** 2
    )
    if lead < _LEAST_LEAD or not _passes(fits, basis, _WORTH_A_TRY, _LEAST_COHERENCE)[winner]:
        return None
    return Fits(*(getattr(fits, field.name)[winner : winner + 1] for field in fields(fits)))
