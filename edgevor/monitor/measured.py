"""The alarms on measured quantities: bearing, depths, FM index and carrier level."""

import math

from edgevor.monitor.gauge import Band, Gauge, Timer
from edgevor.monitor.panel import WARNING_SUFFIX, Panel
from edgevor.records import BearingRecord, compass_deg, difference_deg

_TITLES = {
    "am30_depth": "the 30 Hz depth",
    "subcarrier_depth": "the subcarrier's depth",
    "fm_index": "the FM index",
}
_TRACKED_SIGMAS = 3.0
"""The errors of the tracked bearing persist from record to record, so they can't be averaged:
it must be past the limit by this many σ on its own."""


class MeasuredAlarm:
    """An alarm and its warning."""

    def __init__(self, name: str, bands: tuple[Band, Band], panel: Panel) -> None:
        self.name = name
        self.bands = bands
        self._panel = panel
        self._gauges = {name: Gauge(bands[0]), name + WARNING_SUFFIX: Gauge(bands[1])}
        self._tracked = {level: Timer() for level in self._gauges}

    @property
    def suspect(self) -> bool:
        """Past the limit, with the delay still running."""
        return self.name not in self._panel.raised and self._gauges[self.name].suspect

    def judge(
        self,
        record: BearingRecord,
        value: float,
        sigma: float,
        *,
        expected: float = 0.0,
        tracked: tuple[float, float] | None = None,
    ) -> None:
        """`value` has errors that are new in each record; `tracked` is a value and σ that don't."""
        raised = self._panel.raised
        for name, gauge in self._gauges.items():
            band, timer = gauge.band, self._tracked[name]
            beyond = tracked is not None and band.outside(tracked[0]) > _TRACKED_SIGMAS * tracked[1]
            timer.add(beyond, record.interval_s)
            if name in raised:
                mean = gauge.returned(value, sigma, record.interval_s)
                if beyond:
                    continue
            else:
                mean = gauge.left(value, sigma, record.interval_s)
                if mean is None and tracked and timer.present_for(band.delay_s):
                    mean = tracked[0]
                # A sudden fault gives its alarm alone: a warning is for what stays short of it.
                if name != self.name and self._alarm_due():
                    continue
            if mean is not None:
                self._change(record, name, band, mean, expected)
                gauge.reset()
                self._tracked[name] = Timer()

    def _alarm_due(self) -> bool:
        return (
            self.name in self._panel.raised
            or self._gauges[self.name].gathering
            or self._tracked[self.name].present_s > 0.0
        )

    def _change(
        self, record: BearingRecord, name: str, band: Band, mean: float, expected: float
    ) -> None:
        limit = band.nearer_edge(mean)
        if self.name == "bearing":
            limit = band.high
            message = (
                f"the bearing is {compass_deg(expected + mean, 2):.2f}°, "
                f"{mean:+.2f}° from the expected {expected:.2f}°"
            )
        elif self.name == "carrier_level":
            message = f"the carrier is {mean:+.1f} dB from the expected {expected:.1f} dBFS"
        else:
            message = f"{_TITLES[self.name]} is {mean:.3f}, against a limit of {limit:.3f}"
        self._panel.set(record, name, name not in self._panel.raised, mean, limit, message)


def judge_bearing(alarm: MeasuredAlarm, record: BearingRecord, expected_deg: float) -> None:
    """Both bearings count: the tracked one is finer, and aircraft fly the conventional one."""
    if record.bearing_deg is None or record.sigma_deg is None:
        return
    best = difference_deg(record.bearing_deg, expected_deg), record.sigma_deg
    value, sigma = best
    if record.conventional_deg is not None and record.conventional_sigma_deg is not None:
        value = difference_deg(record.conventional_deg, expected_deg)
        sigma = record.conventional_sigma_deg
    tracked = best if record.method == "divided" else None
    alarm.judge(record, value, max(sigma, 1e-3), expected=expected_deg, tracked=tracked)


def amplitude_sigma(record: BearingRecord) -> float:
    """Noise on a depth: 1 / √(C/N₀ · T). Where C/N₀ is unknown, the bearing's noise gives it."""
    if record.cn0_dbhz is not None:
        noise = 10 ** (-min(record.cn0_dbhz, 200.0) / 20) / math.sqrt(record.interval_s)
    else:
        noise = 0.3 * math.radians(record.conventional_sigma_deg or 1.0)
    # Speech, the ident and fading disturb even a strong signal.
    return math.hypot(noise, 0.002 / math.sqrt(record.interval_s))
