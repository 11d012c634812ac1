"""Dates and times as loggers and spreadsheets write them."""

import re
from typing import NamedTuple

from edgevor.flight.tracks.fixes import DAY_S, midnight_s, time_of_day_s

_CLOCK = re.compile(
    r"(?:^|(?<=[ T_,]))(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|\.(\d\d)\.(\d\d(?:[.,]\d+)?))"
    r" ?([AP]\.?M\.?)? ?(Z|UTC|GMT)? ?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_PACKED = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d)[T _-]?(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)(Z?)")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:E\+?\d+)?")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAY = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*")
_SPREADSHEET_EPOCH_S = -25_569 * DAY_S
_YEAR_1980_S, _YEAR_2200_S = 315_532_800.0, 7_258_118_400.0


class Moment(NamedTuple):
    readings_s: tuple[float | None, float | None]
    """POSIX time with the day read first, and with the month first. With no date, time of day."""
    dated: bool = True
    zoned: bool = True


def parse_moment(text: str) -> Moment:
    """A time, with or without a date and a zone. Raises ValueError."""
    text = " ".join(text.upper().split())
    if len(text) > 80:
        raise ValueError(text)
    if packed := _PACKED.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*packed.groups())
    elif _NUMBER.fullmatch(text):
        return _from_number(float(text.replace(",", ".")))
    clock = _CLOCK.search(text)
    if clock is None:
        raise ValueError(text)

    hours, minutes = int(clock[1]), int(clock[2] or clock[4])
    if clock[6]:
        if not 1 <= hours <= 12:
            raise ValueError(text)
        hours = hours % 12 + (12 if clock[6][0] == "P" else 0)
    seconds = float((clock[3] or clock[5] or "0").replace(",", "."))
    clock_s = time_of_day_s(hours, minutes, seconds)
    if clock[8]:
        clock_s -= int(f"{clock[8]}1") * time_of_day_s(int(clock[9]), int(clock[10] or 0), 0)
    zoned = bool(clock[7] or clock[8])

    date = re.sub(r"(?<=\d)T$", "", text[: clock.start()]).strip(" _,")
    if not date:
        return Moment((clock_s, clock_s), dated=False, zoned=zoned)
    first, second = (None if day_s is None else day_s + clock_s for day_s in _days_s(date))
    return Moment((first, second), zoned=zoned)


def _from_number(number: float) -> Moment:
    if 29_221 <= number < 109_575:
        # A spreadsheet's days since 1899. Doubles hold them to a microsecond.
        time_s = round(_SPREADSHEET_EPOCH_S + number * DAY_S, 3)
        return Moment((time_s, time_s), zoned=False)
    for per_second in (1, 1e3, 1e6, 1e9):
        if _YEAR_1980_S <= (time_s := number / per_second) < _YEAR_2200_S:
            return Moment((time_s, time_s))
    raise ValueError(number)


def _days_s(date: str) -> tuple[float | None, float | None]:
    parts = re.findall(r"\d+|[A-Z]+", re.sub(r"(?<=\d)(ST|ND|RD|TH)\b", "", _WEEKDAY.sub("", date)))
    if len(parts) == 1 and parts[0].isdecimal():
        digits = parts[0]
        if len(digits) == 5:
            return _from_number(int(digits)).readings_s
        if len(digits) == 6:
            # NMEA has the day first, and some loggers the year.
            a, b, c = (int(digits[i : i + 2]) for i in (0, 2, 4))
            return _either((c, b, a), (a, b, c))
        parts = [digits[:4], digits[4:6], digits[6:]]
    if len(parts) != 3:
        raise ValueError(date)

    named = [part for part in parts if part.isalpha()]
    if named:
        month = _MONTHS.index(named[0][:3]) + 1
        day, year = (int(part) for part in parts if part.isdecimal())
        ymd = (day, month, year) if day > 31 else (year, month, day)
        return _either(ymd, ymd)
    a, b, c = map(int, parts)
    if len(parts[0]) == 4:
        return _either((a, b, c), (a, b, c))
    return _either((c, b, a), (c, b, a) if "." in date else (c, a, b))


def _either(*dates: tuple[int, int, int]) -> tuple[float | None, float | None]:
    days_s: list[float | None] = []
    for date in dates:
        try:
            days_s.append(midnight_s(*date))
        except (ValueError, OverflowError):
            days_s.append(None)
    if days_s == [None, None]:
        raise ValueError(dates)
    return days_s[0], days_s[1]
