"""What the headings of a table of fixes mean."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_LATITUDE = {"lat", "latitude", "breite", "breitengrad", "latitud", "latitudine"}
_LONGITUDE = {"lon", "lng", "long", "longitude", "lange", "langengrad", "longitud", "longitudine"}
_HEIGHT = {"alt", "altitude", "ele", "elev", "elevation", "height", "hohe", "altitud", "msl", "hae"}
_HEIGHT |= {"amsl", "hmsl", "altmsl", "althae"}
_ELLIPSOID = {"hae", "althae", "ellipsoid", "ellipsoidal", "ell"}
_SEA_LEVEL = {"msl", "amsl", "hmsl", "altmsl", "sea", "orthometric"}
_DATE = {"date", "datum", "fecha"}
_TIME = {"time", "timestamp", "datetime", "utc", "gmt", "unix", "epoch", "zeit", "uhrzeit"}
_TIME |= {"zeitstempel", "heure", "hora"}
_ELAPSED = {"elapsed", "t", "seconds"}
_ZONE = {"ofst", "offset", "zone", "timezone", "tz"}
_UTC = {"utc", "gmt", "zulu"}
# Headings that hold one of the words above and are something else.
_OTHER = {"acc", "accuracy", "error", "err", "sigma", "std", "source", "agl", "geoid", "ground"}
_OTHER |= {"home", "target", "rate", "speed", "accel", "acceleration", "g", "dop", "valid"}


@dataclass(frozen=True, slots=True)
class Columns:
    """The index of each column that matters."""

    latitude: int
    longitude: int
    """The same as `latitude` where one cell holds both."""
    time: int | None
    date: int | None
    elapsed: int | None
    zone: int | None
    height: int | None
    north: int | None
    east: int | None
    utc: bool
    feet: bool
    above_ellipsoid: bool


def _words(heading: str) -> set[str]:
    """`GPS AltMSL (ft)` as gps, alt, msl and ft."""
    # Bytes of a legacy code page are nearly always Latin-1's letters.
    heading = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), heading[:100])
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    humps = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", plain)
    return {word.lower() for word in humps + re.findall(r"[A-Za-z]+", plain)}


def find_columns(row: Sequence[str]) -> Columns | None:
    """None unless this row is the headings."""
    headings = [_words(cell) for cell in row]

    def best(
        names: set[str], prefer: set[str] | None = None, shun: set[str] | None = None
    ) -> int | None:
        found = [i for i, words in enumerate(headings) if words & names]
        found = [i for i in found if not headings[i] & (_OTHER | (shun or set()))]
        return min(found, key=lambda i: _rank(headings[i], prefer or set()), default=None)

    def exactly(*choices: set[str]) -> int | None:
        return next((i for i, words in enumerate(headings) if words in choices), None)

    latitude, longitude = best(_LATITUDE), best(_LONGITUDE)
    if latitude is None and longitude is None:
        latitude = longitude = exactly({"position"}, {"coordinates"})
    time = best(_TIME, _UTC, _ZONE | _DATE | _ELAPSED - {"seconds"})
    date = best(_DATE, _UTC)
    if date is not None and (time is None or headings[date] & (_TIME - _UTC)):
        time, date = date, None
    elapsed = best(_ELAPSED)
    if latitude is None or longitude is None or (time is None and elapsed is None):
        return None

    height = best(_HEIGHT, _SEA_LEVEL)
    of_height = set() if height is None else headings[height]
    return Columns(
        latitude=latitude,
        longitude=longitude,
        time=time,
        date=date,
        elapsed=elapsed,
        zone=next((i for i, words in enumerate(headings) if words & _ZONE and words & _TIME), None),
        height=height,
        north=exactly({"n", "s"}, {"ns"}),
        east=exactly({"e", "w"}, {"ew"}),
        utc=time is not None and bool(headings[time] & _UTC),
        feet=bool(of_height & {"ft", "feet"}),
        above_ellipsoid=bool(of_height & _ELLIPSOID),
    )


def _rank(words: set[str], prefer: set[str]) -> tuple[bool, bool]:
    second_best = _ELLIPSOID | {"baro", "pressure", "b", "local", "lcl"}
    return not words & prefer, bool(words & second_best)
