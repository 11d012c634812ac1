"""Bearing records in, alarm records out, for any number of beacons."""

import logging
import math
from dataclasses import asdict, replace
from typing import Any

from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.monitor.baseline import Baseline
from edgevor.monitor.beacon import BeaconMonitor
from edgevor.monitor.gauge import bands
from edgevor.monitor.panel import Panel
from edgevor.records import FIELD_NAMES, AlarmRecord, BearingRecord, compass_deg, to_dict

log = logging.getLogger(__name__)

STATE_VERSION = 1

Limits = dict[str, dict[str, float | None]]


class Monitor:
    """Judges by signal time alone, so a recording gives the alarms that the station gave.

    `judge` belongs to one thread; the other methods may be called from any.
    """

    def __init__(self, settings: Settings, state: dict[str, Any] | None = None) -> None:
        self.revision = 0
        """Counts up whenever `state()` has changed."""
        self._settings = settings
        self._configured = {beacon.label: beacon for beacon in settings.beacons}
        self._beacons: dict[str, BeaconMonitor] = {}
        self._limits: dict[str, tuple[object, Limits]] = {}
        """For each beacon, with the expected values that they were worked out for."""
        self._started = False
        if state:
            self._restore(state)
        for beacon in settings.beacons:
            if (
                settings.mode == "ground"
                and beacon.position is not None
                and beacon.variation_deg is None
                and beacon.expect_bearing_deg is None
                and not settings.learn
            ):
                log.info("%s: a bearing alarm from positions needs --variation too", beacon.label)

    def judge(self, record: BearingRecord) -> list[AlarmRecord]:
        """The alarm changes that this record causes. Sets its `condition`."""
        beacon = self._beacons.get(record.beacon) or self._add(record.beacon, Panel(), None)
        baseline = beacon.baseline
        record.condition = beacon.judge(record)
        changes = beacon.panel.take_changes()
        if not self._started:
            self._started = True
            changes += self._retire_others(record)
        if changes or beacon.baseline is not baseline:
            self.revision += 1
        return changes

    def latest(self) -> list[AlarmRecord]:
        """Each alarm's newest record, raised or cleared: what a broker should have retained."""
        return [
            record
            for beacon in list(self._beacons.values())
            for record in list(beacon.panel.latest.values())
        ]

    def active(self) -> list[AlarmRecord]:
        return [record for record in self.latest() if record.state == "raised"]

    def state(self) -> dict[str, Any]:
        """What must survive a restart, as JSON can hold it."""
        return {
            "version": STATE_VERSION,
            "alarms": [to_dict(record) for record in self.latest()],
            "learned": {
                label: asdict(beacon.baseline)
                for label, beacon in list(self._beacons.items())
                if beacon.baseline is not None
            },
        }

    def limits(self, label: str) -> Limits:
        """The limits of each record field, in its own terms; None where there is none."""
        beacon = self._beacons.get(label) or self._make(label, Panel(), None)
        expected = beacon.expected_bearing_deg, beacon.expected_level_dbfs
        known = self._limits.get(label)
        if known is None or known[0] != expected:
            known = self._limits[label] = expected, _limits(self._settings, *expected)
        return known[1]

    def _make(self, label: str, panel: Panel, baseline: Baseline | None) -> BeaconMonitor:
        # A lone beacon with no frequency is labelled by the receiver, from the stream's centre.
        beacon = self._configured.get(label) or self._configured.get("unknown") or Beacon()
        return BeaconMonitor(self._settings, beacon, panel, baseline)

    def _add(self, label: str, panel: Panel, baseline: Baseline | None) -> BeaconMonitor:
        beacon = self._beacons[label] = self._make(label, panel, baseline)
        return beacon

    def _restore(self, state: dict[str, Any]) -> None:
        if state["version"] > STATE_VERSION:
            raise InputError(
                "The stored alarm state is from a later release of edgevor. "
                "Upgrade, or give another --state-dir."
            )
        alarms = [
            AlarmRecord(**{name: values[name] for name in FIELD_NAMES["alarm"] if name in values})
            for values in state["alarms"]
        ]
        learned = {label: Baseline(**values) for label, values in state["learned"].items()}
        for label in sorted({record.beacon for record in alarms} | learned.keys()):
            panel = Panel(
                replace(record, station=self._settings.station)
                for record in alarms
                if record.beacon == label
            )
            self._add(label, panel, learned.get(label))

    def _retire_others(self, now: BearingRecord) -> list[AlarmRecord]:
        """Clear the alarms of beacons that are no longer received, or they would stand for ever."""
        changes = []
        for label, beacon in self._beacons.items():
            if label != now.beacon and label not in self._configured:
                for name in sorted(beacon.panel.raised):
                    at = replace(now, beacon=label, seq=beacon.panel.latest[name].seq + 1)
                    beacon.panel.set(
                        at, name, False, None, None, "this beacon is no longer received"
                    )
                changes += beacon.panel.take_changes()
        return changes


def _limits(settings: Settings, bearing_deg: float | None, level_dbfs: float | None) -> Limits:
    limits = {}
    for (alarm, warning), field, expected in zip(
        bands(settings).values(),
        ("bearing_deg", "am30_depth", "subcarrier_depth", "fm_index", "carrier_dbfs"),
        (bearing_deg, 0.0, 0.0, 0.0, level_dbfs),
        strict=True,
    ):
        edges = {
            "low": alarm.low,
            "high": alarm.high,
            "warning_low": warning.low,
            "warning_high": warning.high,
            "expected": 0.0 if field in ("bearing_deg", "carrier_dbfs") else math.nan,
        }
        rounded = compass_deg if field == "bearing_deg" else round
        limits[field] = {
            name: rounded(expected + edge, 4)
            if expected is not None and math.isfinite(edge)
            else None
            for name, edge in edges.items()
        }
    limits["cn0_dbhz"] = dict.fromkeys(edges) | {"low": settings.impaired_cn0_dbhz}
    return limits
