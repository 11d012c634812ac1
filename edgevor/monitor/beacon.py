"""Judging one beacon, and telling its faults from our own."""

import logging
import math

from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.monitor.baseline import Baseline, Learner
from edgevor.monitor.gauge import Timer, bands
from edgevor.monitor.identity import IdentAlarm
from edgevor.monitor.measured import MeasuredAlarm, amplitude_sigma, judge_bearing
from edgevor.monitor.panel import IMPAIRED, WARNING_SUFFIX, Panel, severity_of
from edgevor.records import BearingRecord, Condition, Flag

log = logging.getLogger(__name__)

_CAUSES = {
    "no_samples": "no samples arrive: check the dongle or the source",
    "clipping": "the receiver is overloaded: lower the gain or add an attenuator",
    "dc_spike": "the radio's DC spike lies on the carrier: move --center away from the beacon",
    "weak_signal": "the signal is too weak to judge: check the antenna and the gain",
    "samples_lost": "samples keep going missing: check USB, the network and the CPU load",
    "uncalibrated": "the bearing is uncalibrated, so it can't be compared with the expected one: "
    "give --audio-from, or run edgevor calibrate",
    "no_position": "the expected bearing needs the receiver's position, and GPS has given none",
}
_FADED_S = 3.0
"""A signal that was weak for this long before it went has faded out, not been switched off."""


class BeaconMonitor:
    def __init__(
        self, settings: Settings, beacon: Beacon, panel: Panel, baseline: Baseline | None
    ) -> None:
        self.panel = panel
        self.baseline = baseline
        self.alarms = {
            name: MeasuredAlarm(name, pair, panel) for name, pair in bands(settings).items()
        }
        self._settings, self._beacon = settings, beacon
        self._on_ground = settings.mode == "ground"
        self._ident = IdentAlarm(settings, beacon.expect_ident, panel)
        self._learner: Learner | None = None
        self._impaired, self._losing, self._lost = Timer(), Timer(), Timer()
        self._cause = Timer()
        self._weak_s = 0.0
        # The magnetic model can be degrees from a station's alignment, and it drifts.
        self._by_positions = beacon.position is not None and beacon.variation_deg is not None
        self._surveyed_deg: float | None = None

    @property
    def expected_bearing_deg(self) -> float | None:
        if not self._on_ground:
            return None
        if self._beacon.expect_bearing_deg is not None:
            return self._beacon.expect_bearing_deg % 360.0
        return self.baseline.bearing_deg if self.baseline else self._surveyed_deg

    @property
    def expected_level_dbfs(self) -> float | None:
        if not self._on_ground:
            return None
        if self._beacon.expect_level_dbfs is not None:
            return self._beacon.expect_level_dbfs
        return self.baseline.level_dbfs if self.baseline else None

    def judge(self, record: BearingRecord) -> Condition:
        self._update_expectations(record)
        blind = self._blindness(record)
        cause = blind or self._handicap(record)
        self._judge_impairment(record, cause)
        heard = blind is None and record.bearing_deg is not None
        if blind is None:
            whole = Flag.SAMPLES_LOST not in record.flags
            self._ident.judge(record, audible=self._on_ground and heard and whole)
        if self._on_ground:
            self._judge_on_ground(record, blind, cause)
        else:
            for name in (*self.alarms, "signal_lost"):
                self.panel.withdraw(record, name)

        severities = {severity_of(name) for name in self.panel.raised}
        if "alarm" in severities and blind is None:
            return "alarm"
        if cause or "impaired" in severities or self._learner or not (heard or self._on_ground):
            return "impaired"
        if severities or not heard or any(alarm.suspect for alarm in self.alarms.values()):
            return "warning"
        return "healthy"

    def _update_expectations(self, record: BearingRecord) -> None:
        if self._by_positions and record.gps_bearing_deg is not None:
            self._surveyed_deg = record.gps_bearing_deg
        request = self._settings.learn
        baseline = self.baseline
        if baseline and (not baseline.applies_to(record) or request not in ("", baseline.request)):
            log.warning("%s: the learned bearing and level no longer apply", record.beacon)
            self.baseline = None
        if request and self._on_ground and self.baseline is None and self._learner is None:
            log.info("%s: learning the expected bearing and level", record.beacon)
            self._learner = Learner(
                request, self._settings.learn_s, self._settings.bearing_limit_deg
            )

    def _blindness(self, record: BearingRecord) -> str | None:
        """Why this record says nothing of the beacon's modulation or bearing, if so."""
        if Flag.NO_SAMPLES in record.flags:
            return "no_samples"
        if Flag.CLIPPING in record.flags:
            return "clipping"
        if Flag.DC_SPIKE in record.flags:
            return "dc_spike"
        if record.cn0_dbhz is not None:
            weak = record.cn0_dbhz < self._settings.impaired_cn0_dbhz
        elif record.conventional_sigma_deg is not None:
            # Audio without its DC has no C/N₀, but σ = 1 / (0.3 √(C/N₀ · T)) implies one.
            noise = 0.3 * math.radians(record.conventional_sigma_deg) * record.interval_s**0.5
            weak = noise > 10 ** (-self._settings.impaired_cn0_dbhz / 20)
        else:
            return "weak_signal" if self._weak_s >= _FADED_S else None
        self._weak_s = self._weak_s + record.interval_s if weak else 0.0
        return "weak_signal" if weak else None

    def _handicap(self, record: BearingRecord) -> str | None:
        """Why a part of the beacon can't be judged, if so."""
        delay_s = self._settings.impaired_loss_delay_s
        # Losses that go unannounced show as a failed fit, which leaves the subcarrier unmeasured.
        losing = Flag.SAMPLES_LOST in record.flags or Flag.DISCRIMINATOR in record.flags
        self._losing.add(losing, record.interval_s)
        self._losing.present_s = min(self._losing.present_s, delay_s + record.interval_s)
        if self.expected_bearing_deg is None:
            if self._on_ground and self._by_positions and self._settings.gpsd is not None:
                return "no_position"
        elif Flag.UNCALIBRATED in record.flags and (
            # A learned bearing came through the same unknown filter, so changes from it hold.
            self.baseline is None or self._beacon.expect_bearing_deg is not None
        ):
            return "uncalibrated"
        return "samples_lost" if self._losing.present_for(delay_s) else None

    def _judge_impairment(self, record: BearingRecord, cause: str | None) -> None:
        settings, panel = self._settings, self.panel
        if cause == "weak_signal" and not self._on_ground:
            cause = None
        self._impaired.add(cause is not None, record.interval_s)
        if cause is None:
            if IMPAIRED in panel.raised and self._impaired.absent_for(
                settings.impaired_hysteresis_s
            ):
                self._impaired = Timer()
                panel.set(record, IMPAIRED, False, None, None, "the monitor can judge again")
            return
        timer = self._impaired
        if IMPAIRED in panel.raised:
            # Two causes that take turns must not restate the alarm at every record.
            timer = self._cause
            timer.add(cause != panel.latest[IMPAIRED].value, record.interval_s)
        if timer.present_for(settings.impaired_delay_s):
            self._cause = Timer()
            limit = settings.impaired_cn0_dbhz if cause == "weak_signal" else None
            panel.set(record, IMPAIRED, True, cause, limit, _CAUSES[cause])

    def _judge_on_ground(self, record: BearingRecord, blind: str | None, cause: str | None) -> None:
        alarms, panel = self.alarms, self.panel
        expected_deg, expected_dbfs = self.expected_bearing_deg, self.expected_level_dbfs
        if self._learner is None:
            if expected_deg is None and cause != "no_position" and blind is None:
                panel.withdraw(record, "bearing")
            if expected_dbfs is None:
                panel.withdraw(record, "carrier_level")
        if blind is not None:
            return

        self._judge_presence(record)
        if expected_deg is not None and cause != "uncalibrated":
            judge_bearing(alarms["bearing"], record, expected_deg)
        if Flag.SAMPLES_LOST in record.flags:
            return
        sigma = amplitude_sigma(record)
        if expected_dbfs is not None and record.carrier_dbfs is not None:
            sigma_db = math.hypot(6.2 * sigma, 0.3 / math.sqrt(record.interval_s))
            fall_db = record.carrier_dbfs - expected_dbfs
            alarms["carrier_level"].judge(record, fall_db, sigma_db, expected=expected_dbfs)
        for name, value, value_sigma in (
            ("am30_depth", record.am30_depth, sigma),
            ("subcarrier_depth", record.subcarrier_depth, sigma),
            ("fm_index", record.fm_index, 20 * sigma),
        ):
            if value is not None:
                alarms[name].judge(record, value, value_sigma)
        if self._learner is not None and (baseline := self._learner.add(record)):
            self.baseline, self._learner = baseline, None
            level = "no level" if baseline.level_dbfs is None else f"{baseline.level_dbfs} dBFS"
            log.info("%s: learned %.2f° and %s", record.beacon, baseline.bearing_deg, level)

    def _judge_presence(self, record: BearingRecord) -> None:
        settings, panel, lost = self._settings, self.panel, self._lost
        lost.add(record.bearing_deg is None, record.interval_s)
        if not (lost.present_s or panel.raised):
            return
        back = lost.absent_for(settings.signal_lost_hysteresis_s)
        for name, limit_s in (
            ("signal_lost", settings.signal_lost_delay_s),
            ("signal_lost" + WARNING_SUFFIX, settings.signal_lost_warning_s),
        ):
            if limit_s is None:
                panel.withdraw(record, name)
            elif back:
                if name in panel.raised:
                    lost.present_s = 0.0
                panel.set(record, name, False, 0.0, limit_s, "the signal is back")
            elif lost.present_for(limit_s) and "signal_lost" not in panel.raised:
                what = "no signal" if record.cn0_dbhz is None else "a carrier but no VOR modulation"
                panel.set(record, name, True, lost.present_s, limit_s, f"there is {what}")
