"""Every station on a broker. Any thread may call any method."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from edgevor.config.settings import Settings
from edgevor.outputs.metrics import beacon_families, exposition, health_families
from edgevor.outputs.standing import STATES, Standing, State
from edgevor.records import format_time
from edgevor.watch.changes import Change, ChangeLog
from edgevor.watch.messages import Topic, read_payload, read_topic
from edgevor.watch.station import StationView

log = logging.getLogger(__name__)

MAX_STATIONS = 50_000
_COMPLAIN_EVERY_S = 60.0
_SHOWN = ("bearing_deg", "sigma_deg", "cn0_dbhz", "ident", "time")


class Fleet:
    def __init__(
        self,
        settings: Settings,
        *,
        on_change: Callable[[Change], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
        utc: Callable[[], float] = time.time,
    ) -> None:
        """`on_change` must neither wait nor call back."""
        self.malformed = 0
        self.connected = False
        self.problem: str | None = None
        """Why there is no connection to the broker."""
        self._settings, self._clock, self._utc = settings, clock, utc
        self._changes = ChangeLog(on_change, utc) if on_change else None
        self._lock = threading.Lock()
        self._complained_s = clock() - _COMPLAIN_EVERY_S
        self._stations = {name: StationView(name, settings, clock()) for name in settings.stations}

    def set_broker(self, connected: bool, problem: str | None = None) -> None:
        with self._lock:
            self.connected, self.problem = connected, problem
            if self._changes and (connected or problem):
                self._changes.note_broker(connected, problem)

    def receive(self, topic: str, payload: bytes, retained: bool = False) -> None:
        if topic.endswith("/doctor"):
            # `edgevor doctor` tries a station's right to publish there.
            return
        with self._lock:
            now_s = self._clock()
            try:
                place = read_topic(topic)
                if self._settings.stations and place.station not in self._settings.stations:
                    return
                if payload:
                    self._take(place, read_payload(place, payload), retained, now_s)
                else:
                    self._forget(place, now_s)
            except ValueError as error:
                self.malformed += 1
                if now_s - self._complained_s >= _COMPLAIN_EVERY_S:
                    self._complained_s = now_s
                    log.warning("Ignored a message on %a: %.200s", topic[:200], error)
                return
            if self._changes:
                station = self._stations.get(place.station)
                self._changes.note(place.station, station.standings(now_s) if station else [])

    def tick(self) -> None:
        """Report the changes that time alone has brought."""
        if self._changes:
            with self._lock:
                now_s = self._clock()
                for name, station in self._stations.items():
                    self._changes.note(name, station.standings(now_s))

    def standings(self) -> list[Standing]:
        """Worst first."""
        with self._lock:
            now_s = self._clock()
            found = [one for view in self._stations.values() for one in view.standings(now_s)]
        return sorted(found, key=lambda one: (_RANK[one.state], one.station, one.beacon or ""))

    def state(self, standings: Iterable[Standing]) -> State:
        """The worst of them. A fleet that can't be seen, or is empty, is not healthy."""
        states: list[State] = [one.state for one in standings]
        if not self.connected:
            states.append("impaired")
        return min(states, key=_RANK.__getitem__, default="waiting")

    def snapshot(self) -> dict[str, Any]:
        """All that the fleet page shows, as JSON can hold it."""
        standings = self.standings()
        counts = Counter(one.state for one in standings)
        url = str(self._settings.mqtt) if self._settings.mqtt else None
        return {
            "time": format_time(self._utc()),
            "state": self.state(standings),
            "broker": {"url": url, "connected": self.connected, "problem": self.problem},
            "malformed": self.malformed,
            "counts": {state: counts[state] for state in STATES},
            "beacons": [
                {
                    "station": one.station,
                    "beacon": one.beacon,
                    "state": one.state,
                    "reason": one.reason,
                    "source": one.source,
                    "age_s": None if one.age_s is None else round(one.age_s, 1),
                    **{name: (one.live or {}).get(name) for name in _SHOWN},
                    "alarms": one.alarms,
                }
                for one in standings
            ],
        }

    def render_metrics(self) -> tuple[bytes, str]:
        with self._lock:
            now_s = self._clock()
            healths = {
                name: health
                for name, station in self._stations.items()
                if (health := station.health(now_s))
            }
        standings = self.standings()
        stations = len({one.station for one in standings})
        return exposition(
            [
                GaugeMetricFamily("edgevor_watch_broker_up", "1 while connected.", self.connected),
                GaugeMetricFamily("edgevor_watch_stations", "Stations known.", stations),
                CounterMetricFamily("edgevor_watch_malformed", "Messages ignored.", self.malformed),
                *beacon_families(standings),
                *health_families(healths),
            ]
        )

    def _take(self, place: Topic, message: dict[str, Any], retained: bool, now_s: float) -> None:
        station = self._stations.get(place.station)
        if station is None:
            if len(self._stations) >= MAX_STATIONS:
                raise ValueError("too many stations")
            station = StationView(place.station, self._settings, now_s)
            self._stations[place.station] = station
        if place.beacon is None:
            take = station.take_status if place.kind == "status" else station.take_health
            take(message, retained, now_s)
        elif place.kind == "bearing":
            station.take_bearing(place.beacon, message, retained, now_s, self._utc())
        else:
            station.take_alarm(place.beacon, message, retained, now_s)

    def _forget(self, place: Topic, now_s: float) -> None:
        """An empty message deletes a retained one: that is how a station is retired."""
        if (station := self._stations.get(place.station)) is None:
            return
        if place.beacon and place.alarm:
            station.forget_alarm(place.beacon, place.alarm)
        elif (
            place.kind == "status"
            and place.station not in self._settings.stations
            and not any(one.live for one in station.standings(now_s))
        ):
            del self._stations[place.station]


_RANK = {state: rank for rank, state in enumerate(STATES)}
