"""What may be said of a beacon now: the one rule that `watch` and the metrics share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

State = Literal[
    "alarm", "silent", "impaired", "warning", "waiting", "simulated", "replayed", "healthy"
]
STATES: tuple[State, ...] = (
    "alarm",
    "silent",
    "impaired",
    "warning",
    "waiting",
    "simulated",
    "replayed",
    "healthy",
)
"""Worst first."""

Message = Mapping[str, Any]

_NOT_FROM_THE_AIR: dict[object, tuple[State, str]] = {
    "simulated": ("simulated", "simulated data"),
    "file": ("replayed", "data from a file"),
}


@dataclass(slots=True, kw_only=True)
class Standing:
    station: str
    beacon: str | None
    """None for a station that has yet to name a beacon."""
    state: State
    reason: str = ""
    source: str | None = None
    age_s: float | None = None
    """Since the last live record arrived."""
    live: Message | None = None
    """That record, unless it is too old to stand for the present."""
    alarms: list[Message] = field(default_factory=list)
    """The raised ones."""
    records: int = 0


def verdict(record: Message, alarms: list[Message], *, trust_files: bool) -> tuple[State, str]:
    """The state and its reason, from a record known to be live and the alarms that stand.

    Data that is not from the air can show any fault, for a drill, but never health.
    """
    state, reason = _judged(record, alarms)
    source = record.get("source")
    if source in ("rtlsdr", "rtl_tcp") or (source == "file" and trust_files):
        return state, reason
    instead, caveat = _NOT_FROM_THE_AIR.get(source, ("impaired", "data from an unknown source"))
    return (instead, caveat) if state == "healthy" else (state, f"{caveat}: {reason}")


def _judged(record: Message, alarms: list[Message]) -> tuple[State, str]:
    found: dict[str, str] = {}
    for alarm in alarms:
        found.setdefault(alarm.get("severity") or "alarm", alarm.get("message") or alarm["alarm"])
    condition = record.get("condition")
    if condition == "impaired":
        return "impaired", found.get("impaired", "the station can't judge the beacon")
    for state in ("alarm", "impaired", "warning"):
        if state in found or state == condition:
            return state, found.get(state, f"the station says {state}")
    if found or condition not in (None, "healthy"):
        return "alarm", "an alarm of a kind that this release doesn't know"
    if record.get("bearing_deg") is None or record.get("status") == "no_signal":
        return "warning", "no signal"
    if {"no_samples", "clipping"} & set(record.get("flags") or ()):
        return "impaired", "the station can't judge the beacon"
    return "healthy", ""
