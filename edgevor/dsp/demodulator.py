"""From a stretch of one beacon's channel to what each frame of it shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgevor.dsp.bands import SPIKE_CLEAR_HZ, SUBCARRIER_HZ, Bands
from edgevor.dsp.basis import Basis, basis_for
from edgevor.dsp.carrier import find_carrier, follow_carrier
from edgevor.dsp.lock import Lock, Mask, ToneFrequency
from edgevor.dsp.looks import Look
from edgevor.dsp.noise import Colour, NoiseLevel, median
from edgevor.dsp.polyphase import Samples, Singles, oscillator
from edgevor.dsp.reading import Reading, cell_phases_deg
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


class Signals(NamedTuple):
    """Whole frames, one to a row."""

    audio: Singles
    tone: Singles
    """The fit of the level and the 30 Hz AM, which `audio` is without."""
    subcarrier: Samples
    """Less 9960 Hz, with zero phase at sample 0."""
    gains: Singles
    """A column that brings the others to units of the carrier."""


@dataclass(slots=True)
class Stretch:
    looks: list[Look]
    first: int
    count: int
    """Of band samples."""
    heard: Mask
    """The frames that have a carrier with a 30 Hz tone."""
    signals: Signals | None = None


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
        scale = float(np.abs(bands[0].view(np.float32)).sum()) / (2 * count)
        if not scale > 1e-30:
            return self._silence(first, count)

        frame_s = max(_FRAME_S[0], min(_FRAME_CN0_S / self._cn0_hz, _FRAME_S[1]))
        rows = 1 if len(cells) else max(1, round(count / rate_hz / frame_s))
        basis = basis_for(count // rows, rate_hz, self.tone.grid_hz)
        count = rows * basis.count
        bands = (bands[:, :count] * (1 / scale)).reshape(3, rows, -1)
        times_s = (first + (np.arange(rows) + 0.5) * basis.count - 0.5) / rate_hz
        looks = [Look(time_s, basis.duration_s) for time_s in times_s.tolist()]
        densities = np.full(rows, np.inf)
        if self._is_iq:
            turn, offsets_hz, restless = follow_carrier(bands[0], basis)
            bands *= turn
            densities = np.vecdot(bands[0].imag, bands[0].imag) * (2 / basis.count)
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
        powers = levels.astype(float) ** 2
        am_power = powers[:, 2] + powers[:, 3]
        heard = am_power > _AM_HEARD**2 * 2 / basis.count * am_noise
        # In a steep fade the signal fills less than a cycle, which fits many templates.
        heard &= powers[:, 4] + powers[:, 5] < _STEEPEST**2 * am_power
        fits, coherent, rough = self._lock.fit(subcarrier, basis, times_s, self.tone.hz, heard)
        densities = np.minimum(densities, np.where(coherent, fits.wide_noise, np.inf))
        densities *= scale**2 / self.bands.noise_bandwidth_hz

        fm_noise = self._phase_noise(fits, basis, scale, coherent, rough)
        for look, level, fit, am_variance, fm_variance, is_heard, is_coherent, is_rough in zip(
            looks,
            levels.tolist(),
            fits.rows(),
            *(column.tolist() for column in (am_noise, fm_noise, heard, coherent, rough)),
            strict=True,
        ):
            reading = Reading(look, basis, scale, level, am_variance)
            if is_coherent or is_rough:
                reading.add_subcarrier(fit, fm_variance, coherent=is_coherent)
                self.tone.note(look.time_s, reading.fm_deg, reading.fm_variance, is_fm=True)
                look.phases = reading.phases() if is_heard else None
            elif is_heard:
                self.tone.note(look.time_s, reading.am_deg, reading.am_variance, is_fm=False)
        for look, density in zip(looks, densities.tolist(), strict=True):
            look.noise_density = density if density < math.inf else None
        if spike_hz is not None and abs(spike_hz - self.bands.tuned_hz) <= SPIKE_CLEAR_HZ:
            self._allow_for_spike(looks, bands[0].imag, basis, am_power, am_noise)
        self._learn(looks)
        if len(cells) and looks[0].phases:
            edges = np.clip(np.subtract(cells, first), 0, count - 1)
            tone_hz = self.tone.hz if self.tone.known else looks[0].tone30_hz or 30.0
            looks[0].phases.cells = cell_phases_deg(
                basis, tone_hz, edges, audio, levels, subcarrier, fits, rough
            )
        # Audio may have lost its DC, so there the 30 Hz AM stands for 0.3 of the carrier.
        unit = np.abs(levels[:, :1]) if self._is_iq else np.sqrt(am_power)[:, None] / 0.3
        gains = (1 / (unit + 1e-20)).astype(np.float32)
        return Stretch(looks, first, count, heard, Signals(audio, tone, subcarrier, gains))

    def _silence(self, first: int, count: int) -> Stretch:
        self._locked = False
        look = Look((first + (count - 1) / 2) / self.bands.rate_hz, count / self.bands.rate_hz)
        return Stretch([look], first, count, np.zeros(1, bool))

    def _phase_noise(
        self, fits: Fits, basis: Basis, scale: float, coherent: Mask, rough: Mask
    ) -> Floats:
        """The variance of one sample of the subcarrier's phase."""
        noise = fits.noise.copy()
        pooled = self._fm_noise.pool(noise[coherent] * scale**2, basis)
        noise[coherent] = pooled / (fits.amplitude[coherent] * scale) ** 2
        if rough.any():
            noise[rough] = self._rough_noise.pool(fits.noise[rough], basis)
        return noise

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
                look.phases.spike_variance = float(variances[row]) * math.degrees(1) ** 2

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
