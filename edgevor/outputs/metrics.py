"""Prometheus metrics, under the same names on a station and on `watch`.

They are made when scraped. A value that is unknown or stale is left out rather than repeated.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edgevor.config.alarms import AlarmSettings
from edgevor.health import Health
from edgevor.outputs.standing import STATES, Message, Standing, verdict
from edgevor.records import AlarmRecord, BearingRecord, Record, to_dict

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

SIGNAL_FIELDS = {
    "bearing_deg": ("bearing_degrees", "The best estimate of the radial."),
    "sigma_deg": ("bearing_sigma_degrees", "Its 1-sigma error."),
    "conventional_deg": ("conventional_degrees", "The radial as an aircraft reads it."),
    "conventional_sigma_deg": ("conventional_sigma_degrees", "Its 1-sigma error."),
    "error_deg": ("error_degrees", "The bearing minus the radial from the positions."),
    "cn0_dbhz": ("cn0_dbhz", "Carrier to noise density."),
    "carrier_dbfs": ("carrier_dbfs", "Carrier level."),
    "carrier_offset_hz": ("carrier_offset_hertz", "The carrier minus its nominal frequency."),
    "am30_depth": ("am30_depth_ratio", "Depth of the 30 Hz AM."),
    "subcarrier_depth": ("subcarrier_depth_ratio", "Depth of the subcarrier."),
    "fm_index": ("fm_index", "The subcarrier's FM index."),
    "tone30_hz": ("tone30_hertz", "Frequency of the 30 Hz tone."),
    "subcarrier_hz": ("subcarrier_hertz", "Frequency of the subcarrier."),
    "subcarrier_am30_depth": ("subcarrier_am30_depth_ratio", "The subcarrier's own 30 Hz AM."),
    "subcarrier_am60_depth": ("subcarrier_am60_depth_ratio", "The subcarrier's own 60 Hz AM."),
    "subcarrier_walk_hz": ("subcarrier_walk_hertz", "The subcarrier minus 332 times the 30 Hz."),
    "ident_hz": ("ident_hertz", "Frequency of the ident tone."),
    "ident_depth": ("ident_depth_ratio", "Depth of the ident tone."),
    "ident_age_s": ("ident_age_seconds", "Since the last whole ident."),
}
# A path into the health message, the value that counts as 1 where it is a state, and the metric.
_HEALTH: tuple[tuple[str, str | None, str, str], ...] = (
    ("uptime_s", None, "uptime_seconds", "Since the daemon started."),
    ("source.state", "streaming", "source_up", "1 while samples arrive."),
    ("source.lost_samples", None, "lost_samples_total", "Samples known to be lost."),
    ("source.reconnects", None, "source_reconnects_total", "Times the source was reopened."),
    ("gps.state", "fix_3d", "gps_fix", "1 with a 3D fix. Absent if GPS is off."),
    ("gps.satellites", None, "gps_satellites", "Satellites in use."),
    ("clock.time_sigma_s", None, "time_sigma_seconds", "Uncertainty of the timestamps."),
    ("clock.error_ppm", None, "clock_error_ppm", "The sample clock against GPS."),
    ("mqtt.state", "connected", "mqtt_up", "1 while connected. Absent if MQTT is off."),
    ("mqtt.backlog", None, "backlog_records", "Records that the broker has yet to take."),
    ("store.state", "ok", "store_up", "1 while records can be stored."),
    ("store.size_bytes", None, "store_bytes", "Size of the store."),
    ("store.dropped_undelivered", None, "dropped_records_total", "Removed before delivery."),
    ("store.unstored", None, "unstored_records_total", "Records that could not be stored."),
    ("overflows", None, "overflows_total", "Items dropped by an output that fell behind."),
    ("cpu_percent", None, "cpu_percent", "The daemon's use of one core."),
    ("memory_bytes", None, "memory_bytes", "The daemon's resident memory."),
    ("temperature_c", None, "temperature_celsius", "The processor's temperature."),
    ("disk_free_bytes", None, "disk_free_bytes", "Free space for the state folder."),
)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300


def beacon_families(standings: Iterable[Standing]) -> Iterator[Metric]:
    def gauge(name: str, text: str, *more: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"edgevor_{name}", text, labels=["station", "beacon", *more])

    healthy = gauge("beacon_healthy", "1 only on fresh data from a real radio, with no alarm.")
    states = gauge("beacon_state", "1 for the beacon's present state.", "state")
    age = gauge("record_age_seconds", "Since the last live record.")
    raised = gauge("alarm_raised", "1 for each alarm that stands.", "alarm", "severity", "source")
    records = CounterMetricFamily(
        "edgevor_records", "Bearing records seen.", labels=["station", "beacon"]
    )
    signal = {field: gauge(name, text, "source") for field, (name, text) in SIGNAL_FIELDS.items()}
    for standing in standings:
        key = [standing.station, standing.beacon or ""]
        healthy.add_metric(key, standing.state == "healthy")
        records.add_metric(key, standing.records)
        for state in STATES:
            states.add_metric([*key, state], standing.state == state)
        if standing.age_s is not None:
            age.add_metric(key, standing.age_s)
        for alarm in standing.alarms:
            details = [alarm["alarm"], alarm.get("severity") or "alarm", alarm.get("source") or ""]
            raised.add_metric(key + details, 1)
        if standing.live is not None:
            for field, family in signal.items():
                if _is_number(value := standing.live.get(field)):
                    family.add_metric([*key, standing.source or ""], float(value or 0))
    yield from (healthy, states, age, raised, records, *signal.values())


def health_families(healths: Mapping[str, Message]) -> Iterator[Metric]:
    for path, good, name, text in _HEALTH:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"edgevor_{name}", text, labels=["station"])
        keys = path.split(".")
        for station, health in healths.items():
            value: Any = health
            for key in keys:
                value = value.get(key) if isinstance(value, dict) else None
            if good is not None:
                value = None if value in (None, "off") else value == good
            if _is_number(value):
                family.add_metric([station], value)
        yield family


def exposition(families: Iterable[Metric]) -> tuple[bytes, str]:
    """The body of `/metrics`, and its content type."""

    class Snapshot(Collector):
        def collect(self) -> Iterable[Metric]:
            return families

    registry = CollectorRegistry()
    registry.register(Snapshot())
    return generate_latest(registry), CONTENT_TYPE


class Metrics:
    """A station's own metrics. Publish the alarms that stand at start, too."""

    def __init__(
        self,
        settings: AlarmSettings | None = None,
        *,
        replay: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`replay` says that the samples are not arriving from the air."""
        self._settings = settings or AlarmSettings()
        self._trust_files = self._settings.trust_file_source and not replay
        self._clock = clock
        self._lock = threading.Lock()
        self._bearings: dict[str, tuple[float, BearingRecord]] = {}
        self._counts: Counter[str] = Counter()
        self._alarms: dict[tuple[str, str], AlarmRecord] = {}
        self._health: Health | None = None

    def publish(self, record: Record) -> None:
        with self._lock:
            if record.type == "bearing":
                self._bearings[record.beacon] = self._clock(), record
                self._counts[record.beacon] += 1
            elif record.type == "alarm":
                self._alarms[record.beacon, record.alarm] = record

    def publish_health(self, health: Health) -> None:
        self._health = health

    def render(self) -> tuple[bytes, str]:
        with self._lock:
            standings = [self._standing(*latest) for latest in self._bearings.values()]
        health = self._health
        if health is not None and not standings:
            standings = [Standing(station=health.station, beacon=None, state="waiting")]
        healths = {} if health is None else {health.station: health.to_dict()}
        return exposition([*beacon_families(standings), *health_families(healths)])

    def _standing(self, arrival_s: float, record: BearingRecord) -> Standing:
        standing = Standing(
            station=record.station,
            beacon=record.beacon,
            state="silent",
            source=record.source,
            age_s=(age_s := self._clock() - arrival_s),
            alarms=[
                to_dict(alarm)
                for alarm in self._alarms.values()
                if alarm.beacon == record.beacon and alarm.state == "raised"
            ],
            records=self._counts[record.beacon],
        )
        if age_s <= record.interval_s + self._settings.silence_s:
            standing.live = to_dict(record)
            standing.state, standing.reason = verdict(
                standing.live, standing.alarms, trust_files=self._trust_files
            )
        return standing
