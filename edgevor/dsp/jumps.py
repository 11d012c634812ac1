"""Jumps of the FM phase against the divided phase.

Such a jump is a step of the bearing, or it is lost samples: 100 µs moves both 30 Hz phases by a
whole root and leaves the subcarrier's where it was. Only the AM can tell which.
"""

import math
from collections import deque
from itertools import accumulate, islice

from edgevor.dsp.looks import wrapped_deg

_SCALES = (1, 2, 4, 8)
_SIGMAS = 4.8
_LEAST_DEG = 0.4
_WANDER = 0.01
"""Of the rate, in deg²/s³: enough for a turning aircraft."""
_RATE_SIGMA_DEG_S = 60.0
_LEARNING = 1.15
"""The step by which the usual size moves, so that it settles on a median."""
_MEDIAN_OF_SQUARE = 0.455


class Jumps:
    """Sums of a tracker's surprises, each held against its usual size.

    So an echo's scalloping, which never stops surprising, soon stops counting, and frequent
    jumps don't hide each other.
    """

    def __init__(self, time_s: float, phase_deg: float, variance: float) -> None:
        self._time_s, self._phase_deg, self._rate_deg_s = time_s, phase_deg, 0.0
        self._p00, self._p01, self._p11 = variance, 0.0, _RATE_SIGMA_DEG_S**2
        self._surprises_deg: deque[float] = deque(maxlen=_SCALES[-1])
        self._scores: deque[float] = deque(maxlen=_SCALES[-1])
        """The same in standard deviations. The newest come first."""
        self._usual = dict.fromkeys(_SCALES, 1.0)
        self._jumped_s = -math.inf

    def reopen(self, variance: float) -> None:
        self._p00 += variance
        self._surprises_deg.clear()
        self._scores.clear()

    def update(self, time_s: float, phase_deg: float, variance: float) -> float:
        """The size of the jump that has just happened, or 0."""
        span_s, self._time_s = time_s - self._time_s, time_s
        self._phase_deg += self._rate_deg_s * span_s
        self._p00 += span_s * (2 * self._p01 + span_s * (self._p11 + span_s * _WANDER / 3))
        self._p01 += span_s * (self._p11 + span_s * _WANDER / 2)
        self._p11 += span_s * _WANDER
        surprise_deg = wrapped_deg(phase_deg - self._phase_deg)
        self._surprises_deg.appendleft(surprise_deg)
        self._scores.appendleft(surprise_deg / math.sqrt(self._p00 + variance))
        jump_deg = self._judge()
        if jump_deg:
            self.reopen(100 * jump_deg**2)
            # One jump soon after another is more likely a change of rate.
            self._p11 += (jump_deg / (time_s - self._jumped_s)) ** 2
            self._jumped_s = time_s

        spread = self._p00 + variance
        self._phase_deg += self._p00 / spread * surprise_deg
        self._rate_deg_s += self._p01 / spread * surprise_deg
        self._p11 = max(self._p11 - self._p01**2 / spread, 0.0)
        self._p00 *= variance / spread
        self._p01 *= variance / spread
        return jump_deg

    def _judge(self) -> float:
        jump_deg = 0.0
        scores = list(accumulate(self._scores))
        for count, usual in self._usual.items():
            if count > len(scores):
                break
            squared = scores[count - 1] ** 2 / count
            if squared > _SIGMAS**2 and squared > _SIGMAS**2 * usual:
                # The tracker has followed part of an older jump already.
                size_deg = abs(sum(islice(self._surprises_deg, count))) / math.sqrt(count)
                if size_deg > _LEAST_DEG:
                    jump_deg = max(jump_deg, size_deg)
            if squared > _MEDIAN_OF_SQUARE * usual:
                self._usual[count] = usual * _LEARNING
            else:
                self._usual[count] = usual / _LEARNING if usual > 0.5 * _LEARNING else 0.5
        return jump_deg
