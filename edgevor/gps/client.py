"""A thread that follows gpsd, and hands on only what is fresh and comes with a fix."""

import contextlib
import ipaddress
import json
import logging
import socket
import threading
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

from edgevor.config.values import Address
from edgevor.gps.clocks import Clocks
from edgevor.gps.poller import Poller
from edgevor.gps.track import Fix
from edgevor.health import GpsHealth
from edgevor.records import parse_time

log = logging.getLogger(__name__)

STALE_S = 3.0

_WATCH = b'?WATCH={"enable":true,"json":true,"pps":true}\n'
_LONGEST_LINE = 1 << 17
_LONGEST_RETRY_S = 5.0
_DEAD_RECKONING = 5
_TRUSTED_AGE_S = 0.25


class Tick(NamedTuple):
    """The moment `utc_s` had come by `steady_s`."""

    utc_s: float
    steady_s: float
    pulse: bool = False
    exact: bool = False
    """gpsd timed it on this machine's clock, so the way to us adds no delay."""


class GpsdClient:
    def __init__(
        self, address: Address, clocks: Clocks | None = None, stale_s: float = STALE_S
    ) -> None:
        self.events: deque[Fix | Tick] = deque(maxlen=1000)
        """For the reader to take from the left."""
        self._address = address
        self._name = f"gpsd at {address.host}:{address.port}"
        self._clocks = clocks or Clocks()
        self._stale_s = stale_s
        self._health = GpsHealth(state="down")
        self._fix_s: float | None = None
        self._pulse_s: float | None = None
        self._announced_utc_s = 0.0
        self._devices: set[str] = set()
        self._device: str | None = None
        self._reported_s = 0.0
        self._local = False
        self._socket: socket.socket | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="gpsd", daemon=True)
        self._thread.start()

    def health(self) -> GpsHealth:
        health, fix_s, pulse_s = replace(self._health), self._fix_s, self._pulse_s
        now_s = self._clocks.steady_s()
        health.pps = pulse_s is not None and now_s - pulse_s < self._stale_s
        if fix_s is not None:
            health.fix_age_s = round(now_s - fix_s, 1)
            if health.state.startswith("fix") and now_s - fix_s > self._stale_s:
                health.state, health.problem = "no_fix", "GPS fixes have stopped coming."
        return health

    def close(self) -> None:
        self._closed.set()
        if link := self._socket:
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def _run(self) -> None:
        retry_s = 0.25
        while not self._closed.is_set():
            began_s = self._clocks.steady_s()
            try:
                with socket.create_connection(self._address, self._stale_s) as self._socket:
                    self._follow(self._socket)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or error
                self._report(
                    "down",
                    f"No answer from {self._name}: {cause}. Check the address, and "
                    "`systemctl status gpsd`.",
                )
            if self._clocks.steady_s() - began_s > _LONGEST_RETRY_S:
                retry_s = 0.25
            self._closed.wait(retry_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _follow(self, link: socket.socket) -> None:
        peer = link.getpeername()
        self._local = ipaddress.ip_address(peer[0].partition("%")[0]).is_loopback
        self._reported_s = self._clocks.steady_s()
        link.sendall(_WATCH)
        pending, probed = b"", False
        with contextlib.closing(Poller(link.family, peer, self._stale_s)) as poller:
            while not self._closed.is_set():
                try:
                    data = link.recv(65536)
                except TimeoutError:
                    # Only a question tells a silent receiver from a frozen gpsd.
                    if probed:
                        raise
                    link.sendall(b"?DEVICES;\n")
                    probed = True
                    continue
                arrival_s, probed = self._clocks.steady_s(), False
                if not data:
                    raise ConnectionError("it hung up")
                *lines, pending = (pending + data).split(b"\n")
                if len(pending) > _LONGEST_LINE:
                    raise ConnectionError("what answers there is not gpsd")
                for line in lines:
                    # One odd report is no reason to drop the rest.
                    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
                        self._handle(json.loads(line), arrival_s, poller)
                self._check_silence(arrival_s)

    def _handle(self, report: dict[str, Any], arrival_s: float, poller: Poller) -> None:
        match report["class"]:
            case "DEVICES":
                self._devices = {device["path"] for device in report["devices"]}
            case "TPV":
                self._on_position(report, arrival_s, poller)
            case "SKY" if "uSat" in report or "satellites" in report:
                used = sum(bool(each.get("used")) for each in report.get("satellites", ()))
                self._health.satellites = int(report.get("uSat", used))
            case "PPS" | "TOFF" if self._has_fix(arrival_s):
                self._on_time(report, arrival_s)

    def _on_position(self, report: dict[str, Any], arrival_s: float, poller: Poller) -> None:
        # A second receiver without a fix must not speak for the one that has.
        if report.get("device") != self._device and self._has_fix(arrival_s):
            return
        self._reported_s = arrival_s
        if report["mode"] < 2 or report.get("status") == _DEAD_RECKONING:
            self._report("no_fix", "GPS has no fix. Give its antenna a clear view of the sky.")
            return
        utc_s = parse_time(report["time"])
        latitude_deg, longitude_deg = report["lat"], report["lon"]
        if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180):
            return
        if latitude_deg == longitude_deg == 0:
            self._report("no_fix", "GPS claims a fix at 0° N 0° E, which means that it has none.")
            return
        if utc_s != self._announced_utc_s:
            self._announced_utc_s, self._fix_s, self._device = (
                utc_s,
                arrival_s,
                report.get("device"),
            )
            self.events.append(Tick(utc_s, arrival_s))
        elif self._fix_s is None or arrival_s - self._fix_s > self._stale_s:
            self._report("no_fix", "The GPS receiver keeps repeating an old fix. Restart it.")
            return
        self._report("fix_3d" if report["mode"] == 3 else "fix_2d", None)
        fix = poller.fix()
        if fix is None or abs(fix.utc_s - utc_s) > 1e-3:
            # gpsd has moved on, or answered for another receiver. The announcement is whole.
            speed_m_s, track_deg = report.get("speed", 0.0), report.get("track", 0.0)
            fix = Fix(utc_s, latitude_deg, longitude_deg, None, speed_m_s, track_deg)
        # Where gpsd has only a height above the ellipsoid, it passes that off as `alt`.
        altitude_m = report.get("altMSL", None if "altHAE" in report else report.get("alt"))
        if altitude_m is not None and report["mode"] == 3:
            fix = fix._replace(altitude_m=float(altitude_m))
        self.events.append(fix)

    def _on_time(self, report: dict[str, Any], arrival_s: float) -> None:
        utc_s = report["real_sec"] + 1e-9 * report["real_nsec"]
        system_s = report["clock_sec"] + 1e-9 * report["clock_nsec"]
        seen_s = system_s - self._clocks.system_lead_s()
        # gpsd read its own system clock, which may be another machine's or have stepped since.
        exact = self._local and -1e-3 < arrival_s - seen_s < _TRUSTED_AGE_S
        pulse = report["class"] == "PPS"
        if pulse:
            self._pulse_s = arrival_s
        self.events.append(Tick(utc_s, seen_s if exact else arrival_s, pulse, exact))

    def _has_fix(self, now_s: float) -> bool:
        fresh = self._fix_s is not None and now_s - self._fix_s < self._stale_s
        return fresh and self._health.state.startswith("fix")

    def _check_silence(self, now_s: float) -> None:
        if now_s - self._reported_s < self._stale_s:
            return
        self._health.satellites = None
        if self._devices:
            devices = ", ".join(sorted(self._devices))
            self._report("no_fix", f"The GPS receiver on {devices} is silent. Check its wiring.")
        else:
            self._report(
                "no_fix",
                "gpsd has no GPS receiver. Plug one in, or name its port under DEVICES in "
                "/etc/default/gpsd.",
            )

    def _report(self, state: Any, problem: str | None) -> None:
        health = self._health
        if self._closed.is_set():
            return
        if problem and problem != health.problem:
            log.warning("%s", problem)
        elif not problem and not health.state.startswith("fix"):
            log.info("GPS has a fix.")
        satellites = None if state == "down" else health.satellites
        self._health = GpsHealth(state=state, problem=problem, satellites=satellites)
