"""The kinds of value that settings hold, read as people type them."""

from typing import NamedTuple

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A group of settings. Code uses a field's name, which holds its unit; users use its alias."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, populate_by_name=True, defer_build=True, allow_inf_nan=False
    )


class Position(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    elevation_m: float = 0.0
    """Above mean sea level."""


class Address(NamedTuple):
    host: str
    port: int


FrequencyHz = float
RateHz = float
Name = str
Ident = str
PositionValue = Position
AddressOrOff = Address | None
UtcSeconds = float
