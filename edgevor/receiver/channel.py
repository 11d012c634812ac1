"""One beacon's narrow-band samples, kept for as long as they are needed, and the holes in them."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.polyphase import Samples
from edgevor.receiver.intake import Hole
from edgevor.stream import Block

_SPECTRUM_HZ = 12_000.0
_SPECTRUM_BINS = 512
_SPECTRUM_FFT = 2048


class Channel:
    def __init__(self, rate_hz: float, first: int, is_iq: bool) -> None:
        self.rate_hz, self._is_iq = rate_hz, is_iq
        self.end = first
        """The index after the newest sample."""
        self._first = first
        self._buffer: Samples = np.zeros(0, np.complex64)
        """From `_first` on. What is written is never overwritten, so views of it stay good."""
        self._holes = deque([Hole(-math.inf, 0.0, lost=False)])
        self._handed = 0
        self._latest: Samples = np.zeros(0, np.complex64)

    def append(self, samples: Samples, holes: list[Hole]) -> None:
        held = self.end - self._first
        if held + len(samples) > len(self._buffer):
            self._move(self._first, held + 4 * len(samples))
        self._buffer[held : held + len(samples)] = samples
        self.end += len(samples)
        for hole in holes:
            last = self._holes[-1] if self._holes else None
            if last and last.lost == hole.lost and last.start_s <= hole.start_s <= last.end_s:
                last.end_s = max(last.end_s, hole.end_s)
            else:
                self._holes.append(Hole(hole.start_s, hole.end_s, hole.lost))

    def samples(self, start: int, end: int) -> Samples:
        return self._buffer[start - self._first : end - self._first]

    def forget(self, before: int) -> None:
        if before > self._first:
            self._latest = self.samples(self._first, self.end)
            self._move(before, len(self._buffer))
        while self._holes and self._holes[0].end_s * self.rate_hz < before - 1:
            self._holes.popleft()

    def losses(self, start_s: float, end_s: float) -> list[Hole]:
        return [
            hole
            for hole in self._holes
            if hole.lost
            and hole.start_s < end_s
            and (hole.end_s > start_s or hole.start_s >= start_s)
        ]

    def clean(self, start_s: float, end_s: float, margin_s: float) -> Iterator[tuple[float, float]]:
        """The stretches that keep `margin_s` away from every hole."""
        for hole in sorted(self._holes, key=_start):
            if start_s < min(hole.start_s - margin_s, end_s):
                yield start_s, min(hole.start_s - margin_s, end_s)
            start_s = max(start_s, hole.end_s + margin_s)
        if start_s < end_s:
            yield start_s, end_s

    def hand_over(self, end: int, wanted: bool) -> Iterator[Block]:
        """All up to `end` that has not been handed over yet, as a source would give it."""
        start, self._handed = self._handed, end
        if not wanted:
            return
        lost, gap = 0, False
        for hole in sorted(self.losses(start / self.rate_hz, end / self.rate_hz), key=_start):
            before, after = (
                round(min(max(time_s * self.rate_hz, start), end))
                for time_s in (hole.start_s, hole.end_s)
            )
            if before > start:
                yield self._block(start, before, lost, gap)
                lost = 0
            lost, gap, start = lost + after - before, True, after
        yield self._block(start, end, lost, gap)

    def spectrum(self) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Offsets and levels, of which a steady tone's is its own. Any thread may ask."""
        latest = self._latest
        count = min(len(latest) // _SPECTRUM_FFT, 16)
        if not count or not latest.any():
            return None
        window = np.hanning(_SPECTRUM_FFT)
        frames = latest[-count * _SPECTRUM_FFT :].reshape(count, -1) * (window / window.sum())
        power = np.fft.fftshift(np.mean(np.abs(np.fft.fft(frames)) ** 2, axis=0))
        frequency_hz = np.fft.fftshift(np.fft.fftfreq(_SPECTRUM_FFT, 1 / self.rate_hz))
        offsets_hz = (np.arange(_SPECTRUM_BINS) / _SPECTRUM_BINS - 0.5) * 2 * _SPECTRUM_HZ
        # Each point shows the highest bin that it covers, so no line falls between two.
        edges_hz = np.append(offsets_hz, _SPECTRUM_HZ) - _SPECTRUM_HZ / _SPECTRUM_BINS
        edges = np.minimum(np.searchsorted(frequency_hz, edges_hz), _SPECTRUM_FFT - 1)
        return offsets_hz, 10 * np.log10(np.maximum.reduceat(power, edges)[:-1] + 1e-20)

    def _move(self, first: int, size: int) -> None:
        kept = self.samples(first, self.end)
        self._buffer, self._first = np.empty(size, np.complex64), first
        self._buffer[: len(kept)] = kept

    def _block(self, start: int, end: int, lost: int, gap: bool) -> Block:
        samples = self.samples(start, end)
        return Block(samples if self._is_iq else samples.real.copy(), lost=lost, gap=gap)


def _start(hole: Hole) -> float:
    return hole.start_s
