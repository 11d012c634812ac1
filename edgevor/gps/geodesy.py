"""Where a receiver lies as seen from a beacon, on WGS 84.

Every height is above mean sea level. The geoid lifts both ends of a line of sight alike, so
leaving it out changes a slant range by parts in a hundred thousand at most, whereas one end
above the ellipsoid and the other above the sea would be wrong by up to 100 m.
"""

import math
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import NDArray

from edgevor.config.values import Position

Floats = NDArray[np.float64]

_WGS84 = Geodesic.WGS84
_ECCENTRICITY_SQUARED: float = _WGS84.f * (2 - _WGS84.f)
_WMM_YEARS = (2010, 2029)
_GEODESICS_PER_TRACK = 2000


class Sight(NamedTuple):
    azimuth_deg: float
    """From true north at the beacon, along the geodesic."""
    ground_m: float
    slant_m: float
    elevation_deg: float
    """Above the beacon's horizon, without refraction."""


class Sights(NamedTuple):
    """A `Sight` for each point of a track."""

    azimuth_deg: Floats
    ground_m: Floats
    slant_m: Floats
    elevation_deg: Floats


def sight(beacon: Position, receiver: Position) -> Sight:
    azimuth_deg, ground_m = _geodesic(beacon, receiver.latitude_deg, receiver.longitude_deg)
    east_m, north_m, up_m = _east_north_up(beacon, *receiver, maths=math)
    level_m = math.hypot(east_m, north_m)
    elevation_deg = math.degrees(math.atan2(up_m, level_m))
    return Sight(azimuth_deg % 360.0, ground_m, math.hypot(level_m, up_m), elevation_deg)


def sights(
    beacon: Position, latitude_deg: Floats, longitude_deg: Floats, altitude_m: Floats
) -> Sights:
    """`sight` along a track. NaN in gives NaN out, but azimuths don't need the altitude."""
    east_m, north_m, _ = _east_north_up(beacon, latitude_deg, longitude_deg, 0.0, maths=np)
    azimuth_deg = np.degrees(np.arctan2(east_m, north_m))
    ground_m = np.hypot(east_m, north_m)

    # The geodesic departs from the tangent plane by 0.001° and 0.1% at 400 km, and smoothly, so
    # it is solved at some of the points and its departure interpolated between them.
    known = np.flatnonzero(ground_m > 1.0)
    if known.size:
        knots = known[np.unique(np.linspace(0, known.size - 1, _GEODESICS_PER_TRACK).astype(int))]
        exact = np.array([_geodesic(beacon, latitude_deg[i], longitude_deg[i]) for i in knots])
        turn_deg = (exact[:, 0] - azimuth_deg[knots] + 180.0) % 360.0 - 180.0
        points = np.arange(azimuth_deg.size)
        azimuth_deg = azimuth_deg + np.interp(points, knots, turn_deg)
        ground_m = ground_m * np.interp(points, knots, exact[:, 1] / ground_m[knots])

    east_m, north_m, up_m = _east_north_up(
        beacon, latitude_deg, longitude_deg, altitude_m, maths=np
    )
    level_m = np.hypot(east_m, north_m)
    elevation_deg = np.degrees(np.arctan2(up_m, level_m))
    return Sights(azimuth_deg % 360.0, ground_m, np.hypot(level_m, up_m), elevation_deg)


def destination(origin: Position, azimuth_deg: float, ground_m: float) -> tuple[float, float]:
    """Latitude and longitude at the end of a geodesic."""
    end = _WGS84.Direct(origin.latitude_deg, origin.longitude_deg, azimuth_deg, ground_m)
    return end["lat2"], end["lon2"]


def magnetic_variation_deg(place: Position, utc_s: float | None = None) -> float:
    """The World Magnetic Model's declination, east positive, at that time or now."""
    from pygeomag import GeoMag

    date = datetime.now(UTC) if utc_s is None else datetime.fromtimestamp(utc_s, UTC)
    year = date.year + (date.timetuple().tm_yday - 0.5) / 365.25
    first, last = _WMM_YEARS
    # The newest model's trend holds for a few years past its end; a clock at 1970 is just wrong.
    year = min(max(year, first), last + 6)
    field = GeoMag(base_year=min(int(year), last)).calculate(
        place.latitude_deg,
        place.longitude_deg,
        place.elevation_m / 1e3,
        year,
        allow_date_outside_lifespan=True,
    )
    return float(field.d)


def _geodesic(origin: Position, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
    line = _WGS84.Inverse(
        origin.latitude_deg,
        origin.longitude_deg,
        float(latitude_deg),
        float(longitude_deg),
        Geodesic.AZIMUTH | Geodesic.DISTANCE,
    )
    return line["azi1"], line["s12"]


def _east_north_up(
    origin: Position, latitude_deg: Any, longitude_deg: Any, height_m: Any, *, maths: Any
) -> tuple[Any, Any, Any]:
    """Metres in the origin's tangent frame. `maths` is math for numbers and numpy for arrays."""
    origin_axis_m, origin_z_m = _cylindrical(origin.latitude_deg, origin.elevation_m, math)
    axis_m, z_m = _cylindrical(latitude_deg, height_m, maths)
    turn = maths.radians(longitude_deg - origin.longitude_deg)
    outward_m, z_m = axis_m * maths.cos(turn) - origin_axis_m, z_m - origin_z_m
    tilt = math.radians(origin.latitude_deg)
    sine, cosine = math.sin(tilt), math.cos(tilt)
    return (
        axis_m * maths.sin(turn),
        z_m * cosine - outward_m * sine,
        z_m * sine + outward_m * cosine,
    )


def _cylindrical(latitude_deg: Any, height_m: Any, maths: Any) -> tuple[Any, Any]:
    """Distance from the Earth's axis and from the plane of its equator."""
    latitude = maths.radians(latitude_deg)
    sine = maths.sin(latitude)
    normal_m = _WGS84.a / maths.sqrt(1 - _ECCENTRICITY_SQUARED * sine * sine)
    return (
        (normal_m + height_m) * maths.cos(latitude),
        (normal_m * (1 - _ECCENTRICITY_SQUARED) + height_m) * sine,
    )
