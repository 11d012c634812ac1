"""The store's format, and the way from each earlier version to this one.

A record's commit touches one table and no index, so that it usually writes a single page.
Everything else is brought up to date now and then, and can be worked out from that table.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgevor.errors import InputError

FILE_NAME = "edgevor.db"
APPLICATION_ID = 0x45564F52  # "EVOR"
PAGE_BYTES = 2048
OPEN_END = 2**62
"""The last id of the range that takes in records yet to come."""

QUANTITIES = ("bearing", "conventional")
# An angle is summed up apart for each half of the compass, so that sums and extremes can be
# merged first, and the circle be cut afterwards on the side where the data is not.
_PARTS = {
    f"{name}_{half}": (f"{name}_deg", f"{name}_deg {comparison} 180")
    for name in QUANTITIES
    for half, comparison in (("east", "<"), ("west", ">="))
} | {"sigma": ("sigma_deg", "1")}
_MERGES = {"count": "sum", "sum": "sum", "min": "min", "max": "max"}

SUMMARY_OF_RECORDS = "count(*), " + ", ".join(
    f"{function}({column}) FILTER (WHERE {condition})"
    for column, condition in _PARTS.values()
    for function in _MERGES
)
SUMMARY_OF_MINUTES = "sum(count), " + ", ".join(
    f"{merge}({part}_{function})" for part in _PARTS for function, merge in _MERGES.items()
)

# Entry n takes a store from version n to n + 1. Never edit one that has been released.
MIGRATIONS = [
    f"""
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE runs (
        id INTEGER PRIMARY KEY,
        first_id INTEGER NOT NULL,
        removed INTEGER NOT NULL DEFAULT 0,  -- how many of its records the size cap took
        station TEXT NOT NULL,
        source TEXT NOT NULL,
        settings TEXT NOT NULL,              -- JSON
        dictionary BLOB NOT NULL             -- zlib's preset dictionary for its records
    );
    CREATE TABLE records (
        id INTEGER PRIMARY KEY,              -- the order of records, whatever the clock did
        run INTEGER NOT NULL,
        beacon TEXT NOT NULL,
        alarm TEXT,                          -- null for a bearing
        seq INTEGER NOT NULL,
        utc_s REAL NOT NULL,                 -- its time, or the system's where it has none
        bearing_deg REAL, sigma_deg REAL, conventional_deg REAL,
        body BLOB NOT NULL                   -- its JSON, compressed
    );
    CREATE INDEX alarm_records ON records (id) WHERE alarm IS NOT NULL;
    CREATE TABLE minutes (                   -- the time index, and the bearings summed up
        beacon TEXT, utc_s INTEGER, run INTEGER, first_id INTEGER, last_id INTEGER, count INTEGER,
        bearing_east_count, bearing_east_sum, bearing_east_min, bearing_east_max,
        bearing_west_count, bearing_west_sum, bearing_west_min, bearing_west_max,
        conventional_east_count, conventional_east_sum,
        conventional_east_min, conventional_east_max,
        conventional_west_count, conventional_west_sum,
        conventional_west_min, conventional_west_max,
        sigma_count, sigma_sum, sigma_min, sigma_max,
        PRIMARY KEY (beacon, utc_s, first_id)
    ) WITHOUT ROWID;
    CREATE INDEX minutes_by_age ON minutes (last_id);
    CREATE TABLE beacons (
        station TEXT, beacon TEXT, next_seq INTEGER NOT NULL, PRIMARY KEY (station, beacon)
    ) WITHOUT ROWID;
    CREATE TABLE undelivered (first_id INTEGER PRIMARY KEY, last_id INTEGER NOT NULL);
    INSERT INTO undelivered VALUES (1, {OPEN_END});
    CREATE TABLE latest_alarms (
        station TEXT, beacon TEXT, alarm TEXT, record_id INTEGER NOT NULL, body TEXT NOT NULL,
        PRIMARY KEY (station, beacon, alarm)
    );
    CREATE TABLE facts (name TEXT PRIMARY KEY, value);  -- JSON
    """
]

ROLLED_UP_ID = "(SELECT coalesce(max(last_id), 0) FROM minutes)"
"""Records after this one are not yet in `minutes` and `beacons`."""


class DamagedStoreError(sqlite3.DatabaseError):
    pass


def is_damage(error: Exception) -> bool:
    """Whether the file itself is bad, and not just the disk full or busy."""
    # The sqlite3 module raises the plain DatabaseError for SQLITE_CORRUPT and SQLITE_NOTADB only.
    if type(error) in (sqlite3.DatabaseError, sqlite3.IntegrityError, DamagedStoreError):
        return True
    # SQLite quotes a garbled schema in its complaint, which Python then fails to decode.
    if isinstance(error, UnicodeDecodeError):
        return True
    return str(error).startswith(("no such ", "unsupported file format", "Could not decode"))


def version_of(db: sqlite3.Connection, path: Path) -> int:
    """0 for an empty file. A later release's store is refused, and left as it is."""
    application, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (application, version, tables) == (0, 0, 0):
        return 0
    if application != APPLICATION_ID or version < 1:
        raise DamagedStoreError("it is not an edgevor store")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, from a newer edgevor; this one reads up to "
            f"{len(MIGRATIONS)}. Upgrade edgevor, or use another --state-dir."
        )
    return int(version)


def migrate(db: sqlite3.Connection, version: int) -> None:
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        db.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT")


@contextmanager
def transaction(db: sqlite3.Connection, kind: str = "IMMEDIATE") -> Iterator[None]:
    db.execute(f"BEGIN {kind}")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def pack(text: str, dictionary: bytes) -> bytes:
    """The dictionary is a run's first record, so the field names cost next to nothing."""
    packer = zlib.compressobj(wbits=12, memLevel=4, zdict=dictionary)
    return packer.compress(text.encode()) + packer.flush()


def unpack(body: bytes, dictionary: bytes) -> str | None:
    """None for a record that fails its checksum."""
    try:
        unpacker = zlib.decompressobj(zdict=dictionary)
        text = unpacker.decompress(body)
    except (zlib.error, TypeError):
        return None
    return text.decode() if unpacker.eof else None
