"""Blocks of any size and format in; even chunks out, with a list of what was wrong with them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.channelizer import Channelizer
from edgevor.dsp.polyphase import Samples
from edgevor.stream import Block, integer_scale

_ABSURD = 1e12
_RAIL = 0.9999
_CLIPPED_SHARE = 1e-3


@dataclass(slots=True)
class Hole:
    """Signal time that can't be used, or if it has no length, that nothing may be fitted across."""

    start_s: float
    end_s: float
    lost: bool = True
    """If not, no samples are missing and the phases carry on."""


@dataclass(slots=True)
class Chunk:
    channels: Samples
    start_s: float
    end_s: float
    holes: list[Hole]
    clipped: bool


class Intake:
    def __init__(self, channelizer: Channelizer, rate_hz: float) -> None:
        self.count = 0
        """Samples so far, lost ones too."""
        self._channelizer, self._rate_hz = channelizer, rate_hz
        self._units: tuple[float, float] | None = None
        self._gain_db: float | None = None
        self._done = 0
        self._begin_chunk()

    def feed(self, block: Block) -> Iterator[Chunk]:
        if block.lost > 0 or block.gap:
            self._hole(self.count, self.count + max(block.lost, 0))
            yield from self._fill(max(block.lost, 0))
            self.count += max(block.lost, 0)
        samples = self._columns(np.asarray(block.samples))
        if not len(samples):
            return
        if self._gain_db not in (None, block.gain_db):
            self._hole(self.count, self.count, lost=False)
        self._gain_db = block.gain_db
        while len(samples):
            room = len(self._channelizer.chunk) - self._filled
            self._copy(samples[:room], block.gain_db)
            samples = samples[room:]
            if self._filled == len(self._channelizer.chunk):
                yield self._run()

    def pad(self) -> Iterator[Chunk]:
        """Empty chunks without end, which push the last samples through the filters."""
        self._holes.append(Hole(self.count / self._rate_hz, np.inf, lost=False))
        while True:
            yield from self._fill(len(self._channelizer.chunk) - self._filled)

    def spoil_chunk(self) -> None:
        """The filters are about to change under the samples that are waiting."""
        self._hole(self._done, self.count)

    def _columns(self, samples: NDArray[Any]) -> NDArray[Any]:
        """I and Q side by side, or audio as one column."""
        if samples.dtype.kind == "c":
            return np.ascontiguousarray(samples).view(samples.real.dtype).reshape(-1, 2)
        return samples[:, None] if samples.ndim == 1 else samples

    def _copy(self, samples: NDArray[Any], gain_db: float) -> None:
        whole = samples.dtype.kind in "iu"
        zero, full_scale = integer_scale(samples.dtype) if whole else (0.0, 1.0)
        if self._units is None:
            self._units = (zero, full_scale)
            self._channelizer.set_units(zero, full_scale)
        room = self._channelizer.chunk[self._filled : self._filled + len(samples)]
        low, high = float(samples.min()), float(samples.max())
        if not -_ABSURD < low <= high < _ABSURD:
            samples = self._without_missing(samples)
            low, high = float(samples.min()), float(samples.max())
        self._count_clipped(samples, low, high, zero, full_scale)

        room[:, : samples.shape[1]] = samples
        if samples.shape[1] == 1:
            room[:, 1] = zero
        if gain_db or (zero, full_scale) != self._units:
            factor = 10 ** (-gain_db / 20) * self._units[1] / full_scale
            room *= factor
            room += self._units[0] - zero * factor
        self._filled += len(samples)
        self.count += len(samples)
        self._empty = False

    def _without_missing(self, samples: NDArray[Any]) -> NDArray[Any]:
        missing = ~(np.abs(samples) < _ABSURD).all(axis=1)
        edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)) + self.count
        for start, end in edges.reshape(-1, 2).tolist():
            self._hole(start, end)
        return np.where(missing[:, None], 0, samples)

    def _count_clipped(
        self, samples: NDArray[Any], low: float, high: float, zero: float, full_scale: float
    ) -> None:
        bottom, top = -_RAIL, _RAIL
        if samples.dtype.kind in "iu":
            bottom, top = round(zero - full_scale), round(zero + full_scale) - (not zero)
        elif max(-low, high) > 1 / _RAIL:
            self._has_rails = False
        if self._has_rails and (low <= bottom or high >= top):
            at_rails = np.count_nonzero(samples <= bottom) + np.count_nonzero(samples >= top)
            self._clipped += int(at_rails) / samples.shape[1]

    def _hole(self, start: int, end: int, lost: bool = True) -> None:
        self._holes.append(Hole(start / self._rate_hz, end / self._rate_hz, lost))

    def _fill(self, count: int) -> Iterator[Chunk]:
        chunk = self._channelizer.chunk
        while count:
            taken = min(count, len(chunk) - self._filled)
            if taken < len(chunk):
                chunk[self._filled : self._filled + taken] = self._units[0] if self._units else 0
            self._filled += taken
            count -= taken
            if self._filled == len(chunk):
                yield self._run()

    def _run(self) -> Chunk:
        channels = self._channelizer.skip() if self._empty else self._channelizer.run()
        clipped = self._has_rails and self._clipped > _CLIPPED_SHARE * self._filled
        start_s, self._done = self._done / self._rate_hz, self._done + self._filled
        chunk = Chunk(channels, start_s, self._done / self._rate_hz, self._holes, clipped)
        self._begin_chunk()
        return chunk

    def _begin_chunk(self) -> None:
        self._filled = 0
        self._empty = True
        self._holes: list[Hole] = []
        self._clipped = 0.0
        self._has_rails = True
