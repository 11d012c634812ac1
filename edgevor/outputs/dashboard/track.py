"""The path of this run, kept in bounded memory for the page's track plot."""

from typing import NamedTuple

from edgevor.records import BearingRecord, Flag


class Point(NamedTuple):
    elapsed_s: float
    latitude_deg: float
    longitude_deg: float
    error_deg: float | None


class Track:
    """One point for each slot of time: that with the largest error. When full, slots double."""

    def __init__(self, max_points: int = 2000) -> None:
        self.slot_s = 1.0
        self.points: list[Point] = []
        self._max_points = max_points

    def add(self, record: BearingRecord) -> None:
        if record.latitude_deg is None or record.longitude_deg is None:
            return
        error_deg = None if Flag.CONE_OF_SILENCE in record.flags else record.error_deg
        self._put(Point(record.elapsed_s, record.latitude_deg, record.longitude_deg, error_deg))
        while len(self.points) > self._max_points:
            self.slot_s *= 2
            points, self.points = self.points, []
            for point in points:
                self._put(point)

    def _put(self, point: Point) -> None:
        last = self.points[-1] if self.points else None
        if last is None or last.elapsed_s // self.slot_s != point.elapsed_s // self.slot_s:
            self.points.append(point)
        elif _size_deg(point) >= _size_deg(last):
            self.points[-1] = point


def _size_deg(point: Point) -> float:
    return -1.0 if point.error_deg is None else abs(point.error_deg)
