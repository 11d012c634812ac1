"""CSV, as loggers write it and as spreadsheets save it again."""

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import islice

from edgevor.config.parse import parse_number
from edgevor.config.position import FOOT_M, parse_coordinate_deg, parse_position
from edgevor.flight.tracks.columns import Columns, find_columns
from edgevor.flight.tracks.fixes import DAY_S, Fixes, Hints, TrackError, quoted
from edgevor.flight.tracks.nmea import packed_deg
from edgevor.flight.tracks.times import Moment, parse_moment

_DELIMITERS = ",;\t| "
_HEADING_WITHIN_LINES = 200
_BLANK = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
# With more of its rows unreadable than this, the file is misread rather than damaged.
_MAX_DAMAGED = 0.2

Row = tuple[int, list[str]]


def read_table(text: str, hints: Hints) -> Fixes:
    columns, rows = _body(text)
    fixes = Fixes("CSV", above_ellipsoid=columns.above_ellipsoid)
    moments: list[Moment] = []
    places: list[tuple[float, float, float]] = []
    feet, complaint = columns.feet, ""
    for line, row in rows:
        if row[0].startswith("#") or not re.search(r"\d", _cell(row, columns.latitude)):
            # A comment, a row with no fix, the headings again, or a row of units.
            feet |= bool(re.match(r"\W*(ft|feet)\b", _cell(row, columns.height), re.IGNORECASE))
            continue
        try:
            moment, place = _moment(row, columns, hints), _place(row, columns)
            decimal_mark = "." if "." in _cell(row, columns.latitude) else ","
            places.append((*place, _height_m(_cell(row, columns.height), feet, decimal_mark)))
            moments.append(moment)
        except TrackError as error:
            complaint = complaint or f"line {line}: {error}"
            fixes.damaged += 1
    if fixes.damaged > max(1, _MAX_DAMAGED * len(places)) or (complaint and not places):
        raise TrackError(complaint)
    if complaint:
        fixes.notes.append(f"The track's first unreadable row is {complaint}.")

    times_s = _times_s(moments, hints, fixes.notes)
    fixes.rows = [(time_s, *place) for time_s, place in zip(times_s, places, strict=True)]
    if moments and not moments[0].dated:
        fixes.date_by(hints.start_utc_s)
    return fixes


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if row:
                yield reader.line_num, row
    except csv.Error:
        raise TrackError(f"line {reader.line_num} is not CSV: a quote is left open") from None


def _body(text: str) -> tuple[Columns, Iterator[Row]]:
    """The columns and the rows below their headings. Titles and notes may come first."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        for _, row in islice(rows, _HEADING_WITHIN_LINES):
            columns = find_columns(row[:1000])
            if columns and columns.latitude not in (columns.time, columns.elapsed):
                return columns, _as_wide(rows, len(row), delimiter)
    raise TrackError(
        "it is not GPX, NMEA or IGC, nor CSV with headings for time, latitude and longitude"
    )


def _as_wide(rows: Iterator[Row], width: int, delimiter: str) -> Iterator[Row]:
    for line, row in rows:
        if any(cell.strip() for cell in row[width:]) and not row[0].startswith("#"):
            raise TrackError(
                f"line {line} has more cells than there are headings. "
                f"Values that hold a {delimiter!r} need quotes, or another separator"
            )
        yield line, row


def _cell(row: list[str], index: int | None) -> str:
    if index is None or index >= len(row):
        return ""
    # Spreadsheets mark text with a leading apostrophe, or as ="text".
    return row[index].strip().removeprefix("'").removeprefix('="').strip('"\0').strip()


def _moment(row: list[str], columns: Columns, hints: Hints) -> Moment:
    clock, date = _cell(row, columns.time), _cell(row, columns.date)
    try:
        if columns.time is None or (not clock and columns.elapsed is not None):
            clock = _cell(row, columns.elapsed)
            time_s = hints.start_utc_s + parse_number(clock)
            return Moment((time_s, time_s))
        if date:
            clock = _with_date(clock, date)
        elif re.fullmatch(r"\d{1,4}([.,]\d+)?", clock):
            raise TrackError(
                f"the time {quoted(clock)} has no origin. If it counts seconds from the "
                "recording's first sample, name its column elapsed_s"
            )
        moment = parse_moment(clock)
        if not moment.zoned and (zone := _cell(row, columns.zone)):
            moment = parse_moment(f"{clock} {zone if zone[0] in '+-UGZ' else '+' + zone}")
    except ValueError:
        raise TrackError(
            f"{quoted(clock)} is not a time. Write times as 2025-09-25T14:40:51Z"
        ) from None
    return moment._replace(zoned=moment.zoned or columns.utc)


def _with_date(clock: str, date: str) -> str:
    if packed := re.fullmatch(r"(\d?\d)(\d\d)(\d\d(?:[.,]\d+)?)", clock):
        clock = ":".join(packed.groups())
    elif re.fullmatch(r"0[.,]\d+", clock):
        minutes, seconds = divmod(round(parse_number(clock) * DAY_S, 3), 60)
        clock = f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    elif len(clock) >= 10 and parse_moment(clock).dated:
        return clock
    # A spreadsheet gives a bare date the time of midnight.
    return f"{re.sub(r'[ T]0?0:00(:00)?$', '', date)} {clock}"


def _place(row: list[str], columns: Columns) -> tuple[float, float]:
    latitude, longitude = _cell(row, columns.latitude), _cell(row, columns.longitude)
    try:
        if columns.latitude == columns.longitude:
            return parse_position(latitude)[:2]
        return (
            _coordinate_deg(latitude, _cell(row, columns.north).upper(), "NS"),
            _coordinate_deg(longitude, _cell(row, columns.east).upper(), "EW"),
        )
    except ValueError:
        raise TrackError(
            f"{quoted(latitude)} and {quoted(longitude)} are not a latitude and a longitude. "
            "Write them in degrees, as 53.04630 and -8.76050"
        ) from None


def _coordinate_deg(text: str, side: str, sides: str) -> float:
    if side and side in sides and not text.startswith("-"):
        if re.fullmatch(r"\d{4,5}\.\d+", text):
            return packed_deg(float(text), side)
        text += side
    try:
        angle_deg = float(text)
    except ValueError:
        # A legacy code page's degree sign arrives as an undecoded byte.
        return parse_coordinate_deg(re.sub("[\udc80-\udcff]", "°", text), sides)
    if not (abs(angle_deg) <= 90 if sides == "NS" else -180 <= angle_deg <= 360):
        raise ValueError(text)
    return angle_deg


def _height_m(text: str, feet: bool, decimal_mark: str) -> float:
    """The mark is the latitude's, and settles whether 3,600 and 3.600 are thousands."""
    if text.lower() in _BLANK:
        return math.nan
    digits = re.sub(r"[\s'’]", "", text.lower())
    feet = digits.endswith("ft") or (feet and not digits.endswith("m"))
    digits = digits.removesuffix("ft").removesuffix("m")
    if "," in digits and "." in digits:
        digits = digits.replace(min(",.", key=digits.index), "")
    elif re.fullmatch(r"[1-9]\d?[.,]\d{3}", digits):
        digits = re.sub("[.,]", "." if decimal_mark in digits else "", digits)
    try:
        return parse_number(digits) * (FOOT_M if feet else 1.0)
    except ValueError:
        raise TrackError(f"{quoted(text)} is not a height") from None


def _times_s(moments: list[Moment], hints: Hints, notes: list[str]) -> list[float]:
    """One reading of the dates for the whole file: where both fit, the nearer to the recording."""
    if not moments:
        return []
    if len({moment.dated for moment in moments}) > 1:
        raise TrackError("some of its times have a date and others have none")
    readings = []
    for order in (0, 1):
        times_s = [
            time_s - (0.0 if moment.zoned else hints.zone_h * 3600)
            for moment in moments
            if (time_s := moment.readings_s[order]) is not None
        ]
        if len(times_s) == len(moments):
            readings.append(times_s)
    if not readings:
        raise TrackError("some of its dates have the day first and others the month")
    if readings[0] != readings[-1]:
        notes.append(
            "The track's dates can be read two ways. The one nearer the recording is used."
        )
    if not all(moment.zoned for moment in moments):
        zone = f"UTC{hints.zone_h:+g} h" if hints.zone_h else "UTC"
        notes.append(f"The track's times name no zone, and are taken as {zone}.")
    return min(readings, key=lambda times_s: min(abs(t - hints.start_utc_s) for t in times_s))
