"""What every track reader hands over: fixes as the file has them."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

DAY_S = 86_400.0


class TrackError(Exception):
    """Why a track can't be read. The file's name is put before it."""


class Hints(NamedTuple):
    """What settles the times that a file leaves open."""

    start_utc_s: float
    """When the recording starts."""
    zone_h: float = 0.0
    """Of times that name no zone."""


@dataclass(slots=True)
class Fixes:
    format: str
    rows: list[tuple[float, float, float, float]] = field(default_factory=list)
    """POSIX time, latitude, longitude, and height in metres or NaN."""
    above_ellipsoid: bool = False
    datum_known: bool = True
    damaged: int = 0
    notes: list[str] = field(default_factory=list)

    def date_by(self, start_utc_s: float) -> None:
        """Put fixes that have only a time of day on the day nearest to the recording."""
        if not self.rows:
            return
        times_s = [self.rows[0][0]]
        for row in self.rows[1:]:
            times_s.append(nearest_day(row[0], times_s[-1]))
        middle_s = (times_s[0] + times_s[-1]) / 2
        shift_s = nearest_day(middle_s, start_utc_s) - middle_s
        self.rows = [(t + shift_s, *row[1:]) for t, row in zip(times_s, self.rows, strict=True)]
        self.notes.append("The track has no date, so it takes the recording's.")


def nearest_day(time_of_day_s: float, near_s: float) -> float:
    """That time of day within twelve hours of `near_s`."""
    return time_of_day_s + DAY_S * round((near_s - time_of_day_s) / DAY_S)


def midnight_s(year: int, month: int, day: int) -> float:
    """POSIX time of the start of a day. Two-digit years begin in 1980, as GPS does."""
    if year < 100:
        year += 1900 if year >= 80 else 2000
    return datetime(year, month, day, tzinfo=UTC).timestamp()


def time_of_day_s(hours: int, minutes: int, seconds: float) -> float:
    if not (0 <= hours < 24 and 0 <= minutes < 60 and 0 <= seconds < 61):
        raise ValueError("no such time of day")
    return hours * 3600 + minutes * 60 + seconds


def angle_deg(degrees: int, minutes: float, side: str) -> float:
    if not 0 <= minutes <= 60:
        raise ValueError("no such minutes")
    return math.copysign(degrees + minutes / 60, -1 if side in "SW" else 1)


def quoted(text: str) -> str:
    """A piece of the file, short and harmless enough for a message."""
    return ascii(text[:40]) if not text.isprintable() else repr(text[:40])
