"""One pass over a recording, for the commands and the API that read one."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.pipeline import Pipeline
from edgevor.receiver.search import Search, megahertz
from edgevor.records import AlarmRecord, BearingRecord, Flag, Record, SummaryRecord
from edgevor.sources.recordings import Recording

_Record = TypeVar("_Record", bound=Record)

_CURES = {
    Flag.UNCALIBRATED: (
        "The bearing is uncalibrated: this audio went through an unknown filter, so only its "
        "changes mean anything. Name the program with --audio-from (gqrx, or flat if it has no "
        "filter), or run `edgevor calibrate` on a recording made at a known radial."
    ),
    Flag.CLIPPING: "The samples are clipped: record with less gain.",
}


_SUBCARRIER_HZ = 9960.0
# A station's tones may be 1% off.
_WRONG_RATE = 0.015


def _check_rate(record: BearingRecord, rate_hz: float) -> None:
    """Tones that are off together, as 2.048 MS/s in place of 2 makes them, tell the true rate."""
    if not record.subcarrier_hz or not record.tone30_hz:
        return
    errors = (record.subcarrier_hz / _SUBCARRIER_HZ - 1, record.tone30_hz / 30 - 1)
    if min(errors) > _WRONG_RATE or max(errors) < -_WRONG_RATE:
        raise InputError(
            f"at this --rate both of the VOR's tones are {errors[0]:+.1%} off, and a station may "
            f"be only 1% off. Try --rate {float(f'{rate_hz / (1 + errors[0]):.4g}'):.0f}"
        )


class Decoding:
    """The records of a recording, with a summary of each beacon last."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording = recording
        self._search = Search(recording, settings)
        self._choice = self._search.choose()
        self._named = any(beacon.frequency_hz for beacon in settings.beacons)
        self.settings = self._choice.settings
        """With the beacons that were found, if none was named."""
        self._pipeline = Pipeline(self._choice.info, self.settings)

    def records(self) -> Iterator[Record]:
        yield from self.intervals()
        yield from self.summaries()

    def intervals(
        self, on_block: Callable[[], None] | None = None
    ) -> Iterator[BearingRecord | AlarmRecord]:
        for block in self._recording:
            yield from map(self._honest, self._pipeline.feed(block))
            if on_block:
                on_block()
        if not self._recording.frames_read:
            raise InputError("the input is empty: it holds no samples")
        yield from map(self._honest, self._pipeline.finish())

    def summaries(self) -> list[SummaryRecord]:
        """Of all that has been read so far."""
        return [self._honest(summary) for summary in self._pipeline.receiver.summaries()]

    def _honest(self, record: _Record) -> _Record:
        if self.settings.rate_hz and isinstance(record, BearingRecord):
            _check_rate(record, self.settings.rate_hz)
        if not self._choice.frequencies_known and isinstance(record, BearingRecord | SummaryRecord):
            record.frequency_hz = None
            if isinstance(record, BearingRecord):
                record.carrier_offset_hz = None
        return record

    def advice(self, summaries: Sequence[SummaryRecord]) -> list[str]:
        """What the user should know about the result, and what to do about it."""
        heard = [summary for summary in summaries if summary.bearing_deg is not None]
        lines = [cure for flag, cure in _CURES.items() if any(flag in s.flags for s in heard)]
        if any(Flag.DC_SPIKE in summary.flags for summary in summaries):
            lines.append(
                "The radio's DC offset lies on the carrier, which can reverse a bearing: "
                "record again, tuned 50 kHz or more off the beacon."
            )
        if not heard and any(Flag.CLIPPING in summary.flags for summary in summaries):
            lines.append(_CURES[Flag.CLIPPING])
        if not self._named:
            return lines if heard else [f"No VOR found in this recording. {self._doubt()}", *lines]
        for beacon in self.settings.beacons:
            if beacon.frequency_hz and beacon.label not in [summary.beacon for summary in heard]:
                why = self._search.explain(beacon, self.settings.beacons) or self._doubt()
                lines.append(f"No VOR found at {megahertz(beacon.frequency_hz)} MHz. {why}")
        return lines

    def _doubt(self) -> str:
        info = self._recording.info
        if self._recording.frames_read < 0.2 * info.rate_hz:
            return "It is too short: record a second or more."
        if not info.is_iq:
            return (
                "Audio must be AM, through a filter 25 kHz wide. "
                "If it is, check --rate and --format."
            )
        return "If one was on the air, check --rate, --format and --center."
