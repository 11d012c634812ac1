"""One beacon's narrow-band IQ: its recent past, its evidence and its recording."""

import re
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgevor.config.settings import Settings
from edgevor.records import AlarmRecord, BearingRecord
from edgevor.store.iq_file import IqFile, Piece, Timebase
from edgevor.store.iq_shelf import Shelf, next_number
from edgevor.stream import StreamInfo

_MOST_ENTRIES = 1000
"""The metadata is rewritten whole, so a file ends when it has this many captures and notes."""
_PARTS = 8
"""A recording is cut into files of this part of its cap, so that the oldest can go."""


def _packed(piece: Piece) -> Piece:
    """16 bits, scaled to the piece's own peak: half the memory, with 90 dB of range."""
    values = piece.samples
    if values.dtype.kind == "c":
        values = np.ascontiguousarray(values, np.complex64).view(np.float32).reshape(-1, 2)
    peak = max(float(values.max()), -float(values.min()))
    if not 1e-30 < peak < 1e30:
        return piece
    step = peak / 32767
    return replace(piece, samples=np.rint(values / step).astype(np.int16), scale=piece.scale * step)


class Folders:
    """The two shelves that all beacons share, and the files that are open on each."""

    def __init__(self, evidence: Shelf | None, recordings: Shelf | None, run_folder: Path) -> None:
        self.evidence, self.recordings, self.run_folder = evidence, recordings, run_folder
        self.open: dict[IqFile, Shelf] = {}

    def append(self, file: IqFile, piece: Piece) -> bool:
        shelf = self.open[file]
        sizes = {
            other.data_path: other.size_bytes for other, on in self.open.items() if on is shelf
        }
        if not shelf.claim(len(piece.samples) * file.sample_bytes, sizes):
            return False
        file.append(piece)
        return True

    def close(self, file: IqFile) -> None:
        del self.open[file]
        file.close()


class Channel:
    def __init__(self, label: str, info: StreamInfo, settings: Settings, folders: Folders) -> None:
        self._label, self._info, self._settings, self._folders = label, info, settings, folders
        self._timebase = Timebase()
        self._past: deque[Piece] = deque()
        self._recording: IqFile | None = None
        self._evidence: IqFile | None = None
        self._evidence_end = 0

    def remember(self, piece: Piece) -> None:
        if self._folders.evidence is not None:
            self._past.append(_packed(piece))
            # Records trim the past closely. This bounds it, should none come.
            slack_s = 2 * self._settings.interval_s + 30.0
            self._forget(piece.index / self._info.rate_hz - slack_s)

    def write(self, piece: Piece) -> None:
        self._add_evidence(piece)
        if (shelf := self._folders.recordings) is None:
            return
        largest_bytes = shelf.cap_bytes / _PARTS / max(len(self._settings.beacons), 1)
        file = self._recording
        if file and (file.size_bytes >= largest_bytes or file.entries >= _MOST_ENTRIES):
            self._recording = None
            self._folders.close(file)
        if self._recording is None:
            self._recording = self._open(shelf, self._folders.run_folder, "", "Narrow-band IQ")
        self._folders.append(self._recording, piece)

    def note_bearing(self, record: BearingRecord) -> None:
        if self._timebase.note(record):
            for file in self._files():
                file.changed = True
        self._forget(record.elapsed_s)
        if record.elapsed_s * self._info.rate_hz > self._evidence_end:
            self._end_evidence()

    def note_alarm(self, alarm: AlarmRecord) -> None:
        settings, shelf, rate_hz = self._settings, self._folders.evidence, self._info.rate_hz
        if shelf is not None and alarm.state == "raised" and alarm.severity == "alarm":
            after_s = settings.evidence_after_s
            if alarm.value == "missing":
                # To miss the ident again, `decode` must listen for longer than the limit.
                needed_s = settings.ident_limit_s + settings.ident_delay_s + 5.0
                after_s = max(after_s, needed_s - settings.evidence_before_s)
            if self._evidence and (
                self._evidence.size_bytes > shelf.cap_bytes / _PARTS
                or self._evidence.entries >= _MOST_ENTRIES
            ):
                self._end_evidence()
            self._evidence_end = max(
                self._evidence_end, round((alarm.elapsed_s + after_s) * rate_hz)
            )
            if self._evidence is None:
                self._start_evidence(shelf, alarm)
        for file in self._files():
            file.annotate(alarm)

    def reset(self) -> None:
        """Forget the open files, after a failure to write."""
        self._recording = self._evidence = None

    def _files(self) -> list[IqFile]:
        return [file for file in (self._recording, self._evidence) if file is not None]

    def _forget(self, now_s: float) -> None:
        oldest = (now_s - self._settings.evidence_before_s) * self._info.rate_hz
        while self._past and self._past[0].index + len(self._past[0].samples) <= oldest:
            self._past.popleft()

    def _open(self, shelf: Shelf, folder: Path, topic: str, description: str) -> IqFile:
        safe_label = re.sub(r"[^A-Za-z0-9_-]", "_", self._label)[:64]
        facts = {
            "core:description": f"{description} of {self._label} at {self._settings.station}",
            "edgevor:station": self._settings.station,
            "edgevor:beacon": self._label,
        }
        stem = folder / f"{next_number(folder):06d}-{safe_label}{topic}"
        file = IqFile(stem, self._info, self._timebase, facts)
        self._folders.open[file] = shelf
        return file

    def _start_evidence(self, shelf: Shelf, alarm: AlarmRecord) -> None:
        self._evidence = self._open(shelf, shelf.folder, f"-{alarm.alarm}", "Evidence")
        start = round((alarm.elapsed_s - self._settings.evidence_before_s) * self._info.rate_hz)
        # A file that ends within the past that we hold must have its alarm all the same.
        self._evidence.annotate(alarm)
        for piece in list(self._past):
            skip = max(0, start - piece.index)
            if skip < len(piece.samples):
                self._add_evidence(
                    replace(piece, index=piece.index + skip, samples=piece.samples[skip:])
                )

    def _add_evidence(self, piece: Piece) -> None:
        if self._evidence is None:
            return
        wanted = self._evidence_end - piece.index
        if wanted <= 0 or not self._folders.append(self._evidence, piece):
            self._end_evidence()

    def _end_evidence(self) -> None:
        if file := self._evidence:
            self._evidence = None
            self._folders.close(file)
