"""GPX 1.0 and 1.1. By the format's rules, times are UTC and heights are above sea level."""

import math
from xml.parsers import expat

from edgevor.flight.tracks.fixes import Fixes, Hints, TrackError
from edgevor.flight.tracks.times import parse_moment

_POINTS = ("trkpt", "rtept", "wpt")


class _Reader:
    def __init__(self, hints: Hints) -> None:
        self.fixes = {kind: Fixes("GPX") for kind in _POINTS}
        self.untimed = 0
        self._zone_s = hints.zone_h * 3600
        self._open: list[str] = []
        self._point: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag.rpartition(":")[2])
        if self._open[-1] in _POINTS:
            self._point = dict(attributes)

    def text(self, text: str) -> None:
        if len(self._open) > 1 and self._open[-2] in _POINTS:
            self._point[self._open[-1]] = self._point.get(self._open[-1], "") + text

    def end(self, _tag: str) -> None:
        kind, point = self._open.pop(), self._point
        if kind not in _POINTS or point.get("fix", "").strip() == "none":
            return
        if "time" not in point:
            self.untimed += 1
            return
        try:
            moment = parse_moment(point["time"])
            time_s = moment.readings_s[0]
            if time_s is None or not moment.dated:
                raise ValueError(point["time"])
            time_s -= 0.0 if moment.zoned else self._zone_s
            height_m = _number(point["ele"]) if point.get("ele", "").strip() else math.nan
            row = (time_s, _number(point["lat"]), _number(point["lon"]), height_m)
            self.fixes[kind].rows.append(row)
        except (ValueError, KeyError):
            self.fixes[kind].damaged += 1


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _refuse_entities(*_declaration: object) -> None:
    raise TrackError("it declares XML entities, which GPX has no use for")


def read_gpx(text: str, hints: Hints) -> Fixes:
    reader = _Reader(hints)
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler = reader.start
    parser.CharacterDataHandler = reader.text
    parser.EndElementHandler = reader.end
    parser.EntityDeclHandler = _refuse_entities
    broken_line = None
    try:
        parser.Parse(text.strip().encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        broken_line = error.lineno

    fixes = next((each for each in reader.fixes.values() if each.rows), reader.fixes["trkpt"])
    if not fixes.rows and reader.untimed:
        raise TrackError("its points have no times. Save the recorded track, not a planned route")
    if not fixes.rows and broken_line:
        raise TrackError(f"line {broken_line} is not valid XML")
    if broken_line:
        # A logger that loses its power never closes its tags.
        fixes.notes.append(
            f"The track's XML breaks off at line {broken_line}, and is read to there."
        )
    return fixes
