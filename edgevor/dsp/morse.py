"""Reading one word of Morse from a noisy keying waveform, with the odds that it is right.

The waveform is cut into slots of one dot. Viterbi's algorithm finds the likeliest keying that
Morse allows; run backwards too, it gives the margin: the log of the odds against any keying that
differs in a slot of the word or of the silence around it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor.dsp.noise import quantile

Floats = NDArray[np.float64]

_CODES = (
    ".- -... -.-. -.. . ..-. --. .... .. .--- -.- .-.. -- -. --- .--. --.- .-. ... - ..- ...- "
    ".-- -..- -.-- --.. ----- .---- ..--- ...-- ....- ..... -.... --... ---.. ----."
)
_LETTERS = dict(zip(_CODES.split(), "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789", strict=True))
# A dot lasts 1.2 s over the words a minute. Lost samples make it seem shorter.
_DOTS_S = np.geomspace(0.066, 0.27, 118)
_GRID_PHASES = np.arange(6) / 6
_LONGEST_WORD = 5
_WORD_GAP = 6
_ODD_GAP_COST = 4.0
"""Log odds against a gap of four or five dots between letters, and against one more word."""


@dataclass(frozen=True, slots=True)
class Keying:
    """The tone's amplitude in the real part; the imaginary part is what else is there."""

    values: NDArray[np.complex128]
    weights: Floats
    """One over the noise variance of each real part."""
    rate_hz: float


@dataclass(frozen=True, slots=True)
class Reading:
    text: str
    margin: float
    """0 if the keying isn't as clean as its noise promises."""
    score: float
    """Log-likelihood of the whole keying against silence."""
    end_s: float
    amplitude: float
    edges: NDArray[np.intp]
    """The slots of the word and the silence around it."""
    keyed: NDArray[np.bool_]

    @property
    def marks(self) -> int:
        return int(np.count_nonzero(self.keyed[1:] & ~self.keyed[:-1]))


def smooth(values: NDArray[Any], count: int) -> NDArray[Any]:
    """A moving average without delay, for values that are longer than it."""
    count |= 1
    return np.convolve(values, np.full(count, 1 / count), "same")


def read(keying: Keying, *, strict: bool = False) -> Reading | None:
    """The last whole word. `strict` is for an envelope, which speech can imitate more easily."""
    level = smooth(keying.values.real, round(0.05 * keying.rate_hz))
    amplitude = _amplitude(level, keying)
    if amplitude is None:
        return None
    edges = _slots_from_edges(level, amplitude, keying.rate_hz)
    if edges is not None:
        return _read_slots(keying, edges, amplitude, strict)
    if strict:
        return None
    readings = [
        reading
        for edges in _slots_from_grid(keying, amplitude)
        if (reading := _read_slots(keying, edges, amplitude, strict))
    ]
    if not readings:
        return None
    best = max(readings, key=lambda reading: reading.score)
    rivals = [best.score - other.score for other in readings if other.text != best.text]
    margin = min([best.margin, *rivals])
    return Reading(
        best.text, margin, best.score, best.end_s, best.amplitude, best.edges, best.keyed
    )


def shortfall(keying: Keying, reading: Reading) -> float:
    """Log odds with which this keying contradicts a reading made from others like it."""
    means, weights = _slot_means(keying, reading.edges)
    ratios = reading.amplitude * (means.real - reading.amplitude / 2) * weights
    return float(np.max(np.where(reading.keyed, -ratios, ratios)))


def clutter(tone: NDArray[np.complex128], reading: Reading) -> float:
    """The strongest dot-long burst while the key is up, at any frequency, against the marks.

    A harmonic of a vowel looks just like a dot. How strong such bursts are elsewhere tells
    whether one could be in the word. What noise explains is left out: the margin covers that.
    """
    dot = round(float(np.diff(reading.edges).mean()))
    # Beyond the word's own silence, a mark of full strength belongs to another ident.
    others = np.abs(smooth(tone, dot)) > 0.7 * reading.amplitude
    keyed = smooth(others.astype(float), 5 * dot)
    keyed[reading.edges[0] : reading.edges[-1]] = np.repeat(reading.keyed, np.diff(reading.edges))
    starts = 2 * np.flatnonzero(np.convolve(smooth(keyed, 5), np.ones(dot), "valid")[::2] == 0)
    if not len(starts):
        return math.inf
    levels = np.abs(tone[starts[:, None] + np.arange(dot)].astype(np.complex64) @ _dft(dot))
    # Noise passes four times its median once in 65,000.
    excess = float(levels.max() ** 2 - (4 * quantile(levels, 0.5)) ** 2)
    return math.sqrt(max(excess, 0.0)) / reading.amplitude


@lru_cache(maxsize=32)
def _dft(count: int) -> NDArray[np.complex64]:
    """Gives the amplitudes at twice as many frequencies as there are samples."""
    return (np.fft.fft(np.eye(count), 2 * count) / count).astype(np.complex64)


def is_part_of(text: str, whole: str) -> bool:
    """Whether cutting one stretch out of `whole` could leave `text`."""
    short, long = _slots(text), _slots(whole)
    # The two sides of a cut may join into a mark or a space of another length.
    return short.count("1") < long.count("1") and any(
        long.startswith(short[:cut]) and long.endswith(short[cut + 3 :])
        for cut in range(len(short))
    )


def _slots(text: str) -> str:
    codes = {letter: code for code, letter in _LETTERS.items()}
    return "000".join("0".join({".": "1", "-": "111"}[s] for s in codes[each]) for each in text)


def _amplitude(level: Floats, keying: Keying) -> float | None:
    """For a signal that is 0 or A, Σy² / Σy is A, once the noise is taken out of Σy²."""
    noise = float(np.sum(1 / keying.weights)) / (round(0.05 * keying.rate_hz) | 1)
    total, power = float(level.sum()), float(level @ level) - noise
    if total <= 0 or power <= 0:
        return None
    return power / total


def _slots_from_edges(level: Floats, amplitude: float, rate_hz: float) -> NDArray[np.intp] | None:
    """Slots that follow a clear signal's own edges, however uneven its keyer."""
    decided = np.flatnonzero(np.abs(level - 0.53 * amplitude) > 0.2 * amplitude)
    above = level[decided] > 0.53 * amplitude
    turns = np.flatnonzero(above[1:] != above[:-1])
    if not 4 <= len(turns) <= 120:
        return None
    changes = (decided[turns] + decided[turns + 1] + 1) / 2
    marks = above[turns + 1][:-1]
    lengths = np.diff(changes)
    units = lengths / (_DOTS_S[::2, None] * rate_hz)
    misfit = np.minimum(np.abs(np.log(units)), np.abs(np.log(units / 3)))
    misfit = np.where(~marks & (units > 3), np.minimum(misfit, 0.2), misfit)
    best = int(np.argmin(np.sum(misfit**2, axis=1)))
    if misfit[best].max() > 0.4:
        return None
    dot = _DOTS_S[2 * best] * rate_hz
    counts = np.where(units[best] < 1.75, 1, np.where(marks, 3, np.maximum(3, units[best] + 0.3)))
    before, after = int(changes[0] / dot), int((len(level) - changes[-1]) / dot)
    ends = [changes[0] - before * dot, *changes, changes[-1] + after * dot]
    slots = np.cumsum([0, before, *counts.astype(int), after])
    return np.asarray(np.rint(np.interp(np.arange(slots[-1] + 1), slots, ends)), np.intp)


def _slots_from_grid(keying: Keying, amplitude: float) -> list[NDArray[np.intp]]:
    """The even grids that fit best, for a signal too weak to show its edges."""
    count = len(keying.values)
    ratios = amplitude * (keying.values.real - amplitude / 2) * keying.weights
    running = np.concatenate([[0.0], np.cumsum(ratios)]).astype(np.float32)
    scores = []
    for dots in np.array_split(_DOTS_S * keying.rate_hz, 3):
        steps = np.arange(-1, count / dots[0] + 1, dtype=np.float32)
        grids = dots.astype(np.float32)[:, None, None] * (steps + _GRID_PHASES[:, None])
        slots = np.diff(running.take(grids.astype(np.intp), mode="clip"))
        # A slot counts only for what it holds beyond chance, or the finest grid would win.
        scores.append(np.maximum(slots - 1.5, 0).sum(axis=2))
    table = np.concatenate(scores)
    found = []
    top = table.max()
    for _ in range(3):
        row, phase = np.unravel_index(np.argmax(table), table.shape)
        if table[row, phase] < max(top - 20.0, 10.0):
            break
        dot = _DOTS_S[row] * keying.rate_hz
        found.append(np.arange(_GRID_PHASES[phase] * dot, count + 1, dot).astype(np.intp))
        table[max(0, int(row) - 2) : row + 3] = -np.inf
    return found


def _slot_means(keying: Keying, edges: NDArray[np.intp]) -> tuple[NDArray[np.complex128], Floats]:
    weights = np.add.reduceat(keying.weights[: edges[-1]], edges[:-1])
    sums = np.add.reduceat((keying.values * keying.weights)[: edges[-1]], edges[:-1])
    return np.asarray(sums / weights, np.complex128), weights


def _mean_where(chosen: NDArray[np.bool_], values: Floats, weights: Floats) -> float:
    weights = weights * chosen
    return float(values @ weights / weights.sum())


def _decide(ratios: Sequence[float]) -> tuple[float, Floats]:
    """The best keying's score, and for each slot the best with it on less the best with it off.

    The states count the slots of the mark (m1 to m3) or of the space (s1 to s6) so far.
    """
    odd = _ODD_GAP_COST
    m1 = m2 = m3 = s1 = s2 = s3 = s4 = s5 = -odd
    s6 = 0.0
    forward = []
    for ratio in ratios:
        m1, m2, m3, s1, s2, s3, s4, s5, s6 = state = (
            max(s1, s3, s4 - odd, s5 - odd, s6 - odd) + ratio,
            m1 + ratio,
            m2 + ratio,
            max(m1, m3),
            s1,
            s2,
            s3,
            s4,
            max(s5, s6),
        )
        forward.append(state)
    state = (0.0,) * 9
    backward = []
    for ratio in reversed(ratios):
        backward.append(state)
        m1, m2, m3, s1, s2, s3, s4, s5, s6 = state
        mark = m1 + ratio
        state = (
            max(m2 + ratio, s1),
            m3 + ratio,
            s1,
            max(mark, s2),
            s3,
            max(mark, s4),
            max(mark - odd, s5),
            max(mark - odd, s6),
            max(mark - odd, s6),
        )
    both = np.array(forward) + np.array(backward[::-1])
    return max(forward[-1]), both[:, :3].max(axis=1) - both[:, 3:].max(axis=1)


def _last_word(keyed: NDArray[np.bool_]) -> tuple[str, int, int, int] | None:
    """The text, the slots that it starts and ends at, and the silence that shows it to be whole."""
    runs = [(on, len(list(run))) for on, run in groupby(keyed.tolist())]
    words = []
    code, start, position, widest = "", 0, 0, 3
    before = 0
    for number, (on, length) in enumerate(runs):
        if on:
            start = start if code else position
            code += {1: ".", 3: "-"}.get(length, "?")
        elif length >= _WORD_GAP or number in (0, len(runs) - 1):
            if code:
                words.append((code, start, position, widest, min(before, length)))
            code, widest, before = "", 3, length
        elif length > 1:
            code += " "
            widest = max(widest, length)
        position += length
    for code, start, end, widest, silence in reversed(words):
        text = "".join(_LETTERS.get(letter, "?") for letter in code.split())
        # TTT is also one letter S at a third of the speed, whose own gaps are nine of these dots.
        needed = widest + 1 if text.strip("T") else 12
        if silence >= needed and 2 <= len(text) <= _LONGEST_WORD and "?" not in text:
            return text, start, end, min(silence, needed + 2)
    return None


def _read_slots(
    keying: Keying, edges: NDArray[np.intp], amplitude: float, strict: bool
) -> Reading | None:
    if len(edges) < 12 or np.any(np.diff(edges) <= 0):
        return None
    means, weights = _slot_means(keying, edges)
    for _ in range(2):
        on = means.real > amplitude / 2
        if not on.any():
            return None
        amplitude = _mean_where(on, means.real, weights)
    score, odds = _decide((amplitude * (means.real - amplitude / 2) * weights).tolist())
    word = _last_word(odds > 0)
    if word is None:
        return None
    text, start, end, silence = word
    span = slice(start - silence, end + silence)
    keyed, means, weights = odds[span] > 0, means[span], weights[span]
    amplitude = _mean_where(keyed, means.real, weights)

    # Speech is not the white noise that the weights assume: what is left over sets the scale.
    left = np.abs(means - amplitude * keyed)
    excess = max(1.0, float(np.mean(left**2 * weights)) / (1 if strict else 2))
    sigmas = np.sqrt(excess / weights)
    allowed = 0.35 * amplitude if strict else np.maximum(0.35 * amplitude, 4.5 * sigmas)
    margin = float(np.abs(odds[span]).min()) / excess if np.all(left <= allowed) else 0.0
    return Reading(
        text=text,
        margin=margin,
        score=score,
        end_s=float(edges[end]) / keying.rate_hz,
        amplitude=amplitude,
        edges=edges[start - silence : end + silence + 1],
        keyed=keyed,
    )
