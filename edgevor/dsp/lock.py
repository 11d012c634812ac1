"""Getting and keeping the subcarrier, by the cheapest means that works."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp import subcarrier
from edgevor.dsp.basis import Basis
from edgevor.dsp.looks import wrapped_deg
from edgevor.dsp.noise import median
from edgevor.dsp.polyphase import Samples
from edgevor.dsp.subcarrier import Fits, Floats

Mask = NDArray[np.bool_]

_PREDICTS_S = 3.0
_FRESH_S = 1.1
_SEARCH_REST_S = 0.25
_LOSSY_MEMORY_S = 1.5
_LOSSY_SHARE = 0.3
_TORN = 4.0
_GROSS = 200.0
"""Signal over misfit."""
_TONE_RANGE_HZ = 0.9
_TONE_GRID_HZ = 0.02


class ToneFrequency:
    """The frequency of the 30 Hz tones, from how their phase moves between frames."""

    def __init__(self) -> None:
        self.hz = 30.0
        self.grid_hz = 30.0
        """The same in steps, and slow to change, so that few bases are built."""
        self._last: tuple[float, float, bool] | None = None
        self._rates_hz: deque[tuple[float, float]] = deque(maxlen=15)

    def note(self, time_s: float, phase_deg: float, variance: float, is_fm: bool) -> None:
        last, self._last = self._last, (time_s, phase_deg, is_fm)
        if last and last[2] == is_fm and (span_s := time_s - last[0]) < 0.6:
            rate_hz = wrapped_deg(phase_deg - last[1]) / 360 / span_s
            self._rates_hz.append((rate_hz, math.sqrt(2 * variance) / 360 / span_s))

    @property
    def known(self) -> bool:
        return bool(self._rates_hz)

    def settle(self) -> None:
        if not self._rates_hz:
            return
        # Medians, because lost samples move the phase without changing the frequency.
        off_hz = median([rate_hz for rate_hz, _ in self._rates_hz])
        sigma_hz = median([sigma for _, sigma in self._rates_hz]) / math.sqrt(len(self._rates_hz))
        off_hz = max(-_TONE_RANGE_HZ, min(off_hz, _TONE_RANGE_HZ))
        sigmas = 3 if self.grid_hz == 30 else 1
        if abs(30 + off_hz - self.grid_hz) > max(_TONE_GRID_HZ, sigmas * sigma_hz):
            self.grid_hz = 30 + round(off_hz / _TONE_GRID_HZ) * _TONE_GRID_HZ
        self.hz = 30 + off_hz if abs(30 + off_hz - self.grid_hz) > sigma_hz else self.grid_hz


class Lock:
    """Tries a prediction, then a discriminator's start, then a search."""

    def __init__(self) -> None:
        self._last: tuple[float, float, float, float] | None = None
        """Time, θ at it against 30 Hz, η, and the subcarrier's offset in Hz."""
        self._searched_s = -math.inf
        self._lossy = 0.0
        self._seen_s = 0.0
        self._misfits: deque[float] = deque(maxlen=7)

    def fit(
        self, frames: Samples, basis: Basis, times_s: Floats, tone_hz: float, am_heard: Mask
    ) -> tuple[Fits, Mask, Mask]:
        """The fits, which of them are coherent, and which hold a discriminator's terms instead."""
        expected = self._predict(basis, times_s, tone_hz)
        rough = np.zeros(len(frames), bool)
        if expected is None:
            fits = _no_fits(len(frames))
            coherent = rough.copy()
        else:
            fits = subcarrier.refine(frames, basis, expected)
            coherent = subcarrier.is_coherent(fits, basis, expected)
            if self._last and times_s[0] - self._last[0] > _FRESH_S:
                # An old prediction can be far enough out for noise to bear it out.
                coherent &= subcarrier.strength(fits, basis) > subcarrier.SURE / 2
        lossy = self._lossy > _LOSSY_SHARE
        torn = self._torn(fits, basis, coherent)
        if lossy or torn.any() or not coherent.all():
            steps, predicted = subcarrier.discriminate(frames, basis), coherent.copy()
            rows = np.flatnonzero(steps.usable & ~coherent)
            if len(rows):
                tried = subcarrier.refine(frames[rows], basis, steps.terms[rows])
                coherent[rows] = subcarrier.is_coherent(tried, basis)
                fits.put(rows, tried, coherent[rows])
            self._search(frames, basis, times_s, am_heard, fits, coherent)
            torn |= self._torn(fits, basis, coherent & ~predicted)
            self._count(steps.usable & ~coherent, steps.usable | coherent, basis.duration_s)
            # Among many losses, a frame that happens to have none is no base for division.
            rough = steps.usable & (lossy | torn | ~coherent)
            coherent &= ~rough
            fits.terms[rough], fits.noise[rough] = steps.terms[rough], steps.noise[rough]
        else:
            self._count(rough, coherent, basis.duration_s)
        if coherent.any():
            row = int(np.flatnonzero(coherent)[-1])
            self._remember(fits.terms[row], basis, float(times_s[row]))
        return fits, coherent, rough

    def _remember(self, terms: Floats, basis: Basis, time_s: float) -> None:
        _, ramp, cosine, sine = terms[:4].tolist()
        angle_rad = math.atan2(cosine, sine) - 2 * math.pi * (30 * time_s % 1)
        offset_hz = ramp / (2 * math.pi * basis.duration_s)
        self._last = (time_s, angle_rad, math.hypot(cosine, sine), offset_hz)

    def _torn(self, fits: Fits, basis: Basis, judged: Mask) -> Mask:
        """Frames with a sudden or gross misfit close to the template, as lost samples leave.

        The fit then sides with one part of the frame, while the AM's blends both. So does the
        discriminator's.
        """
        torn = np.zeros(len(judged), bool)
        columns = (
            column.tolist() for column in (judged, fits.amplitude, fits.noise, fits.wide_noise)
        )
        for row, (is_judged, amplitude, noise, wide_noise) in enumerate(zip(*columns, strict=True)):
            if not is_judged:
                continue
            misfit = noise / amplitude**2
            # A fit of the shorter part leaves the longer one spread over the whole band.
            growth = _TORN if noise > _TORN * wide_noise else _TORN**2
            if (self._misfits and misfit > growth * median(self._misfits)) or (
                noise > 2.5 * wide_noise and 2 * misfit * _GROSS > basis.count
            ):
                torn[row] = True
            self._misfits.append(misfit)
        return torn

    def _predict(self, basis: Basis, times_s: Floats, tone_hz: float) -> Floats | None:
        if self._last is None or times_s[0] - self._last[0] > _PREDICTS_S:
            return None
        time_s, angle_rad, index, offset_hz = self._last
        cycles = 30 * times_s % 1 + (tone_hz - 30) * (times_s - time_s)
        angles_rad = angle_rad + 2 * np.pi * cycles
        terms = np.zeros((len(times_s), 6))
        terms[:, 1] = 2 * np.pi * offset_hz * basis.duration_s
        terms[:, 2], terms[:, 3] = index * np.sin(angles_rad), index * np.cos(angles_rad)
        return terms

    def _search(
        self, frames: Samples, basis: Basis, times_s: Floats, hope: Mask, fits: Fits, coherent: Mask
    ) -> None:
        # A search is dear, so those that fail are rationed.
        rest_s = _LOSSY_MEMORY_S if self._lossy > _LOSSY_SHARE else _SEARCH_REST_S
        for row in np.flatnonzero(hope & ~coherent):
            if times_s[row] - self._searched_s >= rest_s:
                found = subcarrier.search(frames[row], basis)
                if found and subcarrier.strength(found, basis)[0] > subcarrier.SURE:
                    coherent[row] = True
                    fits.put(np.array([row]), found, coherent[row : row + 1])
                    continue
                if found:
                    # Among so many templates, a weak fit must be borne out by another frame.
                    self._remember(found.terms[0], basis, float(times_s[row]))
                self._searched_s = float(times_s[row])

    def _count(self, broken: Mask, heard: Mask, duration_s: float) -> None:
        for is_broken in broken[heard].tolist():
            self._seen_s = min(self._seen_s + duration_s, _LOSSY_MEMORY_S)
            self._lossy += (is_broken - self._lossy) * duration_s / max(self._seen_s, 0.5)


def _no_fits(count: int) -> Fits:
    amplitude, noise, wide_noise = np.zeros((3, count))
    lines = np.zeros((count, 9), np.complex64)
    return Fits(np.zeros((count, 6)), amplitude, noise, wide_noise, lines)
