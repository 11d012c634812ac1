"""Settings of the receiver, of recordings and of the beacons."""

from typing import Literal

from pydantic import Field

from edgevor.config.values import (
    BearingDeg,
    FrequencyHz,
    Ident,
    IntervalS,
    Name,
    OffsetDeg,
    PositionValue,
    RateHz,
    Section,
    UtcSeconds,
    VariationDeg,
    VorFrequencyHz,
)

SampleFormat = Literal["cu8", "cs8", "cs16", "cf32", "s16", "f32"]
AudioOrigin = Literal["gqrx", "gqrx-2.6", "flat", "rtl_fm", "unknown"]


class Beacon(Section):
    """One beacon: a `[[beacon]]` table, or what the top-level keys say of it."""

    frequency_hz: VorFrequencyHz | None = Field(default=None, alias="frequency")
    name: Name | None = None
    position: PositionValue | None = None
    variation_deg: VariationDeg | None = Field(default=None, alias="variation")
    """The declination that the station is aligned to, east positive."""
    expect_bearing_deg: BearingDeg | None = Field(default=None, alias="expect_bearing")
    expect_ident: Ident | None = None
    expect_level_dbfs: float | None = Field(default=None, ge=-200, le=50)
    calibration_deg: OffsetDeg | None = None
    """Added to every bearing."""

    @property
    def label(self) -> str:
        """The beacon's name in records and topics."""
        if self.name:
            return self.name
        return "unknown" if self.frequency_hz is None else str(round(self.frequency_hz / 1e3))


class ReceptionSettings(Section):
    beacons: tuple[Beacon, ...] = Field(default=(), alias="beacon")
    interval_s: IntervalS = Field(default=1.0, alias="interval")
    reference: Literal["tracked", "paper", "conventional"] = "tracked"
    center_hz: FrequencyHz | None = Field(default=None, alias="center")
    rate_hz: RateHz | None = Field(default=None, alias="rate")
    format: SampleFormat | None = None
    swap_iq: bool = False
    """The recording has Q before I, so its spectrum is mirrored."""
    audio_from: AudioOrigin | None = None
    """The program that demodulated AM audio, whose filter is then corrected for."""
    start_utc_s: UtcSeconds | None = Field(default=None, alias="start")
    position: PositionValue | None = None
    """Where a fixed receiver stands, for want of GPS."""
