"""Bearings summed up over buckets of time, for plots."""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgevor.store.schema import ROLLED_UP_ID, SUMMARY_OF_MINUTES, SUMMARY_OF_RECORDS
from edgevor.store.undelivered import Span

MAX_RECORDS = 60_000
"""Past this many records in the range, buckets are whole minutes."""

Summary = Sequence[Any]
"""A count of records; then count, sum, min and max of each half of both bearings, and of σ."""


class Spread(NamedTuple):
    """A bearing's mean is in [0, 360), and its extremes run on past north, to stay beside it."""

    min: float
    mean: float
    max: float


class Bucket(NamedTuple):
    start_utc_s: float
    count: int  # type: ignore[assignment]
    """Bearing records, signal or not."""
    missing: int
    """Those of them that held no bearing."""
    bearing_deg: Spread | None
    conventional_deg: Spread | None
    sigma_deg: Spread | None


@dataclass(frozen=True)
class History:
    bucket_s: float
    buckets: list[Bucket]
    """In order of time. A bucket with no record is left out."""


def like_the_last_run(db: sqlite3.Connection) -> str:
    """A condition on `run` that keeps simulated bearings and real ones out of each other's plot."""
    others = db.execute(
        "SELECT id FROM runs WHERE (source = 'simulated') !="
        " (SELECT source = 'simulated' FROM runs ORDER BY id DESC LIMIT 1)"
    )
    return f"run NOT IN ({', '.join(str(id) for (id,) in others)})"


def history(
    db: sqlite3.Connection,
    beacon: str,
    start_utc_s: float,
    end_utc_s: float,
    buckets: int,
    spans: Iterator[Span],
) -> History:
    """`spans` hold every record of the range, and are only read if it is a short one."""
    alike = like_the_last_run(db)
    width_s = (end_utc_s - start_utc_s) / buckets
    in_range = f"FROM minutes WHERE beacon = ? AND utc_s >= ? AND utc_s < ? AND {alike}"
    summaries: dict[int, list[Summary]] = {}
    query = f"SELECT total(count) {in_range}"
    if width_s >= 60 or (
        db.execute(query, (beacon, start_utc_s - 60, end_utc_s)).fetchone()[0] > MAX_RECORDS
    ):
        start_utc_s = start_utc_s // 60 * 60
        width_s = math.ceil((end_utc_s - start_utc_s) / buckets / 60) * 60
        for index in range(math.ceil((end_utc_s - start_utc_s) / width_s)):
            edge_s = start_utc_s + index * width_s
            bounds = (beacon, edge_s, min(edge_s + width_s, end_utc_s))
            summary = db.execute(f"SELECT {SUMMARY_OF_MINUTES} {in_range}", bounds).fetchone()
            if summary[0]:
                summaries[index] = [summary]
        spans = db.execute(f"SELECT {ROLLED_UP_ID} + 1, max(id) FROM records")
    for span in list(spans):
        for index, *summary in db.execute(
            f"SELECT CAST((utc_s - ?1) / ?2 AS INTEGER), {SUMMARY_OF_RECORDS} FROM records"
            " WHERE utc_s >= ?1 AND utc_s < ?3 AND beacon = ?4 AND alarm IS NULL"
            f" AND id BETWEEN ?5 AND ?6 AND {alike} GROUP BY 1",
            (start_utc_s, width_s, end_utc_s, beacon, *span),
        ):
            summaries.setdefault(index, []).append(summary)
    return History(
        width_s, [_bucket(start_utc_s + i * width_s, summaries[i]) for i in sorted(summaries)]
    )


class _Part(NamedTuple):
    n: int
    sum: float
    min: float
    max: float

    def turned(self, by_deg: float) -> "_Part":
        return _Part(self.n, self.sum + self.n * by_deg, self.min + by_deg, self.max + by_deg)


def _bucket(start_utc_s: float, summaries: list[Summary]) -> Bucket:
    east, west, conventional_east, conventional_west, sigma = (
        [_Part(*summary[at : at + 4]) for summary in summaries if summary[at]]
        for at in range(1, 21, 4)
    )
    count = sum(summary[0] for summary in summaries)
    return Bucket(
        start_utc_s,
        count,
        count - sum(part.n for part in east + west),
        _circular(east, west),
        _circular(conventional_east, conventional_west),
        _spread(sigma),
    )


def _circular(east: list[_Part], west: list[_Part]) -> Spread | None:
    from_north_deg = sum(p.sum for p in east) + sum(360 * p.n - p.sum for p in west)
    if from_north_deg >= 90 * sum(part.n for part in east + west):
        return _spread(east + west)
    spread = _spread(east + [part.turned(-360) for part in west])
    if spread and spread.mean < -1e-9:
        return Spread(*(angle_deg + 360 for angle_deg in spread))
    return spread and spread._replace(mean=max(spread.mean, 0.0))


def _spread(parts: list[_Part]) -> Spread | None:
    if not parts:
        return None
    mean = sum(part.sum for part in parts) / sum(part.n for part in parts)
    return Spread(min(part.min for part in parts), mean, max(part.max for part in parts))
