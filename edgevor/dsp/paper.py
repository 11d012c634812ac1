"""The method of Schubert, Werner and Wellhausen (2021) as published: our baseline.

The subcarrier's k = 0 line is filtered out and its phase divided by 332. Of the 332 roots, the
one nearest the averaged AM phase is the reference. The FM phase comes from a discriminator.
"""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgevor.dsp import scatter
from edgevor.dsp.looks import RATIO

Floats = NDArray[np.float64]

NOISE_BANDWIDTH_HZ = scatter.BANDWIDTH_HZ
CARSON_BANDWIDTH_HZ = 1020.0
ROOT_RAD = 2 * math.pi / RATIO
AVERAGING_S = 10.0

_POINTS_PER_S = 60
_APART = 12
"""Points this far apart share no noise."""
_JUDGED_OVER = 2 * _POINTS_PER_S
_MIN_COHERENCE = 0.8
"""A line 6 dB above the noise. Below that its phase slips whole turns, each of them a root."""
_MIN_LINE_POWER = 0.02**2
"""Of the subcarrier's. J₀(16)² is 0.03."""


@dataclass(frozen=True, slots=True)
class PaperPhases:
    """Arrays of equal length. Phases are against cos(2π · 30 Hz · time_s), in any turn."""

    time_s: Floats
    am_rad: Floats
    fm_rad: Floats
    divided_rad: Floats
    """The chosen root: the bearing is `fm_rad` minus this. NaN unless usable."""
    continuous_rad: Floats
    """The same with no change of root, so up to a constant that holds while it stays usable."""
    usable: NDArray[np.bool_]
    fm_sigma_rad: Floats
    """Noise of one point. NaN for the first 0.8 s."""
    reference_sigma_rad: Floats
    """Error of `divided_rad`, which no averaging of points will reduce. NaN unless usable."""

    @property
    def sigma_rad(self) -> Floats:
        """Error of one point's bearing."""
        return np.hypot(self.fm_sigma_rad, self.reference_sigma_rad)


@lru_cache(maxsize=8)
def narrow_filter(rate_hz: float) -> Floats:
    """Symmetric taps with the paper's noise bandwidth, which is all that its text gives of them.

    A Hann window, smoothed twice over one period to put a double null on every other line.
    """
    count = 2 * round(0.125 * rate_hz) + 1
    frequency_hz = np.fft.rfftfreq(count, 1 / rate_hz)
    short_s, long_s = 0.1, 0.18
    for _ in range(30):
        length_s = (short_s + long_s) / 2
        bins = frequency_hz * length_s
        hann = np.sinc(bins) + (np.sinc(bins - 1) + np.sinc(bins + 1)) / 2
        taps = np.fft.fftshift(np.fft.irfft(hann * np.sinc(frequency_hz / 30) ** 2, count))
        if rate_hz * np.sum(taps**2) > NOISE_BANDWIDTH_HZ:
            short_s = length_s
        else:
            long_s = length_s
    spare = count // 2 - math.ceil((length_s + 2 / 30) * rate_hz / 2)
    return np.asarray(taps[spare : count - spare], np.float64)


class _Past:
    """A series that remembers its last values. Before its start it is zero."""

    def __init__(self, length: int) -> None:
        self._tail: NDArray[Any] = np.zeros(length)
        self._seen = 0

    def extend(self, values: NDArray[Any]) -> NDArray[Any]:
        """The remembered values, then these."""
        joined = np.concatenate([self._tail, values])
        self._tail = joined[len(values) :].copy()
        self._seen += len(values)
        return joined

    def means(self, values: NDArray[Any], share: float = 1.0) -> tuple[NDArray[Any], Floats]:
        """At each value, the mean over the newest `share` of the memory, and of how many."""
        length = len(self._tail)
        counts = np.ceil(share * np.minimum(self._seen + 1 + np.arange(len(values)), length))
        sums = np.cumsum(self.extend(values))
        ends = length + np.arange(len(values))
        return (sums[ends] - sums[ends - counts.astype(int)]) / counts, counts


class _Scatter:
    """The noise of a phase from its second differences, to which a steady drift adds nothing."""

    def __init__(self) -> None:
        self._phasors = _Past(2 * _APART)
        self._squares = _Past(round(AVERAGING_S * _POINTS_PER_S))

    def sigma_rad(self, phasors: NDArray[Any]) -> Floats:
        past = self._phasors.extend(phasors)
        bent = phasors * past[: len(phasors)] * past[_APART:-_APART].conj() ** 2
        known = bent != 0
        variance, counts = self._squares.means(np.angle(bent[known]) ** 2 / 6)
        sigma_rad = np.full(len(phasors), np.nan)
        sigma_rad[known] = np.where(counts > 2 * _APART, np.sqrt(np.abs(variance)), np.nan)
        return sigma_rad


class _Divider:
    """One unbroken run of the k = 0 line, divided."""

    def __init__(self, am_rad: float) -> None:
        self._line_rad = 0.0
        self._start_rad = round(am_rad / ROOT_RAD) * ROOT_RAD
        self._offsets = _Past(round(AVERAGING_S * _POINTS_PER_S))
        self._recent = _Past(round(AVERAGING_S * _POINTS_PER_S))

    def divide(self, line: NDArray[Any], am_rad: Floats, am_sigma_rad: Floats) -> list[Floats]:
        """The chosen root, the continuous phase, and the error of the former."""
        # J₀ is negative for η from 14.93 to 18.07. Left in, that half turn would put the true
        # phase midway between two roots.
        line_rad = np.unwrap(np.append(self._line_rad, np.angle(-line)))[1:]
        self._line_rad = float(line_rad[-1])
        continuous_rad = self._start_rad + line_rad / RATIO

        # At a constant distance this equals averaging the AM phase itself, as the paper does.
        # Unlike that, it also holds on a clock that isn't locked to GPS.
        offset_rad = (am_rad - continuous_rad + np.pi) % (2 * np.pi) - np.pi
        mean_rad, count = self._offsets.means(offset_rad)
        recent_rad, recent_count = self._recent.means(offset_rad, 0.2)
        divided_rad = continuous_rad + np.round(mean_rad / ROOT_RAD) * ROOT_RAD

        per_look = _POINTS_PER_S / NOISE_BANDWIDTH_HZ
        mean_variance = am_sigma_rad**2 / np.maximum(count / per_look, 1)
        recent_variance = am_sigma_rad**2 / np.maximum(recent_count / per_look, 1)
        # On a steady walk the mean is half a window behind, and its newest fifth a tenth.
        lag_squared = (recent_rad - mean_rad) ** 2 - (recent_variance - mean_variance)
        lag_squared = np.maximum(lag_squared, 0.0) * (0.5 / 0.4) ** 2
        # Nothing ties the subcarrier's phase to the AM's: the truth is anywhere between roots.
        variance = ROOT_RAD**2 / 12 + mean_variance + lag_squared
        return [divided_rad, continuous_rad, np.sqrt(variance)]


class PaperMethod:
    """Takes the audio mixed down by 30 Hz and by 9960 Hz, each with zero phase at sample 0."""

    def __init__(self, rate_hz: float) -> None:
        if rate_hz < 1.5 * CARSON_BANDWIDTH_HZ:
            raise ValueError(f"{rate_hz:g} S/s can't hold the subcarrier")
        self._rate_hz = rate_hz
        self._hop = round(rate_hz / _POINTS_PER_S)
        self._narrow = narrow_filter(rate_hz)
        lags = np.arange(-round(0.01 * rate_hz), round(0.01 * rate_hz) + 1)
        carson = np.sinc(lags * CARSON_BANDWIDTH_HZ / rate_hz) * np.hamming(len(lags))
        self._carson = carson / carson.sum()
        self._margin = len(lags) // 2 + 1
        self._reach = len(self._narrow) // 2 + self._margin
        self._first = 0
        self._held = np.zeros((2, 0), complex)
        self._divider: _Divider | None
        self._restart()

    @property
    def delay_s(self) -> float:
        """How long after its `time_s` a point comes out."""
        return self._reach / self._rate_hz

    def gap(self, n_samples: int) -> None:
        """So many samples are missing. Everything starts afresh after them."""
        self._first += self._held.shape[1] + n_samples
        self._held = np.zeros((2, 0), complex)
        self._restart()

    def feed(self, am: NDArray[Any], subcarrier: NDArray[Any]) -> PaperPhases:
        """The points that these samples complete, about 60 a second."""
        held = np.concatenate([self._held, [am, subcarrier]], axis=1)
        start = -(-(self._first + self._reach) // self._hop) * self._hop
        centres = np.arange(start, self._first + held.shape[1] - self._reach, self._hop)
        if not len(centres):
            self._held = held
            empty = {field.name: np.zeros(0) for field in fields(PaperPhases)}
            return PaperPhases(**empty | {"usable": np.zeros(0, bool)})  # type: ignore[arg-type]
        spent = int(centres[-1]) + self._hop - self._reach - self._first
        used = held[:, start - self._reach - self._first :]
        self._held, self._first = held[:, spent:].copy(), self._first + spent

        tone, fm, line, power, mean_hz = self._filter(used, start - self._reach)
        am_rad, am_sigma_rad = np.angle(tone), self._am_scatter.sigma_rad(tone)
        fm_sigma_rad = self._fm_scatter.sigma_rad(fm)
        usable = self._line_is_there(line, power.real, mean_hz.real)
        usable &= np.isfinite(am_sigma_rad + fm_sigma_rad)

        divided = np.full((3, len(centres)), np.nan)
        for run in np.split(np.arange(len(centres)), np.flatnonzero(np.diff(usable)) + 1):
            if usable[run[0]]:
                self._divider = self._divider or _Divider(float(am_rad[run[0]]))
                divided[:, run] = self._divider.divide(line[run], am_rad[run], am_sigma_rad[run])
            else:
                self._divider = None
        return PaperPhases(
            time_s=centres / self._rate_hz,
            am_rad=am_rad,
            fm_rad=np.angle(fm),
            divided_rad=divided[0],
            continuous_rad=divided[1],
            usable=usable,
            fm_sigma_rad=fm_sigma_rad,
            reference_sigma_rad=divided[2],
        )

    def _restart(self) -> None:
        self._am_scatter, self._fm_scatter = _Scatter(), _Scatter()
        self._lines = _Past(_APART)
        self._evidence = [_Past(_JUDGED_OVER) for _ in range(5)]
        self._divider = None

    def _filter(self, samples: NDArray[Any], first: int) -> NDArray[Any]:
        """Through the narrow filter: AM, FM, the line, and the subcarrier's power and frequency."""
        limited = np.convolve(samples[1], self._carson, "valid")
        steps_rad = np.angle(limited[1:] * limited[:-1].conj())
        # The mean of two steps belongs to the sample between them, so nothing is delayed.
        frequency_hz = (steps_rad[1:] + steps_rad[:-1]) * self._rate_hz / (4 * np.pi)
        am, subcarrier = samples[:, self._margin : -self._margin]
        cycles = (first + self._margin + np.arange(len(am))) * 30 / self._rate_hz % 1
        fm = frequency_hz * np.exp(-2j * np.pi * cycles)
        series = np.stack([am, fm, subcarrier, np.abs(limited[1:-1]) ** 2, frequency_hz])
        windows = sliding_window_view(series, len(self._narrow), axis=1)[:, :: self._hop]
        filtered: NDArray[Any] = np.einsum("spt,t->sp", windows, self._narrow)
        return filtered

    def _line_is_there(
        self, line: NDArray[Any], power: Floats, frequency_hz: Floats
    ) -> NDArray[np.bool_]:
        before = self._lines.extend(line)[: len(line)]
        known = before != 0
        series = (line * before.conj(), np.abs(line) ** 2, np.abs(before) ** 2, power, frequency_hz)
        product, now, then, whole, mean_hz = (
            past.means(values[known])[0]
            for past, values in zip(self._evidence, series, strict=True)
        )
        there = np.zeros(len(line), bool)
        there[known] = (
            (np.abs(product) > _MIN_COHERENCE * (now + then) / 2)
            & (now > _MIN_LINE_POWER * whole)
            # A walk of 30 Hz would put the next line, which carries the bearing, in the filter.
            & (np.abs(mean_hz) < NOISE_BANDWIDTH_HZ / 2)
        )
        return there
