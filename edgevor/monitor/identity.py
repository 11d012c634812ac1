"""The ident alarm: wrong, test, continuous or missing."""

from edgevor.config.alarms import AlarmSettings
from edgevor.monitor.gauge import Timer
from edgevor.monitor.panel import WARNING_SUFFIX, Panel
from edgevor.records import BearingRecord

TEST_IDENTS = ("TEST", "TST")
_NAME = "ident"
_WHOLE_IDENT_S = 15.0
"""A shorter spell of signal may have cut the ident, so it doesn't count as time without one."""
_CLEAR_CN0_DBHZ = 50.0
"""From here up one ident is enough to read it. Below, repeats must add up to the same energy,
so the time that it has gone unheard runs slower in proportion."""


class IdentAlarm:
    """A test ident counts even when none is expected. Only an ident heard afresh clears."""

    def __init__(self, settings: AlarmSettings, expected: str | None, panel: Panel) -> None:
        self._settings = settings
        self._expected = expected.upper() if expected else None
        self._panel = panel
        self._heard_at_s: float | None = None
        self._unheard_s = self._unbroken_s = self._pending_s = 0.0
        self._wrong: str | None = None
        self._right_in_a_row = 0
        self._fault = Timer()

    def judge(self, record: BearingRecord, *, audible: bool) -> None:
        """Time counts towards a missing ident only while one would be `audible`."""
        settings, panel, expected = self._settings, self._panel, self._expected
        self._listen(record, audible)
        fault = self._find_fault(record)
        self._fault.add(fault is not None, record.interval_s)
        if fault is not None:
            self._right_in_a_row = 0
            if self._fault.present_for(settings.ident_delay_s):
                panel.set(record, _NAME, True, fault[0], expected, fault[1])
        elif _NAME in panel.raised:
            if self._right_in_a_row >= settings.ident_hysteresis:
                self._fault = Timer()
                panel.set(record, _NAME, False, record.ident, expected, f"heard {record.ident}")
            elif expected is None and panel.latest[_NAME].value not in TEST_IDENTS:
                panel.withdraw(record, _NAME)

        limit_s, warning = settings.ident_warning_s, _NAME + WARNING_SUFFIX
        if expected is None or limit_s is None:
            panel.withdraw(record, warning)
        elif self._unheard_s > limit_s and _NAME not in panel.raised:
            panel.set(record, warning, True, "missing", expected, f"no ident for {limit_s:g} s")
        elif self._right_in_a_row and self._unheard_s <= limit_s:
            panel.set(record, warning, False, record.ident, expected, f"heard {record.ident}")

    def _listen(self, record: BearingRecord, audible: bool) -> None:
        if audible:
            short_db = 0.0 if record.cn0_dbhz is None else _CLEAR_CN0_DBHZ - record.cn0_dbhz
            self._unbroken_s += record.interval_s
            self._pending_s += record.interval_s * 10 ** (-max(short_db, 0.0) / 10)
            if self._unbroken_s >= _WHOLE_IDENT_S:
                self._unheard_s, self._pending_s = self._unheard_s + self._pending_s, 0.0
        else:
            self._unbroken_s = self._pending_s = 0.0
        if record.ident is None or record.ident_age_s is None:
            return
        heard_at_s = record.elapsed_s - record.ident_age_s
        # No two idents end within a second of each other.
        if self._heard_at_s is not None and heard_at_s < self._heard_at_s + 1.0:
            return
        self._heard_at_s, self._unheard_s = heard_at_s, record.ident_age_s
        self._pending_s = 0.0
        if self._expected is None:
            right = record.ident not in TEST_IDENTS
        else:
            right = record.ident == self._expected
        self._wrong = None if right else record.ident
        self._right_in_a_row = self._right_in_a_row + 1 if right else 0

    def _find_fault(self, record: BearingRecord) -> tuple[str, str] | None:
        settings = self._settings
        if self._expected is not None:
            if (record.ident_keyed_s or 0.0) > settings.ident_keyed_limit_s:
                # A tone that stays on is not also a missing ident.
                self._unheard_s = 0.0
                return "continuous", "the ident tone is on without a break"
            if self._unheard_s > settings.ident_limit_s:
                return "missing", f"no ident for {settings.ident_limit_s:g} s"
        if self._wrong in TEST_IDENTS:
            return self._wrong, f"the ident is {self._wrong}: the beacon is under maintenance"
        if self._wrong is not None:
            return self._wrong, f"the ident is {self._wrong}, not {self._expected}"
        return None
