"""NMEA 0183 logs: RMC, GGA, GLL and ZDA from any talker."""

import math
import re
from functools import reduce
from operator import xor

from edgevor.flight.tracks.fixes import (
    Fixes,
    Hints,
    angle_deg,
    midnight_s,
    nearest_day,
    time_of_day_s,
)

# Loggers put stamps of their own before and after a sentence.
SENTENCE = re.compile(
    r"\$([A-OQ-Z][A-Z](RMC|GGA|GLL|ZDA),[ -#%-)+-~]{0,150})(?:\*([0-9A-Fa-f]{2}))?"
)

# Where the time and the latitude stand in each sentence.
_LAYOUT = {"RMC": (1, 3), "GGA": (1, 2), "GLL": (5, 1), "ZDA": (1, 0)}


def read_nmea(text: str, hints: Hints) -> Fixes:
    fixes = Fixes("NMEA")
    sentences = SENTENCE.findall(text)
    checksummed = 2 * sum(bool(checksum) for _, _, checksum in sentences) > len(sentences)
    dated_s: float | None = None
    for body, kind, checksum in sentences:
        fields = [field.strip() for field in body.split(",")]
        try:
            if (checksum or checksummed) and int(checksum, 16) != reduce(xor, body.encode()):
                raise ValueError(body)
            if not _has_fix(kind, fields):
                continue
            time_at, place_at = _LAYOUT[kind]
            clock = fields[time_at]
            time_s = time_of_day_s(int(clock[:2]), int(clock[2:4]), float(clock[4:]))
            place = _place(fields[place_at : place_at + 4]) if place_at else None
            height_m = float(fields[9]) if kind == "GGA" and fields[9] else math.nan
            day_s = _day_s(kind, fields)
        except (ValueError, IndexError, OverflowError):
            fixes.damaged += 1
            continue

        if day_s is not None:
            if dated_s is None:
                fixes.rows = [(nearest_day(r[0], day_s + time_s), *r[1:]) for r in fixes.rows]
            dated_s = day_s + time_s
        if dated_s is not None:
            dated_s = time_s = nearest_day(time_s, dated_s)
        if place is not None:
            fixes.rows.append((time_s, *place, height_m))
    if dated_s is None:
        fixes.date_by(hints.start_utc_s)
    return fixes


def _has_fix(kind: str, fields: list[str]) -> bool:
    """Dead reckoning (quality 6, mode E) and manual input (7, M) are not fixes."""
    if kind == "GGA":
        return fields[6] not in ("", "0", "6", "7")
    if kind == "ZDA":
        return bool(fields[1] and fields[4])
    status, mode = (fields[2], fields[12:13]) if kind == "RMC" else (fields[6], fields[7:8])
    return status == "A" and mode not in (["E"], ["M"], ["N"])


def _day_s(kind: str, fields: list[str]) -> float | None:
    if kind == "ZDA":
        return midnight_s(int(fields[4]), int(fields[3]), int(fields[2]))
    if kind == "RMC" and (date := fields[9]):
        return midnight_s(int(date[4:]), int(date[2:4]), int(date[:2]))
    return None


def _place(fields: list[str]) -> tuple[float, float]:
    latitude, north, longitude, east = fields
    if north not in ("N", "S") or east not in ("E", "W"):
        raise ValueError(fields)
    return packed_deg(float(latitude), north), packed_deg(float(longitude), east)


def packed_deg(packed: float, side: str) -> float:
    """An angle written as dddmm.mmm."""
    degrees, minutes = divmod(packed, 100)
    return angle_deg(int(degrees), minutes, side)
