"""GPS, and the system clock against it."""

import time
from collections.abc import Iterator
from contextlib import closing

from edgevor.cli.checks.finding import Finding
from edgevor.config.settings import Settings
from edgevor.gps.client import STALE_S, GpsdClient, Tick
from edgevor.gps.clocks import Clocks
from edgevor.gps.utc import NMEA_SIGMA_S
from edgevor.health import GpsHealth

_ROLLOVER_S = 1024 * 7 * 86400


def check(settings: Settings, clocks: Clocks | None = None) -> Iterator[Finding]:
    clocks = clocks or Clocks()
    ticks: list[Tick] = []
    if settings.gpsd is None:
        yield _without_gps(settings)
    else:
        with closing(GpsdClient(settings.gpsd, clocks)) as client:
            health = _watch(client)
            ticks = [event for event in client.events.copy() if isinstance(event, Tick)]
        yield _gps(health, settings)
    yield _clock(ticks, clocks)


def _watch(client: GpsdClient) -> GpsHealth:
    """Long enough for two fixes and a pulse, or to know why there are none."""
    start_s = time.monotonic()
    while True:
        time.sleep(0.1)
        health, waited_s = client.health(), time.monotonic() - start_s
        if health.state == "down":
            if health.problem:
                return health
        elif waited_s > (2.2 if health.state.startswith("fix") else STALE_S + 0.5):
            return health
        if waited_s > 4 * STALE_S:
            return health


def _without_gps(settings: Settings) -> Finding:
    cure = "With a receiver and gpsd, give --gpsd 127.0.0.1:2947."
    if settings.mode == "airborne":
        return Finding("gps", "failed", "GPS is off, and a flight needs positions.", cure)
    if settings.clock == "external":
        return Finding("gps", "warning", "GPS is off, so the external clock goes unchecked.", cure)
    return Finding("gps", "skipped", "GPS is off: records get the system's time.", cure)


def _gps(health: GpsHealth, settings: Settings) -> Finding:
    if not health.state.startswith("fix"):
        return Finding("gps", "failed", health.problem or "gpsd doesn't answer. Check the address.")
    message = f"A {health.state[-2:].upper()} fix"
    if health.satellites:
        message += f" from {health.satellites} satellites"
    message += ", with PPS." if health.pps else f". With no PPS, times are ±{NMEA_SIGMA_S:g} s."
    if health.state == "fix_2d":
        cure = "There is no height. Give the antenna a wider view of the sky."
        return Finding("gps", "warning", message, cure)
    if settings.clock == "external" and not health.pps:
        cure = "Without PPS it takes hours to tell whether the external clock holds."
        return Finding("gps", "warning", message, cure)
    return Finding("gps", "ok", message)


def _clock(ticks: list[Tick], clocks: Clocks) -> Finding:
    sigma_s = clocks.system_sigma_s()
    chrony = ("sudo apt install chrony", "chronyc tracking")
    if not ticks:
        if sigma_s is not None:
            return Finding("clock", "ok", f"The system clock is synchronised, to {sigma_s:.3f} s.")
        return Finding(
            "clock",
            "warning",
            "The system clock is not known to be synchronised, and there is no GPS time.",
            "Records will bear its time, with no time_sigma_s. Use GPS, or keep it right by NTP:",
            chrony,
        )
    ahead_s = clocks.system_lead_s() + min(tick.steady_s - tick.utc_s for tick in ticks)
    if abs(ahead_s) < 1.5:
        return Finding("clock", "ok", "The system clock agrees with GPS.")
    message = (
        f"The system clock is {abs(ahead_s):,.0f} s {'ahead of' if ahead_s > 0 else 'behind'} GPS."
    )
    if abs(abs(ahead_s) - _ROLLOVER_S) < 86400:
        cure = "That is 1024 weeks: the receiver has the date wrong. Update or replace it."
        return Finding("clock", "failed", message, cure)
    if sigma_s is not None:
        cure = "It claims to be synchronised, so doubt the receiver too. Records go by GPS."
        return Finding("clock", "warning", message, cure)
    cure = "Records go by GPS, but logs and TLS certificates go by this clock. To set it:"
    return Finding("clock", "warning", message, cure, chrony)
