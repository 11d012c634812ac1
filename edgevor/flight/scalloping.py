"""The spectrogram of the error, and the lines in it.

An echo beats against the direct ray at the rate at which its extra path changes, in wavelengths a
second. That rate changes slowly along a track, so a scatterer draws a line.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgevor.flight.log import Indices, Mask
from edgevor.flight.series import runs
from edgevor.gps.geodesy import Floats

_WINDOW_S = 20.0
_FEWEST_RECORDS = 16
_PADDING = 4
# In bins of the unpadded transform: below this, a line can't be told from a bend.
_LOWEST_BIN = 2
_STEEPEST_BINS, _NEAR_BINS = 60, 8
_FRAMES_MEASURED = 12
# Noise has a Rayleigh amplitude, and passes 4.5 times its median once in a million bins.
_ABOVE_NOISE = 4.5
_SMALLEST_DEG = 0.03
_FEWEST_FRAMES = 3
_FADE_S = 30.0


class Line(NamedTuple):
    start_s: float
    end_s: float
    peak_s: float
    frequency_hz: float
    amplitude_deg: float
    """At the peak, allowing for what a record's averaging takes off."""


@dataclass(frozen=True, slots=True)
class Spectrogram:
    time_s: Floats
    frequency_hz: Floats
    amplitude_deg: Floats
    """By time and frequency: a sine of 1° peak reads 1. NaN where too much is missing."""
    window_s: float
    lines: list[Line]
    """The largest first."""


def spectrogram(
    time_s: Floats, error_deg: Floats, sigma_deg: Floats, interval_s: float
) -> Spectrogram | None:
    """None if no window's worth of the error is known."""
    size = max(round(_WINDOW_S / interval_s), _FEWEST_RECORDS)
    hop = size // 4
    slots = np.rint((time_s - time_s[0]) / interval_s).astype(int)
    even = np.full((2, max(slots[-1] + 1, size)), np.nan)
    even[:, slots] = error_deg, sigma_deg
    frames, sigmas_deg = sliding_window_view(even, size, axis=1)[:, ::hop]
    known = np.isfinite(frames)
    whole = known.mean(axis=1) >= 0.9
    if not whole.any():
        return None

    window = np.hanning(size + 2)[1:-1] * known[whole]
    values = np.nan_to_num(frames[whole])
    # Take out each frame's weighted line, or alignment and bends would leak all over it.
    ramp = np.arange(size) - (window @ np.arange(size) / window.sum(axis=1))[:, None]
    for shape in (np.ones_like(ramp), ramp):
        share = np.sum(window * values * shape, axis=1) / np.sum(window * shape**2, axis=1)
        values = values - share[:, None] * shape
    gain = 2 / window.sum(axis=1)
    frequency_hz = np.fft.rfftfreq(_PADDING * size, interval_s).astype(float)
    amplitude_deg = np.full((len(frames), len(frequency_hz)), np.nan)
    amplitude_deg[whole] = np.abs(np.fft.rfft(window * values, _PADDING * size)) * gain[:, None]

    # The median amplitude of noise: what the records' σ predicts, or what is there if that's more.
    noise_deg = np.full(len(frames), np.nan)
    power = np.nansum((window * sigmas_deg[whole]) ** 2, axis=1) * np.log(2)
    noise_deg[whole] = np.sqrt(power) * gain
    if size >= 4 * _FEWEST_RECORDS:
        noise_deg[whole] = np.maximum(noise_deg[whole], np.median(amplitude_deg[whole], axis=1))
    middle_s = time_s[0] + (np.arange(len(frames)) * hop + (size - 1) / 2) * interval_s
    tapered = np.zeros(frames.shape)
    tapered[whole] = window * values * gain[:, None]
    crests, found = _crests(amplitude_deg, noise_deg)
    lines = []
    for span in _spans(middle_s, found):
        among = span.start + np.flatnonzero(found[span])
        likeliest = among[np.argsort(-amplitude_deg[among, crests[among]])[:_FRAMES_MEASURED]]
        (size_deg, peak), frame = max((_swept_peak(tapered[i], crests[i]), i) for i in likeliest)
        peak_hz = float(frequency_hz[peak])
        size_deg /= float(np.sinc(peak_hz * interval_s))
        ends_s = middle_s[span.start], middle_s[span.stop - 1]
        lines.append(Line(*ends_s, middle_s[frame], peak_hz, size_deg))
    lines.sort(key=lambda line: -line.amplitude_deg)
    return Spectrogram(middle_s, frequency_hz, amplitude_deg, size * interval_s, lines)


def _crests(amplitude_deg: Floats, noise_deg: Floats) -> tuple[Indices, Mask]:
    """Each frame's highest crest, and whether it stands clear of the noise."""
    inner = amplitude_deg[:, 1:-1]
    crest = (inner > amplitude_deg[:, :-2]) & (inner >= amplitude_deg[:, 2:])
    crest &= np.arange(1, amplitude_deg.shape[1] - 1) >= _LOWEST_BIN * _PADDING
    # What a slow swing spills sideways has crests too, at a few percent of it.
    crest &= inner > 0.2 * np.nan_to_num(amplitude_deg).max(axis=1, keepdims=True)
    crests_deg = np.where(crest, inner, 0.0)
    found = crests_deg.max(axis=1) > np.maximum(_ABOVE_NOISE * noise_deg, _SMALLEST_DEG)
    return crests_deg.argmax(axis=1) + 1, found


def _spans(time_s: Floats, found: Mask) -> list[slice]:
    spans: list[slice] = []
    for run in runs(found):
        if spans and time_s[run.start] - time_s[spans[-1].stop - 1] <= _FADE_S:
            run = slice(spans.pop().start, run.stop)
        spans.append(run)
    return [span for span in spans if found[span].sum() >= _FEWEST_FRAMES]


def _swept_peak(tapered: Floats, crest: int) -> tuple[float, int]:
    """A line's amplitude and bin, at the slope that fits it best.

    A beat that sweeps through several bins in one frame reads far too low in any one of them.
    """
    size = len(tapered)
    reach = min(_STEEPEST_BINS, 2 * crest // _PADDING)
    sweeps = np.arange(-reach, reach + 1)[:, None]
    straightened = tapered * np.exp(-1j * np.pi * sweeps * np.linspace(-0.5, 0.5, size) ** 2)
    first = max(crest - _PADDING * _NEAR_BINS, _PADDING * _LOWEST_BIN)
    end = min(crest + _PADDING * _NEAR_BINS, _PADDING * size // 2)
    sizes_deg = np.abs(np.fft.fft(straightened, _PADDING * size)[:, first:end]).max(axis=0)
    return float(sizes_deg.max()), first + int(sizes_deg.argmax())
