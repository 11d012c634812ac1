"""What is to be simulated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple, Self, get_args, get_origin

from edgevor.errors import InputError
from edgevor.sources.simulator.morse import MORSE
from edgevor.stream import MAX_RATE_HZ, MIN_AUDIO_RATE_HZ, MIN_IQ_RATE_HZ


class Echo(NamedTuple):
    """A scatterer. At distance 0 it has a direction but adds no delay."""

    amplitude: float
    """Relative to the direct ray."""
    radial_deg: float
    distance_m: float = 0.0
    doppler_hz: float = 0.0
    """On top of what the receiver's motion gives: turning blades, say."""
    phase_deg: float = 0.0


class Bend(NamedTuple):
    """A bearing error shaped as a raised cosine in azimuth, `width_deg` wide at its foot."""

    size_deg: float
    radial_deg: float
    width_deg: float = 10.0


class Loss(NamedTuple):
    """Samples that never arrive. Unless announced, they don't count in `elapsed_s`."""

    at_s: float
    duration_s: float
    announced: bool = False


class Change(NamedTuple):
    """New values for fields of the scenario, reached in a straight line over `over_s`."""

    at_s: float
    values: Mapping[str, Any]
    over_s: float = 0.0


CHANGEABLE = frozenset(
    {
        *("on", "power_db", "fade_db", "bearing_deg", "misalignment_deg", "am_shift_deg"),
        *("am30_depth", "subcarrier_depth", "fm_index", "subcarrier_phase_deg", "walk_hz"),
        *("subcarrier_am30_depth", "subcarrier_am60_depth", "carrier_offset_hz", "tone_error_ppm"),
        *("ident", "ident_continuous", "ident_depth", "speech_depth"),
    }
)

_BOUNDS = {
    "frequency_hz": (1e6, 1e10),
    "cn0_dbhz": (-20.0, math.inf),
    "level_dbfs": (-200.0, 60.0),
    "power_db": (-200.0, 120.0),
    "dc_spike_db": (-200.0, 120.0),
    "ident_hz": (1.0, 8000.0),
    "elevation_m": (-1e3, 1e4),
    "fade_db": (0.0, 200.0),
    "fade_hz": (0.0, 20.0),
    "am30_depth": (0.0, 1.0),
    "subcarrier_depth": (0.0, 1.0),
    "subcarrier_am30_depth": (0.0, 1.0),
    "subcarrier_am60_depth": (0.0, 1.0),
    "ident_depth": (0.0, 1.0),
    "speech_depth": (0.0, 1.0),
    "fm_index": (0.0, 30.0),
    "ident_wpm": (1.0, 40.0),
    "ident_period_s": (1.0, 3600.0),
    "wander_s": (0.1, 1e6),
    "clock_ppm": (-1e5, 1e5),
    "tone_error_ppm": (-1e5, 1e5),
    "latitude_deg": (-90.0, 90.0),
    "longitude_deg": (-180.0, 360.0),
    "distance_m": (1.0, 1e6),
    "height_m": (-1e4, 1e5),
    "speed_m_s": (0.1, 1000.0),
    "approach_s": (0.0, 1e5),
    "late_s": (0.0, 1e7),
    "losses_per_s": (0.0, 1000.0),
    "loss_s": (0.0, 0.1),
    "start_utc_s": (0.0, 1e11),
    "seed": (0, 2**63),
    "transmitter_seed": (0, 2**63),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """A transmitter, the path and a receiver. By default, Bremen at the paper's C/N₀.

    Times are seconds from `start_utc_s`. Two scenarios that differ only in the receiver, the
    path and `seed` hear the same transmitter, wander and all.
    """

    # The transmitter
    signal: Literal["vor", "noise", "carrier", "speech", "localizer"] = "vor"
    station: Literal["doppler", "conventional"] = "doppler"
    frequency_hz: float = 117.45e6
    latitude_deg: float = 53.0463
    longitude_deg: float = 8.7605
    elevation_m: float = 5.0
    variation_deg: float = 3.0
    on: bool = True
    power_db: float = 0.0
    """The carrier, relative to the level at which C/N₀ is `cn0_dbhz`."""
    carrier_offset_hz: float = 0.0
    carrier_drift_hz_s: float = 0.0
    tone_error_ppm: float = 0.0
    """Of the 30 Hz and the subcarrier together."""
    phase_deg: float = 0.0
    """Of the 30 Hz reference at time 0."""
    am30_depth: float = 0.3
    subcarrier_depth: float = 0.3
    fm_index: float = 16.0
    """On the horizon. A Doppler station's falls with the cosine of the elevation."""
    subcarrier_phase_deg: float = 0.0
    subcarrier_am30_depth: float = 0.0
    subcarrier_am60_depth: float = 0.0
    walk_hz: float = 0.0
    """The subcarrier's frequency minus 332 times that of the 30 Hz."""
    walk_drift_hz_s: float = 0.0
    walk_wander_hz: float = 0.0
    """RMS of a random part of the walk."""
    phase_wander_deg: float = 0.0
    """RMS of a random phase common to all that derives from the 30 Hz."""
    bearing_wander_deg: float = 0.0
    """RMS of a random error in the radiated bearing."""
    wander_s: float = 60.0
    """Correlation time of those three."""
    transmitter_seed: int = 0
    misalignment_deg: float = 0.0
    bends: tuple[Bend, ...] = ()
    am_shift_deg: float = 0.0
    """Advances the 30 Hz AM alone, so the bearing reads low by as much."""
    ident: str | None = "BMN"
    """A change takes effect with the next ident."""
    ident_continuous: bool = False
    ident_wpm: float = 7.0
    ident_hz: float = 1020.0
    ident_depth: float = 0.1
    ident_start_s: float = 2.0
    ident_period_s: float = 10.0
    """Lengthened if that would leave a pause of less than 14 dots."""
    speech_depth: float = 0.0
    """At its peaks."""

    # The path
    motion: Literal["still", "orbit", "approach", "paper", "route"] = "still"
    """`paper` flies inbound for `approach_s`, then round 24 straight sides of `distance_m`."""
    bearing_deg: float = 123.0
    """The receiver's magnetic radial, or the one that it starts on."""
    distance_m: float = 25_000.0
    height_m: float | None = None
    """Above the beacon. By default 0 when still and 600 m in motion."""
    speed_m_s: float = 41.0
    approach_s: float = 1500.0
    route: tuple[tuple[float, float], ...] = ()
    """For motion `route`: the radial and distance of each waypoint after the start."""
    echoes: tuple[Echo, ...] = ()
    fade_db: float = 0.0
    """The level dips by this much, `fade_hz` times a second."""
    fade_hz: float = 0.25

    # The receiver
    rate_hz: float = 48_000.0
    center_hz: float | None = None
    """By default the beacon's frequency."""
    sample_format: Literal["cf32", "cs16", "cs8", "cu8", "f32", "s16"] = "cf32"
    """`f32` and `s16` are AM audio, from a synchronous detector."""
    audio_lead_deg: float | None = None
    """If given, the audio has lost its DC to a filter that advances the 30 Hz by this much."""
    cn0_dbhz: float = 54.8
    """Carrier power over the complex noise density. Infinity for no noise."""
    level_dbfs: float | None = None
    """The carrier. By default -20, or lower where the samples would clip."""
    clock_ppm: float = 0.0
    """How fast the one crystal behind both the sample clock and the tuner runs."""
    dc_spike_db: float | None = None
    """Relative to the carrier."""
    losses: tuple[Loss, ...] = ()
    losses_per_s: float = 0.0
    """Further unannounced losses at random, each `loss_s` long on average."""
    loss_s: float = 100e-6
    start_utc_s: float | None = None
    late_s: float = 0.0
    """The time of the first sample."""
    seed: int = 0

    changes: tuple[Change, ...] = ()
    others: tuple["Scenario", ...] = ()
    """More transmitters and their paths. Their `power_db` sets their level."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if get_origin(field.type) is Literal and value not in get_args(field.type):
                choices = ", ".join(get_args(field.type))
                raise InputError(f"simulator: {field.name} is one of {choices}, not {value!r}.")
            _check(field.name, value)
        for change in self.changes:
            for name, value in change.values.items():
                if name not in CHANGEABLE:
                    known = ", ".join(sorted(CHANGEABLE))
                    raise InputError(f"simulator: {name} can't change in time. These can: {known}.")
                _check(name, value)
        if any(loss.duration_s < 0 for loss in self.losses):
            raise InputError("simulator: a loss can't have a negative length.")
        if any(bend.width_deg <= 0 for bend in self.bends):
            raise InputError("simulator: a bend needs a width above 0.")
        if self.losses_per_s * self.loss_s > 0.5:
            raise InputError("simulator: losses_per_s × loss_s may not exceed one half.")
        if self.motion == "route" and not self.route:
            raise InputError("simulator: motion 'route' needs at least one waypoint.")

    @property
    def is_iq(self) -> bool:
        return self.sample_format not in ("f32", "s16")

    @property
    def tuned_hz(self) -> float:
        return self.frequency_hz if self.center_hz is None else self.center_hz

    def at(self, at_s: float, *, over_s: float = 0.0, **values: Any) -> Self:
        """This scenario with one more change: `Scenario().at(30, am30_depth=0.2)`."""
        return replace(self, changes=(*self.changes, Change(at_s, values, over_s)))

    def check_band(self) -> None:
        """Refuse a rate that can't hold the signals."""
        least_hz = MIN_IQ_RATE_HZ if self.is_iq else MIN_AUDIO_RATE_HZ
        if not least_hz <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"simulator: the rate must be from {least_hz:g} to {MAX_RATE_HZ:.0f} S/s, "
                f"not {self.rate_hz:g}."
            )
        for each in (self, *self.others):
            apart_hz = abs(each.frequency_hz + each.carrier_offset_hz - self.tuned_hz)
            if self.is_iq and apart_hz >= self.rate_hz / 2:
                raise InputError(
                    f"simulator: {each.frequency_hz / 1e6:g} MHz is {apart_hz / 1e3:g} kHz from "
                    f"the centre, outside {self.rate_hz:g} S/s. Raise the rate or move the centre."
                )


def _check(name: str, value: Any) -> None:
    if name == "ident" and value and not set(value) <= set(MORSE):
        raise InputError(f"simulator: an ident has capitals and digits only, not {value!r}.")
    if isinstance(value, int | float):
        low, high = _BOUNDS.get(name, (-1e12, 1e12))
        if not low <= value <= high:
            raise InputError(f"simulator: {name} must be from {low:g} to {high:g}, not {value:g}.")
