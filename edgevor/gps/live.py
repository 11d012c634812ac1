"""Time and place for samples that are being received now.

    sample count ──(arrival of blocks)──▶ steady clock ──(GPS, or the system clock)──▶ UTC

Both arrows are fits over many readings, so neither a late block nor a late record moves a time.
"""

import logging
import math
from collections import deque
from typing import Literal

from edgevor.gps.client import GpsdClient, Tick
from edgevor.gps.clocks import Clocks
from edgevor.gps.envelope import Envelope
from edgevor.gps.meter import ClockMeter
from edgevor.gps.track import Track
from edgevor.gps.utc import HOLDOVER_AFTER_S, Estimate, GpsTime
from edgevor.health import ClockHealth, GpsHealth
from edgevor.records import BearingRecord, Flag, format_time
from edgevor.stream import Block, StreamInfo

log = logging.getLogger(__name__)

# From the antenna to the promptest arrival, and our doubt of it. These are allowances, not
# measurements: USB hands over a full transfer within a few of its 125 µs frames and the kernel's
# wake-up; a network adds its one-way delay; another program may buffer as it likes.
_TRANSIT_S = {"rtlsdr": (1e-3, 2e-3), "rtl_tcp": (0.01, 0.02)}
_PIPE_TRANSIT_S = (0.0, 0.1)
_RECENT_S = 0.3
_SLEW = 1e-3
_LEAST_JUMP_S = 0.005
_LONGEST_WAIT_S = 3.0
_EXTERNAL_LIMIT_PPM = 1.0
_CRYSTAL_LIMIT_PPM = 300.0
_USEFUL_SIGMA_PPM = 1000.0
_REMEMBERED_S = 600.0


class _Steering:
    """Follows a fit gently, so that records stay one interval apart while it settles."""

    def __init__(self) -> None:
        self._lead_s: float | None = None
        self._at_s = 0.0
        self._checked = (0.0, 0.0)
        self._slew = _SLEW

    def release(self) -> None:
        self._lead_s = None

    def hurry(self, lead_s: float) -> None:
        """Forward at once. A short way back is made at half pace, so that time never reverses."""
        if self._lead_s is not None and 0 < self._lead_s - lead_s < _LONGEST_WAIT_S:
            self._slew = 0.5
        elif self._lead_s is not None:
            self._lead_s = lead_s

    def follow(self, elapsed_s: float, lead_s: float, jump_s: float) -> float:
        if self._lead_s is None:
            self._lead_s, self._at_s, self._checked = lead_s, elapsed_s, (elapsed_s, lead_s)
        # A fit that keeps moving is chasing a backlog or a sender that outruns real time. To go
        # with it would time records by when they were processed.
        since_s = elapsed_s - self._checked[0]
        if since_s > 0.99:
            settled = abs(lead_s - self._checked[1]) < 0.05 * since_s
            self._checked = (elapsed_s, lead_s)
            if settled and abs(lead_s - self._lead_s) > jump_s:
                self.hurry(lead_s)
        most_s = self._slew * max(0.0, elapsed_s - self._at_s)
        self._at_s = max(self._at_s, elapsed_s)
        self._lead_s += min(max(lead_s - self._lead_s, -most_s), most_s)
        if self._lead_s <= lead_s + _SLEW:
            self._slew = _SLEW
        return self._lead_s


class LiveStamper:
    def __init__(
        self,
        stream: StreamInfo,
        gpsd: GpsdClient | None,
        *,
        clock: Literal["crystal", "external"] = "crystal",
        clocks: Clocks | None = None,
    ) -> None:
        self._rate_hz = stream.rate_hz
        self._transit_s, self._transit_sigma_s = _TRANSIT_S.get(stream.kind, _PIPE_TRANSIT_S)
        if stream.kind == "simulated" or stream.duration_s is not None:
            self._transit_sigma_s = 0.0
        self._gpsd = gpsd
        self._clock = clock
        self._clocks = clocks or Clocks()
        self._count = 0
        self._arrivals = Envelope(span_s=128, edge_s=16, noise_s=1e-4, least_step_s=2e-3)
        self._recent: deque[tuple[float, float]] = deque()
        self._gps_time = GpsTime()
        self._track = Track()
        self._meter = ClockMeter()
        self._steering = _Steering()
        self._source: str | None = None
        self._last_loss: tuple[float, float] | None = None
        self._health = ClockHealth(kind=clock)
        self._health_s = -math.inf
        self._cause: str | None = None

    def observe(self, block: Block) -> None:
        self._count += block.lost + len(block.samples)
        while self._gpsd and self._gpsd.events:
            event = self._gpsd.events.popleft()
            if isinstance(event, Tick):
                self._gps_time.add(event)
            else:
                self._track.add(event)
        if block.arrival_monotonic_s is None:
            return
        elapsed_s = self._count / self._rate_hz
        lag_s = block.arrival_monotonic_s - self._clocks.monotonic_lead_s() - elapsed_s
        if block.gap:
            self._arrivals.restart()
            self._recent.clear()
        steps = self._arrivals.steps
        self._arrivals.add(elapsed_s, lag_s)
        if self._arrivals.steps != steps:
            self._last_loss = (elapsed_s, self._arrivals.last_step_s)
        self._recent.append((elapsed_s, lag_s))
        while self._recent[0][0] < elapsed_s - _RECENT_S:
            self._recent.popleft()
        if elapsed_s - self._health_s >= 1:
            self._health_s = elapsed_s
            self._review(elapsed_s, has_samples=len(block.samples) > 0)

    def stamp(self, record: BearingRecord) -> None:
        if not self._arrivals:
            return
        elapsed_s = record.elapsed_s
        utc, _ = self._estimate(elapsed_s)
        if utc.source != self._source:
            if "system" in (utc.source, self._source):
                self._steering.release()
            self._steering.hurry(utc.lead_s)
            self._source = utc.source
        jump_s = max(_LEAST_JUMP_S, utc.sigma_s or 0.0, self._transit_sigma_s)
        lead_s = self._steering.follow(elapsed_s, utc.lead_s, jump_s)
        record.time = format_time(elapsed_s + lead_s)
        record.time_source = utc.source
        if utc.sigma_s is not None:
            # If even the promptest recent block was late, samples may have gone missing before it.
            late_s = min(lag_s - self._arrivals.offset_s(at_s) for at_s, lag_s in self._recent)
            record.time_sigma_s = round(math.hypot(utc.sigma_s, late_s, lead_s - utc.lead_s), 6)
        if utc.age_s > HOLDOVER_AFTER_S:
            record.flags.append(Flag.TIME_HOLDOVER)
        if utc.source != "system" and (fix := self._track.at(elapsed_s + lead_s)):
            record.latitude_deg = round(fix.latitude_deg, 7)
            record.longitude_deg = round(fix.longitude_deg, 7)
            record.altitude_m = None if fix.altitude_m is None else round(fix.altitude_m, 2)

    def gps_health(self) -> GpsHealth:
        return self._gpsd.health() if self._gpsd else GpsHealth()

    def clock_health(self) -> ClockHealth:
        return self._health

    def close(self) -> None:
        if self._gpsd:
            self._gpsd.close()

    def _estimate(self, elapsed_s: float) -> tuple[Estimate, bool]:
        """UTC minus signal time, and whether that rests on pulses."""
        lag_s = self._arrivals.offset_s(elapsed_s) - self._transit_s
        utc, pulsed = self._gps_time.estimate(elapsed_s + lag_s) or (None, False)
        if utc is None or utc.age_s > HOLDOVER_AFTER_S:
            system = Estimate(self._clocks.system_lead_s(), self._clocks.system_sigma_s(), "system")
            if utc is None or _is_better(system, utc):
                utc = system
        sigma_s = utc.sigma_s
        if sigma_s is not None:
            sigma_s = math.hypot(sigma_s, self._transit_sigma_s, self._arrivals.scatter_s)
        return utc._replace(lead_s=utc.lead_s + lag_s, sigma_s=sigma_s), pulsed

    def _review(self, elapsed_s: float, has_samples: bool) -> None:
        utc, pulsed = self._estimate(elapsed_s)
        if (
            has_samples
            and utc.source != "system"
            and utc.age_s < 2
            and pulsed == (utc.source == "pps")
        ):
            stretch = (self._arrivals.steps, self._gps_time.breaks)
            self._meter.add(elapsed_s, utc.lead_s, pulsed, stretch)
        health = ClockHealth(kind=self._clock, time_source=utc.source)
        health.time_sigma_s = None if utc.sigma_s is None else round(utc.sigma_s, 6)
        error = self._meter.error
        if error and error.sigma_ppm < _USEFUL_SIGMA_PPM:
            health.error_ppm, health.error_sigma_ppm = (round(each, 3) for each in error)
        cause, health.problem = self._problem(elapsed_s, utc)
        if cause and cause != self._cause:
            log.warning("%s", health.problem)
        self._cause, self._health = cause, health

    def _problem(self, elapsed_s: float, utc: Estimate) -> tuple[str | None, str | None]:
        if error := self._meter.error:
            sure_ppm = abs(error.ppm) - 3 * error.sigma_ppm
            off = f"{error.ppm:+.1f} ± {error.sigma_ppm:.1f} ppm off GPS"
            if self._clock == "external" and sure_ppm > _EXTERNAL_LIMIT_PPM:
                return "external", (
                    f"The external clock isn't holding: the samples run {off}. "
                    "Check its power, its cable and its lock."
                )
            if sure_ppm > _CRYSTAL_LIMIT_PPM:
                return "rate", (
                    f"The samples run {off}, more than a crystal would. Either --rate is wrong, "
                    "or samples are being lost all the time."
                )
        if utc.age_s > HOLDOVER_AFTER_S:
            return "holdover", "GPS time is lost, and is carried on by this machine's crystal."
        if self._last_loss and elapsed_s - self._last_loss[0] < _REMEMBERED_S:
            return "loss", (
                f"The samples fell {self._last_loss[1] * 1e3:.0f} ms behind, so some went missing "
                "unannounced. Check the USB cable or the network, and the processor's load."
            )
        return None, None


def _is_better(system: Estimate, held: Estimate) -> bool:
    """A system clock ends a holdover only if something keeps it right, and the two agree."""
    if system.sigma_s is None or held.sigma_s is None or system.sigma_s > held.sigma_s / 2:
        return False
    return held.age_s > 60 and abs(system.lead_s - held.lead_s) < 5 * held.sigma_s
