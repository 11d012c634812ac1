"""Which records the broker has yet to acknowledge, as ranges of ids.

The last range is open-ended, so a new record is owed without anything being written. However
long an outage lasts it is one row, and draining it rewrites no record.
"""

import sqlite3
from collections.abc import Iterable, Iterator

from edgevor.store.schema import DamagedStoreError

Span = tuple[int, int]
"""The first id and the last."""


def spans_from(db: sqlite3.Connection, first_id: int, limit: int) -> list[Span]:
    """The first ranges that reach `first_id` or lie beyond it."""
    rows = db.execute(
        "SELECT first_id, last_id FROM undelivered WHERE last_id >= :id AND first_id >="
        " (SELECT coalesce(max(first_id), 0) FROM undelivered WHERE first_id <= :id)"
        " ORDER BY first_id LIMIT :limit",
        {"id": first_id, "limit": limit},
    )
    return rows.fetchall()


def next_span(db: sqlite3.Connection, first_id: int) -> Span:
    """The first of those. There always is one, since the last is open-ended."""
    for low, high in spans_from(db, first_id, 1):
        if isinstance(high, int):
            return low, high
    raise DamagedStoreError("it has lost track of what was delivered")


def count(db: sqlite3.Connection, last_id: int) -> int:
    query = "SELECT total(min(last_id, :id) - first_id + 1) FROM undelivered WHERE first_id <= :id"
    return int(db.execute(query, {"id": last_id}).fetchone()[0])


def remove(db: sqlite3.Connection, first_id: int, last_id: int) -> int:
    """Returns how many of these ids were owed."""
    removed = 0
    while (span := next_span(db, first_id))[0] <= last_id:
        low, high = span
        db.execute("DELETE FROM undelivered WHERE first_id = ?", (low,))
        rest = [(low, first_id - 1), (last_id + 1, high)]
        db.executemany("INSERT INTO undelivered VALUES (?, ?)", [s for s in rest if s[0] <= s[1]])
        removed += min(high, last_id) - max(low, first_id) + 1
    return removed


def merged(spans: Iterable[Span], slack: int = 0) -> Iterator[Span]:
    """Sorted spans, joined where no more than `slack` ids lie between them."""
    current = None
    for first_id, last_id in spans:
        if current and first_id <= current[1] + 1 + slack:
            current = current[0], max(current[1], last_id)
            continue
        if current:
            yield current
        current = first_id, last_id
    if current:
        yield current
