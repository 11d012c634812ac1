"""A station's feed: its status, then alarms and live records, and the backlog last.

The store is the only queue that matters. A record that can't go out at once is forgotten here,
and found again among those that the store has no acknowledgement for.
"""

import json
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import NamedTuple

from edgevor.config.settings import Settings
from edgevor.health import Health, MqttHealth
from edgevor.outputs.mqtt_backlog import Backlog
from edgevor.outputs.mqtt_client import Handler, MqttClient
from edgevor.outputs.mqtt_messages import Status, record_topic, station_topic
from edgevor.records import format_time
from edgevor.store.database import Entry
from edgevor.store.writer import Store

log = logging.getLogger(__name__)

LIVE_S = 5.0
"""A record that has waited this long is no longer live."""
ACKNOWLEDGE_S = 30.0
FIRST_RETRY_S = 5.0
LAST_RETRY_S = 3600.0
"""Refused records are offered again this seldom, unless their topic is seen to work sooner."""
SWEEP_S = 600.0
"""The store is looked through this often anyway, in case it could not be read the last time."""

_MAX_LIVE = 2000
_MAX_UNSTORED = 3600


class _Sent(NamedTuple):
    topic: str
    entry: Entry | None
    at_s: float


class Publisher(Handler):
    def __init__(
        self,
        settings: Settings,
        store: Store,
        status: Status,
        on_retained_alarm: Callable[[bytes], None] = lambda payload: None,
    ) -> None:
        """`on_retained_alarm` is told what the broker holds of us from before this run."""
        self.overflows = 0
        self._store = store
        self._status = status
        self._status_topic = station_topic(status.station, "status")
        self._on_retained_alarm = on_retained_alarm
        will = replace(status, state="offline", reason="connection_lost")
        # Under one id, a new connection ends the old one, whose will can't then come late.
        self._client = MqttClient(
            settings, f"edgevor-{status.station}", self, will=(self._status_topic, _json(will))
        )
        self._backlog = Backlog(store, settings.mqtt_backlog_per_s)
        self._in_flight: dict[int, _Sent] = {}
        self._refused: dict[str, str] = {}
        self._untried: set[str] = set()
        self._retry_after_s = FIRST_RETRY_S
        self._acknowledged_s = 0.0
        self._has_looked = self._has_expired = self._status_is_due = False
        self._health: Health | None = None
        self._health_is_due = self._is_idle = self._is_leaving = self._has_left = False

        self._changed = threading.Condition()
        self._live: deque[tuple[float, Entry]] = deque()
        self._unstored: deque[Entry] = deque()
        self._next_seq = {label: store.first_seq(label) for label in status.beacons}
        self._past_id = store.last_id
        """The last id that is no longer in the live queue."""
        self._pass_due_s = math.inf
        self._latest_alarms = {_topic(entry): entry for entry in store.latest_alarms}
        self._restate: set[str] = set()

    def start(self) -> None:
        self._client.start()

    def submit(self, entries: list[Entry]) -> None:
        """Hand over records that have been to the store. This never waits."""
        now_s = time.monotonic()
        with self._changed:
            for entry in entries:
                self._live.append((now_s, entry))
                if entry.alarm is None:
                    self._next_seq[entry.beacon] = entry.seq + 1
            self._expire()
            self._is_idle = False
        self._client.wake()

    def publish_health(self, health: Health) -> None:
        with self._changed:
            self._health, self._health_is_due, self._is_idle = health, True, False
        self._client.wake()

    def wait_for_room(self) -> None:
        """Hold back a replay while the broker is catching up, so that it gets all in order."""

        def has_room() -> bool:
            unreachable = self._client.attempts and self._client.state != "connected"
            return bool(unreachable) or len(self._live) < _MAX_LIVE // 8

        with self._changed:
            self._changed.wait_for(has_room, 1.0)

    def health(self) -> MqttHealth:
        client = self._client
        health = MqttHealth(state=client.state, problem=client.problem, backlog=self._store.backlog)
        if refused := list(self._refused.items()):
            health.state, health.problem = "refused", _refusal(*refused[0])
        return health

    def drain(self, patience_s: Callable[[], float]) -> None:
        """Wait until all is delivered, the broker is seen to be away, or it has been silent for
        `patience_s()`."""
        began_s = time.monotonic()
        attempts = self._client.attempts
        self._client.retry_now()
        with self._changed:
            while not (self._client.state == "connected" and self._is_idle):
                if self._client.state != "connected" and self._client.attempts > attempts + 1:
                    break
                if time.monotonic() - max(began_s, self._acknowledged_s) > patience_s():
                    break
                self._client.retry_now()
                self._changed.wait(0.2)

    def close(self) -> None:
        with self._changed:
            self._is_leaving = True
            self._client.wake()
            self._changed.wait_for(lambda: self._has_left or self._client.state != "connected", 2.0)
        self._client.close(with_will=not self._has_left)

    def on_connect(self) -> None:
        with self._changed:
            self._expire()
            self._announce()
            # The broker may have restarted, and lost what it retained.
            self._restate = {
                topic
                for topic, entry in self._latest_alarms.items()
                if entry.id or entry.station == self._status.station
            }
            self._health_is_due = True
            self._pass_due_s, self._retry_after_s = 0.0, FIRST_RETRY_S
            self._backlog.begin(0)
        # Only once, since some brokers hang up on a client that may not subscribe.
        if not self._has_looked:
            self._has_looked = True
            self._client.subscribe(record_topic(self._status.station, "+", "+"))

    def on_disconnect(self) -> None:
        with self._changed:
            for sent in self._in_flight.values():
                if sent.entry:
                    self._keep_if_unstored(sent.entry)
            self._in_flight.clear()
            self._refused.clear()
            self._is_idle = False
            self._changed.notify_all()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._on_retained_alarm(payload)

    def on_acknowledge(self, message_id: int, refusal: str | None) -> None:
        if not (sent := self._in_flight.pop(message_id, None)):
            return
        if sent.entry and sent.entry.id and not refusal:
            self._store.acknowledge(sent.entry.id)
        with self._changed:
            now_s = time.monotonic()
            if refusal:
                if sent.topic not in self._refused:
                    log.error("Broker %s: %s", self._client.broker, _refusal(sent.topic, refusal))
                self._refused[sent.topic] = refusal
                self._pass_due_s = min(self._pass_due_s, now_s + self._retry_after_s)
                return
            self._acknowledged_s = now_s
            if self._refused.pop(sent.topic, None):
                self._pass_due_s, self._retry_after_s = 0.0, FIRST_RETRY_S
                self._has_expired = True
            if sent.entry and self._latest_alarms.get(sent.topic) is sent.entry:
                self._latest_alarms[sent.topic] = sent.entry._replace(id=None)
            if sent.topic == self._status_topic and self._status.state == "offline":
                self._has_left = True

    def on_idle(self) -> float:
        now_s = time.monotonic()
        if self._in_flight and now_s - next(iter(self._in_flight.values())).at_s > ACKNOWLEDGE_S:
            raise TimeoutError("it has stopped acknowledging")
        window = self._client.window
        with self._changed:
            self._expire()
            if self._health_is_due and self._health:
                health = _json(replace(self._health, mqtt=self.health()))
                self._client.publish(station_topic(self._status.station, "health"), health, qos=0)
            self._health_is_due = False
            if self._is_leaving:
                if self._status.state == "online" and not self._in_flight:
                    self._status = replace(self._status, state="offline", reason="stopped")
                    self._send_status(self._status)
                self._changed.notify_all()
                return 1.0
            if now_s >= self._pass_due_s and not self._backlog.busy:
                self._begin_pass()
            self._send_live(window)
        # Part of the window stays free, so that a live record never waits for an acknowledgement.
        room = max(1, window * 3 // 4)
        while len(self._in_flight) < room and not self._live and self._send_old():
            with self._changed:
                self._send_live(window)
        with self._changed:
            waiting = self._live or self._restate or self._unstored or self._in_flight
            self._is_idle = not (waiting or self._backlog.busy or now_s >= self._pass_due_s)
            self._changed.notify_all()
            if len(self._in_flight) >= room:
                return math.inf
            return self._backlog.wait_s() if self._backlog.busy else self._pass_due_s - now_s

    def _announce(self) -> None:
        live_from = dict(self._next_seq)
        for _, entry in reversed(self._live):
            if entry.alarm is None:
                live_from[entry.beacon] = entry.seq
        self._has_expired = self._status_is_due = False
        self._send_status(replace(self._status, live_from_seq=live_from))

    def _send_live(self, window: int) -> None:
        if self._status_is_due and len(self._in_flight) < window:
            self._announce()
        while len(self._in_flight) < window and (self._restate or self._live):
            if self._restate:
                entry = self._latest_alarms[self._restate.pop()]
            else:
                entry = self._leave_live_queue()
            self._send(entry, retain=entry.alarm is not None)

    def _begin_pass(self) -> None:
        self._pass_due_s = math.inf if self._refused else time.monotonic() + SWEEP_S
        # What has grown old on this connection must not pass for live either.
        self._status_is_due |= self._has_expired or bool(self._refused)
        self._has_expired = False
        if self._refused:
            self._retry_after_s = min(2 * self._retry_after_s, LAST_RETRY_S)
            self._restate |= self._refused.keys() & self._latest_alarms.keys()
        self._untried = set(self._refused)
        self._backlog.begin(self._past_id)

    def _is_wanted(self, entry: Entry) -> bool:
        topic = _topic(entry)
        if entry.alarm and (latest := self._latest_alarms.get(topic)) and latest.json == entry.json:
            return False
        if topic in self._refused:
            # One record a pass finds out whether the topic is still denied.
            if topic not in self._untried:
                return False
            self._untried.remove(topic)
        return all(not sent.entry or sent.entry.id != entry.id for sent in self._in_flight.values())

    def _send_old(self) -> bool:
        entry = self._backlog.take(self._is_wanted)
        with self._changed:
            if not entry and self._unstored and not self._has_expired:
                entry = self._unstored.popleft()
            if entry:
                # An old alarm is history. It is not retained, and the present state follows it.
                self._send(entry, retain=False)
                self._restate |= {_topic(entry)} & self._latest_alarms.keys()
        return entry is not None

    def _expire(self) -> None:
        stale_s = time.monotonic() - LIVE_S
        while self._live and (self._live[0][0] < stale_s or len(self._live) > _MAX_LIVE):
            entry = self._leave_live_queue()
            self._pass_due_s, self._has_expired = 0.0, True
            self._keep_if_unstored(entry)
            if entry.alarm:
                self._restate.add(_topic(entry))

    def _leave_live_queue(self) -> Entry:
        _, entry = self._live.popleft()
        self._past_id = entry.id or self._past_id
        if entry.alarm:
            self._latest_alarms[_topic(entry)] = entry
        return entry

    def _keep_if_unstored(self, entry: Entry) -> None:
        if entry.id is None and entry.alarm is None:
            self._unstored.append(entry)
            if len(self._unstored) > _MAX_UNSTORED:
                self._unstored.popleft()
                self.overflows += 1

    def _send(self, entry: Entry, *, retain: bool) -> None:
        topic = _topic(entry)
        message_id = self._client.publish(topic, entry.json, retain=retain)
        self._in_flight[message_id] = _Sent(topic, entry, time.monotonic())

    def _send_status(self, status: Status) -> None:
        payload = _json(replace(status, time=format_time(time.time())))
        message_id = self._client.publish(self._status_topic, payload, retain=True)
        self._in_flight[message_id] = _Sent(self._status_topic, None, time.monotonic())


def _topic(entry: Entry) -> str:
    return record_topic(entry.station, entry.beacon, entry.alarm)


def _json(message: Status | Health) -> str:
    values = message.to_dict() if isinstance(message, Health) else asdict(message)
    return json.dumps(values, separators=(",", ":"))


def _refusal(topic: str, reason: str) -> str:
    return f"it refused {topic} ({reason}). The records are kept. Check the broker's ACL."
