"""Settings of the flight report.

The limits are defaults, to be checked against the operator's own standard.
"""

from pydantic import Field

from edgevor.config.values import Section


class FlightSettings(Section):
    cone_elevation_deg: float = Field(default=40.0, gt=0, le=90)
    """Higher than this above the beacon's horizon, a record is flagged `cone_of_silence`."""
    alignment_limit_deg: float = Field(default=2.0, gt=0, le=180)
    """The limit of a leg's mean error."""
    bend_limit_deg: float = Field(default=3.5, gt=0, le=180)
    """The limit of the error's 10 s mean, about the alignment."""
    roughness_limit_deg: float = Field(default=3.0, gt=0, le=180)
    """The limit of the error about its 10 s mean."""
    track_zone_h: float = Field(default=0.0, ge=-14, le=14, alias="track_zone")
    """Hours east of UTC of a track's times, where the file names no zone."""
    geoid_height_m: float | None = Field(default=None, ge=-110, le=90, alias="geoid_height")
    """Sea level above the WGS 84 ellipsoid, for a track whose heights are above the ellipsoid."""
