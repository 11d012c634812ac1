"""Narrow-band IQ on disk: evidence around each alarm, and whole recordings on request."""

import contextlib
import json
import logging
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from edgevor.config.settings import Settings
from edgevor.records import AlarmRecord, BearingRecord, Record
from edgevor.store.iq_channel import Channel, Folders
from edgevor.store.iq_file import META, Piece
from edgevor.store.iq_shelf import Shelf, data_files
from edgevor.stream import Block, StreamInfo

log = logging.getLogger(__name__)

EVIDENCE_FOLDER = "evidence"
RECORDINGS_FOLDER = "iq"

_QUEUE_BYTES = 16_000_000
_ITEM_BYTES = 500
_FLUSH_S = 1.0
_IDLE_S = 5.0
"""With no file open there is only the past to keep, which can wait."""
_RETRY_S = 30.0

_Item = tuple[str, StreamInfo, Piece] | BearingRecord | AlarmRecord


class IqArchive:
    """Writes on its own thread. If the disk falls behind, samples are dropped, counted, and
    marked as a gap; with `lossless`, for a source that can wait, the caller waits instead."""

    def __init__(
        self, state_dir: Path, settings: Settings, run_id: int, *, lossless: bool = False
    ) -> None:
        self.overflows = 0
        self.problem: str | None = None
        """Why nothing is being written, if so."""
        recording = settings.record or settings.mode == "airborne"
        self._folders = Folders(
            _shelf(state_dir / EVIDENCE_FOLDER, settings.evidence_max_mb),
            _shelf(state_dir / RECORDINGS_FOLDER, settings.record_max_mb if recording else 0.0),
            _run_folder(state_dir, run_id),
        )
        self._settings, self._lossless = settings, lossless
        self._channels: dict[str, Channel] = {}
        self._indices: dict[str, int] = {}
        self._gaps: set[str] = set()
        self._retry_at_s = 0.0
        self._queue: list[_Item] = []
        self._queued_bytes = 0
        self._is_urgent = False
        self._closed = not (self._folders.evidence or self._folders.recordings)
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="iq", daemon=True)
        self._thread.start()

    def feed(self, label: str, info: StreamInfo, block: Block) -> None:
        index = self._indices.get(label, 0) + block.lost
        self._indices[label] = index + len(block.samples)
        if block.gap:
            self._gaps.add(label)
        if len(block.samples):
            piece = Piece(index, block.samples, 10 ** (-block.gain_db / 20), label in self._gaps)
            self._gaps.discard(label)
            self._put((label, info, piece), block.samples.nbytes + _ITEM_BYTES)

    def note(self, record: Record) -> None:
        if record.type != "summary":
            self._put(record, _ITEM_BYTES)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        # A hung disk must not hold up the shutdown; what is written so far is readable.
        self._thread.join(None if self._lossless else 20.0)

    def _put(self, item: _Item, size_bytes: int) -> None:
        with self._changed:
            if self._lossless:
                self._changed.wait_for(lambda: self._closed or self._queued_bytes < _QUEUE_BYTES)
            if self._closed:
                return
            # Alarms are rare and start the evidence, so they have room of their own.
            if self._queued_bytes >= _QUEUE_BYTES * (2 if isinstance(item, AlarmRecord) else 1):
                self.overflows += 1
                return
            self._queue.append(item)
            self._queued_bytes += size_bytes
            if self._queued_bytes >= _QUEUE_BYTES / 4 or isinstance(item, AlarmRecord):
                self._is_urgent = True
                self._changed.notify_all()

    def _work(self) -> None:
        last = False
        try:
            while not last:
                is_idle = not (self._folders.open or self._folders.recordings)
                with self._changed:
                    self._changed.wait_for(
                        lambda: self._closed or self._is_urgent, _IDLE_S if is_idle else _FLUSH_S
                    )
                    items, self._queue, self._queued_bytes = self._queue, [], 0
                    self._is_urgent = False
                    last = self._closed
                    self._changed.notify_all()
                self._store(items, last)
        finally:
            with self._changed:
                if not last:
                    self.problem = "IQ is no longer being kept: its thread has failed"
                self._closed = True
                self._changed.notify_all()

    def _store(self, items: list[_Item], last: bool) -> None:
        for item in items:
            try:
                self._take(item)
            except OSError as error:
                self._fail(error)
        try:
            for file in list(self._folders.open):
                file.flush()
                self.problem = None
                if last:
                    self._folders.close(file)
        except OSError as error:
            self._fail(error)

    def _take(self, item: _Item) -> None:
        if isinstance(item, tuple):
            label, info, piece = item
            if label not in self._channels:
                self._channels[label] = Channel(label, info, self._settings, self._folders)
            self._channels[label].remember(piece)
            if time.monotonic() >= self._retry_at_s:
                self._channels[label].write(piece)
        elif channel := self._channels.get(item.beacon):
            if item.type == "bearing":
                channel.note_bearing(item)
            else:
                self._retry_at_s = 0.0
                channel.note_alarm(item)

    def _fail(self, error: OSError) -> None:
        problem = (
            f"IQ can't be kept: {error.strerror or error}. Free some space, or check the card."
        )
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem
        self._retry_at_s = time.monotonic() + _RETRY_S
        for file in list(self._folders.open):
            with contextlib.suppress(OSError):
                self._folders.close(file)
        for channel in self._channels.values():
            channel.reset()


def _shelf(folder: Path, cap_mb: float) -> Shelf | None:
    return Shelf(folder, cap_mb * 1e6) if cap_mb else None


def _run_folder(state_dir: Path, run_id: int) -> Path:
    return state_dir / RECORDINGS_FOLDER / f"run-{run_id:06d}"


@dataclass(frozen=True, slots=True)
class Evidence:
    name: str
    beacon: str
    alarms: tuple[str, ...]
    time: str | None
    """UTC of the first alarm."""
    size_bytes: int
    meta_path: Path
    data_path: Path


def list_evidence(state_dir: Path) -> list[Evidence]:
    """Newest first. It may be called while the daemon writes and deletes."""
    found = []
    for data_path in reversed(data_files(state_dir / EVIDENCE_FOLDER)):
        meta_path = data_path.with_suffix(META)
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            meta = json.loads(meta_path.read_bytes())
            alarms = [note["edgevor:alarm"] for note in meta["annotations"]]
            found.append(
                Evidence(
                    name=data_path.stem,
                    beacon=meta["global"]["edgevor:beacon"],
                    alarms=tuple(
                        dict.fromkeys(a["alarm"] for a in alarms if a["state"] == "raised")
                    ),
                    time=alarms[0]["time"],
                    size_bytes=data_path.stat().st_size,
                    meta_path=meta_path,
                    data_path=data_path,
                )
            )
    return found


def list_recordings(state_dir: Path, run_id: int) -> list[Path]:
    """The metadata files of one run's IQ, oldest first."""
    paths = (path.with_suffix(META) for path in data_files(_run_folder(state_dir, run_id)))
    return [path for path in paths if path.is_file()]
