"""A SigMF recording that is whole at any moment, so that the plug may be pulled.

The samples are only ever appended. The metadata is replaced atomically, and before the samples
that it describes: it may speak of more than is there, but no gap is ever unannounced.
"""

import bisect
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor import __version__
from edgevor.records import AlarmRecord, BearingRecord, format_time, parse_time, to_dict
from edgevor.stream import StreamInfo

FORMAT_VERSION = "1.0.0"
"""Of our `edgevor:` extension."""
META, DATA = ".sigmf-meta", ".sigmf-data"

_RESTATE_S = 60.0
"""UTC is restated this often: a crystal 100 ppm off drifts 6 ms meanwhile."""
_TIME_RANK = {"none": 0, "system": 1, "recording": 2, "gps": 2, "pps": 2}


@dataclass(frozen=True, slots=True)
class Piece:
    """Consecutive samples, and where they belong in the stream."""

    index: int
    samples: NDArray[Any]
    scale: float
    """What to multiply them by, for a level that is free of the front end's gain."""
    gap: bool


class Timebase:
    """UTC against signal time, from the records.

    A Pi that has just started has a wrong clock. Once GPS time arrives, it dates the earlier
    samples too.
    """

    def __init__(self) -> None:
        self.source = "none"
        self._elapsed_s: list[float] = []
        self._offsets_s: list[float] = []

    def note(self, record: BearingRecord) -> bool:
        """Whether the times given out so far have been bettered."""
        rank, best = _TIME_RANK[record.time_source], _TIME_RANK[self.source]
        if record.time is None or rank < best:
            return False
        offset_s = parse_time(record.time) - record.elapsed_s
        # A system clock steps when it is set: what it says afterwards is the better time.
        bettered = rank > best or (rank == 1 and abs(offset_s - self._offsets_s[-1]) > 1.0)
        if bettered or not self._elapsed_s:
            self._elapsed_s, self._offsets_s = [], []
        elif record.elapsed_s < self._elapsed_s[-1] + _RESTATE_S / 2:
            return False
        self.source = record.time_source
        self._elapsed_s.append(record.elapsed_s)
        self._offsets_s.append(offset_s)
        del self._elapsed_s[:-5000], self._offsets_s[:-5000]
        return bettered

    def utc_s(self, elapsed_s: float) -> float | None:
        if not self._elapsed_s:
            return None
        nearest = min(bisect.bisect_left(self._elapsed_s, elapsed_s), len(self._elapsed_s) - 1)
        return elapsed_s + self._offsets_s[nearest]


class IqFile:
    def __init__(
        self, stem: Path, info: StreamInfo, timebase: Timebase, facts: dict[str, Any]
    ) -> None:
        stem.parent.mkdir(parents=True, exist_ok=True)
        self.meta_path = stem.with_name(stem.name + META)
        self.data_path = stem.with_name(stem.name + DATA)
        self.sample_bytes = 8 if info.is_iq else 4
        self.changed = True
        """The metadata on disk is out of date."""
        self._info, self._timebase, self._facts = info, timebase, facts
        self._data = self.data_path.open("xb", buffering=0)
        self._count = 0
        self._next_index = -1
        self._captures: list[tuple[int, int, bool]] = []
        self._alarms: list[AlarmRecord] = []
        self._unwritten: list[Piece] = []

    @property
    def size_bytes(self) -> int:
        return self._count * self.sample_bytes

    @property
    def entries(self) -> int:
        return len(self._captures) + len(self._alarms)

    def append(self, piece: Piece) -> None:
        gap = bool(self._captures) and (piece.gap or piece.index != self._next_index)
        if (
            gap
            or not self._captures
            or piece.index - self._captures[-1][1] >= _RESTATE_S * self._info.rate_hz
        ):
            self._captures.append((self._count, piece.index, gap))
            self.changed = True
        self._unwritten.append(piece)
        self._count += len(piece.samples)
        self._next_index = piece.index + len(piece.samples)

    def annotate(self, alarm: AlarmRecord) -> None:
        if alarm not in self._alarms[-1:]:
            self._alarms.append(alarm)
            self.changed = True

    def flush(self) -> None:
        if self.changed:
            self._write_meta()
        pieces, self._unwritten = self._unwritten, []
        for piece in pieces:
            samples = piece.samples
            if samples.dtype.kind == "c":
                samples = np.ascontiguousarray(samples, np.complex64).view(np.float32)
            view = memoryview((samples * np.float32(piece.scale)).astype("<f4").tobytes())
            while view:
                view = view[self._data.write(view) :]
        if pieces:
            os.fsync(self._data.fileno())

    def close(self) -> None:
        try:
            self.changed = True
            self.flush()
        finally:
            self.abandon()

    def abandon(self) -> None:
        """Stop writing, and leave nothing that holds no samples."""
        if self._data.closed:
            return
        empty = self._data.tell() == 0
        self._data.close()
        if empty:
            self.meta_path.unlink(missing_ok=True)
            self.data_path.unlink(missing_ok=True)

    def _position(self, elapsed_s: float) -> int:
        """The sample of this file that is nearest to a signal time."""
        index = round(elapsed_s * self._info.rate_hz)
        after = bisect.bisect_right(self._captures, index, key=lambda capture: capture[1])
        if after == 0:
            return 0
        start, first_index, _ = self._captures[after - 1]
        end = self._captures[after][0] if after < len(self._captures) else self._count
        return min(start + index - first_index, end - 1)

    def _describe(self) -> dict[str, Any]:
        info = self._info
        captures = []
        for start, index, gap in self._captures:
            capture: dict[str, Any] = {"core:sample_start": start, "core:global_index": index}
            if info.center_hz is not None:
                capture["core:frequency"] = info.center_hz
            if (utc_s := self._timebase.utc_s(index / info.rate_hz)) is not None:
                capture["core:datetime"] = format_time(utc_s)
            if gap:
                capture["edgevor:gap"] = True
            captures.append(capture)
        facts = {
            "core:datatype": "cf32_le" if info.is_iq else "rf32_le",
            "core:sample_rate": info.rate_hz,
            "core:version": "1.2.0",
            "core:recorder": f"edgevor {__version__}",
            "core:extensions": [{"name": "edgevor", "version": FORMAT_VERSION, "optional": True}],
            "edgevor:source": info.kind,
            "edgevor:time_source": self._timebase.source,
            **self._facts,
        }
        if info.audio_lead_deg is not None:
            facts["edgevor:audio_lead_deg"] = info.audio_lead_deg
        annotations = [
            {
                "core:sample_start": self._position(alarm.elapsed_s),
                "core:sample_count": 1,
                "core:label": f"{alarm.alarm} {alarm.state}",
                "core:comment": alarm.message,
                "edgevor:alarm": to_dict(alarm),
            }
            for alarm in self._alarms
        ]
        return {"global": facts, "captures": captures, "annotations": annotations}

    def _write_meta(self) -> None:
        draft = self.meta_path.with_suffix(".draft")
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(self._describe(), indent=1))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.meta_path)
        folder = os.open(draft.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        self.changed = False
