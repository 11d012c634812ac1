"""Reading a store, from any process or thread, whether its daemon runs or not."""

import json
import logging
import math
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from edgevor.config.values import Position
from edgevor.errors import EdgevorError, InputError
from edgevor.records import AlarmRecord, BearingRecord, from_dict
from edgevor.store import schema
from edgevor.store.history import History, history, like_the_last_run
from edgevor.store.schema import OPEN_END, ROLLED_UP_ID
from edgevor.store.undelivered import Span, merged

log = logging.getLogger(__name__)

# Reading goes in short steps, because an open read keeps the daemon from recycling its log.
_STEP = 1000
_WITH_RUNS = "FROM records CROSS JOIN runs ON runs.id = run"


@dataclass(frozen=True)
class RunBeacon:
    """A beacon as it was set for a run."""

    label: str
    frequency_hz: float | None
    position: Position | None
    variation_deg: float | None
    calibration_deg: float | None


@dataclass(frozen=True)
class Run:
    """What one start of the daemon stored. In the air, that is a flight."""

    id: int
    station: str
    mode: str
    source: str
    clock: str
    interval_s: float
    start_utc_s: float
    """Counted back from the end, since the clock is often wrong until GPS has a fix."""
    end_utc_s: float
    count: int
    """Bearing and alarm records."""
    beacons: tuple[RunBeacon, ...]


class StoreReader:
    """Each call opens the file afresh, so there is nothing to close."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = Path(state_dir)
        self._path = self.folder / schema.FILE_NAME

    def runs(self) -> list[Run]:
        """Oldest first."""
        with self._connect() as db, schema.transaction(db, "DEFERRED"):
            rows = db.execute(
                "SELECT id, station, source, settings, dictionary, removed, first_id,"
                " coalesce(lead(first_id) OVER (ORDER BY id) - 1, (SELECT max(id) FROM records))"
                " FROM runs ORDER BY id"
            )
            try:
                return [run for row in rows.fetchall() if (run := _run(db, *row))]
            except (ValueError, KeyError, TypeError):
                raise schema.DamagedStoreError("its list of flights is garbled") from None

    def pick(self, choice: str | int) -> Run:
        """The run of this number, or the `last`."""
        runs, wanted = self.runs(), str(choice).strip().lower()
        for run in reversed(runs):
            if wanted in ("last", str(run.id)):
                return run
        held = f"from {runs[0].id} to {runs[-1].id}; --list shows them" if runs else "none"
        raise InputError(f"{self.folder} has no flight {choice}. Its flights are {held}.")

    def beacons(self) -> list[str]:
        with self._connect() as db:
            return _beacons(db)

    def texts(
        self,
        *,
        kind: Literal["bearing", "alarm"] | None = None,
        beacon: str | None = None,
        start_utc_s: float | None = None,
        end_utc_s: float | None = None,
        run: int | None = None,
    ) -> Iterator[str]:
        """The JSON of the records from the start up to but not including the end, as stored.

        A record with no `time` is filed under the system's time when it was stored.
        """
        timed = start_utc_s is not None or end_utc_s is not None
        start_utc_s = -math.inf if start_utc_s is None else start_utc_s
        end_utc_s = math.inf if end_utc_s is None else end_utc_s
        kinds = {None: "", "bearing": "AND alarm IS NULL", "alarm": "AND alarm IS NOT NULL"}
        query = (
            f"SELECT records.id, body, dictionary {_WITH_RUNS}"
            f" WHERE records.id BETWEEN ?1 AND ?2 AND utc_s >= ?3 AND utc_s < ?4 {kinds[kind]}"
            " AND beacon = coalesce(?5, beacon) AND run = coalesce(?6, run)"
            f" ORDER BY records.id LIMIT {_STEP}"
        )
        damaged = 0
        with self._connect() as db:
            with schema.transaction(db, "DEFERRED"):
                low_id, high_id = _ids_of(db, run)
                spans = list(_spans(db, beacon, start_utc_s, end_utc_s)) if timed else None
            for first_id, last_id in [(0, OPEN_END)] if spans is None else spans:
                first_id, last_id = max(first_id, low_id), min(last_id, high_id)
                while rows := db.execute(
                    query, (first_id, last_id, start_utc_s, end_utc_s, beacon, run)
                ).fetchall():
                    first_id = rows[-1][0] + 1
                    texts = [schema.unpack(body, dictionary) for _, body, dictionary in rows]
                    damaged += texts.count(None)
                    yield from filter(None, texts)
        if damaged:
            log.warning("%d damaged records in %s were left out", damaged, self._path)

    def records(self, **selection: Any) -> Iterator[BearingRecord | AlarmRecord]:
        """The records that `texts` selects."""
        return map(_record, self.texts(**selection))

    def alarms(self, limit: int = 100) -> list[AlarmRecord]:
        """The newest alarm records, newest first."""
        with self._connect() as db:
            rows = db.execute(
                f"SELECT body, dictionary {_WITH_RUNS} WHERE alarm IS NOT NULL"
                " ORDER BY records.id DESC LIMIT ?",
                (limit,),
            ).fetchall()
        records = [_record(text) for row in rows if (text := schema.unpack(*row))]
        return [record for record in records if isinstance(record, AlarmRecord)]

    def newest_utc_s(self, beacon: str) -> float | None:
        """The time of the beacon's last record, or the end of its last minute if that is old."""
        with self._connect() as db:
            alike = like_the_last_run(db)
            newest_s: float | None = db.execute(
                "SELECT coalesce("
                f"(SELECT utc_s FROM records WHERE beacon = ?1 AND id > {ROLLED_UP_ID}"
                f" AND {alike} ORDER BY id DESC LIMIT 1),"
                f" (SELECT max(utc_s) + 60 FROM minutes WHERE beacon = ?1 AND {alike}))",
                (beacon,),
            ).fetchone()[0]
        return newest_s

    def history(self, beacon: str, start_utc_s: float, end_utc_s: float, buckets: int) -> History:
        """The range in no more than this many buckets. Long ranges come in whole minutes.

        It is of simulated records alone if the last run was simulated, and otherwise has none.
        """
        if not (buckets >= 1 and 0 < end_utc_s - start_utc_s < math.inf):
            raise InputError("a history needs an end after its start, and at least one bucket")
        with self._connect() as db, schema.transaction(db, "DEFERRED"):
            spans = _spans(db, beacon, start_utc_s, end_utc_s)
            return history(db, beacon, start_utc_s, end_utc_s, buckets, spans)

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        if not self._path.is_file():
            raise InputError(
                f"{self.folder} holds no store ({schema.FILE_NAME}). "
                "Name the folder that the daemon was given as --state-dir."
            )
        if not os.access(self._path, os.R_OK):
            raise InputError(f"no permission to read {self._path}. Run as its owner, or with sudo.")
        try:
            with ExitStack() as stack:
                yield self._open(stack)
        except (sqlite3.Error, UnicodeError) as error:
            kind = InputError if schema.is_damage(error) else EdgevorError
            raise kind(f"can't read {self._path}: {error}") from None

    def _open(self, stack: ExitStack) -> sqlite3.Connection:
        def connect(path: Path, options: str) -> sqlite3.Connection:
            uri = f"{path.absolute().as_uri()}?{options}"
            db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
            return stack.enter_context(closing(db))

        log_path = Path(f"{self._path}-wal")
        try:
            db = connect(self._path, "mode=ro")
            if schema.version_of(db, self._path) == len(schema.MIGRATIONS):
                return db
        except sqlite3.OperationalError:
            # On a read-only card SQLite can't make its index of the log.
            if not log_path.exists():
                db = connect(self._path, "immutable=1")
                if schema.version_of(db, self._path) == len(schema.MIGRATIONS):
                    return db
        # What needs recovery or migration gets it in a copy: the original is never written.
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / schema.FILE_NAME
        if log_path.exists() and not Path(f"{self._path}-shm").exists():
            shutil.copyfile(self._path, copy)
            shutil.copyfile(log_path, f"{copy}-wal")
            db = connect(copy, "mode=rw")
        else:
            original = connect(self._path, "mode=ro" if log_path.exists() else "immutable=1")
            original.backup(db := connect(copy, "mode=rwc"))
        schema.migrate(db, schema.version_of(db, self._path))
        return db


def _record(text: str) -> BearingRecord | AlarmRecord:
    record = from_dict(json.loads(text))
    assert isinstance(record, BearingRecord | AlarmRecord)
    return record


def _beacons(db: sqlite3.Connection) -> list[str]:
    query = f"SELECT beacon FROM beacons UNION SELECT beacon FROM records WHERE id > {ROLLED_UP_ID}"
    return [beacon for (beacon,) in db.execute(query)]


def _ids_of(db: sqlite3.Connection, run: int | None) -> Span:
    """Ids that hold a run, or everything stored so far."""
    span: Span = db.execute(
        "SELECT coalesce((SELECT first_id FROM runs WHERE id = ?1), 0),"
        " coalesce((SELECT min(first_id) - 1 FROM runs WHERE id > ?1),"
        " (SELECT max(id) FROM records), 0)",
        (run,),
    ).fetchone()
    return span


def _spans(
    db: sqlite3.Connection, beacon: str | None, start_utc_s: float, end_utc_s: float
) -> Iterator[Span]:
    """Ids that hold every record of a range of time, though the clock may have stepped."""
    spans: list[Span] = db.execute(f"SELECT {ROLLED_UP_ID} + 1, {OPEN_END}").fetchall()
    for name in _beacons(db) if beacon is None else [beacon]:
        minutes = db.execute(
            "SELECT first_id, last_id FROM minutes WHERE beacon = ? AND utc_s > ? AND utc_s < ?"
            " ORDER BY first_id",
            (name, start_utc_s - 60, end_utc_s),
        )
        spans += merged(minutes, slack=100)
    yield from merged(sorted(spans))


def _run(
    db: sqlite3.Connection,
    id: int,
    station: str,
    source: str,
    settings_json: str,
    dictionary: bytes,
    removed: int,
    first_id: int,
    last_id: int,
) -> Run | None:
    ends = []
    for order in ("ASC", "DESC"):
        rows = db.execute(
            "SELECT id, utc_s, body FROM records WHERE id BETWEEN ? AND ?"
            f" ORDER BY id {order} LIMIT 10",
            (first_id, last_id),
        ).fetchall()
        ends += [
            (record_id, utc_s, _record(text))
            for record_id, utc_s, body in rows
            if (text := schema.unpack(body, dictionary))
        ][:1]
    if len(ends) < 2:
        return None
    (_, _, first), (end_id, end_utc_s, last) = ends
    settings = json.loads(settings_json)
    beacons = tuple(
        RunBeacon(
            beacon["label"],
            beacon["frequency_hz"],
            beacon["position"] and Position(*beacon["position"]),
            beacon["variation_deg"],
            beacon["calibration_deg"],
        )
        for beacon in settings["beacons"]
    )
    return Run(
        id=id,
        station=station,
        mode=settings["mode"],
        source=source,
        clock=settings["clock"],
        interval_s=settings["interval_s"],
        start_utc_s=end_utc_s - (last.elapsed_s - first.elapsed_s),
        end_utc_s=end_utc_s,
        count=min(last_id - first_id + 1 - removed, end_id - first_id + 1),
        beacons=beacons,
    )
