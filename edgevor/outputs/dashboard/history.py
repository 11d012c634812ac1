"""A range of the store, as the columns of a plot."""

import math
from typing import Any

from edgevor.store.history import Bucket
from edgevor.store.reader import StoreReader

# The newest records are still on their way to the store, which is not a gap.
STORE_DELAY_S = 3.0

COLUMNS = (
    "time_utc_s",
    "count",
    "incomplete",
    *("bearing_min_deg", "bearing_deg", "bearing_max_deg"),
    *("conventional_min_deg", "conventional_deg", "conventional_max_deg"),
    *("sigma_min_deg", "sigma_deg", "sigma_max_deg"),
)


def thinned_history(
    reader: StoreReader,
    beacon: str,
    start_utc_s: float,
    end_utc_s: float,
    *,
    buckets: int,
    interval_s: float,
) -> dict[str, Any]:
    """One row for each bucket that holds records, and one empty row in each gap."""
    # Buckets lie on a fixed grid, or a moving range would regroup the records and shimmer.
    step_s = (end_utc_s - start_utc_s) / buckets
    grain_s = 60 if step_s >= 60 else 1 if step_s >= 1 else 1 / 64
    step_s = math.ceil(step_s / grain_s) * grain_s
    first, last = math.floor(start_utc_s / step_s), math.ceil(end_utc_s / step_s)
    history = reader.history(beacon, first * step_s, last * step_s, last - first)
    step_s, found = history.bucket_s, history.buckets

    rows: list[tuple[Any, ...]] = []
    covered_utc_s = start_utc_s
    for index, bucket in enumerate(found):
        # Buckets narrower than the interval are often empty with no record missing.
        if bucket.start_utc_s - covered_utc_s > 1.05 * interval_s:
            rows.append(_gap(covered_utc_s, bucket.start_utc_s))
        middle_utc_s = min(max(bucket.start_utc_s + step_s / 2, start_utc_s), end_utc_s)
        rows.append(_row(middle_utc_s, bucket, _is_incomplete(found, index)))
        covered_utc_s = bucket.start_utc_s + step_s
    if end_utc_s - covered_utc_s > 1.5 * interval_s + STORE_DELAY_S:
        rows.append(_gap(covered_utc_s, end_utc_s))
    return {
        "beacon": beacon,
        "start_utc_s": start_utc_s,
        "end_utc_s": end_utc_s,
        "step_s": step_s,
        **{name: [row[column] for row in rows] for column, name in enumerate(COLUMNS)},
    }


def _is_incomplete(buckets: list[Bucket], index: int) -> bool:
    """Whether a bucket hides a gap: records with no bearing, or fewer than its neighbours have."""
    bucket = buckets[index]
    if bucket.missing or not 0 < index < len(buckets) - 1:
        return bucket.missing > 0
    # One record more or less at each edge is only rounding.
    return bucket.count + 2 < max(buckets[index - 1].count, buckets[index + 1].count)


def _row(utc_s: float, bucket: Bucket, incomplete: bool) -> tuple[Any, ...]:
    spreads = (bucket.bearing_deg, bucket.conventional_deg, bucket.sigma_deg)
    values = (value for spread in spreads for value in spread or (None, None, None))
    return (round(utc_s, 3), bucket.count, incomplete, *(v and round(v, 4) for v in values))


def _gap(start_utc_s: float, end_utc_s: float) -> tuple[Any, ...]:
    return _row((start_utc_s + end_utc_s) / 2, Bucket(start_utc_s, 0, 0, None, None, None), True)
