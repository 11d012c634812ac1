"""The first decimation: from the radio's rate to about 50 kS/s for each beacon, in one pass."""

import cmath
from collections.abc import Sequence

import numpy as np

from edgevor.dsp.polyphase import BATCH_ROWS, Polyphase, Samples, Singles, oscillator

_LEAST_RATE_HZ = 52_000.0
"""At 50 kS/s the next channel's carrier would fold exactly onto ours."""
_BRANCHES = 8
_SHAPES = 4
_BETA = 7.2
"""Flat to 11 kHz, and 70 dB down wherever that would alias."""
_CHUNK_S = 0.05
_MOST_SAMPLES = 1 << 19
_RESTEER_HZ = 700.0


class Channelizer:
    """Works on chunks of one size, so no result depends on how the samples arrived.

    Fill `chunk`, then call `run`. Channel sample m stands for input sample m × `decimation`.
    """

    def __init__(self, rate_hz: float, offsets_hz: Sequence[float]) -> None:
        self.decimation = max(1, int(rate_hz // _LEAST_RATE_HZ))
        self.rate_hz = rate_hz / self.decimation
        rows = min(round(_CHUNK_S * self.rate_hz), _MOST_SAMPLES // self.decimation)
        rows = max(1, round(rows / BATCH_ROWS)) * BATCH_ROWS - (_BRANCHES - 1)
        self._filter = (
            Polyphase(self.decimation, _BRANCHES, _BETA, _SHAPES) if self.decimation > 1 else None
        )
        kept = (_BRANCHES - 1) * self.decimation if self._filter else 0
        self._buffer = np.zeros((kept + rows * self.decimation, 2), np.float32)
        self.chunk: Singles = self._buffer[kept:]
        """I and Q, in the units given to `set_units`."""
        self.first = self._start = 1 - _BRANCHES // 2 if self._filter else 0
        """The index of the next channel sample."""
        self._rows, self._input_rate_hz = rows, rate_hz
        self._zero, self._full_scale = 0.0, 1.0
        self._steered_hz = [0.0] * len(offsets_hz)
        self.retune(offsets_hz)

    def set_units(self, zero: float, full_scale: float) -> None:
        """Folding these into the filter saves two passes over the samples."""
        self._buffer -= self._zero
        self._buffer *= full_scale / self._full_scale
        self._buffer += zero
        self._zero, self._full_scale = zero, full_scale
        self._tune()

    def retune(self, offsets_hz: Sequence[float]) -> None:
        """Each channel has its zero frequency this far from the centre of the input."""
        self._offsets_hz = list(offsets_hz)
        self._mixers = np.array(
            [oscillator(-offset_hz / self.rate_hz, 0, self._rows) for offset_hz in offsets_hz]
        )
        self._tune()

    def steer(self, channel: int, carrier_hz: float) -> None:
        """Centre the passband on a carrier that is off frequency. Its phase is not disturbed."""
        if abs(carrier_hz - self._steered_hz[channel]) > _RESTEER_HZ:
            self._steered_hz[channel] = carrier_hz
            self._tune()

    def gain(self, channel: int, frequency_hz: float) -> float:
        off_hz = frequency_hz - self._steered_hz[channel]
        if self._filter is None or abs(off_hz) < 11_000:
            return 1.0
        return self._filter.gain(off_hz / self._input_rate_hz)

    def end_after(self, count: int) -> int:
        """The index after the last channel sample that so many input samples give."""
        return self._start + count // len(self.chunk) * self._rows

    def input_for(self, end: int) -> int:
        """The fewest input samples that give every channel sample before `end`."""
        return -((self._start - end) // self._rows) * len(self.chunk)

    def run(self) -> Samples:
        """One row for each channel."""
        if self._filter:
            channels = self._filter.apply(self._buffer)
            self._buffer[: -len(self.chunk)] = self._buffer[len(self.chunk) :]
        else:
            channels = ((self.chunk - self._zero) / self._full_scale).view(np.complex64).T
            channels = channels.repeat(len(self._mixers), axis=0)
        # Row by row, because NumPy would copy what it has to broadcast.
        for number, offset_hz in enumerate(self._offsets_hz):
            channel = channels[number]
            if self._filter and self._zero:
                channel -= self._zero * self._filter.of_ones[number]
            if offset_hz:
                cycles = offset_hz / self.rate_hz * self.first % 1
                channel *= self._mixers[number]
                channel *= cmath.rect(1, -2 * cmath.pi * cycles)
        self.first += self._rows
        return channels

    def skip(self) -> Samples:
        """In place of `run`, for a chunk in which every sample is missing."""
        self._buffer[: -len(self.chunk)] = self._zero
        self.first += self._rows
        return np.zeros_like(self._mixers)

    def _tune(self) -> None:
        if self._filter:
            centres_hz = np.add(self._offsets_hz, self._steered_hz)
            self._filter.tune((centres_hz / self._input_rate_hz).tolist(), 1 / self._full_scale)
