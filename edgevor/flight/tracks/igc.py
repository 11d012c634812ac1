"""IGC files, from glider loggers."""

import math
import re

from edgevor.flight.tracks.fixes import (
    Fixes,
    Hints,
    angle_deg,
    midnight_s,
    nearest_day,
    time_of_day_s,
)

FIX = re.compile(
    r"^ *B(\d\d)(\d\d)(\d\d)(\d\d)(\d{5})([NS])(\d{3})(\d{5})([EW])([AV])([-\d]\d{4})([-\d]\d{4})",
    re.ASCII | re.MULTILINE,
)
_DATE = re.compile(r"^ *H[FOP]DTE(?:DATE)?:? *(\d\d)(\d\d)(\d\d)", re.MULTILINE | re.IGNORECASE)
_DATUM = re.compile(r"^ *H[FOP]ALG.{0,30}?(GEO|MSL|ELL)", re.MULTILINE | re.IGNORECASE)
_EXTENSIONS = re.compile(r"^ *I\d\d((?:\d{4}[A-Z0-9]{3})+)", re.MULTILINE)


def read_igc(text: str, hints: Hints) -> Fixes:
    fixes = Fixes("IGC")
    declared = _EXTENSIONS.search(text)
    # The I record places further digits of the time (TDS) and of the position (LAD, LOD).
    columns = {
        code: slice(int(first) - 1, int(last))
        for first, last, code in re.findall(r"(\d\d)(\d\d)(...)", declared[1] if declared else "")
    }
    heights_m = []
    for line in map(str.strip, text.split("\n")):
        if not line.startswith("B"):
            continue
        try:
            if (fix := FIX.match(line)) is None:
                raise ValueError(line)
            tds, lad, lod = (
                _fraction(line[columns.get(code, slice(0))]) for code in ("TDS", "LAD", "LOD")
            )
            time_s = time_of_day_s(int(fix[1]), int(fix[2]), int(fix[3]) + tds)
            latitude_deg = angle_deg(int(fix[4]), (int(fix[5]) + lad) / 1000, fix[6])
            longitude_deg = angle_deg(int(fix[7]), (int(fix[8]) + lod) / 1000, fix[9])
        except ValueError:
            fixes.damaged += 1
            continue
        # V is a 2D fix or none at all, and then the logger repeats its last position.
        if fix[10] == "A":
            fixes.rows.append((time_s, latitude_deg, longitude_deg, math.nan))
            heights_m.append((float(fix[11]), float(fix[12])))

    _add_heights(fixes, heights_m, text)
    _add_date(fixes, text, hints)
    return fixes


def _fraction(digits: str) -> float:
    return float(f"0.{digits}") if digits.isdecimal() else 0.0


def _add_heights(fixes: Fixes, heights_m: list[tuple[float, float]], text: str) -> None:
    if any(gnss_m for _, gnss_m in heights_m):
        column, datum = 1, _DATUM.search(text)
        fixes.above_ellipsoid = datum is not None and datum[1].upper() == "ELL"
        fixes.datum_known = datum is not None
    elif any(pressure_m for pressure_m, _ in heights_m):
        column = 0
        fixes.notes.append("The track has only pressure altitudes, which stand in for heights.")
    else:
        return
    fixes.rows = [(*row[:3], pair[column]) for row, pair in zip(fixes.rows, heights_m, strict=True)]


def _add_date(fixes: Fixes, text: str, hints: Hints) -> None:
    date = _DATE.search(text)
    try:
        day_s = midnight_s(int(date[3]), int(date[2]), int(date[1])) if date else None
    except ValueError:
        day_s = None
    if day_s is None or not fixes.rows:
        fixes.date_by(hints.start_utc_s)
        return
    latest_s = day_s + fixes.rows[0][0]
    for index, row in enumerate(fixes.rows):
        latest_s = nearest_day(row[0], latest_s)
        fixes.rows[index] = (latest_s, *row[1:])
