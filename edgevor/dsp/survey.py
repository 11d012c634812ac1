"""Finding the VOR carriers in a wide band, by the shape of their spectrum."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

HALF_WIDTH_HZ = 10_600.0
"""A VOR fills this much on each side of its carrier."""

_RESOLUTION_HZ = 8.0
_MAX_SEGMENT = 1 << 22
_CELL_HZ = 250.0
_CELLS_TO_A_FLOOR = 64
_MAX_CANDIDATES = 400
_DYNAMIC_RANGE = 1e-8
# A receiver's own faults copy a strong carrier at these multiples of its offset: I/Q imbalance
# to -1, clipping and coarse rounding to the rest.
_SPUR_ORDERS = (-1, 0, 2, -2, 3, -3, 5, -7, 9, -11, 13)
_CLIPPED_BELOW_DB = 8.0
_IMAGE_BELOW_DB = 20.0
_FAINT_BELOW_DB = 30.0


@dataclass(frozen=True)
class Carrier:
    offset_hz: float
    level_dbfs: float


def samples_wanted(rate_hz: float) -> int:
    """How many samples to show `find_carriers`: two seconds, or fewer at high rates."""
    return max(min(round(2 * rate_hz), 1 << 21), _segment(rate_hz))


def _segment(rate_hz: float) -> int:
    return min(_MAX_SEGMENT, 1 << math.ceil(math.log2(rate_hz / _RESOLUTION_HZ)))


def find_carriers(samples: NDArray[np.complex64], rate_hz: float) -> list[Carrier]:
    """The carriers that are modulated as a VOR is, strongest first."""
    if len(samples) < 256:
        return []
    spectrum = _Spectrum(samples, rate_hz)
    found: list[Carrier] = []
    tried = 0
    for index in spectrum.peaks():
        offset_hz = _wrapped(index * spectrum.bin_hz, rate_hz)
        if any(
            abs(_wrapped(offset_hz - c.offset_hz, rate_hz)) < HALF_WIDTH_HZ + 1e3 for c in found
        ):
            continue
        if (tried := tried + 1) > _MAX_CANDIDATES:
            break
        if power := _vor_power(spectrum, index):
            found.append(Carrier(offset_hz, 10 * math.log10(power)))
    return _without_copies(found, spectrum, samples)


def _wrapped(offset_hz: float, rate_hz: float) -> float:
    return (offset_hz + rate_hz / 2) % rate_hz - rate_hz / 2


class _Spectrum:
    """A Welch average, scaled so that the bins of a signal add up to its power."""

    def __init__(self, samples: NDArray[np.complex64], rate_hz: float) -> None:
        size = min(_segment(rate_hz), 1 << int(math.log2(len(samples))))
        window = np.sin(np.arange(size, dtype=np.float32) * np.float32(np.pi / size)) ** 2
        self.power = np.zeros(size)
        self.averages = 0
        for start in range(0, len(samples) - size + 1, size):
            with np.errstate(all="ignore"):
                segment = samples[start : start + size] * window
                if not np.isfinite(segment.sum()):
                    segment[~np.isfinite(segment)] = 0
                lines = np.fft.fft(segment, norm="forward", out=segment)
                power = lines.real**2 + lines.imag**2
                total = power.sum()
            if 0 < total < np.inf:
                self.power += power
                self.averages += 1
        self.power /= 0.375 * max(self.averages, 1)
        self.rate_hz = rate_hz
        self.bin_hz = rate_hz / size

    def peaks(self) -> list[int]:
        """Bins that stand well above their surroundings, strongest first."""
        size = len(self.power)
        width = min(size, 1 << max(0, int(math.log2(_CELL_HZ / self.bin_hz))))
        cells = self.power.reshape(-1, width)
        indices = cells.argmax(axis=1) + np.arange(0, size, width)
        regions = self.power.reshape(-1, min(size, width * _CELLS_TO_A_FLOOR))
        floors = _median(regions[:, ::4])[indices // regions.shape[1]]
        heights = self.power[indices]
        tall = indices[(heights > 25 * floors) & (heights > _DYNAMIC_RANGE * heights.max())]
        return [int(index) for index in tall[np.argsort(-self.power[tall])]]

    def band(self, index: int, from_hz: float, to_hz: float) -> NDArray[np.float64]:
        low, high = sorted((round(from_hz / self.bin_hz), round(to_hz / self.bin_hz)))
        return self.power.take(np.arange(index + low, index + high + 1), mode="wrap")

    def excess(self, band: NDArray[np.float64], floor: NDArray[np.float64]) -> tuple[float, float]:
        """The power in `band` above the level of the bins `floor`, and its σ under noise alone."""
        level = float(np.minimum(floor, 8 * _median(floor)).mean())
        # Under a Hann window, neighbouring bins share so much that only half of them count.
        variance = 2 * len(band) * (1 + len(band) / len(floor)) / self.averages
        return float(band.sum()) - level * len(band), level * math.sqrt(variance)


def _median(values: NDArray[np.float64]) -> Any:
    # np.median would import numpy.ma, which costs more than the whole search.
    middle = values.shape[-1] // 2
    return np.partition(values, middle, axis=-1)[..., middle]


def _vor_power(spectrum: _Spectrum, index: int) -> float | None:
    """The carrier's power, if it has a VOR's sidebands.

    At 30% depth, each side of the 30 Hz AM and of the subcarrier holds m²/4 = 2.25% of it.
    """
    near = np.concatenate([spectrum.band(index, side * 70, side * 600) for side in (-1, 1)])
    width_hz = 2 * spectrum.bin_hz
    carrier = float(spectrum.band(index, -width_hz, width_hz).sum())

    subcarriers, tones, spread = [], [], []
    for side in (-1, 1):
        band = spectrum.band(index, side * 9300, side * 10_620)
        guards = [
            spectrum.band(index, side * a, side * b) for a, b in ((6500, 9100), (10_800, 11_500))
        ]
        subcarriers.append(spectrum.excess(band, np.concatenate(guards)))
        spread.append(band.max() < 0.4 * band.sum())
        tones.append(spectrum.excess(spectrum.band(index, side * 24, side * 36), near))
    weaker, weaker_sigma = min(subcarriers)
    stronger, _ = max(subcarriers)

    # A carrier smeared by lost samples or by drift has no clean 30 Hz lines, but both humps show.
    smeared = float(spectrum.band(index, -600, 600).sum())
    if all(spread) and weaker > max(5 * weaker_sigma, stronger / 4, 0.002 * carrier):
        return carrier if stronger < 0.25 * smeared else None
    # A weak one shows its 30 Hz lines long before its humps rise from the noise.
    has_tones = all(max(5 * sigma, 0.003 * carrier) < p < 0.12 * carrier for p, sigma in tones)
    could_have_humps = weaker + 2 * weaker_sigma > 0.01 * carrier
    return carrier if has_tones and could_have_humps and width_hz <= 24 else None


def _some_values(samples: NDArray[np.complex64]) -> NDArray[np.float64]:
    """Values of I from all over, in rising order."""
    values = samples[:: len(samples) // 16384 + 1].real
    return np.sort(values[np.isfinite(values)]).astype(float)


def clips(samples: NDArray[np.complex64]) -> bool:
    """Whether values pile up at full scale."""
    values = _some_values(samples)
    if not len(values) or not 0.98 < max(-values[0], values[-1]) <= 1:
        return False
    at_rail = np.count_nonzero((values == values[0]) | (values == values[-1]))
    return bool(at_rail > 2 + 0.002 * len(values))


def _without_copies(
    found: list[Carrier], spectrum: _Spectrum, samples: NDArray[np.complex64]
) -> list[Carrier]:
    """Distortion copies a strong beacon, modulation and all, to where there is none."""
    steps = np.diff(_some_values(samples))
    if not found or not steps.any():
        return found
    is_clipped = clips(samples)
    # With too little noise to dither it, rounding error gathers into lines.
    rounding_power = steps[steps > 0].min() ** 2 / 6
    is_coarse = _median(spectrum.power[::8]) * len(spectrum.power) < 3 * rounding_power

    # Clipped hard, the original no longer looks like a VOR, but it is still the strongest line.
    index = int(spectrum.power.argmax())
    line_power = spectrum.band(index, -2 * spectrum.bin_hz, 2 * spectrum.bin_hz).sum()
    line = Carrier(_wrapped(index * spectrum.bin_hz, spectrum.rate_hz), 10 * math.log10(line_power))

    def is_copy(carrier: Carrier, original: Carrier) -> bool:
        below_db = original.level_dbfs - carrier.level_dbfs
        is_rounding = is_coarse and carrier.level_dbfs < 10 * math.log10(rounding_power / 50)
        if below_db > _FAINT_BELOW_DB and (is_clipped or is_rounding):
            return True
        return any(
            abs(_wrapped(carrier.offset_hz - order * original.offset_hz, spectrum.rate_hz))
            <= (1 + abs(order)) * spectrum.bin_hz / 2
            and below_db > _least_below_db(order, is_clipped)
            for order in _SPUR_ORDERS
        )

    originals = [*found, line] if is_clipped else found
    return [c for c in found if not any(is_copy(c, original) for original in originals)]


def _least_below_db(order: int, is_clipped: bool) -> float:
    if order == -1:
        return _IMAGE_BELOW_DB
    return _CLIPPED_BELOW_DB if is_clipped else _FAINT_BELOW_DB
