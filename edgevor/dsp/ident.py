"""The Morse ident: finding its tone, and deciding when a reading may be believed.

One spectrum a second finds the tone and tells when it has stopped. Only then is the keying
detected, against the tone's own phase, which shuts out half the noise and most of the speech.
Repeats that are too weak alone are lined up and added.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp import morse
from edgevor.dsp.morse import Keying, Reading
from edgevor.dsp.noise import quantile
from edgevor.dsp.polyphase import Samples, phasors
from edgevor.dsp.spectra import Zoom

IDENT_HZ = 1020.0

_SEARCH_HZ = 64.0
_MEMORY_S = 22
"""Four long letters at five words a minute, and the silence around them."""
_KEYING_RATE_HZ = 100.0
_SIGNIFICANT = 7.0
"""A second holds the tone if its power at that frequency is this many times the noise's."""
_FIRST_MARGIN = 8.0
_CHANGE_MARGIN = 30.0
"""Log odds that a first ident needs, and one that contradicts the last, unless heard twice."""
_FIRST_CLUTTER = 0.5
_CHANGE_CLUTTER = 0.4
"""Bursts of speech that are this strong, against the marks, may have added or hidden one."""
_ENVELOPE_CLUTTER = 0.1
_ENVELOPE_MARGIN = 2 * _CHANGE_MARGIN
"""With no phase to go by, much weaker speech or noise can do so."""
_STRAY_MARK = 0.9
"""A burst this strong may be a mark that is out of phase with the others."""
_CONTRADICTION = 8.0
"""Log odds at which the latest repeat overrules the sum of all."""
_FEWEST_MARKS = 4
"""Speech alone can spell a word with fewer, such as EE, and again each time it is repeated."""
_REPEATS = 7
_REPEATS_WITHIN_S = 250.0


class IdentDecoder:
    """Takes the audio mixed down by 1020 Hz, scaled so that its magnitude is the tone's depth."""

    _unframed: Samples

    def __init__(self, rate_hz: float) -> None:
        if not 4 * _SEARCH_HZ <= rate_hz <= 8000:
            raise ValueError(f"the ident needs 256 to 8000 samples a second, not {rate_hz}")
        self.ident: str | None = None
        """The last whole ident heard."""
        self.tone_hz: float | None = None
        self.depth: float | None = None
        self.keyed_s: float | None = None
        """How long the tone has been on without a break, in whole seconds."""
        self._rate_hz = rate_hz
        self._frame = round(rate_hz)
        self._size = 1 << (2 * self._frame - 1).bit_length()
        self._zoom = Zoom(self._size, int(_SEARCH_HZ / rate_hz * self._size))
        self._bins = self._zoom.bins
        self._average = np.zeros(len(self._bins))
        self._now_s = 0.0
        self._heard_s: float | None = None
        self._doubted: tuple[str, float] | None = None
        self._splices_s: deque[float] = deque(maxlen=100)
        self._repeats: deque[tuple[float, Keying]] = deque(maxlen=_REPEATS)
        self._restart()

    @property
    def age_s(self) -> float | None:
        """Signal time since the last whole ident ended."""
        return None if self._heard_s is None else self._now_s - self._heard_s

    def feed(self, baseband: NDArray[np.complexfloating]) -> None:
        self._now_s += len(baseband) / self._rate_hz
        self._unframed = np.concatenate([self._unframed, baseband], dtype=np.complex64)
        while len(self._unframed) >= self._frame:
            frame, self._unframed = self._unframed[: self._frame], self._unframed[self._frame :]
            self._take(frame)

    def gap(self, duration_s: float) -> None:
        """A gap, a fade or the end: what came before is read now, and never joined to the rest."""
        if self._waiting_s:
            self._attempt(self._unframed)
        self._now_s += duration_s
        self.keyed_s = None
        self._restart()

    def note_splice(self, time_s: float) -> None:
        """Samples were lost unannounced at about this time, perhaps a whole mark of a word."""
        self._splices_s.append(time_s)

    def _restart(self) -> None:
        self._unframed = np.zeros(0, np.complex64)
        self._frames: deque[Samples] = deque(maxlen=_MEMORY_S)
        self._powers = np.zeros((_MEMORY_S, len(self._bins)), np.float32)
        self._noise = 0.0
        self._waiting_s = 0
        """Since the tone began that has not been read yet."""
        self._quiet_s = 0

    def _take(self, frame: Samples) -> None:
        power = (np.abs(self._zoom.spectrum(frame)) / self._frame) ** 2
        # The median of an exponential distribution is ln 2 of its mean.
        noise = quantile(power, 0.5) / math.log(2)
        if not 0.0 < noise < math.inf:
            noise = 0.0
            if power.any():
                frame, power = np.zeros_like(frame), np.zeros_like(power)
        self._noise = min(noise, 1.2 * self._noise) if self._noise else noise
        self._frames.append(frame)
        self._powers[:-1] = self._powers[1:]
        self._powers[-1] = power
        self._average = 0.9 * self._average + power
        peak = int(self._average.argmax())
        line = self._powers[:, peak].tolist()

        floor = max(_SIGNIFICANT * self._noise, 0.04 * max(line))
        self._watch_for_continuous(frame, peak, line[-2:], floor)
        if line[-1] > floor:
            self._quiet_s = 0
            # The first seconds of a new tone may have passed before it stood out.
            self._waiting_s = self._waiting_s + 1 if self._waiting_s else 1
            due = self._waiting_s % 8 == 0 and not self.keyed_s
        else:
            self._quiet_s += 1
            due = self._waiting_s > 0
            self._waiting_s += due
        if due and (self._attempt(np.zeros(0, np.complex64)) or self._quiet_s >= 3):
            self._waiting_s = 0 if self._quiet_s else 1

    def _watch_for_continuous(
        self, frame: Samples, peak: int, line: list[float], floor: float
    ) -> None:
        """Keying varies the tone's amplitude but not its phase; noise and speech vary both."""
        steady = False
        if min(line) > floor and max(line) < 1.8 * min(line):
            offset_hz = self._frequency_hz(self._powers[-1], peak)
            mixed = frame * _oscillator(-offset_hz / self._rate_hz, len(frame))
            parts = mixed[: len(mixed) // 12 * 12].reshape(12, -1).mean(axis=1)
            mean = complex(parts.mean())
            rest = (parts - mean) * (mean.conjugate() / abs(mean))
            along, across = rest.real @ rest.real / 11, rest.imag @ rest.imag / 11
            # A twelfth of a second has twelve times the noise, half of it along the tone.
            steady = along < 3 * 6 * self._noise or along - across < 0.08 * abs(mean) ** 2
            if steady and (self.keyed_s or 0.0) >= 2.0:
                self.tone_hz, self.depth = IDENT_HZ + offset_hz, abs(mean)
        self.keyed_s = (self.keyed_s or 1.0) + 1.0 if steady else 0.0

    def _frequency_hz(self, power: NDArray[np.floating], near: int) -> float:
        low = max(1, near - 1)
        peak = low + int(power[low : min(near + 2, len(power) - 1)].argmax())
        place = int(self._bins[peak]) + _vertex(power[peak - 1 : peak + 2])
        return place * self._rate_hz / self._size

    def _attempt(self, latest: Samples) -> bool:
        """Whether the tone of the last seconds could be read."""
        frames = list(self._frames)[-(self._waiting_s + 3) :]
        samples = np.concatenate([*frames, latest])
        start_s = self._now_s - (len(self._unframed) - len(latest) + len(samples)) / self._rate_hz
        if self._heard_s is not None and self._heard_s > start_s:
            skip = round((self._heard_s - start_s) * self._rate_hz)
            samples, start_s = samples[skip:], start_s + skip / self._rate_hz
        if len(samples) < self._frame:
            return False
        coarse = int(self._average.argmax())
        tone, offset_hz, rate_hz = self._detect(samples, self._bins[coarse] / self._size)
        keying = _weighed(tone, rate_hz)
        reading = morse.read(keying)
        clutter = morse.clutter(tone, reading) if reading else math.inf
        if reading is None or reading.margin <= _FIRST_MARGIN or clutter > _STRAY_MARK:
            # Lost samples, or a keyer that restarts its tone, leave no phase to detect against.
            for window_s in (0.05, 0.01):
                envelope = _envelope(tone, rate_hz, window_s)
                found = morse.read(envelope, strict=True)
                if found and self._believe(found, start_s, morse.clutter(tone, found)):
                    self.tone_hz, self.depth = IDENT_HZ + offset_hz, None
                    if window_s == 0.05:
                        self.depth = _depth(np.abs(morse.smooth(tone, 3)), found)
                    return True
        if not (reading and self._believe(reading, start_s, clutter, keying)):
            combined = self._add_repeats(keying, start_s)
            reading = morse.read(combined) if combined else None
            if not (combined and reading):
                return False
            if not self._believe(reading, start_s, morse.clutter(combined.values, reading), keying):
                return False
        elif reading.margin >= _CHANGE_MARGIN:
            self._repeats.clear()
        else:
            self._remember(keying, start_s)
        self.tone_hz, self.depth = IDENT_HZ + offset_hz, _depth(tone.real, reading)
        return True

    def _detect(
        self, samples: Samples, cycles: float
    ) -> tuple[NDArray[np.complex128], float, float]:
        """The tone at about 100 samples a second with its phase taken out; its offset; the rate."""
        step = round(self._rate_hz / _KEYING_RATE_HZ)
        rate_hz = self._rate_hz / step
        rows = samples[: len(samples) // step * step].reshape(-1, step)
        tone = rows @ (_oscillator(-cycles, step) / step) * _oscillator(-cycles * step, len(rows))
        size = 1 << (4 * len(tone) - 1).bit_length()
        reach = int(1.5 / rate_hz * size)
        near = np.abs(np.fft.fft(tone, size, norm="forward")[np.arange(-reach - 1, reach + 2)])
        peak = 1 + int(near[1:-1].argmax())
        fine = (peak - reach - 1 + _vertex(near[peak - 1 : peak + 2])) / size
        steady = (tone * _oscillator(-fine, len(tone))).astype(np.complex128)
        steady *= np.exp(-1j * np.angle(steady.sum()))
        return steady, float(cycles * self._rate_hz + fine * rate_hz), rate_hz

    def _believe(
        self, reading: Reading, start_s: float, clutter: float, alone: Keying | None = None
    ) -> bool:
        """`alone` is the latest repeat in what was read: None for an envelope."""
        end_s = start_s + reading.end_s
        is_known = reading.text == self.ident
        if reading.margin <= (0.0 if is_known else _FIRST_MARGIN):
            return False
        if alone is not None and morse.shortfall(alone, reading) > _CONTRADICTION:
            return False
        is_thin = reading.marks < _FEWEST_MARKS
        if is_thin and (alone is None or clutter > _FIRST_CLUTTER / 2):
            return False
        if clutter > _STRAY_MARK and not is_known:
            return False
        if is_thin or self._may_be_cut(reading, end_s):
            is_clear = False
        elif alone is None:
            is_clear = clutter < _ENVELOPE_CLUTTER and reading.margin > _ENVELOPE_MARGIN
        elif self.ident is None:
            # Speech has heavier tails than the noise for which the margin holds.
            needed = np.interp(clutter, (0.0, _FIRST_CLUTTER), (_FIRST_MARGIN, _CHANGE_MARGIN))
            is_clear = clutter < _FIRST_CLUTTER and reading.margin > float(needed)
        else:
            is_clear = clutter < _CHANGE_CLUTTER and reading.margin > _CHANGE_MARGIN
        if not (is_known or is_clear or self._heard_twice(reading.text, end_s)):
            return False
        self.ident, self._heard_s, self._doubted = reading.text, end_s, None
        return True

    def _may_be_cut(self, reading: Reading, end_s: float) -> bool:
        from_s = end_s - (reading.edges[-1] - reading.edges[0]) / _KEYING_RATE_HZ
        if any(from_s < time_s < end_s + 0.5 for time_s in self._splices_s):
            return True
        return self.ident is not None and morse.is_part_of(reading.text, self.ident)

    def _heard_twice(self, text: str, end_s: float) -> bool:
        doubted, self._doubted = self._doubted, (text, end_s)
        return doubted is not None and doubted[0] == text and end_s > doubted[1] + 1.0

    def _remember(self, keying: Keying, start_s: float) -> list[Keying]:
        """Keep this repeat, in place of any earlier look at it. Returns the others."""
        level = keying.values.real
        middle_s = start_s + int(morse.smooth(level, 51).argmax()) / keying.rate_hz
        others = [
            (time_s, other)
            for time_s, other in self._repeats
            if start_s - _REPEATS_WITHIN_S < time_s < start_s
        ]
        self._repeats.clear()
        self._repeats.extend([*others, (middle_s, keying)])
        return [other for _, other in others]

    def _add_repeats(self, keying: Keying, start_s: float) -> Keying | None:
        count = len(keying.values)
        sums, weights = keying.values * keying.weights, keying.weights.copy()
        added = False
        for other in reversed(self._remember(keying, start_s)):
            mean = morse.smooth(sums.real / weights, 5)
            shift = int(np.correlate(mean, other.values.real, "full").argmax())
            shift -= len(other.values) - 1
            here = slice(max(shift, 0), min(count, shift + len(other.values)))
            there = slice(here.start - shift, here.stop - shift)
            values, more = other.values[there], other.weights[there]
            # Another ident, or a burst of speech, differs by more than the noise of the two.
            apart = (values.real - sums.real[here] / weights[here]) / np.sqrt(
                1 / more + 1 / weights[here]
            )
            if len(apart) > keying.rate_hz and np.mean(morse.smooth(apart, 11) ** 2) * 11 < 1.7:
                sums[here] += values * more
                weights[here] += more
                added = True
        return Keying(sums / weights, weights, keying.rate_hz) if added else None


def _oscillator(cycles: float, count: int) -> Samples:
    turns = cycles * np.arange(count)
    return phasors(2 * np.pi * (turns - np.rint(turns)))


def _vertex(three: NDArray[np.floating]) -> float:
    """Where a parabola through three points peaks, from the middle one."""
    left, middle, right = three.tolist()
    bend = left - 2 * middle + right
    return float(min(1.0, max(-1.0, 0.5 * (left - right) / bend))) if bend < 0 else 0.0


def _weighed(tone: NDArray[np.complex128], rate_hz: float) -> Keying:
    """Steps between samples measure the noise, which speech and fades raise for a while."""
    steps = np.abs(np.diff(tone, append=tone[-2])) ** 2 / 4
    usual = quantile(steps, 0.5) / math.log(2)
    least = 1e-6 * float(np.abs(tone).max()) ** 2 + 1e-60
    return Keying(tone, 1 / np.maximum(morse.smooth(steps, 21) / 1.3, max(usual, least)), rate_hz)


def _envelope(tone: NDArray[np.complex128], rate_hz: float, window_s: float) -> Keying:
    count = round(window_s * rate_hz) | 1
    level = np.abs(morse.smooth(tone, count))
    level -= quantile(morse.smooth(level, 11), 0.2)
    spread = 0.1 * float(level.max()) + 1e-30
    return Keying(level.astype(np.complex128), np.full(len(level), spread**-2), rate_hz)


def _depth(level: NDArray[np.floating], reading: Reading) -> float:
    """The mean over the marks, less their rounded edges."""
    keyed = np.repeat(reading.keyed, np.diff(reading.edges))
    inside = morse.smooth(keyed.astype(float), 5) > 0.9
    return float(level[reading.edges[0] : reading.edges[-1]][inside].mean())
