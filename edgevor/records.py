"""The records that everything downstream of the receiver shares.

A record is the same JSON object on standard output, in the store and on MQTT. Fields may be
added but never renamed. What is unknown is None.
"""

import json
import math
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, Literal

SCHEMA = 1

Status = Literal["no_signal", "acquiring", "tracking"]
Method = Literal["divided", "conventional"]
TimeSource = Literal["pps", "gps", "system", "recording", "none"]
Condition = Literal["healthy", "warning", "alarm", "impaired"]


class Flag(StrEnum):
    UNCALIBRATED = "uncalibrated"
    """Audio through an unknown filter: changes of bearing hold, the bearing doesn't."""
    CLIPPING = "clipping"
    SAMPLES_LOST = "samples_lost"
    """Samples went missing in this interval, announced or not."""
    NO_SAMPLES = "no_samples"
    """The source gave too little in this interval to judge the beacon by."""
    DISCRIMINATOR = "discriminator"
    """No coherent fit was possible, so the FM phase comes from a discriminator."""
    REFERENCE_RESET = "reference_reset"
    """The divided reference started afresh: nothing may be smoothed across this record."""
    DC_SPIKE = "dc_spike"
    """The radio's DC offset lies on the carrier and prevents a bearing: tune further off."""
    CONE_OF_SILENCE = "cone_of_silence"
    TIME_HOLDOVER = "time_holdover"
    """GPS time is lost, and the crystal has carried it on."""
    GROUND_CORRECTED = "ground_corrected"
    """In a flight: the transmitter's fluctuations, as a ground station saw them, are taken out."""
    VARIATION_FROM_MODEL = "variation_from_model"
    """In a flight: the radial from GPS rests on the World Magnetic Model."""


@dataclass(slots=True, kw_only=True)
class BearingRecord:
    """One interval of one beacon, signal or not."""

    type: Literal["bearing"] = "bearing"
    schema: int = SCHEMA
    station: str
    beacon: str
    seq: int
    """Counts up by one for each station and beacon, across restarts."""
    source: Literal["rtlsdr", "rtl_tcp", "file", "simulated"]
    frequency_hz: float | None = None
    """The beacon's nominal frequency."""

    elapsed_s: float
    """Signal time at the middle of the interval, from the first sample."""
    interval_s: float
    time: str | None = None
    """UTC of the middle of the interval, in RFC 3339."""
    time_source: TimeSource = "none"
    time_sigma_s: float | None = None

    status: Status = "no_signal"
    condition: Condition | None = None
    """The monitor's verdict at this record."""
    bearing_deg: float | None = None
    """The best estimate of the radial from the beacon, in [0, 360)."""
    sigma_deg: float | None = None
    """Its 1σ error from noise and from the reference. Siting and multipath are not in it."""
    method: Method | None = None
    conventional_deg: float | None = None
    """FM phase minus AM phase over this interval alone, as an aircraft reads it."""
    conventional_sigma_deg: float | None = None
    sigma_am_deg: float | None = None
    """Scatter of the AM phase about its 10 s mean, at 9.31 Hz bandwidth, of late."""
    sigma_fm_deg: float | None = None
    """The same for the FM phase."""
    sigma_reference_deg: float | None = None
    """The same for the divided phase."""

    phase_am_deg: float | None = None
    """Phase of the 30 Hz AM at `elapsed_s`, against cos(2π · 30 Hz · elapsed_s), in [0, 360).
    Audio correction and calibration are in it: FM minus AM is `conventional_deg`."""
    phase_fm_deg: float | None = None
    """Phase of the subcarrier's instantaneous frequency, likewise."""
    phase_reference_deg: float | None = None
    """The subcarrier's phase divided by 332, likewise, up to a constant that holds until the
    next `reference_reset`."""
    phase_fm_sigma_deg: float | None = None

    cn0_dbhz: float | None = None
    carrier_dbfs: float | None = None
    carrier_offset_hz: float | None = None
    am30_depth: float | None = None
    subcarrier_depth: float | None = None
    fm_index: float | None = None
    tone30_hz: float | None = None
    subcarrier_hz: float | None = None
    subcarrier_am30_depth: float | None = None
    """The subcarrier's own amplitude modulation at 30 Hz, as a fraction of it."""
    subcarrier_am60_depth: float | None = None
    subcarrier_walk_hz: float | None = None
    """The subcarrier's frequency minus 332 times that of the 30 Hz AM."""

    ident: str | None = None
    """The last whole ident heard."""
    ident_age_s: float | None = None
    """Signal time since that ident ended."""
    ident_keyed_s: float | None = None
    """How long the ident tone has been on without a break; 0 while it is off."""
    ident_hz: float | None = None
    ident_depth: float | None = None
    flags: list[str] = field(default_factory=list)

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    altitude_m: float | None = None
    """The receiver's height above mean sea level."""
    gps_bearing_deg: float | None = None
    """The magnetic radial that the positions give."""
    error_deg: float | None = None
    """`bearing_deg` minus `gps_bearing_deg`, in [-180, 180)."""
    distance_m: float | None = None
    """Slant range."""


@dataclass(slots=True, kw_only=True)
class AlarmRecord:
    """One change of one alarm."""

    type: Literal["alarm"] = "alarm"
    schema: int = SCHEMA
    station: str
    beacon: str
    seq: int
    """`seq` of the bearing record that caused the change: the higher one is the newer state."""
    source: Literal["rtlsdr", "rtl_tcp", "file", "simulated"]
    time: str | None = None
    elapsed_s: float
    alarm: str
    state: Literal["raised", "cleared"]
    severity: Literal["warning", "alarm", "impaired"] = "alarm"
    """`impaired` is a fault of the monitor, and says nothing about the beacon."""
    value: float | str | None = None
    limit: float | str | None = None
    message: str = ""


@dataclass(slots=True, kw_only=True)
class SummaryRecord:
    """One beacon over a whole recording or flight."""

    type: Literal["summary"] = "summary"
    schema: int = SCHEMA
    beacon: str
    source: Literal["rtlsdr", "rtl_tcp", "file", "simulated"]
    frequency_hz: float | None = None
    duration_s: float = 0.0
    signal_s: float = 0.0
    """How much of that held a VOR."""
    bearing_deg: float | None = None
    sigma_deg: float | None = None
    method: Method | None = None
    conventional_deg: float | None = None
    conventional_sigma_deg: float | None = None
    sigma_am_deg: float | None = None
    sigma_fm_deg: float | None = None
    sigma_reference_deg: float | None = None
    ident: str | None = None
    flags: list[str] = field(default_factory=list)
    alignment_deg: float | None = None
    """From a flight: the mean error."""
    bend_max_deg: float | None = None
    roughness_max_deg: float | None = None


Record = BearingRecord | AlarmRecord | SummaryRecord

_CLASSES: dict[str, type[Record]] = {
    "bearing": BearingRecord,
    "alarm": AlarmRecord,
    "summary": SummaryRecord,
}
FIELD_NAMES = {kind: tuple(f.name for f in fields(cls)) for kind, cls in _CLASSES.items()}

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def to_dict(record: Record) -> dict[str, Any]:
    return {name: getattr(record, name) for name in FIELD_NAMES[record.type]}


def to_json(record: Record) -> str:
    values = to_dict(record)
    try:
        return _encode(values)
    except ValueError:
        return _encode(
            {
                name: None if isinstance(value, float) and not math.isfinite(value) else value
                for name, value in values.items()
            }
        )


def from_dict(values: dict[str, Any]) -> Record:
    """The record that we wrote as `values`. Fields from a later release are left out."""
    kind = values["type"]
    return _CLASSES[kind](**{name: values[name] for name in FIELD_NAMES[kind] if name in values})


def format_time(utc_s: float) -> str:
    """POSIX time as RFC 3339."""
    text = datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="microseconds")
    return text.removesuffix("+00:00") + "Z"


def parse_time(text: str) -> float:
    """A record's `time` as POSIX time."""
    return datetime.fromisoformat(text).timestamp()


def difference_deg(a_deg: float, b_deg: float) -> float:
    """a minus b the short way round, in [-180, 180)."""
    return (a_deg - b_deg + 180.0) % 360.0 - 180.0


def compass_deg(angle_deg: float, digits: int = 4) -> float:
    """An angle rounded for a record. Rounding comes first, or 359.99999 would become 360."""
    return round(round(angle_deg, digits) % 360.0, digits)
