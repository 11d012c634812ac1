"""The state of one beacon's alarms."""

from collections.abc import Iterable
from typing import Literal

from edgevor.records import AlarmRecord, BearingRecord

IMPAIRED = "monitor_impaired"
WARNING_SUFFIX = "_warning"

Value = float | str | None


def severity_of(alarm: str) -> Literal["warning", "alarm", "impaired"]:
    if alarm == IMPAIRED:
        return "impaired"
    return "warning" if alarm.endswith(WARNING_SUFFIX) else "alarm"


class Panel:
    """Each alarm's latest record. Rules state what they find; only changes become records."""

    def __init__(self, latest: Iterable[AlarmRecord] = ()) -> None:
        self.latest = {record.alarm: record for record in latest}
        self.raised = {name for name, record in self.latest.items() if record.state == "raised"}
        self._changes: list[AlarmRecord] = []

    def set(
        self, at: BearingRecord, alarm: str, raised: bool, value: Value, limit: Value, message: str
    ) -> None:
        """Raise or clear. A raised alarm is restated only if its cause, in words, has changed."""
        if raised == (alarm in self.raised) and not (
            raised and isinstance(value, str) and value != self.latest[alarm].value
        ):
            return
        record = AlarmRecord(
            station=at.station,
            beacon=at.beacon,
            seq=at.seq,
            source=at.source,
            time=at.time,
            elapsed_s=at.elapsed_s,
            alarm=alarm,
            state="raised" if raised else "cleared",
            severity=severity_of(alarm),
            value=round(value, 4) if isinstance(value, float) else value,
            limit=round(limit, 4) if isinstance(limit, float) else limit,
            message=message,
        )
        (self.raised.add if raised else self.raised.discard)(alarm)
        self.latest[alarm] = record
        self._changes.append(record)

    def withdraw(self, at: BearingRecord, alarm: str) -> None:
        """Clear an alarm, and its warning, that the settings no longer ask for."""
        if self.raised:
            for name in (alarm, alarm + WARNING_SUFFIX):
                self.set(at, name, False, None, None, "this alarm is no longer switched on")

    def take_changes(self) -> list[AlarmRecord]:
        changes, self._changes = self._changes, []
        return changes
