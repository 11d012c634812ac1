"""A station's topics, and the message on its `status` topic."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(slots=True, kw_only=True)
class Status:
    """Retained. It is the first message of each connection, and the last, or else the will."""

    type: Literal["status"] = "status"
    schema: int = 1
    station: str
    state: Literal["online", "offline"]
    reason: Literal["stopped", "connection_lost"] | None = None
    """Why it is offline."""
    time: str | None = None
    """By the station's system clock. Null in the will, which is written beforehand."""
    version: str
    source: Literal["rtlsdr", "rtl_tcp", "file", "simulated"]
    replay: bool = False
    """The samples are not arriving from the air as they are received, nor at that pace."""
    mode: Literal["ground", "airborne"] = "ground"
    interval_s: float
    beacons: list[str] = field(default_factory=list)
    live_from_seq: dict[str, int] = field(default_factory=dict)
    """Each beacon's first live `seq` from here on: a record below it is backlog. The status is
    sent again before any record that has grown old since."""


def station_topic(station: str, leaf: Literal["status", "health"]) -> str:
    return f"edgevor/{station}/{leaf}"


def record_topic(station: str, beacon: str, alarm: str | None) -> str:
    return f"edgevor/{station}/{beacon}/{'bearing' if alarm is None else f'alarm/{alarm}'}"
