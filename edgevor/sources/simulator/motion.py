"""Where the receiver is.

A place is the complex number s·exp(j·radial), where s is the geodesic distance from the beacon.
That is the azimuthal equidistant projection, so radials and distances are exact on WGS 84.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edgevor.sources.simulator.scenario import Scenario
from edgevor.sources.simulator.timeline import Floats

Places = NDArray[np.complex128]

EARTH_RADIUS_M = 6_371_008.8
PAPER_SIDES = 24
_PAPER_LAPS = 100
_HALF_TURN_S = 8.0


def place(radial_deg: float, distance_m: float) -> complex:
    return distance_m * complex(np.exp(1j * math.radians(radial_deg)))


class Motion:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        usual_m = 0.0 if scenario.motion == "still" else 600.0
        self.height_m = usual_m if scenario.height_m is None else scenario.height_m
        if scenario.motion == "paper":
            sides = np.arange(PAPER_SIDES * _PAPER_LAPS + 1)
            ring = scenario.distance_m * np.exp(2j * np.pi * sides / PAPER_SIDES)
            points = np.append(scenario.distance_m + scenario.speed_m_s * scenario.approach_s, ring)
        else:
            turned = [place(radial - scenario.bearing_deg, s) for radial, s in scenario.route]
            points = np.array([scenario.distance_m, *turned], complex)
        self._points = points[np.append(True, np.abs(np.diff(points)) > 1e-6)]
        legs = np.diff(self._points)
        self._times_s = np.append(0.0, np.cumsum(np.abs(legs))) / scenario.speed_m_s
        self._velocities = np.append(legs / np.abs(legs), 0.0) * scenario.speed_m_s
        self._turns = np.diff(self._velocities)

    def places(self, time_s: Floats, bearing_deg: Floats | float) -> Places:
        """At ascending times."""
        scenario = self._scenario
        flown_m = scenario.speed_m_s * time_s
        if scenario.motion == "still":
            shape = np.full(len(time_s), complex(scenario.distance_m))
        elif scenario.motion == "orbit":
            shape = scenario.distance_m * np.exp(1j * flown_m / scenario.distance_m)
        elif scenario.motion == "approach":
            shape = (scenario.distance_m - flown_m).astype(complex)
        else:
            shape = self._along_legs(time_s)
        turned: Places = shape * np.exp(1j * np.radians(bearing_deg))
        return turned

    def _along_legs(self, time_s: Floats) -> Places:
        # A sharp corner would be a step of Doppler shift: spread each as a steady acceleration.
        shape: Places = np.interp(time_s, self._times_s, self._points)
        shape += self._velocities[0] * np.minimum(time_s, 0.0)
        corners_s = self._times_s[1:]
        near = slice(*np.searchsorted(corners_s, time_s[[0, -1]] + [-_HALF_TURN_S, _HALF_TURN_S]))
        for corner_s, turn in zip(corners_s[near], self._turns[near], strict=True):
            inside_s = np.maximum(_HALF_TURN_S - np.abs(time_s - corner_s), 0.0)
            shape += turn * inside_s**2 / (4 * _HALF_TURN_S)
        return shape

    def sight_line(self, ground_m: Floats) -> tuple[Floats, Floats]:
        """Slant range from a point at the beacon's height, and the cosine of the elevation."""
        inner_m = EARTH_RADIUS_M + self._scenario.elevation_m
        outer_m = inner_m + self.height_m
        angle = ground_m / EARTH_RADIUS_M
        slant_m = np.sqrt(self.height_m**2 + 4 * inner_m * outer_m * np.sin(angle / 2) ** 2)
        return slant_m, outer_m * np.sin(angle) / np.maximum(slant_m, 1e-9)

    def coordinates(self, radial_deg: Floats, ground_m: Floats) -> Floats:
        """A row of latitudes and one of longitudes."""
        from geographiclib.geodesic import Geodesic

        beacon = self._scenario
        places, order = np.unique(radial_deg + 1j * ground_m, return_inverse=True)
        ends = (
            Geodesic.WGS84.Direct(
                beacon.latitude_deg, beacon.longitude_deg, at.real + beacon.variation_deg, at.imag
            )
            for at in places.tolist()
        )
        return np.array([(end["lat2"], end["lon2"]) for end in ends])[order].T
