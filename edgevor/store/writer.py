"""The store as the daemon sees it: whatever the disk does, no method fails."""

import logging
import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from edgevor import __version__
from edgevor.config.settings import Settings
from edgevor.health import StoreHealth
from edgevor.records import AlarmRecord, BearingRecord, to_json
from edgevor.store import folder, schema
from edgevor.store.counters import LEASE, Counters
from edgevor.store.database import Database, Entry, RunHeader
from edgevor.store.undelivered import merged

log = logging.getLogger(__name__)

REOPEN_S = 5.0
SETTLE_S = 5.0
"""Acknowledgements are written this often, so a crash repeats that much at the broker."""

_MAX_UNSETTLED = 50_000
_DISK_RESERVE_BYTES = 32_000_000
_RUN = "run"


class Store:
    """Safe from any thread. Opening takes the folder's lock and begins a new run."""

    def __init__(self, state_dir: Path, settings: Settings | None = None) -> None:
        settings = settings or Settings.model_validate({})
        self.folder = Path(state_dir)
        self._path = self.folder / schema.FILE_NAME
        self._log_path = Path(f"{self._path}-wal")
        self._max_bytes = int(settings.store_max_mb * 1e6)
        self._has_broker = settings.mqtt is not None
        self._lock = threading.RLock()
        self._database: Database | None = None
        self._acknowledged: set[int] = set()
        self._settled_s = self._opened_s = time.monotonic()
        self._unchecked = 10**9
        self._dropped = self._unstored = 0
        self._problem: str | None = None
        self._notice: str | None = None
        self._reported_s: dict[str, float] = {}
        self._state_is_stored = True
        self.last_id = 0
        self.alarm_state: dict[str, Any] | None = None
        """As last handed to `append`, in this run or an earlier one."""
        self.latest_alarms: list[Entry] = []
        """The newest record of each alarm, as of the start."""
        self._folder_lock = folder.lock(self.folder)
        try:
            self._counters = Counters(self.folder)
            self._begin(settings)
        except BaseException:
            os.close(self._folder_lock)
            raise

    def _begin(self, settings: Settings) -> None:
        counters = self._counters
        known: dict[str, int] = {}
        for _ in range(2):
            if database := self._open():
                with self._guard():
                    margin = 0 if counters.next else LEASE
                    known = {f"{s}/{b}": seq + margin for s, b, seq in database.next_seqs()}
                    known[_RUN] = database.last_run() + 1
                    if self._has_broker:
                        with suppress(sqlite3.OperationalError):
                            database.release_other_names(settings.station)
                    self.latest_alarms = database.latest_alarms()
                    self.alarm_state = database.fact("alarm_state")
                    break
        if self.alarm_state is None:
            self.alarm_state = folder.read_state_copy(self.folder)
            self._state_is_stored = self.alarm_state is None
        following = {name: max(n, counters.next.get(name, 0)) for name, n in known.items()}
        self.run_id = max(following.get(_RUN, 1), counters.next.get(_RUN, 1))
        blind = len(known) <= 1 and not counters.next and bool(counters.lost or self._notice)
        try:
            counters.settle(following | {_RUN: self.run_id + 1})
        except OSError as error:
            blind = True
            self._fail(error)
        # With no count to go on from, or no way to keep one, we start above anything that a
        # station could have reached at 30 records a second.
        self._floor_seq = int(time.time()) * 30 if blind else 0
        self._run = RunHeader(self.run_id, settings.station, _run_settings(settings))

    def first_seq(self, beacon: str) -> int:
        return max(self._floor_seq, self._counters.next.get(f"{self._run.station}/{beacon}", 0))

    def append(
        self,
        records: Sequence[BearingRecord | AlarmRecord],
        alarm_state: dict[str, Any] | None = None,
    ) -> list[Entry]:
        """Commit the records, and with them the alarm state if it has changed."""
        texts = [to_json(record) for record in records]
        with self._lock:
            if self._folder_lock < 0:
                return []
            if alarm_state is not None:
                self.alarm_state, self._state_is_stored = alarm_state, False
            first_id = self._write(records, texts)
            if first_id is None:
                self._unstored += len(records)
            try:
                self._counters.use({f"{r.station}/{r.beacon}": r.seq + 1 for r in records})
            except OSError as error:
                self._fail(error)
        return [
            Entry(
                first_id and first_id + i,
                r.station,
                r.beacon,
                getattr(r, "alarm", None),
                r.seq,
                text,
            )
            for i, (r, text) in enumerate(zip(records, texts, strict=True))
        ]

    def _write(
        self, records: Sequence[BearingRecord | AlarmRecord], texts: list[str]
    ) -> int | None:
        if self._database is None and time.monotonic() - self._opened_s > REOPEN_S:
            self._open()
        for _ in range(2):
            if not (database := self._database):
                break
            with self._guard():
                facts = {} if self._state_is_stored else {"alarm_state": self.alarm_state}
                database.append(self._run, records, texts, facts)
                self.last_id, self._state_is_stored, self._problem = database.last_id, True, None
                self._unchecked += len(records)
                return self.last_id - len(records) + 1
            # On a full disk, a log that has been folded in can be written over.
            with suppress(sqlite3.Error):
                database.checkpoint()
        return None

    def tidy(self) -> None:
        """The work that can wait until the records have gone out. Call it after `append`."""
        with self._lock:
            if time.monotonic() - self._settled_s > SETTLE_S:
                self.settle()
            if self._unchecked >= 50:
                with self._guard():
                    self._enforce_cap()

    def _enforce_cap(self) -> None:
        if not (database := self._database):
            return
        room_bytes = self._max_bytes - 2 * database.log_bytes
        file_bytes = self._path.stat().st_size
        # A large store on a disk that is nearly full turns over at its present size.
        if file_bytes > _DISK_RESERVE_BYTES > shutil.disk_usage(self.folder).free:
            room_bytes = min(room_bytes, file_bytes - database.log_bytes)
        steps = 4 + min(self._unchecked, 10_000) // 100
        step = max(50, room_bytes // 20_000)
        while database.used_bytes() > room_bytes:
            if steps == 0:
                self._unchecked = 50
                break
            steps -= 1
            self.settle()
            if not database.prune(step, count_dropped=self._has_broker):
                break
        else:
            self._unchecked = 0
        if database.dropped > self._dropped:
            self._report("the store is full: the oldest undelivered records are being dropped")
        self._dropped = database.dropped
        database.shrink(self._max_bytes - 3 * database.log_bytes // 2)

    def sync(self) -> None:
        """Make what is committed survive a power cut. It may be slow, and holds no lock."""
        try:
            # SQLite locks other files than its log, so closing this one costs it no lock.
            with self._log_path.open("rb", buffering=0) as file:
                os.fdatasync(file.fileno())
        except FileNotFoundError:
            pass
        except OSError as error:
            self._fail(error)

    def copy_alarm_state(self) -> None:
        """Keep a copy beside the store, so that learned values outlive a corrupt one."""
        folder.write_state_copy(self.folder, self.alarm_state)

    def undelivered(self, after_id: int, up_to_id: int, limit: int) -> list[Entry]:
        """The next stored records that the broker has not acknowledged, oldest first."""
        with self._lock, self._guard():
            while database := self._database:
                entries, unreadable = database.undelivered(after_id, up_to_id, limit)
                if not entries and not unreadable:
                    break
                after_id = max([entry.id or 0 for entry in entries] + unreadable)
                if unreadable:
                    self._notice = "some stored records were damaged, and could not be sent"
                    self._report(self._notice)
                    self._acknowledged.update(unreadable)
                if entries := [entry for entry in entries if entry.id not in self._acknowledged]:
                    return entries
        return []

    def acknowledge(self, id: int) -> None:
        with self._lock:
            self._acknowledged.add(id)
            if len(self._acknowledged) % 1000 == 0:
                self.settle()

    def settle(self) -> None:
        """Write down the acknowledgements."""
        with self._lock:
            self._settled_s = time.monotonic()
            if self._database and self._acknowledged:
                with self._guard():
                    spans = merged((id, id) for id in sorted(self._acknowledged))
                    self._database.mark_delivered(list(spans))
                    self._acknowledged.clear()
            if len(self._acknowledged) >= _MAX_UNSETTLED:
                # Forgetting them only means that they are sent twice.
                self._acknowledged.clear()

    @property
    def backlog(self) -> int:
        """Needs no lock, so that a stalled disk can't stall the one who asks."""
        database = self._database
        return max(0, database.backlog - len(self._acknowledged)) if database else 0

    def health(self) -> StoreHealth:
        return StoreHealth(
            state="failing" if self._problem else "ok",
            problem=self._problem or self._notice,
            size_bytes=folder.store_bytes(self.folder),
            dropped_undelivered=self._dropped,
            unstored=self._unstored,
        )

    def close(self) -> None:
        with self._lock:
            if self._folder_lock < 0:
                return
            self.settle()
            self.sync()
            if self._database:
                self._database.close()
                self._database = None
            with suppress(OSError):
                self._counters.settle()
            self._counters.close()
            os.close(self._folder_lock)
            self._folder_lock = -1

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, *, set_aside: bool = True) -> Database | None:
        self._opened_s = time.monotonic()
        if self._database is None:
            try:
                self._database = Database(self._path, self._max_bytes, self.last_id)
                self.last_id = max(self.last_id, self._database.last_id)
                self._dropped = self._database.dropped = max(self._dropped, self._database.dropped)
                folder.sync_names(self.folder)
            except (sqlite3.Error, OSError, UnicodeError) as error:
                self._fail(error)
                if set_aside and schema.is_damage(error):
                    self._set_aside(error)
        return self._database

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """Turns a failure of the disk or of the file into the store's health."""
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeError) as error:
            self._fail(error)
            if schema.is_damage(error):
                self._set_aside(error)

    def _set_aside(self, error: Exception) -> None:
        if self._database:
            self._database.close()
            self._database = None
        self._acknowledged.clear()
        self._state_is_stored = self.alarm_state is None
        try:
            aside = folder.set_aside(self.folder)
        except OSError as failure:
            self._fail(failure)
            return
        self._notice = f"the store was corrupt ({error}), and has been set aside in {aside}"
        self._report(self._notice)
        self._problem = None
        self._open(set_aside=False)

    def _fail(self, error: Exception) -> None:
        if not schema.is_damage(error):
            self._problem = (
                f"can't write to {self.folder}: {getattr(error, 'strerror', None) or error}. "
                "Bearings go on, unstored. Check the disk and its free space."
            )
            self._report(self._problem)
        else:
            self._problem = f"{self._path} is corrupt: {error}"

    def _report(self, problem: str) -> None:
        if time.monotonic() - self._reported_s.get(problem, -3600.0) >= 3600.0:
            self._reported_s[problem] = time.monotonic()
            log.error("Store: %s", problem)


def _run_settings(settings: Settings) -> dict[str, Any]:
    """What it takes to make sense of a run's records later."""
    return {
        "version": __version__,
        "mode": settings.mode,
        "has_broker": settings.mqtt is not None,
        "reference": settings.reference,
        "clock": settings.clock,
        "interval_s": settings.interval_s,
        "beacons": [
            {
                "label": beacon.label,
                "frequency_hz": beacon.frequency_hz,
                "position": beacon.position,
                "variation_deg": beacon.variation_deg,
                "calibration_deg": beacon.calibration_deg,
            }
            for beacon in settings.beacons
        ],
    }
