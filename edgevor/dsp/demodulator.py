"""From a stretch of one beacon's channel to what each frame of it shows."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.bands import SPIKE_CLEAR_HZ, SUBCARRIER_HZ, Bands
from edgevor.dsp.basis import Basis, basis_for
from edgevor.dsp.carrier import find_carrier, follow_carrier
from edgevor.dsp.lock import Lock, Mask, ToneFrequency
from edgevor.dsp.looks import Look, Phases
from edgevor.dsp.noise import Colour, NoiseLevel, median
from edgevor.dsp.polyphase import Samples, Singles, oscillator, phasors
from edgevor.dsp.spike import SpikeWatch
from edgevor.dsp.subcarrier import Fits, Floats

SHORTEST_FRAME_S = 0.055

_FRAME_S = (0.1, 0.5)
_FRAME_CN0_S = 2200.0
"""C/N₀ × the length of a frame that puts the subcarrier 20 dB above its noise."""
_AM_HEARD = 4.0
"""Standard deviations."""
_STEEPEST = 2.0
"""Change of the AM over a frame, as a multiple of its mean: from nothing to twice that."""
_TORN = 4.5
"""Standard deviations. A turn over a frame has 14 times the variance of the phase."""
_MOST_OFF = 0.016
"""A subcarrier further than this from 9960 Hz means a wrong sample rate, or no VOR."""
_DEGREES = 180 / math.pi


@dataclass(slots=True)
class Stretch:
    """Whole frames, one to a row. The signals are in units of the carrier."""

    looks: list[Look]
    first: int
    count: int
    """Of band samples."""
    heard: Mask
    """Where there is a carrier with a 30 Hz tone."""
    audio: Singles | None = None
    tone: Singles | None = None
    """The fit of the level and the 30 Hz AM, which `audio` is without."""
    subcarrier: Samples | None = None
    """Less 9960 Hz, with zero phase at sample 0."""


class Demodulator:
    def __init__(self, channel_rate_hz: float, is_iq: bool) -> None:
        self.bands = Bands(channel_rate_hz)
        self.tone = ToneFrequency()
        self.carrier_hz: float | None = None
        """From the channel's zero frequency. None while there is no carrier."""
        self._channel_rate_hz, self._is_iq = channel_rate_hz, is_iq
        self._lock = Lock()
        self._am_noise, self._fm_noise, self._rough_noise = NoiseLevel(), NoiseLevel(), NoiseLevel()
        self._colour, self._spike = Colour(), SpikeWatch()
        self._locked = False
        self._cn0_hz = math.inf

    def demodulate(
        self, channel: Samples, first: int, spike_hz: float | None, cells: Sequence[int] = ()
    ) -> Stretch:
        """`channel` is as `Bands.split` takes it. A few samples at its end may be left over.

        `cells` are the band samples at which intervals begin, where a frame holds several.
        """
        rate_hz = self.bands.rate_hz
        count = len(channel) // self.bands.decimation - 2 * self.bands.reach + 1
        if self._is_iq and not self._locked:
            found = find_carrier(channel, self._channel_rate_hz, spike_hz)
            self.carrier_hz, self._cn0_hz = found or (None, math.inf)
        if self._is_iq and self.carrier_hz is None:
            return self._silence(first, count)
        self.bands.tune(self.carrier_hz or 0.0)
        bands = self.bands.split(channel, first, spike_hz)
        scale = float(np.abs(bands[0].view(np.float32)).mean())
        if not scale > 1e-30:
            return self._silence(first, count)

        frame_s = max(_FRAME_S[0], min(_FRAME_CN0_S / self._cn0_hz, _FRAME_S[1]))
        rows = 1 if len(cells) else max(1, round(count / rate_hz / frame_s))
        basis = basis_for(count // rows, rate_hz, self.tone.grid_hz)
        count = rows * basis.count
        bands = (bands[:, :count] / np.float32(scale)).reshape(3, rows, -1)
        times_s = (first + (np.arange(rows) + 0.5) * basis.count - 0.5) / rate_hz
        looks = [Look(time_s, basis.duration_s) for time_s in times_s.tolist()]
        densities = np.full(rows, np.inf)
        if self._is_iq:
            turn, offsets_hz, restless = follow_carrier(bands[0], basis)
            bands *= turn
            densities = 2 * np.einsum("fn,fn->f", bands[0].imag, bands[0].imag) / basis.count
            densities[restless] = np.inf
            for look, offset_hz in zip(looks, offsets_hz.tolist(), strict=True):
                look.carrier_hz = self.bands.tuned_hz + offset_hz
        audio = np.ascontiguousarray(bands[0].real)
        subcarrier = bands[1] + bands[2].conj()
        subcarrier *= oscillator(-SUBCARRIER_HZ / rate_hz, first, count).reshape(rows, -1)

        levels = audio @ basis.level.solver
        tone = levels @ basis.level.curves
        audio -= tone
        squares = basis.probe(audio)
        am_noise = self._am_noise.pool(squares.sum(axis=1) * (scale**2 / basis.freedom), basis)
        am_noise *= self._colour.factor(squares, basis) / scale**2
        am_power = levels[:, 2].astype(float) ** 2 + levels[:, 3].astype(float) ** 2
        heard = am_power > _AM_HEARD**2 * 2 / basis.count * am_noise
        # In a steep fade the signal fills less than a cycle, which fits many templates.
        heard &= levels[:, 4] ** 2 + levels[:, 5] ** 2 < _STEEPEST**2 * am_power
        fits, coherent, rough = self._lock.fit(subcarrier, basis, times_s, self.tone.hz, heard)
        densities = np.minimum(densities, np.where(coherent, fits.wide_noise, np.inf))
        densities *= scale**2 / self.bands.noise_bandwidth_hz

        self._describe(looks, basis, scale, levels, am_noise, heard, fits, coherent, rough)
        for look, density in zip(looks, densities.tolist(), strict=True):
            look.noise_density = density if density < math.inf else None
        if spike_hz is not None and abs(spike_hz - self.bands.tuned_hz) <= SPIKE_CLEAR_HZ:
            self._allow_for_spike(looks, bands[0].imag, basis, am_power, am_noise)
        if len(cells) and looks[0].phases:
            edges = np.clip(np.subtract(cells, first), 0, count - 1)
            looks[0].phases.cells = _cells(basis, edges, audio, levels, subcarrier, fits, rough)
        self._learn(looks)
        # Audio may have lost its DC, so there the 30 Hz AM stands for 0.3 of the carrier.
        unit = np.abs(levels[:, :1]) if self._is_iq else np.sqrt(am_power)[:, None] / 0.3
        unit = (1 / (unit + 1e-20)).astype(np.float32)
        return Stretch(looks, first, count, heard, audio * unit, tone * unit, subcarrier * unit)

    def _silence(self, first: int, count: int) -> Stretch:
        self._locked = False
        look = Look((first + (count - 1) / 2) / self.bands.rate_hz, count / self.bands.rate_hz)
        return Stretch([look], first, count, np.zeros(1, bool))

    def _describe(
        self,
        looks: list[Look],
        basis: Basis,
        scale: float,
        levels: Singles,
        am_noise: Floats,
        heard: Mask,
        fits: Fits,
        coherent: Mask,
        rough: Mask,
    ) -> None:
        fm_noise = fits.noise.copy()
        fm_noise[coherent] = self._fm_noise.pool(fits.noise[coherent] * scale**2, basis)
        fm_noise[coherent] /= (fits.amplitude[coherent] * scale) ** 2
        if rough.any():
            fm_noise[rough] = self._rough_noise.pool(fits.noise[rough], basis)
        am_spread, fm_spread = (np.diag(f.covariance).tolist() for f in (basis.level, basis.phase))
        per_frame_hz = 1 / (2 * math.pi * basis.duration_s)
        rows = zip(looks, levels.tolist(), fits.terms.tolist(), fits.lines.tolist(), strict=True)
        for row, (look, level, terms, lines) in enumerate(rows):
            turned_deg = 360 * (30 * look.time_s % 1)
            am = complex(level[2], -level[3])
            across = _across(am, am_spread[2], am_spread[3], float(am_noise[row]))
            am_power = am.real**2 + am.imag**2
            look.carrier = level[0] * scale
            look.am30 = math.sqrt(max(am_power - across, 0.0)) * scale
            am_deg = cmath.phase(am) * _DEGREES - turned_deg
            am_variance = across / (am_power + 1e-40) * _DEGREES**2 + 1e-12
            if not (coherent[row] or rough[row]):
                if heard[row]:
                    self.tone.note(look.time_s, am_deg, am_variance, False)
                continue
            noise = float(fm_noise[row])
            fm = complex(terms[2], -terms[3])
            look.fm_index = abs(fm)
            look.subcarrier_hz = SUBCARRIER_HZ + terms[1] * per_frame_hz
            slope = complex(terms[4], -terms[5]) / fm
            look.tone30_hz = basis.tone_hz + slope.imag * per_frame_hz
            fm_deg = cmath.phase(1j * fm) * _DEGREES - turned_deg
            across = _across(fm, fm_spread[2], fm_spread[3], noise)
            fm_variance = across / look.fm_index**2 * _DEGREES**2 + 1e-12
            self.tone.note(look.time_s, fm_deg, fm_variance, True)
            if coherent[row]:
                # Each of the six terms takes a little noise for signal.
                look.subcarrier = float(fits.amplitude[row]) * scale / (1 + 3 * noise / basis.count)
                look.subcarrier_am_variance = 4 * noise / basis.count
                back = fm.conjugate() / look.fm_index
                look.subcarrier_am30 = complex(lines[1].real, -lines[2].real) * back / abs(lines[0])
                am60 = complex(lines[3].real, -lines[4].real)
                look.subcarrier_am60 = am60 * back**2 / abs(lines[0])
            # Samples lost within a frame leave the FM fit with the longer part and the AM fit with
            # a blend of both, which shows as a turn of the AM that the FM doesn't share.
            turn_rad = (complex(level[4], -level[5]) / (am or 1.0) - slope).imag
            torn_deg = 2 * math.atan(turn_rad / 2) * _DEGREES
            torn = torn_deg**2 > _TORN**2 * 14 * (am_variance + fm_variance) + 1
            if heard[row] and abs(look.subcarrier_hz / SUBCARRIER_HZ - 1) < _MOST_OFF:
                # The error is at most a third of that turn, when the loss is in the middle.
                am_variance += torn * (torn_deg / 3) ** 2
                look.phases = Phases(
                    am_deg,
                    am_variance,
                    fm_deg,
                    fm_variance,
                    bool(coherent[row]),
                    terms[0],
                    noise * fm_spread[0] + 1e-12,
                    noise * fm_spread[1] / basis.duration_s**2,
                    torn,
                )

    def _allow_for_spike(
        self, looks: list[Look], quadrature: Singles, basis: Basis, power: Floats, noise: Floats
    ) -> None:
        # A frame with no subcarrier, or one in which the beacon comes or goes, proves nothing.
        power = np.where([look.phases is not None for look in looks], power, np.inf)
        variances = self._spike.judge(quadrature, basis, power, noise, looks[0].time_s)
        for row, look in enumerate(looks):
            if variances is None:
                look.spiked, look.phases = True, None
            elif look.phases:
                look.phases.spike_variance = float(variances[row]) * _DEGREES**2

    def _learn(self, looks: list[Look]) -> None:
        self.tone.settle()
        locked = [look for look in looks if look.phases]
        self._locked = bool(locked)
        if locked and self._is_iq:
            self.carrier_hz = median([look.carrier_hz or 0.0 for look in locked[-3:]])
        ratios = [
            (look.subcarrier / 0.3) ** 2 / look.noise_density
            for look in looks
            if look.subcarrier and look.noise_density
        ]
        if ratios:
            self._cn0_hz = min(ratios) / (1 if len(ratios) == len(looks) else 2)
        elif not self._is_iq:
            # Nothing says how strong the signal is, so long and short frames take turns.
            weak = self._cn0_hz == math.inf and not locked
            self._cn0_hz = 1.0 if weak else math.inf


def _across(phasor: complex, cosine: float, sine: float, noise: float) -> float:
    """The variance of a fitted phasor at right angles to itself."""
    share = phasor.real**2 / (phasor.real**2 + phasor.imag**2 + 1e-40)
    return noise * (share * sine + (1 - share) * cosine)


def _cells(
    basis: Basis,
    edges: NDArray[np.intp],
    rest: Singles,
    levels: Singles,
    subcarrier: Samples,
    fits: Fits,
    rough: Mask,
) -> list[tuple[float, float]]:
    """What each interval's own samples say of the two phases, beyond the frame's fit."""
    cosine, sine = basis.phase.curves[2:4]
    fm_terms = fits.terms[0].astype(np.float32)
    template_rad = fm_terms @ basis.phase.curves
    left = subcarrier[0] * phasors(-template_rad)
    fm_rest = 0 * cosine if rough[0] else left.imag / fits.amplitude[0]
    changes = []
    for terms, residue in ((levels[0], rest[0]), (fm_terms, fm_rest)):
        slope = terms[3] * cosine - terms[2] * sine
        moved = (residue + terms[4:6] @ basis.phase.curves[4:6]) * slope
        changes.append(np.add.reduceat(moved, edges) / (np.add.reduceat(slope**2, edges) + 1e-20))
    return list(zip(*np.degrees(changes).tolist(), strict=True))
