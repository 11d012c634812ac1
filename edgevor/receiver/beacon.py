"""One beacon: its channel, demodulated a step at a time."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from edgevor.dsp.bands import SUBCARRIER_HZ
from edgevor.dsp.channelizer import Channelizer
from edgevor.dsp.demodulator import SHORTEST_FRAME_S, Demodulator, Stretch
from edgevor.dsp.ident import IDENT_HZ
from edgevor.dsp.looks import Look
from edgevor.dsp.polyphase import oscillator
from edgevor.receiver.audio import Origin
from edgevor.receiver.channel import Channel
from edgevor.receiver.intake import Chunk
from edgevor.receiver.ledger import Ledger, Reference
from edgevor.records import BearingRecord, SummaryRecord
from edgevor.stream import Block

_LONGEST_STEP_S = 1.0
_LOOK_ROUND_EVERY_S = 10.0


class BeaconReceiver:
    """Works in steps: an interval, a second of a long one, or a few very short ones together."""

    def __init__(
        self,
        channelizer: Channelizer,
        number: int,
        template: BearingRecord,
        origin: Origin,
        reference: Reference,
        is_iq: bool,
    ) -> None:
        """`template` has what all its records share, and the first `seq`."""
        self.channel = Channel(channelizer.rate_hz, channelizer.first, is_iq)
        self.spike_hz: float | None = None
        """Where the input's DC lies in the channel."""
        self.narrowband: Callable[[Block], None] | None = None
        self._channelizer, self._number = channelizer, number
        self._demodulator = Demodulator(channelizer.rate_hz, is_iq)
        self._bands = bands = self._demodulator.bands
        self._ledger = Ledger(template, origin, reference, bands.rate_hz, self._demodulator.tone)
        self._ident, self._paper = self._ledger.ident, self._ledger.paper

        self._interval_s = interval_s = template.interval_s
        self._cells = math.ceil(0.09 / interval_s) if interval_s < 1.2 * SHORTEST_FRAME_S else 1
        self._steps_each = math.ceil(interval_s / _LONGEST_STEP_S - 1e-9)
        self._step_s = interval_s * self._cells / self._steps_each
        self._steps = 0
        self._next = self._heard_to = 0
        """Band samples: the first not yet demodulated, and the first not yet given to the ident."""
        self._clipped: deque[tuple[float, float]] = deque()

    def feed(self, chunk: Chunk, end_s: float = math.inf) -> list[BearingRecord]:
        """`end_s` is where the stream ends, once that is known."""
        self.channel.append(chunk.channels[self._number], chunk.holes)
        if chunk.clipped:
            self._clipped.append((chunk.start_s, chunk.end_s))
        records: list[BearingRecord] = []
        while (start_s := self._steps * self._step_s) < end_s:
            stop_s = min((self._steps + 1) * self._step_s, end_s)
            if self._needed(stop_s) > self.channel.end:
                break
            self._step(start_s, stop_s, last=stop_s == end_s)
            self._steps += 1
            if self._steps % self._steps_each == 0:
                records += self._ledger.close(stop_s, self._cells)
            records += self._ledger.release(stop_s)
            kept = self._next - self._bands.reach - 1
            self.channel.forget(kept * self._bands.decimation)
        return records

    def next_end(self, end: int) -> int:
        """How far the channel must reach for the first step that `end` doesn't allow."""
        steps = max(1, int(end / self.channel.rate_hz / self._step_s) - 1)
        while self._needed(steps * self._step_s) <= end:
            steps += 1
        return self._needed(steps * self._step_s)

    def is_past(self, end_s: float) -> bool:
        return self._steps * self._step_s >= end_s

    def finish(self) -> list[BearingRecord]:
        self._ident.gap(0.0)
        return self._ledger.release(math.inf)

    def summary(self, duration_s: float) -> SummaryRecord:
        return self._ledger.summary(duration_s)

    def _needed(self, stop_s: float) -> int:
        return (round(stop_s * self._bands.rate_hz) + self._bands.reach) * self._bands.decimation

    def _step(self, start_s: float, end_s: float, last: bool) -> None:
        for hole in self.channel.losses(start_s, end_s):
            self._ledger.note_loss(max(hole.start_s, start_s))
        if self._clipped and self._clipped[0][0] < end_s:
            self._ledger.note_clipping()
        while self._clipped and self._clipped[0][1] <= end_s + 1e-6:
            self._clipped.popleft()

        looks: list[Look] = []
        for stretch in self._stretches(start_s, end_s):
            looks += stretch.looks
            self._listen(stretch)
        if self._heard_to < self._next or last:
            self._skip_to(self._next)
        self._allow_for_droop(looks)
        self._ledger.add(looks)
        self._steer(end_s)
        end = round(end_s * self.channel.rate_hz)
        for block in self.channel.hand_over(end, self.narrowband is not None):
            assert self.narrowband
            self.narrowband(block)

    def _stretches(self, start_s: float, end_s: float) -> Iterator[Stretch]:
        rate_hz, reach, factor = self._bands.rate_hz, self._bands.reach, self._bands.decimation
        cells = []
        if self._cells > 1:
            edges_s = start_s + self._interval_s * np.arange(self._cells)
            cells = np.rint(edges_s * rate_hz).astype(int).tolist()
        from_s, self._next = self._next / rate_hz, round(end_s * rate_hz)
        spare = 0
        for clean_from_s, clean_to_s in self.channel.clean(from_s, end_s, (reach + 2) / rate_hz):
            first, end = round(clean_from_s * rate_hz), round(clean_to_s * rate_hz)
            if end - first >= SHORTEST_FRAME_S * rate_hz:
                samples = self.channel.samples((first - reach) * factor, (end + reach - 1) * factor)
                stretch = self._demodulator.demodulate(samples, first, self.spike_hz, cells)
                spare = end - first - stretch.count if end == self._next else 0
                yield stretch
        self._next -= spare

    def _listen(self, stretch: Stretch) -> None:
        """Pass on each unbroken run of frames in which the beacon is heard."""
        if (signals := stretch.signals) is None:
            return
        edges = [0, len(stretch.heard)]
        if not stretch.heard.all():
            edges = np.flatnonzero(np.diff(stretch.heard, prepend=False, append=False)).tolist()
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            audio, gains = signals.audio[start:end], signals.gains[start:end]
            first = stretch.first + start * audio.shape[1]
            if first != self._heard_to:
                self._skip_to(first)
            mixer = oscillator(-IDENT_HZ / self._bands.rate_hz, first, audio.size)
            self._ident.feed((audio * (2 * gains)).ravel() * mixer)
            self._heard_to = first + audio.size
            if self._paper:
                whole = (audio + signals.tone[start:end]) * gains
                subcarrier = signals.subcarrier[start:end] * gains
                self._paper.feed(first, whole.ravel(), subcarrier.ravel())

    def _skip_to(self, index: int) -> None:
        self._ident.gap((index - self._heard_to) / self._bands.rate_hz)
        self._heard_to = index

    def _allow_for_droop(self, looks: list[Look]) -> None:
        """The channel filter weakens one sideband of a carrier that is far off its centre."""
        carrier_hz = self._demodulator.carrier_hz or 0.0
        middle, upper, lower = (
            self._channelizer.gain(self._number, carrier_hz + side_hz)
            for side_hz in (0.0, SUBCARRIER_HZ, -SUBCARRIER_HZ)
        )
        for look in looks:
            if look.subcarrier:
                look.subcarrier *= 2 * middle / (upper + lower)

    def _steer(self, now_s: float) -> None:
        carrier_hz = self._demodulator.carrier_hz or 0.0
        # A spur at one edge must not hide a beacon at the other for ever.
        if now_s - max(self._ledger.last_s, 0.0) > 1 and now_s % _LOOK_ROUND_EVERY_S < self._step_s:
            carrier_hz = 0.0
        self._channelizer.steer(self._number, carrier_hz)
