"""Records as JSON Lines, CSV or GeoJSON. Each writer streams: records in, pieces of text out."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from edgevor.records import FIELD_NAMES

Row = Mapping[str, Any]
"""A record as `records.to_dict` gives it."""

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def as_jsonl(rows: Iterable[Row]) -> Iterator[str]:
    for row in rows:
        yield _encode(row) + "\n"


def as_csv(rows: Iterable[Row], columns: Sequence[str] = FIELD_NAMES["bearing"]) -> Iterator[str]:
    """What is unknown is an empty cell, and flags are joined by spaces."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(columns)
    for row in rows:
        writer.writerow([_cell(row.get(name)) for name in columns])
        if buffer.tell() > 16_384:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(value)
    # A spreadsheet would run a name that looks like a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def as_geojson(rows: Iterable[Row]) -> Iterator[str]:
    """A point for each record, with no geometry where there was no position.

    GeoJSON's third coordinate is above the ellipsoid and ours is above the sea, so the height is
    only among the properties.
    """
    yield '{"type":"FeatureCollection","features":['
    separator = "\n"
    for row in rows:
        place = [row.get("longitude_deg"), row.get("latitude_deg")]
        geometry = None if None in place else {"type": "Point", "coordinates": place}
        yield separator + _encode({"type": "Feature", "geometry": geometry, "properties": row})
        separator = ",\n"
    yield "\n]}\n"


WRITERS: dict[str, Callable[[Iterable[Row]], Iterator[str]]] = {
    "jsonl": as_jsonl,
    "csv": as_csv,
    "geojson": as_geojson,
}
