"""The paper's Eq. A1: the scatter of a phase about its own running mean."""

import math

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.looks import wrapped_deg

BANDWIDTH_HZ = 9.31
WINDOW_S = 10.0

_EVERY_S = 1.0
_FEWEST = 4


class Scatter:
    """Of the AM, FM and divided phases, scaled from a frame's bandwidth to the paper's.

    The mean is centred, so a steady drift adds nothing. Until an unbroken run is a window long,
    a straight line through it serves as its mean.
    """

    def __init__(self) -> None:
        self._rows: list[tuple[float, float, float, float, float]] = []
        """Time, the scale of its square, and the three phases, unwrapped. NaN for none."""
        self._judged = 0
        self._worked_s = -math.inf
        self._recent = np.zeros((2, 3))
        self._whole = np.zeros((2, 3))
        """Sums of squares, and how many."""
        self._pending = np.zeros((2, 3))

    def add(self, time_s: float, bandwidth_hz: float, *phases_deg: float) -> None:
        am, fm, divided = phases_deg
        if self._rows:
            last = self._rows[-1]
            if time_s - last[0] > 1.0 or math.isnan(divided) != math.isnan(last[4]):
                self.restart()
            else:
                am = last[2] + wrapped_deg(am - last[2])
                fm = last[3] + wrapped_deg(fm - last[3])
                divided = last[4] + wrapped_deg(divided - last[4])
        self._rows.append((time_s, BANDWIDTH_HZ / bandwidth_hz, am, fm, divided))

    def restart(self) -> None:
        """The phases may jump here."""
        self._work()
        self._whole += self._pending
        self._recent += self._pending
        self._pending = np.zeros((2, 3))
        self._rows, self._judged = [], 0

    def recent_deg(self) -> list[float | None]:
        if self._rows and (self._rows[-1][0] - self._worked_s >= _EVERY_S * 0.95):
            self._work()
        return _rms(self._recent + self._pending)

    def whole_deg(self) -> list[float | None]:
        self._work()
        return _rms(self._whole + self._pending)

    def _work(self) -> None:
        if len(self._rows) < _FEWEST:
            return
        rows = np.array(self._rows)
        time_s, scale, phases = rows[:, 0] - rows[0, 0], rows[:, 1], rows[:, 2:] - rows[0, 2:]
        self._recent *= math.exp(-min(rows[-1, 0] - self._worked_s, 1e3) / WINDOW_S)
        self._worked_s = rows[-1, 0]
        if not self._judged and time_s[-1] < WINDOW_S * 1.1:
            centred = time_s - time_s.mean()
            phases -= phases.mean(axis=0) + np.outer(
                centred, centred @ phases / (centred @ centred)
            )
            self._pending = _sums(scale @ phases**2, len(rows) - 2)
            return
        first = self._judged or int(np.searchsorted(time_s, WINDOW_S / 2))
        last = int(np.searchsorted(time_s, time_s[-1] - WINDOW_S / 2))
        if last <= first:
            return
        now_s = time_s[first:last]
        starts, ends = np.searchsorted(time_s, [now_s - WINDOW_S / 2, now_s + WINDOW_S / 2])
        totals = np.zeros((len(rows) + 1, 4))
        np.cumsum(np.column_stack([time_s, phases]), axis=0, out=totals[1:])
        counts = ends - starts
        means = (totals[ends] - totals[starts]) / counts[:, None]
        # Frames aren't evenly spaced, so the mean is carried along the drift to the frame.
        drift = (phases[ends - 1] - phases[starts]) / (time_s[ends - 1] - time_s[starts])[:, None]
        apart = phases[first:last] - means[:, 1:] - drift * (now_s - means[:, 0])[:, None]
        sums = _sums(scale[first:last] @ apart**2, float(np.sum(1 - 1 / counts)))
        self._recent += sums + self._pending
        self._whole += sums + self._pending
        self._pending = np.zeros((2, 3))
        spent = int(starts[-1])
        del self._rows[:spent]
        self._judged = last - spent


def _sums(squares: NDArray[np.float64], count: float) -> NDArray[np.float64]:
    known = ~np.isnan(squares)
    return np.array([np.where(known, squares, 0.0), known * count])


def _rms(sums: NDArray[np.float64]) -> list[float | None]:
    return [
        math.sqrt(squares / count) if count >= 1.5 else None for squares, count in sums.T.tolist()
    ]
