"""What the positions of beacon and receiver add to a record."""

import logging
from typing import TYPE_CHECKING

from edgevor.config.settings import Settings
from edgevor.config.values import Position
from edgevor.records import BearingRecord, Flag, compass_deg, difference_deg, parse_time

if TYPE_CHECKING:
    from edgevor.gps.geodesy import Sight

log = logging.getLogger(__name__)

# Nearer than this, a position is too coarse to have an azimuth.
MIN_GROUND_M = 1.0


def model_variation_deg(label: str, place: Position, utc_s: float | None) -> float:
    """The World Magnetic Model's variation, with the warning that using it calls for."""
    from edgevor.gps.geodesy import magnetic_variation_deg

    variation_deg = magnetic_variation_deg(place, utc_s)
    log.warning(
        "No variation is set for beacon %s, so the World Magnetic Model's %+.2f° is used. A "
        "station's alignment can be degrees from it, and the difference counts as bearing error. "
        "Give the station's published declination with --variation.",
        label,
        variation_deg,
    )
    return variation_deg


class Geometry:
    """Fills in the radial from the positions, the error, the slant range and the cone flag."""

    def __init__(self, settings: Settings) -> None:
        self._places = {b.label: b.position for b in settings.beacons if b.position is not None}
        self._variations_deg = {b.label: b.variation_deg for b in settings.beacons}
        self._fixed = settings.position if settings.mode == "ground" else None
        self._cone_deg = settings.cone_elevation_deg
        # A lone beacon with no frequency is labelled by the receiver, from the stream's centre.
        lone = settings.beacons[0] if len(settings.beacons) == 1 else None
        self._lone_label = lone.label if lone and lone.frequency_hz is None else None
        self._latest: dict[str, tuple[Position, Sight]] = {}

    def annotate(self, record: BearingRecord) -> None:
        if record.latitude_deg is None and self._fixed is not None:
            record.latitude_deg, record.longitude_deg, record.altitude_m = self._fixed
        label = self._lone_label or record.beacon
        place = self._places.get(label)
        if place is None or record.latitude_deg is None or record.longitude_deg is None:
            return

        height_m = place.elevation_m if record.altitude_m is None else record.altitude_m
        seen = self._sight(label, Position(record.latitude_deg, record.longitude_deg, height_m))
        if record.altitude_m is not None:
            record.distance_m = round(seen.slant_m, 1)
            if seen.elevation_deg > self._cone_deg and Flag.CONE_OF_SILENCE not in record.flags:
                record.flags.append(Flag.CONE_OF_SILENCE.value)
        if seen.ground_m < MIN_GROUND_M:
            return

        variation_deg = self._variations_deg[label]
        if variation_deg is None:
            utc_s = None if record.time is None else parse_time(record.time)
            variation_deg = model_variation_deg(record.beacon, place, utc_s)
            self._variations_deg[label] = variation_deg
        record.gps_bearing_deg = compass_deg(seen.azimuth_deg - variation_deg)
        if record.bearing_deg is not None:
            record.error_deg = round(difference_deg(record.bearing_deg, record.gps_bearing_deg), 4)

    def _sight(self, label: str, receiver: Position) -> "Sight":
        latest = self._latest.get(label)
        if latest is None or latest[0] != receiver:
            from edgevor.gps.geodesy import sight

            latest = self._latest[label] = (receiver, sight(self._places[label], receiver))
        return latest[1]
