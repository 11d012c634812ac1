"""One transmitter as it reaches the receiver: Eq. 1 at the retarded time of Eq. 12.

Phases and levels are worked out in double precision at knots, and joined by straight lines in
single precision, where NumPy's sine is vectorised.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgevor.sources.simulator.motion import Motion, place
from edgevor.sources.simulator.scenario import Scenario
from edgevor.sources.simulator.speech import speech
from edgevor.sources.simulator.timeline import Floats, Timeline, Wander

Singles = NDArray[np.float32]

LIGHT_M_S = 299_792_458.0
KNOT_SAMPLES = 256
_RAMP = np.stack([np.ones(KNOT_SAMPLES), np.arange(KNOT_SAMPLES) / KNOT_SAMPLES]).astype(np.float32)


@dataclass(frozen=True, slots=True)
class Truth:
    """What a perfect receiver would report of the direct ray. Names are those of the records."""

    elapsed_s: float
    utc_s: float | None
    on: bool
    bearing_deg: float
    """As radiated: the station's own errors are in it, echoes are not."""
    gps_bearing_deg: float
    """The radial that the receiver is on."""
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    distance_m: float
    phase_am_deg: float
    phase_fm_deg: float
    phase_reference_deg: float
    cn0_dbhz: float
    carrier_dbfs: float
    carrier_offset_hz: float
    """This and the other frequencies are by the receiver's clock."""
    tone30_hz: float
    subcarrier_hz: float
    am30_depth: float
    subcarrier_depth: float
    fm_index: float


class _Ray(NamedTuple):
    """One path at each knot. Phases are in cycles."""

    sent_s: Floats
    amplitude: Floats
    carrier: Floats
    am: Floats
    fm: Floats
    subcarrier: Floats
    fm_index: Floats


def _line(knots: Floats | float) -> Singles | np.float32:
    if isinstance(knots, float) or knots.min() == knots.max():
        return np.float32(np.ravel(knots)[0])
    return _join(knots[:-1], knots[1:] - knots[:-1])


def _radians(cycles: Floats) -> Singles:
    return _join(2 * np.pi * (cycles[:-1] % 1.0), 2 * np.pi * (cycles[1:] - cycles[:-1]))


def _join(starts: Floats, rises: Floats) -> Singles:
    lines: Singles = np.array([starts, rises], np.float32).T @ _RAMP
    return lines.ravel()


class Transmitter:
    def __init__(self, scenario: Scenario, receiver: Scenario, level_dbfs: float) -> None:
        self._scenario = scenario
        self._receiver = receiver
        self._level_dbfs = level_dbfs
        self._timeline = Timeline(scenario)
        self._motion = Motion(scenario)
        self._walk, self._phase_wander, self._bearing_wander = (
            Wander(rms, scenario.wander_s, (scenario.transmitter_seed, number))
            for number, rms in enumerate(
                (scenario.walk_wander_hz, scenario.phase_wander_deg, scenario.bearing_wander_deg)
            )
        )

    def add_to(self, i: Singles, q: Singles | None, first: int) -> None:
        """Add the samples from number `first` on: a whole number of knots. Audio has no `q`."""
        if self._scenario.signal == "noise":
            return
        clock_s = (first + np.arange(0, len(i) + 1, KNOT_SAMPLES)) / self._receiver.rate_hz
        rays = self._rays(clock_s)
        for ray in rays:
            if not ray.amplitude.any():
                continue
            envelope = self._envelope(ray, first, len(i))
            envelope *= _line(ray.amplitude)
            phase = _radians(ray.carrier - rays[0].carrier if q is None else ray.carrier)
            i += envelope * np.cos(phase)
            if q is not None:
                q += envelope * np.sin(phase)

    def truths(self, elapsed_s: Floats, clock_s: Floats) -> list[Truth]:
        """At ascending times. `clock_s` is `elapsed_s` plus what was lost unannounced."""
        scenario, receiver = self._scenario, self._receiver
        half_s = 1e-3
        before, ray, after = (self._rays(clock_s + step_s)[0] for step_s in (-half_s, 0, half_s))
        time_s = self._time_s(clock_s)
        here = self._motion.places(time_s, self._timeline.value("bearing_deg", time_s))
        radial_deg, ground_m = np.angle(here, deg=True), np.abs(here)
        latitude_deg, longitude_deg = self._motion.coordinates(radial_deg, ground_m)
        with np.errstate(divide="ignore"):
            level_dbfs = 20 * np.log10(ray.amplitude)

        def degrees(cycles: Floats) -> Floats:
            return np.round(cycles % 1 * 360, 7) % 360

        def hertz(name: str) -> Floats:
            cycles: Floats = getattr(after, name) - getattr(before, name)
            # Bearings are unwrapped within a ray, not from one to the next.
            whole = np.round(cycles - 30 * 2 * half_s) if name == "am" else 0.0
            return (cycles - whole) / (2 * half_s)

        columns: dict[str, Any] = {
            "elapsed_s": elapsed_s,
            "utc_s": None if receiver.start_utc_s is None else receiver.start_utc_s + time_s,
            "on": (ray.amplitude > 0) & (scenario.signal == "vor"),
            "bearing_deg": degrees(ray.fm - ray.am),
            "gps_bearing_deg": degrees(radial_deg / 360),
            "latitude_deg": latitude_deg,
            "longitude_deg": longitude_deg,
            "altitude_m": scenario.elevation_m + self._motion.height_m,
            "distance_m": self._motion.sight_line(ground_m)[0],
            "phase_am_deg": degrees(ray.am - 30 * elapsed_s),
            "phase_fm_deg": degrees(ray.fm - 30 * elapsed_s),
            "phase_reference_deg": degrees(ray.subcarrier / 332 - 30 * elapsed_s),
            "cn0_dbhz": np.where(ray.amplitude > 0, receiver.cn0_dbhz, 0.0)
            + (level_dbfs - self._level_dbfs),
            "carrier_dbfs": level_dbfs,
            "carrier_offset_hz": hertz("carrier") - (scenario.frequency_hz - receiver.tuned_hz),
            "tone30_hz": hertz("am"),
            "subcarrier_hz": hertz("subcarrier"),
            "am30_depth": self._timeline.value("am30_depth", ray.sent_s),
            "subcarrier_depth": self._timeline.value("subcarrier_depth", ray.sent_s),
            "fm_index": ray.fm_index,
        }
        lists = [np.broadcast_to(columns[f.name], time_s.shape).tolist() for f in fields(Truth)]
        return [Truth(*row) for row in zip(*lists, strict=True)]

    def _time_s(self, clock_s: Floats) -> Floats:
        return self._receiver.late_s + clock_s / (1 + self._receiver.clock_ppm * 1e-6)

    def _rays(self, clock_s: Floats) -> list[_Ray]:
        """The direct ray, then each echo."""
        time_s = self._time_s(clock_s)
        here = self._motion.places(time_s, self._timeline.value("bearing_deg", time_s))
        range_m, cos_elevation = self._motion.sight_line(np.abs(here))
        radial_deg = np.degrees(np.unwrap(np.angle(here)))
        rays = [self._ray(time_s, range_m, radial_deg, cos_elevation)]
        for echo in self._scenario.echoes:
            onward_m = np.abs(here - place(echo.radial_deg, echo.distance_m))
            path_m = echo.distance_m + self._motion.sight_line(onward_m)[0]
            ray = self._ray(time_s, path_m, echo.radial_deg, 1.0)
            turned = ray.carrier + echo.phase_deg / 360 + echo.doppler_hz * time_s
            rays.append(ray._replace(amplitude=ray.amplitude * echo.amplitude, carrier=turned))
        return rays

    def _ray(
        self,
        time_s: Floats,
        path_m: Floats,
        radial_deg: Floats | float,
        cos_elevation: Floats | float,
    ) -> _Ray:
        scenario, receiver = self._scenario, self._receiver
        value, integral = self._timeline.value, self._timeline.integral
        delay_s = path_m / LIGHT_M_S
        sent_s = time_s - delay_s

        fade = (1 - np.cos(2 * np.pi * scenario.fade_hz * time_s)) / 2
        level_db = self._level_dbfs + value("power_db", sent_s) - value("fade_db", time_s) * fade

        # The tuner shares the sample clock's crystal, so a fast clock pulls the carrier down.
        tuner_error_hz = receiver.tuned_hz * receiver.clock_ppm * 1e-6
        carrier = (
            (scenario.frequency_hz - receiver.tuned_hz - tuner_error_hz) * time_s
            - scenario.frequency_hz * delay_s
            + integral("carrier_offset_hz", sent_s)
            + scenario.carrier_drift_hz_s * sent_s**2 / 2
        )
        reference = (
            30 * (sent_s + 1e-6 * integral("tone_error_ppm", sent_s))
            + (scenario.phase_deg + self._phase_wander.value(sent_s)) / 360
        )
        subcarrier = (
            332 * reference
            + value("subcarrier_phase_deg", sent_s) / 360
            + integral("walk_hz", sent_s)
            + scenario.walk_drift_hz_s * sent_s**2 / 2
            + self._walk.integral(sent_s)
        )

        bearing_deg = radial_deg + value("misalignment_deg", sent_s)
        bearing_deg = bearing_deg + self._bearing_wander.value(sent_s)
        for bend in scenario.bends:
            across = ((radial_deg - bend.radial_deg + 180) % 360 - 180) / bend.width_deg
            bearing_deg += bend.size_deg * np.cos(np.pi * np.clip(across, -0.5, 0.5)) ** 2

        am = reference + value("am_shift_deg", sent_s) / 360
        index = np.zeros_like(time_s) + value("fm_index", sent_s)
        if scenario.station == "doppler":
            # The FM comes from a source that circles on a level ring, seen foreshortened.
            fm, index = reference + bearing_deg / 360, index * cos_elevation
        else:
            fm, am = reference, am - bearing_deg / 360
        amplitude = value("on", sent_s) * 10 ** (level_db / 20)
        return _Ray(sent_s, amplitude, carrier, am, fm, subcarrier, index)

    def _envelope(self, ray: _Ray, first: int, count: int) -> Singles:
        scenario = self._scenario
        lead_deg = None if self._receiver.is_iq else self._receiver.audio_lead_deg
        envelope = np.full(count, 1.0 if lead_deg is None else 0.0, np.float32)

        def depth(name: str) -> Singles | np.float32:
            return _line(self._timeline.value(name, ray.sent_s))

        if scenario.signal == "vor":
            envelope += depth("am30_depth") * np.cos(_radians(ray.am + (lead_deg or 0.0) / 360))
            fm = _radians(ray.fm)
            subcarrier = np.cos(_radians(ray.subcarrier) + _line(ray.fm_index) * np.sin(fm))
            own = depth("subcarrier_am30_depth"), depth("subcarrier_am60_depth")
            if own[0].any() or own[1].any():
                # The ring's commutation causes it, so it keeps step with the FM.
                subcarrier *= 1 + own[0] * np.cos(fm + 0.7) + own[1] * np.cos(2 * fm + 1.9)
            envelope += depth("subcarrier_depth") * subcarrier
        elif scenario.signal == "localizer":
            envelope += 0.2 * np.sin(_radians(90 * ray.sent_s))
            envelope += 0.2 * np.sin(_radians(150 * ray.sent_s))

        if scenario.signal in ("vor", "localizer"):
            keyed = self._timeline.key(ray.sent_s) * self._timeline.value("ident_depth", ray.sent_s)
            if keyed.any():
                envelope += _line(keyed) * np.cos(_radians(scenario.ident_hz * ray.sent_s))

        loudness = depth("speech_depth")
        if scenario.signal == "speech" and not loudness.any():
            loudness = np.float32(0.85)
        if scenario.signal != "carrier" and loudness.any():
            rate_hz = self._receiver.rate_hz
            first += round(self._receiver.late_s * rate_hz)
            envelope += loudness * speech(first, count, rate_hz, scenario.transmitter_seed)
        return envelope
