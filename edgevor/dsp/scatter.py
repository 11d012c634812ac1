"""The paper's Eq. A1: the scatter of a phase about its own running mean."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate
from operator import mul

from edgevor.dsp.looks import wrapped_deg

BANDWIDTH_HZ = 9.31
WINDOW_S = 10.0

_EVERY_S = 1.0
_FEWEST = 4
_MOST_TURNS = 100


class Scatter:
    """Of the AM, FM and divided phases, scaled from a frame's bandwidth to the paper's.

    The mean is centred, so a steady drift adds nothing. Until an unbroken run is a window long,
    a straight line through it serves as its mean.
    """

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._scales: list[float] = []
        """Of each frame's square."""
        self._phases = [_Phase(), _Phase(), _Phase()]
        self._columns = [phase.values_deg for phase in self._phases]
        self._judged = 0
        self._worked_s = -math.inf

    def add(self, time_s: float, bandwidth_hz: float, *phases_deg: float) -> None:
        """The divided phase is NaN where there is none."""
        am, fm, divided = phases_deg
        ams, fms, divideds = self._columns
        if self._times_s:
            if time_s - self._times_s[-1] > 1.0 or math.isnan(divided) != math.isnan(divideds[-1]):
                self.restart()
            else:
                am = ams[-1] + wrapped_deg(am - ams[-1])
                fm = fms[-1] + wrapped_deg(fm - fms[-1])
                divided = divideds[-1] + wrapped_deg(divided - divideds[-1])
        self._times_s.append(time_s)
        self._scales.append(BANDWIDTH_HZ / bandwidth_hz)
        ams.append(am)
        fms.append(fm)
        divideds.append(divided)

    def restart(self) -> None:
        """The phases may jump here."""
        self._work()
        for phase in self._phases:
            phase.commit(_Squares())
        self._forget(len(self._times_s))
        self._judged = 0

    def recent_deg(self) -> list[float | None]:
        if self._times_s and self._times_s[-1] - self._worked_s >= _EVERY_S * 0.95:
            self._work()
        return [phase.rms_deg(phase.recent) for phase in self._phases]

    def whole_deg(self) -> list[float | None]:
        self._work()
        return [phase.rms_deg(phase.whole) for phase in self._phases]

    def _work(self) -> None:
        times_s = self._times_s
        if len(times_s) < _FEWEST:
            return
        kept = math.exp(-min(times_s[-1] - self._worked_s, 1e3) / WINDOW_S)
        self._worked_s = times_s[-1]
        for phase in self._phases:
            phase.recent.sum *= kept
            phase.recent.count *= kept
        if not self._judged and times_s[-1] - times_s[0] < WINDOW_S * 1.1:
            self._judge_by_line()
        else:
            self._judge_by_window()

    def _judge_by_line(self) -> None:
        count = len(self._times_s)
        middle_s = math.fsum(self._times_s) / count
        centred_s = [time_s - middle_s for time_s in self._times_s]
        for phase in self._phases:
            middle_deg = sum(phase.values_deg) / count
            centred_deg = [value_deg - middle_deg for value_deg in phase.values_deg]
            drift = sum(map(mul, centred_s, centred_deg)) / sum(map(mul, centred_s, centred_s))
            frames = zip(self._scales, centred_s, centred_deg, strict=True)
            phase.pending = _sums(sum(k * (y - drift * x) ** 2 for k, x, y in frames), count - 2)

    def _judge_by_window(self) -> None:
        times_s, half_s = self._times_s, WINDOW_S / 2
        first = self._judged or bisect_left(times_s, times_s[0] + half_s)
        last = bisect_left(times_s, times_s[-1] - half_s)
        if last <= first:
            return
        windows, freedom = [], 0.0
        for row in range(first, last):
            now_s = times_s[row]
            start, end = bisect_left(times_s, now_s - half_s), bisect_left(times_s, now_s + half_s)
            # Frames aren't evenly spaced, so the mean is carried along the drift to the frame.
            ahead_s = now_s - sum(times_s[start:end]) / (end - start)
            windows.append((row, start, end, ahead_s / (times_s[end - 1] - times_s[start])))
            freedom += 1 - 1 / (end - start)
        for phase in self._phases:
            values_deg, squares = phase.values_deg, 0.0
            totals_deg = [0.0, *accumulate(values_deg)]
            for row, start, end, ahead in windows:
                mean_deg = (totals_deg[end] - totals_deg[start]) / (end - start)
                mean_deg += ahead * (values_deg[end - 1] - values_deg[start])
                squares += self._scales[row] * (values_deg[row] - mean_deg) ** 2
            phase.commit(_sums(squares, freedom))
        self._forget(start)
        self._judged = last - start

    def _forget(self, count: int) -> None:
        del self._times_s[:count], self._scales[:count]
        for phase in self._phases:
            del phase.values_deg[:count]
            # Whole turns are taken out, so that a year's drift costs no precision.
            if phase.values_deg and abs(turns := phase.values_deg[0] // 360) > _MOST_TURNS:
                phase.values_deg[:] = [value_deg - 360 * turns for value_deg in phase.values_deg]


class _Phase:
    def __init__(self) -> None:
        self.values_deg: list[float] = []
        """Unwrapped."""
        self.recent, self.whole = _Squares(), _Squares()
        self.pending = _Squares()
        """About the straight line, for as long as that may still change."""

    def commit(self, judged: "_Squares") -> None:
        for total in (self.recent, self.whole):
            total.sum += judged.sum + self.pending.sum
            total.count += judged.count + self.pending.count
        self.pending = _Squares()

    def rms_deg(self, total: "_Squares") -> float | None:
        count = total.count + self.pending.count
        return math.sqrt((total.sum + self.pending.sum) / count) if count >= 1.5 else None


@dataclass(slots=True)
class _Squares:
    sum: float = 0.0
    count: float = 0.0


def _sums(squares: float, count: float) -> _Squares:
    return _Squares() if math.isnan(squares) else _Squares(squares, count)
