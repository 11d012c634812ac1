"""FFTs in single precision, and a few bins of a long one without the cost of the rest."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.polyphase import Samples

_COMBS = 16


def fft_in_place(samples: NDArray[Any], axis: int = -1) -> Samples:
    """Divided by the length: without a norm, NumPy would work in double precision."""
    np.fft.fft(samples, axis=axis, norm="forward", out=samples)
    return samples


class Zoom:
    """Every sixteenth sample makes a comb. The combs' short spectra repeat, and add up to the
    long one once each is turned by its comb's delay."""

    def __init__(self, size: int, reach: int) -> None:
        """Of `size` bins, a multiple of 16, those within `reach` of zero are wanted."""
        self.size = size
        self.bins = np.arange(-reach, reach + 1)
        self._rows = self.bins % (size // _COMBS)
        turns = np.exp(2j * np.pi * np.outer(self.bins, np.arange(_COMBS)) / size)
        self._turns = (turns * (size // _COMBS)).astype(np.complex64)

    def spectrum(self, samples: Samples) -> Samples:
        combs = np.zeros((self.size // _COMBS, _COMBS), np.complex64)
        combs.reshape(-1)[: len(samples)] = samples
        spectrum: Samples = np.vecdot(self._turns, fft_in_place(combs, 0).take(self._rows, axis=0))
        return spectrum
