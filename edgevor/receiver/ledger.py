"""What one beacon's frames have shown, made into a record for each interval and a summary."""

import math
from typing import Literal

from edgevor.dsp.divider import Divider, Run
from edgevor.dsp.ident import IdentDecoder
from edgevor.dsp.lock import ToneFrequency
from edgevor.dsp.looks import RATIO, Look
from edgevor.dsp.scatter import Scatter
from edgevor.receiver import measure
from edgevor.receiver.audio import Origin
from edgevor.receiver.paper import PaperReference
from edgevor.receiver.summary import Summary
from edgevor.records import BearingRecord, Flag, SummaryRecord

Reference = Literal["tracked", "paper", "conventional"]

_ACQUIRING_S = 1.0
_LOST_AFTER_S = 3.0
_WALK_KNOWN_HZ = 0.3


class Ledger:
    def __init__(
        self,
        template: BearingRecord,
        origin: Origin,
        reference: Reference,
        band_rate_hz: float,
        tone: ToneFrequency,
    ) -> None:
        """`template` has what all its records share, and the first `seq`."""
        self._template, self._origin, self._reference = template, origin, reference
        self._tone = tone
        self._divider, self._scatter, self._summary = Divider(), Scatter(), Summary()
        self.ident = IdentDecoder(band_rate_hz)
        self.paper = PaperReference(band_rate_hz, self._scatter) if reference == "paper" else None
        """It holds each record back until its filters have seen past it."""
        self.last_s = -math.inf
        """The newest frame that held a VOR."""
        self._since_s = math.inf
        """When the present spell of signal began."""
        self._records = 0
        self._looks: list[Look] = []
        self._runs: list[Run] = []
        self._flags: set[str] = set()

    def note_loss(self, time_s: float) -> None:
        self._divider.note_break(time_s)
        self._flags.add(Flag.SAMPLES_LOST.value)

    def note_clipping(self) -> None:
        self._flags.add(Flag.CLIPPING.value)

    def add(self, looks: list[Look]) -> None:
        for look in looks:
            if look.spiked:
                self._flags.add(Flag.DC_SPIKE.value)
            if look.phases:
                if look.time_s - self.last_s > _LOST_AFTER_S:
                    self._since_s = look.time_s - look.duration_s / 2
                self.last_s = look.time_s
        self._summary.flags |= self._flags
        self._origin.learn(looks)
        self._summary.add(looks)
        runs = self._divider.divide(looks)
        for run in runs:
            if run.lost:
                self.ident.note_splice(run.looks[0].time_s)
        if not self.paper:
            self._note_scatter(looks, runs)
        self._looks += looks
        self._runs += runs

    def close(self, now_s: float, cells: int) -> list[BearingRecord]:
        """The records of the whole intervals that end by now, `cells` at most."""
        interval_s, records = self._template.interval_s, []
        for cell in range(cells):
            start_s = self._records * interval_s
            if start_s + interval_s > now_s + 1e-4:
                break
            looks, runs = self._looks, self._runs
            if cells > 1:
                parts = [
                    measure.part_of(look, runs, cell, start_s, start_s + interval_s)
                    for look in looks
                ]
                looks = [look for part, _ in parts for look in part]
                runs = [run for _, part in parts for run in part]
            record = self._record(start_s + interval_s / 2, looks, runs)
            self._records += 1
            if self.paper:
                self.paper.hold(record, self._origin.correction_deg)
            else:
                records.append(record)
        self._looks, self._runs, self._flags = [], [], set()
        return self._final(records)

    def release(self, now_s: float) -> list[BearingRecord]:
        """The records that were held back."""
        return self._final(self.paper.release(now_s)) if self.paper else []

    def summary(self, duration_s: float) -> SummaryRecord:
        template = self._template
        summary = SummaryRecord(
            beacon=template.beacon,
            source=template.source,
            frequency_hz=template.frequency_hz,
            duration_s=round(duration_s, 6),
            ident=self.ident.ident,
            flags=[] if self._origin.calibrated else [Flag.UNCALIBRATED.value],
        )
        self._summary.fill(summary, self._origin.correction_deg)
        measure.allow_for_clipping(summary)
        _fill_scatters(summary, self._scatter.whole_deg())
        return summary

    def _final(self, records: list[BearingRecord]) -> list[BearingRecord]:
        for record in records:
            measure.allow_for_clipping(record)
            self._summary.note(record)
        return records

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
        measure.fill_bearing(record, vor, runs, self._tone.hz, origin.correction_deg)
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
        ident = self.ident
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
