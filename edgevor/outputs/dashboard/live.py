"""What the station knows right now. The receiver's thread writes it, the server's reads it."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from edgevor import __version__
from edgevor.config.frontend import parse_source
from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.health import Health
from edgevor.outputs.dashboard.track import Track
from edgevor.records import AlarmRecord, BearingRecord, Condition, Flag, Record, parse_time, to_dict

# How long after the next record was due the last one still speaks for the beacon.
GRACE_S = 3.0
STORE_JITTER_S = 1.0
RECENT_ALARMS = 200
WORST_FIRST: tuple[Condition, ...] = ("alarm", "impaired", "warning", "healthy")


class _Heard(NamedTuple):
    record: BearingRecord
    at_s: float


class LiveState:
    def __init__(
        self,
        settings: Settings,
        *,
        limits: Callable[[str], object],
        active_alarms: Callable[[], Iterable[AlarmRecord]],
        samples_flowing: Callable[[], bool],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings = settings
        self._configured = {beacon.label: beacon for beacon in settings.beacons}
        url = parse_source(settings.source)
        self._replayed = (
            url.scheme == "file" and url.target != "-" and not settings.trust_file_source
        )
        self._limits = limits
        self._active_alarms = active_alarms
        self._samples_flowing = samples_flowing
        self._clock = clock
        self._started_s = clock()
        self._lock = threading.Lock()
        self._heard: dict[str, _Heard] = {}
        self._tracks: dict[str, Track] = {}
        self._clipped_at_s: dict[str, float] = {}
        self._alarms: deque[AlarmRecord] = deque(maxlen=RECENT_ALARMS)
        self._alarm_changes = 0
        self._health: tuple[Health, float] | None = None

    def publish(self, record: Record) -> None:
        with self._lock:
            if isinstance(record, BearingRecord):
                if record.beacon not in self._tracks:
                    self._tracks[record.beacon] = Track()
                self._tracks[record.beacon].add(record)
                self._heard[record.beacon] = _Heard(record, self._clock())
                if Flag.CLIPPING in record.flags:
                    self._clipped_at_s[record.beacon] = self._clock()
            elif isinstance(record, AlarmRecord):
                self._alarms.append(record)
                self._alarm_changes += 1

    def publish_health(self, health: Health) -> None:
        self._health = (health, self._clock())

    def labels(self) -> list[str]:
        # A beacon set up with no frequency gets its label from the stream, in its first record.
        named = [label for label, beacon in self._configured.items() if beacon.frequency_hz]
        with self._lock:
            return list(dict.fromkeys([*named, *self._heard]))

    def now_utc_s(self) -> float:
        """The present on the records' own time scale: the system clock may be hours out."""
        with self._lock:
            heard = max(self._heard.values(), key=lambda one: one.at_s, default=None)
        if heard is None or heard.record.time is None:
            return time.time()
        record = heard.record
        return parse_time(heard.record.time) + record.interval_s / 2 + self._clock() - heard.at_s

    def spacing_s(self, label: str) -> float:
        """How far apart the store's times of two records may be, with none missing between."""
        interval_s, heard = self._settings.interval_s, self._heard.get(label)
        if heard is None or heard.record.time is not None:
            return interval_s
        # An undated recording's records are filed under the time at which they were stored.
        return interval_s / (self._settings.speed or 1.0) + STORE_JITTER_S

    def recent_alarms(self) -> list[AlarmRecord]:
        with self._lock:
            return list(self._alarms)

    def track(self, label: str) -> dict[str, Any]:
        with self._lock:
            track = self._tracks.get(label, Track())
            return {"beacon": label, "slot_s": track.slot_s, "points": list(track.points)}

    def snapshot(self) -> dict[str, Any]:
        now_s = self._clock()
        flowing = self._samples_flowing()
        alarms = list(self._active_alarms())
        health, health_at_s = self._health or (None, now_s)
        beacons = [self._beacon(label, now_s, flowing, alarms) for label in self.labels()]
        conditions = [beacon["condition"] for beacon in beacons]
        sources = [beacon["record"]["source"] for beacon in beacons if beacon["record"]]
        return {
            "station": self._settings.station,
            "mode": self._settings.mode,
            "version": __version__,
            "simulated": "simulated" in [*sources, health and health.source.kind],
            "replayed": self._replayed,
            "condition": min(conditions, key=WORST_FIRST.index, default="impaired"),
            "samples_flowing": flowing,
            "uptime_s": round(now_s - self._started_s, 3),
            "utc_s": round(self.now_utc_s(), 3),
            "alarm_changes": self._alarm_changes,
            "beacons": beacons,
            "health": health and health.to_dict(),
            "health_age_s": health and round(now_s - health_at_s, 3),
        }

    def _beacon(
        self, label: str, now_s: float, flowing: bool, alarms: list[AlarmRecord]
    ) -> dict[str, Any]:
        record, at_s = self._heard.get(label, (None, now_s))
        age_s = max(0.0, now_s - at_s)
        current = flowing and record is not None and age_s < record.interval_s + GRACE_S
        clipped_at_s = self._clipped_at_s.get(label)
        setup = self._setup(label)
        return {
            "beacon": label,
            "frequency_hz": (record and record.frequency_hz) or setup.frequency_hz,
            "position": setup.position and setup.position._asdict(),
            "condition": (record and current and record.condition) or "impaired",
            "current": current,
            "age_s": record and round(age_s, 3),
            "clipping_age_s": None if clipped_at_s is None else round(now_s - clipped_at_s, 3),
            "record": record and to_dict(record),
            "alarms": [to_dict(alarm) for alarm in alarms if alarm.beacon == label],
            "limits": self._limits(label),
        }

    def _setup(self, label: str) -> Beacon:
        if label in self._configured:
            return self._configured[label]
        return self._settings.beacons[0] if len(self._configured) == 1 else Beacon()
