"""A radio's DC offset so close to the carrier that it can't be filtered out.

It poses as part of the carrier or of a 30 Hz sideband, and can turn a bearing by 180°. True AM
has nothing in quadrature with its carrier, so the tone found there measures the harm.
"""

import math

import numpy as np

from edgevor.dsp.basis import Basis
from edgevor.dsp.polyphase import Singles
from edgevor.dsp.subcarrier import Floats

_RUINED = 0.5
"""Of the tone in phase."""
_CHANCE = 8.0
_REMEMBERED_S = 30.0
"""A slow beat passes through moments that look sound, half of them upside down."""


class SpikeWatch:
    def __init__(self) -> None:
        self._ruined_s = -math.inf

    def judge(
        self, quadrature: Singles, basis: Basis, am_power: Floats, noise: Floats, time_s: float
    ) -> Floats | None:
        """The variance that it adds to each frame's AM phase, in rad². None if they are ruined."""
        terms = (quadrature @ basis.level.solver).astype(float)
        power = terms[:, 2] ** 2 + terms[:, 3] ** 2 + (terms[:, 4] ** 2 + terms[:, 5] ** 2) / 12
        # Next to a strong spike the probes hold its skirt, so the whole band gives the noise.
        rest = quadrature - terms @ basis.level.curves
        chance = _CHANCE * 8 / basis.count * np.minimum(noise, (rest**2).mean(axis=1))
        excess: Floats = np.maximum(power - chance, 0.0) / (am_power + 1e-40)
        if (excess > _RUINED**2).any():
            self._ruined_s = time_s
        return None if time_s - self._ruined_s < _REMEMBERED_S else excess
