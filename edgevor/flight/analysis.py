"""One beacon's flight, from its records to its figures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgevor.config.flight import FlightSettings
from edgevor.errors import InputError
from edgevor.flight.doubts import Doubt, find_doubts, position_sigma_deg
from edgevor.flight.ground import Transmitter, correct_bearings, correct_phases, observe
from edgevor.flight.ground_input import Ground
from edgevor.flight.inputs import Flight
from edgevor.flight.log import Log, Mask
from edgevor.flight.phases import Phases, compare_phases
from edgevor.flight.route import Leg, Route, find_legs, route_of
from edgevor.flight.scalloping import Spectrogram, spectrogram
from edgevor.flight.series import compass_deg, mean_deg, rms, wrapped_deg
from edgevor.flight.smoothing import StationKind, smooth, station_kind
from edgevor.flight.structure import UNKNOWN, Structure, Verdict, split
from edgevor.gps.geodesy import Floats
from edgevor.gps.geometry import model_variation_deg
from edgevor.records import Flag

_WORST_FIRST: tuple[Verdict, ...] = ("exceeded", "inconclusive", "unknown", "within")


class Result(NamedTuple):
    leg: Leg
    structure: Structure


@dataclass(frozen=True, slots=True)
class Analysis:
    flight: Flight
    limits: FlightSettings
    variation_deg: float
    route: Route
    kind: StationKind
    unsteady: Mask
    doubts: list[Doubt]
    counted: Mask
    mean_error_deg: float
    filter_deg: float
    """What the charts take off every error: in uncalibrated audio, the mean is the filter's."""
    whole: Structure
    legs: list[Result]
    spectrogram: Spectrogram | None
    phases: Phases | None
    ground: Ground | None
    transmitter: Transmitter | None
    phases_alone: Phases | None
    """Before the ground station's were taken off, if they were."""

    @property
    def log(self) -> Log:
        return self.flight.log

    @property
    def error_deg(self) -> Floats:
        """Of the records that count."""
        return np.where(self.counted, wrapped_deg(self.log["error_deg"] - self.filter_deg), np.nan)

    @property
    def conventional_error_deg(self) -> Floats:
        error_deg = wrapped_deg(
            self.log["conventional_deg"] - self.route.radial_deg - self.filter_deg
        )
        return np.where(self.counted, error_deg, np.nan)

    @property
    def simulated(self) -> bool:
        logs = [self.log, *(self.ground.logs if self.ground else [])]
        return any(log.texts["source"][0] == "simulated" for log in logs)

    @property
    def uncalibrated(self) -> bool:
        return bool(self.log.flagged(Flag.UNCALIBRATED).any())

    @property
    def verdict(self) -> Verdict:
        """The worst of the whole flight and its legs. A leg that has no figures has no say."""
        found = {measure.verdict for measure in self.whole}
        found |= {each.verdict for leg in self.legs for each in leg.structure} - {"unknown"}
        return next(verdict for verdict in _WORST_FIRST if verdict in found)


def analyse(
    flight: Flight, limits: FlightSettings, ground: Ground | None = None, *, divide: bool = True
) -> Analysis:
    """The flight's log is rewritten with the smoothed bearings and the geometry."""
    log = flight.log
    variation_deg = flight.variation_deg
    if variation_deg is None:
        utc_s = None if log.clock == "none" else float(log.utc_s[-1])
        variation_deg = model_variation_deg(log.texts["beacon"][0], flight.beacon, utc_s)
    route = _place(flight, variation_deg, limits.cone_elevation_deg)
    kind = station_kind(log, route.radial_deg)
    unsteady = smooth(log, kind if divide else "conventional").unsteady

    transmitter = None
    if ground is not None:
        transmitter = observe(log, ground.logs)
        if not transmitter.covered.any():
            raise InputError("--ground: the ground station had no bearing during the flight.")
        correct_bearings(log, transmitter)
    log["error_deg"] = wrapped_deg(log["bearing_deg"] - route.radial_deg).round(4)

    doubts = find_doubts(log, route)
    counted = ~np.any([np.zeros(len(log), bool), *(doubt.records for doubt in doubts)], axis=0)
    phases, phases_alone = compare_phases(log, route, counted, kind), None
    if phases and transmitter and np.isfinite(transmitter.reference_deg).any():
        correct_phases(log, transmitter)
        phases, phases_alone = compare_phases(log, route, counted, kind), phases

    error_deg = np.where(counted, log["error_deg"], np.nan)
    judge = _Judge(flight, route, error_deg, limits)
    filter_deg = judge.mean_deg if judge.uncalibrated else 0.0
    about_mean_deg = wrapped_deg(error_deg - np.nan_to_num(judge.mean_deg))
    return Analysis(
        flight=flight,
        limits=limits,
        variation_deg=variation_deg,
        route=route,
        kind=kind,
        unsteady=unsteady,
        doubts=doubts,
        counted=counted,
        mean_error_deg=judge.mean_deg - filter_deg,
        filter_deg=filter_deg,
        whole=judge.structure(slice(None)),
        legs=[Result(leg, judge.structure(leg.records)) for leg in find_legs(log.elapsed_s, route)],
        spectrogram=spectrogram(log.elapsed_s, about_mean_deg, log["sigma_deg"], log.interval_s),
        phases=phases,
        ground=ground,
        transmitter=transmitter,
        phases_alone=phases_alone,
    )


def _place(flight: Flight, variation_deg: float, cone_deg: float) -> Route:
    """Give each record its position, radial, range and cone flag."""
    log, track = flight.log, flight.track
    place = log["latitude_deg"], log["longitude_deg"], log["altitude_m"]
    if track is not None:
        place = track.at(log.utc_s)
        log["latitude_deg"], log["longitude_deg"] = place[0].round(7), place[1].round(7)
        log["altitude_m"] = place[2].round(2) * (np.nan if track.above_ellipsoid else 1.0)
    route = route_of(log.elapsed_s, place, flight.beacon, variation_deg)
    log["gps_bearing_deg"] = compass_deg(route.radial_deg)
    log["distance_m"] = route.slant_m.round(1)
    log.set_flag(Flag.CONE_OF_SILENCE, route.elevation_deg > cone_deg)
    log.set_flag(Flag.VARIATION_FROM_MODEL, np.full(len(log), flight.variation_deg is None))
    return route


class _Judge:
    def __init__(
        self, flight: Flight, route: Route, error_deg: Floats, limits: FlightSettings
    ) -> None:
        self._log, self._error_deg, self._limits = flight.log, error_deg, limits
        self._position_sigma_deg = position_sigma_deg(flight.log, route)
        self._variation_known = flight.variation_deg is not None
        self.uncalibrated = flight.log.flagged(Flag.UNCALIBRATED).any()
        known = np.isfinite(error_deg)
        self.mean_deg = mean_deg(error_deg[known]) if known.any() else np.nan

    def structure(self, part: slice) -> Structure:
        log, error_deg = self._log, self._error_deg[part]
        known = np.isfinite(error_deg)
        # Smoothing spreads the AM phase's noise along the flight, and takes none out of a mean.
        # GPS errors last for minutes, so they are not averaged at all.
        noise_deg = rms(log["conventional_sigma_deg"][part][known]) / np.sqrt(max(known.sum(), 1))
        position_deg = self._position_sigma_deg[part][known].sum() / max(known.sum(), 1)
        structure = split(
            log.elapsed_s[part],
            error_deg,
            log["sigma_deg"][part],
            interval_s=log.interval_s,
            alignment_sigma_deg=float(np.hypot(noise_deg, position_deg)),
            limits=self._limits,
        )
        if self.uncalibrated:
            return structure._replace(alignment=UNKNOWN)
        if not self._variation_known:
            return structure._replace(alignment=structure.alignment._replace(verdict="unknown"))
        return structure
