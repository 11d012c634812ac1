"""Settings of the receiver, of recordings and of the beacons."""

from typing import Literal

from pydantic import Field

from edgevor.config.values import (
    FrequencyHz,
    Ident,
    Name,
    PositionValue,
    RateHz,
    Section,
    UtcSeconds,
)


class Beacon(Section):
    """One beacon: a `[[beacon]]` table, or what the top-level keys say of it."""

    frequency_hz: FrequencyHz | None = Field(None, alias="frequency")
    name: Name | None = None
    position: PositionValue | None = None
    variation_deg: float | None = Field(None, alias="variation")
    expect_bearing_deg: float | None = Field(None, alias="expect_bearing")
    expect_ident: Ident | None = None
    expect_level_dbfs: float | None = None
    calibration_deg: float | None = None
    """Added to every bearing."""

    @property
    def label(self) -> str:
        """The beacon's name in records and topics."""
        if self.name:
            return self.name
        return "unknown" if self.frequency_hz is None else str(round(self.frequency_hz / 1e3))


class ReceptionSettings(Section):
    beacons: tuple[Beacon, ...] = Field((), alias="beacon")
    interval_s: float = Field(1.0, alias="interval")
    reference: Literal["tracked", "paper", "conventional"] = "tracked"
    center_hz: FrequencyHz | None = Field(None, alias="center")
    rate_hz: RateHz | None = Field(None, alias="rate")
    format: Literal["cu8", "cs8", "cs16", "cf32", "s16", "f32"] | None = None
    audio_from: str | None = None
    start_utc_s: UtcSeconds | None = Field(None, alias="start")
    position: PositionValue | None = None
    """Where a fixed receiver stands, for want of GPS."""
