"""Settings of the daemon, its store and its broker."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from edgevor.config.values import Name, Section


class StationSettings(Section):
    station: Name = "edgevor"
    mode: Literal["ground", "airborne"] = "ground"
    state_dir: Path | None = None
    duration_s: float | None = Field(None, alias="duration")
    mqtt: str = "off"
