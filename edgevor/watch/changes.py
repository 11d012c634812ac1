"""The changes that `watch --json` streams."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from edgevor.outputs.standing import Standing, State
from edgevor.records import SCHEMA, format_time


@dataclass(slots=True, kw_only=True)
class BeaconChange:
    """A beacon's state, or the set of its alarms, has changed."""

    type: Literal["change"] = "change"
    schema: int = SCHEMA
    time: str
    """When `watch` saw it."""
    station: str
    beacon: str | None
    """Null for a station that has yet to name a beacon."""
    state: State | Literal["removed"]
    previous: State | None = None
    reason: str = ""
    alarms: list[str] = field(default_factory=list)
    """Those that stand, `silent` among them."""
    source: str | None = None
    age_s: float | None = None
    """Since the last live record arrived."""
    seq: int | None = None
    """This and the bearing are from the live record, and null without one."""
    bearing_deg: float | None = None
    sigma_deg: float | None = None


@dataclass(slots=True, kw_only=True)
class BrokerChange:
    """`watch` has gained or lost the broker."""

    type: Literal["broker"] = "broker"
    schema: int = SCHEMA
    time: str
    state: Literal["connected", "disconnected"]
    reason: str = ""


Change = BeaconChange | BrokerChange


def alarm_names(standing: Standing) -> list[str]:
    own = ["silent"] if standing.state == "silent" else []
    return own + [alarm["alarm"] for alarm in standing.alarms]


class ChangeLog:
    def __init__(self, tell: Callable[[Change], None], utc: Callable[[], float]) -> None:
        self._tell, self._utc = tell, utc
        self._connected: bool | None = None
        self._told: dict[str, dict[str | None, tuple[State, list[str], str]]] = {}

    def note_broker(self, connected: bool, problem: str | None) -> None:
        if connected != self._connected:
            self._connected = connected
            self._tell(
                BrokerChange(
                    time=format_time(self._utc()),
                    state="connected" if connected else "disconnected",
                    reason=problem or "",
                )
            )

    def note(self, station: str, standings: list[Standing]) -> None:
        """`standings` are all of this station's."""
        told = self._told.get(station, {})
        now = {one.beacon: (one.state, alarm_names(one), one.reason) for one in standings}
        if now == told:
            return
        self._told[station] = now
        if not now:
            del self._told[station]
        time = format_time(self._utc())
        for beacon in told.keys() - now.keys():
            self._tell(
                BeaconChange(
                    time=time,
                    station=station,
                    beacon=beacon,
                    state="removed",
                    previous=told[beacon][0],
                )
            )
        for one in standings:
            before = told.get(one.beacon)
            if before != now[one.beacon]:
                live = one.live or {}
                self._tell(
                    BeaconChange(
                        time=time,
                        station=station,
                        beacon=one.beacon,
                        state=one.state,
                        previous=before[0] if before else None,
                        reason=one.reason,
                        alarms=alarm_names(one),
                        source=one.source,
                        age_s=None if one.age_s is None else round(one.age_s, 3),
                        seq=live.get("seq"),
                        bearing_deg=live.get("bearing_deg"),
                        sigma_deg=live.get("sigma_deg"),
                    )
                )
