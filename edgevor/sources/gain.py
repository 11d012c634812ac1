"""Automatic gain that holds still.

The tuner's own automatic gain would follow the 30 Hz AM and shift its phase, so we pick a fixed
gain and keep it for as long as we can. Each change costs a gap in the samples.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

REFERENCE_GAIN_DB = 29.7
"""Levels are reported as they would be at this gain. It is also where the search starts."""

_WINDOW_S = 0.1
_CLIPPED_FRACTION = 1e-4
_CLIPPED_WINDOWS = 5
"""A crash of static is shorter than this, and is no reason to change."""
_TARGET_PEAK_DBFS = -10.0
_WEAK_PEAK_DBFS = -20.0
_TIGHT_PEAK_DBFS = -2.0
_HIGHEST_DB = 44.0
"""More gain would add little but overload from FM broadcasters, which the samples don't show."""
_SEARCH_STEPS = 4
_PATIENCE_S = 120.0
_MOST_PATIENCE_S = 3600.0


def nearest_gain_db(steps_db: Sequence[float], wanted_db: float) -> float:
    return min(steps_db, key=lambda step_db: abs(step_db - wanted_db))


class AutoGain:
    """Watches cu8 samples, and says when the tuner should move to another of its steps."""

    def __init__(self, steps_db: Sequence[float], rate_hz: float, start_db: float) -> None:
        self._steps_db = sorted(step for step in steps_db if step <= _HIGHEST_DB) or [min(steps_db)]
        self._rate_hz = rate_hz
        self.gain_db = nearest_gain_db(self._steps_db, start_db)
        self._steps_left = _SEARCH_STEPS
        self._patience_s = _PATIENCE_S
        self._since_rise_s = math.inf
        self._clipped_windows = 0
        self._weak_s = 0.0
        self._weak_peak_dbfs = -math.inf
        self._count = self._clipped = 0
        self._peak = 0.5

    @property
    def searching(self) -> bool:
        """Whether the first choice is still to be made."""
        return self._steps_left > 0

    def feed(self, samples: NDArray[np.uint8]) -> bool:
        """Whether `gain_db` has changed. Feed nothing more until the tuner has followed."""
        peak = max(127.5 - int(samples.min()), int(samples.max()) - 127.5)
        if peak == 127.5:
            self._clipped += int(np.count_nonzero((samples == 0) | (samples == 255)))
        self._peak = max(self._peak, peak)
        self._count += len(samples)
        if self._count < _WINDOW_S * self._rate_hz:
            return False
        peak_dbfs = 20 * math.log10(self._peak / 127.5)
        clipped = self._clipped / (2 * self._count)
        if self.searching:
            change_db = self._search(peak_dbfs, clipped)
        else:
            change_db = self._hold(peak_dbfs, clipped, self._count / self._rate_hz)
        self._count = self._clipped = 0
        self._peak = 0.5
        before_db, wanted_db = self.gain_db, self.gain_db + change_db
        self.gain_db = max((s for s in self._steps_db if s <= wanted_db), default=self._steps_db[0])
        changed = self.gain_db != before_db
        self._steps_left = max(0, self._steps_left - 1) if changed else 0
        return changed

    def _search(self, peak_dbfs: float, clipped: float) -> float:
        if clipped > _CLIPPED_FRACTION:
            return _retreat_db(clipped)
        if _WEAK_PEAK_DBFS <= peak_dbfs <= _TIGHT_PEAK_DBFS:
            return 0.0
        return _TARGET_PEAK_DBFS - peak_dbfs

    def _hold(self, peak_dbfs: float, clipped: float, window_s: float) -> float:
        self._since_rise_s += window_s
        self._clipped_windows = self._clipped_windows + 1 if clipped > _CLIPPED_FRACTION else 0
        if self._clipped_windows >= _CLIPPED_WINDOWS:
            # A rise that had to be undone, as for an aircraft's radio nearby, delays the next.
            undone = self._since_rise_s < _MOST_PATIENCE_S
            self._patience_s = (
                min(2 * self._patience_s, _MOST_PATIENCE_S) if undone else _PATIENCE_S
            )
            self._clipped_windows = 0
            return _retreat_db(clipped)
        if peak_dbfs >= _WEAK_PEAK_DBFS:
            self._weak_s, self._weak_peak_dbfs = 0.0, -math.inf
            return 0.0
        self._weak_s += window_s
        self._weak_peak_dbfs = max(self._weak_peak_dbfs, peak_dbfs)
        if self._weak_s < self._patience_s or self.gain_db == self._steps_db[-1]:
            return 0.0
        rise_db = _TARGET_PEAK_DBFS - self._weak_peak_dbfs
        self._since_rise_s, self._weak_s, self._weak_peak_dbfs = 0.0, 0.0, -math.inf
        return rise_db


def _retreat_db(clipped: float) -> float:
    """Clipping hides the true peak, but how much of it there is gives a hint."""
    return -15.0 if clipped > 0.1 else -8.0
