"""One store file, open for writing. Any method may raise sqlite3.Error; `Store` deals with that."""

import json
import sqlite3
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from edgevor.records import AlarmRecord, BearingRecord, from_dict, parse_time
from edgevor.store import schema, undelivered
from edgevor.store.schema import ROLLED_UP_ID, transaction
from edgevor.store.undelivered import Span

_CHECKED_UP_TO_BYTES = 16_000_000
_MAX_UNROLLED = 5000
_PRUNE_STEP = 500


class Entry(NamedTuple):
    """A record on its way out."""

    id: int | None
    """None if the store does not owe it: it could not be stored, or has been delivered."""
    station: str
    beacon: str
    alarm: str | None
    seq: int
    json: str


class RunHeader(NamedTuple):
    id: int
    station: str
    settings: dict[str, Any]


class Database:
    def __init__(self, path: Path, max_bytes: int, after_id: int = 0) -> None:
        """A new file's ids begin past `after_id`."""
        self._db = sqlite3.connect(path, timeout=0.1, isolation_level=None, check_same_thread=False)
        self._dictionaries: dict[int, bytes] = {}
        self._minutes: dict[str, int] = {}
        self._delivered_from_id = 0
        self.log_bytes = min(max_bytes // 16, 4_000_000)
        """The size at which the write-ahead log is folded into the file."""
        try:
            self._prepare(path, after_id)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, path: Path, after_id: int) -> None:
        db = self._db
        # A reader may be busy recovering the log, which is worth waiting for only now.
        db.execute("PRAGMA busy_timeout = 3000")
        version = schema.version_of(db, path)
        if version == 0:
            db.execute(f"PRAGMA page_size = {schema.PAGE_BYTES}")
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        # Commits are not synced here, where a slow card would delay the bearings: see `Store.sync`.
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY;"
            "PRAGMA cache_size = -1000; PRAGMA secure_delete = OFF;"
            f"PRAGMA wal_autocheckpoint = {self.log_bytes // schema.PAGE_BYTES};"
            f"PRAGMA journal_size_limit = {self.log_bytes * 3 // 2}"
        )
        schema.migrate(db, version)
        if version == 0 and after_id:
            undelivered.remove(db, 1, after_id)
        # Reading a large store through would keep a Pi deaf for minutes; use will show its faults.
        if self.used_bytes() <= _CHECKED_UP_TO_BYTES:
            verdict = self._one("PRAGMA quick_check(1)")
            if verdict != "ok":
                raise schema.DamagedStoreError(verdict.splitlines()[-1])
        self.last_id: int = self._one(
            "SELECT max(coalesce((SELECT max(id) FROM records), 0),"
            " (SELECT max(first_id) - 1 FROM undelivered))"
        )
        undelivered.next_span(db, schema.OPEN_END)
        self.backlog = undelivered.count(db, self.last_id)
        self.dropped: int = self.fact("dropped_undelivered") or 0
        self._rolled_id: int = self._one(f"SELECT {ROLLED_UP_ID}")
        db.execute("PRAGMA busy_timeout = 100")

    def close(self) -> None:
        self._db.close()

    def fact(self, name: str) -> Any:
        text = self._one("SELECT max(value) FROM facts WHERE name = ?", name)
        return None if text is None else _loads(text)

    def last_run(self) -> int:
        return int(self._one("SELECT coalesce(max(id), 0) FROM runs"))

    def next_seqs(self) -> list[tuple[str, str, int]]:
        """Station, beacon and the seq after its last record."""
        rows = self._db.execute(
            "SELECT station, beacon, max(next_seq) FROM"
            f" (SELECT * FROM beacons UNION ALL {_NEXT_SEQS}) GROUP BY 1, 2"
        ).fetchall()
        if not all(isinstance(seq, int) for _, _, seq in rows):
            raise schema.DamagedStoreError("its count of records is garbled")
        return rows

    def latest_alarms(self) -> list[Entry]:
        entries = []
        query = "SELECT record_id, station, beacon, alarm, body FROM latest_alarms"
        for id, station, beacon, alarm, text in self._db.execute(query).fetchall():
            owed = undelivered.next_span(self._db, id)[0] <= id
            try:
                record = from_dict(_loads(text))
            except (KeyError, TypeError):
                record = None
            if not isinstance(record, AlarmRecord):
                raise schema.DamagedStoreError("an alarm in it is garbled")
            entries.append(Entry(id if owed else None, station, beacon, alarm, record.seq, text))
        return entries

    def append(
        self,
        run: RunHeader,
        records: Sequence[BearingRecord | AlarmRecord],
        texts: Sequence[str],
        facts: dict[str, Any],
    ) -> None:
        """All or nothing. The records get the ids after `last_id`."""
        db = self._db
        dictionary = self._dictionaries.get(run.id)
        rolled_id, now_s = self._rolled_id, time.time()
        with transaction(db):
            if records and dictionary is None:
                header = (run.station, records[0].source, json.dumps(run.settings))
                db.execute(
                    "INSERT OR IGNORE INTO runs VALUES (?, ?, 0, ?, ?, ?, ?)",
                    (run.id, self.last_id + 1, *header, texts[0].encode()),
                )
                dictionary = self._one("SELECT dictionary FROM runs WHERE id = ?", run.id)
            for id, (record, text) in enumerate(zip(records, texts, strict=True), self.last_id + 1):
                assert dictionary
                utc_s = parse_time(record.time) if record.time else now_s
                minute = int(utc_s // 60)
                if self._minutes.get(record.beacon, minute) != minute or (
                    id - rolled_id > _MAX_UNROLLED
                ):
                    self._roll_up()
                    rolled_id = id - 1
                self._minutes[record.beacon] = minute
                alarm = None
                angles: tuple[float | None, ...] = (None, None, None)
                if isinstance(record, BearingRecord):
                    angles = (record.bearing_deg, record.sigma_deg, record.conventional_deg)
                else:
                    alarm = record.alarm
                    db.execute(
                        "REPLACE INTO latest_alarms VALUES (?, ?, ?, ?, ?)",
                        (record.station, record.beacon, alarm, id, text),
                    )
                body = schema.pack(text, dictionary)
                db.execute(
                    "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (id, run.id, record.beacon, alarm, record.seq, utc_s, *angles, body),
                )
            self._set_facts(facts)
        if dictionary:
            self._dictionaries[run.id] = dictionary
        self._rolled_id = rolled_id
        self.last_id += len(records)
        self.backlog += len(records)

    def _roll_up(self) -> None:
        self._minutes.clear()
        self._db.execute(
            f"INSERT INTO beacons {_NEXT_SEQS}"
            " ON CONFLICT (station, beacon)"
            " DO UPDATE SET next_seq = max(next_seq, excluded.next_seq)"
        )
        # An alarm counts only toward the span of ids: its angles are null.
        summary = schema.SUMMARY_OF_RECORDS.replace("count(*)", "count(*) - count(alarm)")
        self._db.execute(
            "INSERT INTO minutes SELECT beacon, CAST(utc_s / 60 AS INTEGER) * 60, run, min(id),"
            f" max(id), {summary} FROM records WHERE id > {ROLLED_UP_ID} GROUP BY 1, 2, 3"
        )

    def mark_delivered(self, spans: Sequence[Span]) -> None:
        with transaction(self._db):
            removed = sum(undelivered.remove(self._db, *span) for span in spans)
        self.backlog -= removed
        self._delivered_from_id = min(self._delivered_from_id, spans[0][0])

    def release_other_names(self, station: str) -> None:
        """Stop owing what was stored under another name while no broker was set.

        Nobody awaits it, and a broker that allows each station its own topics would never take it.
        """
        runs = self._db.execute(
            "SELECT station, settings, first_id, lead(first_id, 1, ?) OVER (ORDER BY id) - 1"
            " FROM runs",
            (self.last_id + 1,),
        ).fetchall()
        spans = [
            (first_id, last_id)
            for name, settings, first_id, last_id in runs
            if name != station and _loads(settings).get("has_broker") is False
        ]
        if spans:
            self._db.executemany("DELETE FROM latest_alarms WHERE record_id BETWEEN ? AND ?", spans)
            self.mark_delivered(spans)

    def undelivered(
        self, after_id: int, up_to_id: int, limit: int
    ) -> tuple[list[Entry], list[int]]:
        """The next records owed, and the ids among them that can't be read."""
        entries: list[Entry] = []
        unreadable: list[int] = []
        for first_id, last_id in undelivered.spans_from(self._db, after_id + 1, limit):
            room = limit - len(entries) - len(unreadable)
            for id, station, beacon, alarm, seq, body, dictionary in self._db.execute(
                "SELECT records.id, station, beacon, alarm, seq, body, dictionary"
                " FROM records CROSS JOIN runs ON runs.id = run"
                " WHERE records.id BETWEEN ? AND ? ORDER BY records.id LIMIT ?",
                (max(first_id, after_id + 1), min(last_id, up_to_id), room),
            ).fetchall():
                if text := schema.unpack(body, dictionary):
                    entries.append(Entry(id, station, beacon, alarm, seq, text))
                else:
                    unreadable.append(id)
        return entries, unreadable

    def used_bytes(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return int(pages * schema.PAGE_BYTES)

    def prune(self, limit: int, *, count_dropped: bool) -> bool:
        """Remove some of the oldest delivered records, or the oldest of all if none is delivered.

        Returns False if there is nothing left to remove.
        """
        db = self._db
        with transaction(db):
            delivered = self._oldest_delivered()
            first_id, last_id = delivered or (0, schema.OPEN_END)
            # The newest record stays, and with it the count of ids.
            first_id, last_id = db.execute(
                "SELECT min(id), max(id) FROM"
                " (SELECT id FROM records WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ?)",
                (first_id, min(last_id, self.last_id - 1), min(limit, _PRUNE_STEP)),
            ).fetchone()
            if first_id is None:
                return False
            if last_id > self._rolled_id:
                self._roll_up()
            span = (first_id, last_id)
            db.executemany(
                "UPDATE runs SET removed = removed + ? WHERE id = ?",
                db.execute(
                    "SELECT count(*), run FROM records WHERE id BETWEEN ? AND ? GROUP BY run", span
                ).fetchall(),
            )
            db.execute("DELETE FROM records WHERE id BETWEEN ? AND ?", span)
            owed = undelivered.remove(db, *span)
            dropped = self.dropped + (owed if count_dropped else 0)
            if dropped != self.dropped:
                self._set_facts({"dropped_undelivered": dropped})
            self._forget(last_id)
        self.backlog -= owed
        self.dropped = dropped
        return True

    def _forget(self, last_id: int) -> None:
        """Remove the minutes and runs that have no record left."""
        self._db.execute(
            "DELETE FROM minutes WHERE last_id BETWEEN :id - :near AND :id + :near AND NOT EXISTS"
            " (SELECT 1 FROM records WHERE id BETWEEN first_id AND last_id)",
            {"id": last_id, "near": _MAX_UNROLLED + _PRUNE_STEP},
        )
        self._db.execute(
            "DELETE FROM runs WHERE first_id <= ? AND id IS NOT"
            " (SELECT run FROM records WHERE records.id >= runs.first_id ORDER BY id LIMIT 1)",
            (last_id,),
        )

    def _oldest_delivered(self) -> Span | None:
        while id := self._one(
            "SELECT min(id) FROM records WHERE id >= ? AND id < ?",
            self._delivered_from_id,
            self.last_id,
        ):
            first_id, last_id = undelivered.next_span(self._db, id)
            if id < first_id:
                return id, first_id - 1
            self._delivered_from_id = last_id + 1
        return None

    def shrink(self, max_bytes: int) -> None:
        """Give free pages back to the disk, if the file is larger than this."""
        if self._one("PRAGMA page_count") * schema.PAGE_BYTES > max_bytes:
            self._db.executescript("PRAGMA incremental_vacuum(500)")

    def checkpoint(self) -> None:
        self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _set_facts(self, facts: dict[str, Any]) -> None:
        rows: Iterable[tuple[str, str]] = ((k, json.dumps(value)) for k, value in facts.items())
        if facts:
            self._db.executemany("REPLACE INTO facts VALUES (?, ?)", rows)

    def _one(self, query: str, *parameters: object) -> Any:
        return self._db.execute(query, parameters).fetchall()[0][0]


_NEXT_SEQS = (
    "SELECT station, beacon, max(seq) + 1 FROM records CROSS JOIN runs ON runs.id = run"
    f" WHERE records.id > {ROLLED_UP_ID} GROUP BY 1, 2"
)


def _loads(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError):
        raise schema.DamagedStoreError("some JSON in it is garbled") from None
