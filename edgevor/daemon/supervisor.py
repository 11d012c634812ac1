"""The main thread: start, signals, health, the watchdog, and the stop."""

import logging
import queue
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack

from edgevor.config.settings import Settings
from edgevor.daemon.heap import keep_freed_memory
from edgevor.daemon.opening import open_completed
from edgevor.daemon.reception import log_alarm
from edgevor.daemon.station import Station
from edgevor.daemon.systemd import Notifier, set_up_logging
from edgevor.health import Health
from edgevor.outputs.terminal import Printer, TablePrinter, bearing_text

log = logging.getLogger(__name__)

HEALTH_S = 5.0
STOP_S = 5.0
"""How long a stop that was asked for waits for the broker. The rest is sent at the next start."""
PATIENCE_S = 15.0
"""At the end of the samples, the backlog is waited for until the broker is silent this long."""


class _Interrupted(BaseException):
    pass


class Supervisor:
    def __init__(self, settings: Settings, printer: Printer | None) -> None:
        self._settings, self._printer = settings, printer
        self._notifier = Notifier()
        # Unlike a lock or an event, this queue may be used by a signal handler.
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._stop_by_s: float | None = None
        self._has_ended = self._is_opening = False

    def run(self, on_ready: Callable[[Station], None] | None = None) -> None:
        """Returns after a clean stop."""
        set_up_logging(self._settings.station)
        keep_freed_memory()
        with ExitStack() as stack:
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                # Under nohup, a hang-up stays ignored.
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                    stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
            # Opening a pipe waits for its writer, and only an exception ends that wait.
            try:
                self._is_opening = True
                settings, source = open_completed(self._settings, stack)
                self._is_opening = False
            except _Interrupted:
                return
            station = Station(settings, source, self._printer, stack, self._may_wait)
            if not isinstance(self._printer, TablePrinter):
                station.reception.observers.append(log_alarm)
            (on_ready or _announce)(station)
            station.health()
            if station.publisher:
                station.publisher.start()
            station.reception.start(self._on_end)
            try:
                self._watch(station)
            finally:
                self._stop(station)
        if failure := station.reception.failure or station.delivery.failure:
            raise failure

    def _may_wait(self) -> bool:
        return self._stop_by_s is None or time.monotonic() < self._stop_by_s

    def _on_signal(self, _number: int = 0, _frame: object = None) -> None:
        """A second signal ends the waiting at once."""
        if self._is_opening:
            self._is_opening = False
            raise _Interrupted
        self._stop_by_s = time.monotonic() + STOP_S if self._stop_by_s is None else 0.0
        self._wake.put(None)

    def _on_end(self) -> None:
        self._has_ended = True
        self._wake.put(None)

    def _watch(self, station: Station) -> None:
        notifier = self._notifier
        tick_s = min(1.0, notifier.watchdog_s / 4 or 1.0)
        notifier.send("READY=1", "STATUS=Waiting for samples")
        turns = 0
        told, told_s = None, 0.0
        while True:
            health = station.health()
            states = _states(health)
            is_due = states != told or time.monotonic() - told_s >= HEALTH_S - tick_s / 2
            if is_due:
                told, told_s = states, time.monotonic()
                if station.publisher:
                    station.publisher.publish_health(health)
            if notifier.is_listening:
                # Fed only if the processing loop has come round since the last time.
                fed = ["WATCHDOG=1"] * (station.reception.turns != turns)
                notifier.send(*fed, f"STATUS={status_line(station, health)}")
                turns = station.reception.turns
            if self._has_ended or self._stop_by_s is not None or station.delivery.failure:
                return
            if isinstance(station.delivery.output_failure, BrokenPipeError):
                return
            try:
                self._wake.get(timeout=tick_s)
            except queue.Empty:
                continue

    def _stop(self, station: Station) -> None:
        self._notifier.send("STOPPING=1", "STATUS=Stopping")
        station.reception.stop(STOP_S)
        while not station.delivery.finish(1.0) and self._may_wait():
            pass
        if publisher := station.publisher:
            publisher.drain(lambda: PATIENCE_S if self._may_wait() else 0.0)
            publisher.publish_health(station.health())
            publisher.close()
            if owed := station.store.backlog:
                log.warning(
                    "%d records are not delivered yet. They are stored, and go at the next start.",
                    owed,
                )
        if self._stop_by_s is None and not (station.latest or station.reception.failure):
            log.warning("There was no record: the samples ended within the first --interval.")
        if lost := station.delivery.overflows:
            log.warning("%d records were dropped by an output that could not keep up.", lost)


def _announce(station: Station) -> None:
    log.info("Station %s: %s", station.settings.station, station.source.info.description)
    log.info("Store: %s (run %d)", station.store.folder, station.store.run_id)
    if station.url:
        log.info("Dashboard: %s", station.url)


def _states(health: Health) -> tuple[str, ...]:
    return health.source.state, health.gps.state, health.mqtt.state, health.store.state


def status_line(station: Station, health: Health) -> str:
    parts = ["SIMULATED"] if health.source.kind == "simulated" else []
    if health.source.state != "streaming":
        parts.append(f"source {health.source.state}")
    else:
        for label, record in list(station.latest.items()):
            has_bearing = record.bearing_deg is not None
            reading = bearing_text(record.bearing_deg, record.sigma_deg) if has_bearing else None
            parts.append(f"{label} {reading or record.status} {record.condition}")
    if alarms := sorted({alarm.alarm for alarm in station.active_alarms()}):
        parts.append(f"alarms: {' '.join(alarms)}")
    parts += [f"GPS {health.gps.state}", f"broker {health.mqtt.state}"]
    if health.mqtt.backlog > 100:
        parts.append(f"backlog {health.mqtt.backlog}")
    if health.store.state != "ok":
        parts.append("store failing")
    return ", ".join(parts).replace(" no_", " no ")
