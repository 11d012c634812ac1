"""What the samples themselves show: their format, and whether two channels are I and Q."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor.errors import InputError

SNIFF_BYTES = 16384

_SEGMENT = 256
_CLEAR_MARGIN_BITS = 0.5
_FAR_OUT = 0.8
_FAMILY = {"s16": "cs16", "f32": "cf32"}
_NAMED = {"cs16": "cs16 (s16 for audio)", "cf32": "cf32 (f32 for audio)"}


def likely_formats(data: bytes) -> list[str]:
    """The IQ formats that these bytes could be, best first. Empty if there is no telling."""
    data = data[: len(data) - len(data) % (8 * _SEGMENT)]
    octets = np.frombuffer(data, np.uint8)
    floats = np.frombuffer(data, "<f4")
    with np.errstate(invalid="ignore"):
        sizes = np.sort(np.abs(floats[np.isfinite(floats) & (floats != 0)]))
    if len(data) < SNIFF_BYTES // 2 or len(set(floats.view("<u4")[::7].tolist())) < 8:
        return []
    # Integers read as floats put a signal's swing in the exponent.
    if len(sizes) > len(floats) // 8:
        middle, high = float(sizes[len(sizes) // 2]), float(sizes[len(sizes) * 95 // 100])
        if 1e-15 < middle < 1e12 and high < 50 * middle:
            return ["cf32"]
        could_be_float = 1e-15 < high < 1e12
    else:
        could_be_float = not np.any(sizes < 1e-30) and not np.any(sizes > 1e30)

    bits = {
        "cu8": _bits_of_pairs(octets),
        "cs8": _bits_of_pairs(octets.view(np.int8)),
        "cs16": _bits_of_words(np.frombuffer(data, "<i2")),
    }
    best = min(bits.values())
    likely = [
        name
        for name in sorted(bits, key=bits.__getitem__)
        if bits[name] < best + _CLEAR_MARGIN_BITS
    ]
    counts = np.bincount(octets, minlength=256)
    is_clipped = 0.02 < counts[[0, 127, 128, 255]].max() / len(octets) < 0.45
    if {"cu8", "cs8"} <= set(likely) and not is_clipped:
        # Samples that never cross zero, as from a carrier at 0 Hz, are as smooth either way. But
        # the wrong way puts them far out, where a carrier would have no room for its modulation.
        unsigned = np.hypot(*(octets.reshape(-1, 2).mean(axis=0) - 127.5))
        signed = np.hypot(*octets.view(np.int8).reshape(-1, 2).mean(axis=0))
        if max(unsigned, signed) > _FAR_OUT * 128:
            likely.remove("cu8" if unsigned > signed else "cs8")
    # Clipped hard, each 8-bit format passes for faint noise in the other.
    for name, values in (("cu8", counts), ("cs8", np.roll(counts, 128))):
        piled_up = min(values[0], values[255] + values[254]) > 8 * values[2:10].mean() + 8
        if piled_up and values[96:160].sum() > 0 and name not in likely:
            likely.append(name)
    return [*likely, "cf32"] if could_be_float else likely


def check_format(excerpts: list[bytes], name: str, origin: str) -> None:
    """Refuse a format that some excerpts contradict and none bears out.

    The receiver can't be left to notice: cs8 read as cu8 is a clean signal whose AM is upside
    down, and so a sharp bearing that is 180° out.
    """
    likely: list[str] = []
    for data in excerpts:
        likely = likely_formats(data) or likely
        if _FAMILY.get(name, name) in likely:
            return
    if likely:
        others = " or ".join(_NAMED.get(other, other) for other in likely)
        raise InputError(f"{origin} says {name}, but the samples aren't: try --format {others}")


def _bits(values: NDArray[Any]) -> float:
    """Entropy per real value of a Gaussian process with this spectrum, rounded to whole numbers.

    A wrong reading of the bytes adds jumps, which spread over the spectrum and raise it.
    """
    window = np.hanning(_SEGMENT)
    segments = values.reshape(-1, _SEGMENT)
    spectra = np.fft.fft((segments - segments.mean()) * window)
    power = np.mean(np.abs(spectra) ** 2, axis=0) / np.sum(window**2)
    if np.iscomplexobj(values):
        power /= 2
    return float(np.mean(np.log2(2 * np.pi * np.e * (power + 1 / 12))) / 2)


def _bits_of_pairs(values: NDArray[Any]) -> float:
    i, q = values[::2].astype(float), values[1::2].astype(float)
    return _bits(i + 1j * q)


def _bits_of_words(words: NDArray[Any]) -> float:
    # An 8- or 12-bit radio's samples, scaled up, leave most 16-bit values unused.
    steps = np.diff(np.sort(words.astype(float)))
    values = words / (steps[steps > 0].min() if steps.any() else 1.0)
    return min(_bits(values), _bits_of_pairs(values)) / 2


def audio_channel(pairs: NDArray[Any], said_to_be_iq: bool) -> int | None:
    """The channel to listen to if the two hold one signal, or None if they are I and Q."""
    values = pairs[np.isfinite(pairs).all(axis=1)].astype(float)
    if pairs.dtype == np.uint8:
        values -= 128
    if len(values) < 2 or not np.ptp(values, axis=0).any():
        return None if said_to_be_iq else 0
    mean = values.mean(axis=0)
    covariance = np.cov(values.T)
    minor, major = np.linalg.eigvalsh(covariance)
    if minor > 0.1 * major:
        return None
    if mean @ mean > 0.5 * major:
        # IQ lies on a line too if its carrier is at 0 Hz. Only an envelope is the same on both
        # sides, and positive.
        apart = np.mean((values[:, 0] - values[:, 1]) ** 2)
        if said_to_be_iq or mean[0] < 0 or apart > 1e-3 * major:
            return None
    return 1 if covariance[1, 1] > 4 * covariance[0, 0] else 0
