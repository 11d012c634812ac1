"""One beacon: its channel in, its records out."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from edgevor.dsp.bands import SUBCARRIER_HZ
from edgevor.dsp.channelizer import Channelizer
from edgevor.dsp.demodulator import SHORTEST_FRAME_S, Demodulator, Stretch
from edgevor.dsp.divider import Divider, Run
from edgevor.dsp.ident import IDENT_HZ, IdentDecoder
from edgevor.dsp.looks import RATIO, Look
from edgevor.dsp.polyphase import oscillator
from edgevor.dsp.scatter import Scatter
from edgevor.receiver import measure
from edgevor.receiver.audio import Origin
from edgevor.receiver.channel import Channel
from edgevor.receiver.intake import Chunk
from edgevor.receiver.paper import PaperReference
from edgevor.receiver.summary import Summary
from edgevor.records import BearingRecord, Flag, SummaryRecord
from edgevor.stream import Block

Reference = Literal["tracked", "paper", "conventional"]

_LONGEST_STEP_S = 1.0
_ACQUIRING_S = 1.0
_LOST_AFTER_S = 3.0
_LOOK_ROUND_EVERY_S = 10.0
_WALK_KNOWN_HZ = 0.3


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
        self._template, self._origin, self._reference = template, origin, reference
        self._demodulator = Demodulator(channelizer.rate_hz, is_iq)
        self._bands = self._demodulator.bands
        self._divider, self._scatter, self._summary = Divider(), Scatter(), Summary()
        self._ident = IdentDecoder(self._bands.rate_hz)
        is_paper = reference == "paper"
        self._paper = PaperReference(self._bands.rate_hz, self._scatter) if is_paper else None

        interval_s = template.interval_s
        self._cells = math.ceil(0.09 / interval_s) if interval_s < 1.2 * SHORTEST_FRAME_S else 1
        self._steps_each = math.ceil(interval_s / _LONGEST_STEP_S - 1e-9)
        self._step_s = interval_s * self._cells / self._steps_each
        self._steps = self._records = 0
        self._next = self._heard_to = 0
        """Band samples: the first not yet demodulated, and the first not yet given to the ident."""
        self._looks: list[Look] = []
        self._runs: list[Run] = []
        self._clipped: deque[tuple[float, float]] = deque()
        self._flags: set[str] = set()
        self._since_s, self._last_s = math.inf, -math.inf
        """When the present spell of signal began, and its newest frame."""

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
                records += self._close(stop_s)
            if self._paper:
                records += self._paper.release(stop_s)
            kept = self._next - self._bands.reach - 1
            self.channel.forget(kept * self._bands.decimation)
        return self._release(records)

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
        return self._release(self._paper.release(math.inf) if self._paper else [])

    def summary(self, duration_s: float) -> SummaryRecord:
        template = self._template
        summary = SummaryRecord(
            beacon=template.beacon,
            source=template.source,
            frequency_hz=template.frequency_hz,
            duration_s=round(duration_s, 6),
            ident=self._ident.ident,
            flags=[] if self._origin.calibrated else [Flag.UNCALIBRATED.value],
        )
        self._summary.fill(summary, self._origin.correction_deg)
        measure.allow_for_clipping(summary)
        _fill_scatters(summary, self._scatter.whole_deg())
        return summary

    def _needed(self, stop_s: float) -> int:
        return (round(stop_s * self._bands.rate_hz) + self._bands.reach) * self._bands.decimation

    def _release(self, records: list[BearingRecord]) -> list[BearingRecord]:
        for record in records:
            measure.allow_for_clipping(record)
            self._summary.note(record)
        return records

    def _step(self, start_s: float, end_s: float, last: bool) -> None:
        for hole in self.channel.losses(start_s, end_s):
            self._divider.note_break(max(hole.start_s, start_s))
            self._flags.add(Flag.SAMPLES_LOST.value)
        if self._clipped and self._clipped[0][0] < end_s:
            self._flags.add(Flag.CLIPPING.value)
        while self._clipped and self._clipped[0][1] <= end_s + 1e-6:
            self._clipped.popleft()

        looks: list[Look] = []
        for stretch in self._stretches(start_s, end_s):
            looks += stretch.looks
            self._listen(stretch)
        if self._heard_to < self._next or last:
            self._skip_to(self._next)
        if any(look.spiked for look in looks):
            self._flags.add(Flag.DC_SPIKE.value)
        self._summary.flags |= self._flags
        self._steer(looks, end_s)
        self._origin.learn(looks)
        self._summary.add(looks)
        runs = self._divider.divide(looks)
        for run in runs:
            if run.lost:
                self._ident.note_splice(run.looks[0].time_s)
        if not self._paper:
            self._note_scatter(looks, runs)
        self._looks += looks
        self._runs += runs
        end = round(end_s * self.channel.rate_hz)
        for block in self.channel.hand_over(end, self.narrowband is not None):
            assert self.narrowband
            self.narrowband(block)

    def _stretches(self, start_s: float, end_s: float) -> Iterator[Stretch]:
        rate_hz, reach, factor = self._bands.rate_hz, self._bands.reach, self._bands.decimation
        cells = []
        if self._cells > 1:
            edges_s = start_s + self._template.interval_s * np.arange(self._cells)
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

    def _steer(self, looks: list[Look], now_s: float) -> None:
        """Allow for the channel filter's droop on a carrier far off, and then move the filter."""
        carrier_hz = self._demodulator.carrier_hz or 0.0
        middle, upper, lower = (
            self._channelizer.gain(self._number, carrier_hz + side_hz)
            for side_hz in (0.0, SUBCARRIER_HZ, -SUBCARRIER_HZ)
        )
        for look in looks:
            if look.subcarrier:
                look.subcarrier *= 2 * middle / (upper + lower)
            if look.phases:
                if look.time_s - self._last_s > _LOST_AFTER_S:
                    self._since_s = look.time_s - look.duration_s / 2
                self._last_s = look.time_s
        # A spur at one edge must not hide a beacon at the other for ever.
        if now_s - max(self._last_s, 0.0) > 1 and now_s % _LOOK_ROUND_EVERY_S < self._step_s:
            carrier_hz = 0.0
        self._channelizer.steer(self._number, carrier_hz)

    def _note_scatter(self, looks: list[Look], runs: list[Run]) -> None:
        references_deg = {
            look.time_s: deg
            for run in runs
            for look, deg in zip(run.looks, run.references_deg, strict=True)
        }
        resets_s = {run.looks[0].time_s for run in runs if run.reset}
        for look in looks:
            if look.time_s in resets_s:
                self._scatter.restart()
            if phases := look.phases:
                angles_deg = phases.am_deg, phases.fm_deg, references_deg.get(look.time_s, math.nan)
                self._scatter.add(look.time_s, 1 / look.duration_s, *angles_deg)

    def _close(self, now_s: float) -> list[BearingRecord]:
        """The records of the whole intervals that end by now."""
        interval_s, records = self._template.interval_s, []
        for cell in range(self._cells):
            start_s = self._records * interval_s
            if start_s + interval_s > now_s + 1e-4:
                break
            looks, runs = self._looks, self._runs
            if self._cells > 1:
                parts = [
                    measure.part_of(look, runs, cell, start_s, start_s + interval_s)
                    for look in looks
                ]
                looks = [look for part, _ in parts for look in part]
                runs = [run for _, part in parts for run in part]
            record = self._record(start_s + interval_s / 2, looks, runs)
            self._records += 1
            if self._paper:
                self._paper.hold(record, self._origin.correction_deg)
            else:
                records.append(record)
        self._looks, self._runs, self._flags = [], [], set()
        return records

    def _record(self, elapsed_s: float, looks: list[Look], runs: list[Run]) -> BearingRecord:
        template, origin = self._template, self._origin
        record = BearingRecord(
            station=template.station,
            beacon=template.beacon,
            seq=template.seq + self._records,
            source=template.source,
            frequency_hz=template.frequency_hz,
            elapsed_s=round(elapsed_s, 9),
            interval_s=template.interval_s,
            flags=sorted(self._flags),
        )
        if not origin.calibrated:
            record.flags.append(Flag.UNCALIBRATED.value)
        measure.fill_modulation(record, looks, origin.has_carrier)
        self._fill_ident(record)
        vor = [look for look in looks if look.phases]
        if not vor:
            if sum(look.duration_s for look in looks) < record.interval_s / 2:
                record.flags.append(Flag.NO_SAMPLES.value)
            return record
        settled = elapsed_s + record.interval_s / 2 - self._since_s > _ACQUIRING_S
        record.status = "tracking" if settled else "acquiring"
        measure.fill_bearing(record, vor, runs, self._demodulator.tone.hz, origin.correction_deg)
        if self._reference != "tracked":
            record.bearing_deg, record.method = record.conventional_deg, "conventional"
            record.sigma_deg = record.conventional_sigma_deg
        spiked = sum(look.phases.spike_variance for look in vor if look.phases)
        measure.widen(record, spiked / len(vor))
        _fill_scatters(record, self._scatter.recent_deg())
        offset = self._divider.offset
        if runs and offset and math.sqrt(offset.drift_variance) * RATIO / 360 < _WALK_KNOWN_HZ:
            record.subcarrier_walk_hz = round(-offset.drift_deg_s * RATIO / 360, 4)
        return record

    def _fill_ident(self, record: BearingRecord) -> None:
        ident = self._ident
        record.ident, record.ident_keyed_s = ident.ident, ident.keyed_s
        record.ident_age_s = _rounded(ident.age_s, 2)
        record.ident_hz = _rounded(ident.tone_hz, 1)
        record.ident_depth = _rounded(ident.depth, 4) if self._origin.has_carrier else None


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits)


def _fill_scatters(record: BearingRecord | SummaryRecord, scatters: list[float | None]) -> None:
    record.sigma_am_deg, record.sigma_fm_deg, record.sigma_reference_deg = (
        None if scatter is None else measure.rounded_sigma(scatter) for scatter in scatters
    )
