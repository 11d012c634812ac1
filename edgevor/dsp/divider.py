"""The bearing against the subcarrier's phase divided by 332."""

import math
from dataclasses import dataclass

from edgevor.dsp.bands import SUBCARRIER_HZ
from edgevor.dsp.jumps import Jumps
from edgevor.dsp.looks import RATIO, Look, Phases, wrapped_deg
from edgevor.dsp.offset import Offset

_ROOT_DEG = 360 / RATIO
_DIVIDED_DEG = _ROOT_DEG / (2 * math.pi)
"""For each radian of the subcarrier."""
_UNKNOWN = 180.0**2
_FORGET_AFTER_S = 60.0
_SUBCARRIER_WANDER = 4.0
"""Of its frequency, in rad²/s³."""
_SURE_OF_TURN_RAD = 0.7


@dataclass(slots=True)
class Run:
    """Consecutive frames with an unbroken reference. Each figure is their weighted mean."""

    looks: list[Look]
    references_deg: list[float]
    """Each frame's divided phase."""
    reset: bool
    """The reference may have jumped since the run before."""
    lost: bool = False
    """It did, and the AM jumped with the FM: samples were lost."""
    bearing_deg: float = 0.0
    fm_variance: float = 0.0
    offset_variance: float = 0.0
    doubt: float = 0.0


class Divider:
    def __init__(self) -> None:
        self.offset: Offset | None = None
        self._jumps: Jumps | None = None
        self._last: tuple[float, float, float, Phases] | None = None
        """Time, unwrapped phase and its rate."""
        self._breaks_s: list[float] = []
        self._torn = False
        """A frame since the last coherent one held a VOR that no template fitted."""

    def note_break(self, time_s: float) -> None:
        """Samples were lost here, so all phases may have jumped."""
        if not self._breaks_s or self._breaks_s[-1] != time_s:
            self._breaks_s = [*self._breaks_s[-40:], time_s]

    def divide(self, looks: list[Look]) -> list[Run]:
        """Frames without a coherent fit are passed over."""
        runs: list[Run] = []
        run: Run | None = None
        for look in looks:
            if not (look.phases and look.phases.coherent):
                self._torn |= bool(look.phases)
                continue
            fresh = self._last is None or look.time_s - self._last[0] > _FORGET_AFTER_S
            last = self._last
            reference_deg, doubt, jump_deg = self._follow(look, look.phases, fresh)
            if run is None or doubt:
                if run:
                    self._settle(run)
                if fresh:
                    self.offset = None
                elif doubt and self.offset:
                    self.offset.reopen(doubt)
                runs.append(run := Run([], [], bool(doubt)))
                if last and jump_deg:
                    run.lost = self._torn or _is_loss(last[3], look.phases, jump_deg)
            self._torn = False
            run.looks.append(look)
            run.references_deg.append(reference_deg)
        if run:
            self._settle(run)
        return runs

    def _follow(self, look: Look, phases: Phases, fresh: bool) -> tuple[float, float, float]:
        """The divided phase, the variance of a jump that it may have made, and the FM's jump."""
        rate = 2 * math.pi * ((look.subcarrier_hz or SUBCARRIER_HZ) - SUBCARRIER_HZ)
        phase_rad, doubt = phases.subcarrier_rad, 0.0
        if self._last and not fresh:
            last_s, last_rad, last_rate, last = self._last
            span_s = look.time_s - last_s
            expected_rad = last_rad + (last_rate + rate) / 2 * span_s
            surprise_rad = math.remainder(phase_rad - expected_rad, 2 * math.pi)
            # Kept within one turn of the divided phase, so that a year costs no precision.
            phase_rad = (expected_rad + surprise_rad) % (2 * math.pi * RATIO)
            variance = (
                last.subcarrier_variance
                + phases.subcarrier_variance
                + (last.subcarrier_rate_variance + phases.subcarrier_rate_variance) * span_s**2 / 4
                + _SUBCARRIER_WANDER * span_s**3 / 12
            )
            if self._breaks_s and any(last_s < time_s < look.time_s for time_s in self._breaks_s):
                doubt = _UNKNOWN
            elif variance > _SURE_OF_TURN_RAD**2:
                doubt = variance * _DIVIDED_DEG**2
            elif abs(surprise_rad) > max(1.5, 4 * math.sqrt(variance)):
                doubt = _ROOT_DEG**2
        self._last = (look.time_s, phase_rad, rate, phases)
        reference_deg = math.degrees(phase_rad) / RATIO
        apart = (look.time_s, phases.fm_deg - reference_deg, phases.fm_variance)
        if fresh or self._jumps is None:
            self._jumps = Jumps(*apart)
            return reference_deg, _UNKNOWN, 0.0
        if doubt == _UNKNOWN:
            self._jumps.reopen(doubt)
        jump_deg = self._jumps.update(*apart)
        return reference_deg, doubt + (2 * jump_deg) ** 2, jump_deg

    def _settle(self, run: Run) -> None:
        """The same weights serve the AM and the FM, so a drift within the run cancels."""
        weight = am_deg = fm_deg = after_s = 0.0
        first: tuple[float, float] | None = None
        for look, reference_deg in zip(run.looks, run.references_deg, strict=True):
            assert look.phases
            apart = look.phases.am_deg - reference_deg, look.phases.fm_deg - reference_deg
            first = first or apart
            share = 1 / look.phases.am_variance
            weight += share
            am_deg += share * (first[0] + wrapped_deg(apart[0] - first[0]))
            fm_deg += share * (first[1] + wrapped_deg(apart[1] - first[1]))
            after_s += share * (look.time_s - run.looks[0].time_s)
            run.fm_variance += share**2 * (
                look.phases.fm_variance + look.phases.subcarrier_variance * _DIVIDED_DEG**2
            )
        time_s = run.looks[0].time_s + after_s / weight
        run.fm_variance /= weight**2
        if self.offset is None:
            self.offset = Offset(time_s, am_deg / weight, 1 / weight)
        else:
            run.reset |= self.offset.update(time_s, am_deg / weight, 1 / weight)
        run.offset_variance, run.doubt = self.offset.variance, self.offset.doubt
        run.bearing_deg = fm_deg / weight - self.offset.offset_deg


def _is_loss(before: Phases, after: Phases, jump_deg: float) -> bool:
    """Whether the FM phase jumped by more than the bearing can have."""
    moved_deg = wrapped_deg(after.fm_deg - after.am_deg - before.fm_deg + before.am_deg)
    sigma_deg = math.sqrt(before.am_variance + after.am_variance)
    return before.torn or after.torn or jump_deg > abs(moved_deg) + 4 * sigma_deg
