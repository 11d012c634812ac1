"""A stand-in for a voice: syllables of gliding pitch through formants, hiss and pauses."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_RATE_HZ = 8000
_LOOP_S = 37.5
_BAND_HZ = (300.0, 3000.0)
_MAX_TABLE_RATE_HZ = 100e3


def speech(first: int, count: int, rate_hz: float, seed: int) -> NDArray[np.float32]:
    """Samples from number `first` on. Peaks reach 1."""
    step = int(np.ceil(rate_hz / _MAX_TABLE_RATE_HZ))
    table = _loop(round(_LOOP_S * rate_hz / step), seed)
    start, skip = divmod(first, step)
    start %= len(table)
    coarse = table.take(np.arange(start, start + count // step + 3), mode="wrap")
    if step == 1:
        return coarse[:count]
    fine = coarse[:-1, None] + np.diff(coarse)[:, None] * np.arange(step, dtype=np.float32) / step
    return np.asarray(fine.ravel()[skip : skip + count], np.float32)


@lru_cache(maxsize=2)
def _loop(length: int, seed: int) -> NDArray[np.float32]:
    rng = np.random.default_rng((seed, 9))
    sound = np.zeros(round(_LOOP_S * _RATE_HZ), np.float32)
    at = 0
    while (count := round(rng.uniform(0.08, 0.3) * _RATE_HZ)) + at < len(sound):
        syllable = _vowel(rng, count) if rng.random() < 0.8 else 0.3 * rng.standard_normal(count)
        sound[at : at + count] = syllable * np.hanning(count) ** 0.5 * rng.uniform(0.4, 1.0)
        pause_s = rng.uniform(0.2, 0.7) if rng.random() < 0.12 else rng.uniform(0.0, 0.05)
        at += count + round(pause_s * _RATE_HZ)
    # An announcement is compressed before it reaches the modulator.
    spectrum = np.fft.rfft(np.tanh(sound / 2))
    frequency_hz = np.arange(len(spectrum)) / _LOOP_S
    spectrum[(frequency_hz < _BAND_HZ[0]) | (frequency_hz > _BAND_HZ[1])] = 0
    loop = np.fft.irfft(spectrum, length).astype(np.float32)
    loop /= np.abs(loop).max()
    return loop


def _vowel(rng: np.random.Generator, count: int) -> NDArray[np.float32]:
    pitch_hz = rng.uniform(95, 210) * np.linspace(1, rng.uniform(0.85, 1.15), count)
    harmonics = np.arange(1, int(_BAND_HZ[1] / pitch_hz[0]) + 1)
    formants_hz = rng.uniform([300, 850, 2200], [800, 2200, 2900])
    detuning = (harmonics[:, None] * pitch_hz.mean() - formants_hz) / 90
    weights = (1 / (1 + detuning**2)) @ [1.0, 0.6, 0.3]
    phase = np.outer(2 * np.pi * np.cumsum(pitch_hz) / _RATE_HZ, harmonics)
    phase += rng.uniform(0, 2 * np.pi, len(harmonics))
    vowel = np.cos(phase.astype(np.float32)) @ weights.astype(np.float32)
    return np.asarray(vowel / vowel.std(), np.float32)
