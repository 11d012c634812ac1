"""From the coefficients of a frame's fits to levels, frequencies and phases."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.bands import SUBCARRIER_HZ
from edgevor.dsp.basis import Basis
from edgevor.dsp.looks import Look, Phases
from edgevor.dsp.polyphase import Samples, Singles, phasors
from edgevor.dsp.subcarrier import Fits, FrameFit

_TORN = 4.5
"""Standard deviations. A turn over a frame has 14 times the variance of the phase."""
_MOST_OFF = 0.016
"""A subcarrier further than this from 9960 Hz means a wrong sample rate, or no VOR."""
_DEGREES = 180 / math.pi
_LEAST_VARIANCE = 1e-12


class Reading:
    """Fills in a look. The tone a·cos + b·sin has the phasor a − jb."""

    def __init__(
        self, look: Look, basis: Basis, scale: float, level: list[float], noise: float
    ) -> None:
        """`level` is on the curves of `Basis.level`, in units of `scale`."""
        self._look, self._basis, self._scale = look, basis, scale
        self._turned_deg = 360 * (30 * look.time_s % 1)
        am = complex(level[2], -level[3])
        across = _across(am, basis.level.spreads, noise)
        look.carrier = level[0] * scale
        look.am30 = math.sqrt(max(abs(am) ** 2 - across, 0.0)) * scale
        self.am_deg = cmath.phase(am) * _DEGREES - self._turned_deg
        self.am_variance = across / (abs(am) ** 2 + 1e-40) * _DEGREES**2 + _LEAST_VARIANCE
        self._am_turn_rad = (complex(level[4], -level[5]) / (am or 1.0)).imag

    def add_subcarrier(self, fit: FrameFit, noise: float, *, coherent: bool) -> None:
        """`noise` is the variance of one sample's phase."""
        look, basis = self._look, self._basis
        self._noise, self._coherent = noise, coherent
        (self._subcarrier_rad, ramp_rad, *terms), amplitude, lines = fit
        fm = complex(terms[0], -terms[1])
        self._fm_turn_rad = (complex(terms[2], -terms[3]) / fm).imag
        self._subcarrier_hz = SUBCARRIER_HZ + ramp_rad / (2 * math.pi * basis.duration_s)
        look.fm_index, look.subcarrier_hz = abs(fm), self._subcarrier_hz
        look.tone30_hz = basis.tone_hz + self._fm_turn_rad / (2 * math.pi * basis.duration_s)
        # The instantaneous frequency leads the phase by a quarter of a cycle.
        self.fm_deg = cmath.phase(1j * fm) * _DEGREES - self._turned_deg
        across = _across(fm, basis.phase.spreads, noise)
        self.fm_variance = across / abs(fm) ** 2 * _DEGREES**2 + _LEAST_VARIANCE
        if coherent:
            # Each of the six terms takes a little noise for signal.
            look.subcarrier = amplitude * self._scale / (1 + 3 * noise / basis.count)
            back = fm.conjugate() / abs(fm)
            look.subcarrier_am30 = complex(lines[1], -lines[2]) * back / amplitude
            look.subcarrier_am60 = complex(lines[3], -lines[4]) * back**2 / amplitude
            look.subcarrier_am_variance = 4 * noise / basis.count

    def phases(self) -> Phases | None:
        """After `add_subcarrier`. None if that is too far off frequency to be a VOR's."""
        if abs(self._subcarrier_hz / SUBCARRIER_HZ - 1) > _MOST_OFF:
            return None
        # Samples lost within a frame leave the FM fit with the longer part and the AM fit with a
        # blend of both, which shows as a turn of the AM that the FM doesn't share. The error is at
        # most a third of that turn.
        turn_deg = 2 * math.atan((self._am_turn_rad - self._fm_turn_rad) / 2) * _DEGREES
        torn = turn_deg**2 > _TORN**2 * 14 * (self.am_variance + self.fm_variance) + 1
        spreads = self._basis.phase.spreads
        return Phases(
            am_deg=self.am_deg,
            am_variance=self.am_variance + torn * (turn_deg / 3) ** 2,
            fm_deg=self.fm_deg,
            fm_variance=self.fm_variance,
            coherent=self._coherent,
            subcarrier_rad=self._subcarrier_rad,
            subcarrier_variance=self._noise * spreads[0] + _LEAST_VARIANCE,
            subcarrier_rate_variance=self._noise * spreads[1] / self._basis.duration_s**2,
            torn=torn,
        )


def _across(phasor: complex, spreads: list[float], noise: float) -> float:
    """The variance of a fitted phasor at right angles to itself."""
    share = phasor.real**2 / (phasor.real**2 + phasor.imag**2 + 1e-40)
    return noise * (share * spreads[3] + (1 - share) * spreads[2])


def cell_phases_deg(
    basis: Basis,
    tone_hz: float,
    edges: NDArray[np.intp],
    rest: Singles,
    levels: Singles,
    subcarrier: Samples,
    fits: Fits,
    rough: NDArray[np.bool_],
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
        # A tone that merely isn't on the basis's frequency has changed nothing.
        moved -= 2 * np.pi * (tone_hz - basis.tone_hz) * basis.time_s * slope**2
        changes.append(np.add.reduceat(moved, edges) / (np.add.reduceat(slope**2, edges) + 1e-20))
    return list(zip(*np.degrees(changes).tolist(), strict=True))
