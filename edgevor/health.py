"""A station's account of itself, published on its `health` topic. What is unknown is None."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(kw_only=True)
class SourceHealth:
    kind: Literal["rtlsdr", "rtl_tcp", "file", "simulated"]
    state: Literal["connecting", "streaming", "down", "ended"]
    problem: str | None = None
    """Why it is down, and the cure."""
    rate_hz: float | None = None
    center_hz: float | None = None
    gain_db: float | None = None
    lost_samples: int = 0
    reconnects: int = 0


@dataclass(kw_only=True)
class GpsHealth:
    state: Literal["off", "down", "no_fix", "fix_2d", "fix_3d"] = "off"
    problem: str | None = None
    satellites: int | None = None
    pps: bool = False
    fix_age_s: float | None = None


@dataclass(kw_only=True)
class ClockHealth:
    kind: Literal["crystal", "external"] = "crystal"
    time_source: Literal["pps", "gps", "system", "recording", "none"] = "none"
    time_sigma_s: float | None = None
    error_ppm: float | None = None
    """The sample clock against GPS; positive is fast."""
    error_sigma_ppm: float | None = None
    problem: str | None = None


@dataclass(kw_only=True)
class MqttHealth:
    state: Literal["off", "connecting", "connected", "refused"] = "off"
    problem: str | None = None
    backlog: int = 0
    """Stored records that the broker has yet to acknowledge."""


@dataclass(kw_only=True)
class StoreHealth:
    state: Literal["ok", "failing"] = "ok"
    problem: str | None = None
    size_bytes: int | None = None
    dropped_undelivered: int = 0
    """Records that the size cap removed before the broker had them."""
    unstored: int = 0
    """Records that could not be written."""


@dataclass(kw_only=True)
class Health:
    type: Literal["health"] = "health"
    schema: int = 1
    station: str
    version: str
    time: str | None = None
    uptime_s: float = 0.0
    source: SourceHealth
    gps: GpsHealth = field(default_factory=GpsHealth)
    clock: ClockHealth = field(default_factory=ClockHealth)
    mqtt: MqttHealth = field(default_factory=MqttHealth)
    store: StoreHealth = field(default_factory=StoreHealth)
    overflows: int = 0
    """Items dropped because an output could not keep up."""
    cpu_percent: float | None = None
    memory_bytes: int | None = None
    temperature_c: float | None = None
    disk_free_bytes: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """As `dataclasses.asdict`, which takes twenty times as long."""
        values = dict(vars(self))
        for name in ("source", "gps", "clock", "mqtt", "store"):
            values[name] = dict(vars(values[name]))
        return values
