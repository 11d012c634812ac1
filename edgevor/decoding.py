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
        if not self._choice.frequencies_known and isinstance(record, BearingRecord | SummaryRecord):
            record.frequency_hz = None
            if isinstance(record, BearingRecord):
                record.carrier_offset_hz = None
        return record

    def advice(self, summaries: Sequence[SummaryRecord]) -> list[str]:
        """What the user should know about the result, and what to do about it."""
        heard = [summary for summary in summaries if summary.bearing_deg is not None]
        lines = [cure for flag, cure in _CURES.items() if any(flag in s.flags for s in heard)]
        if not self._named:
            return lines if heard else [f"No VOR found in this recording. {self._doubt()}"]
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
