"""Where to tune a dongle, and how fast to sample, so that it hears every beacon."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgevor.errors import InputError

log = logging.getLogger(__name__)

CRYSTAL_HZ = 28_800_000
RATES_HZ = (960_000, 1_200_000, 1_440_000, 1_920_000, 2_400_000)
"""Whole fractions of the crystal, and multiples of 48 kS/s, which the receiver does cheapest."""

# A beacon's sidebands reach 11 kHz, and a crystal 100 ppm off moves them 12 kHz more.
_REACH_HZ = 25e3
_ROOMY_HZ = 60e3


class Tuning(NamedTuple):
    center_hz: int
    rate_hz: int
    """The rate that we ask for."""

    @property
    def exact_rate_hz(self) -> float:
        """The rate that we get: the chip's divisor has 20 bits after the point."""
        scaled_hz = CRYSTAL_HZ << 22
        return scaled_hz / (scaled_hz // self.rate_hz & ~3)


def checked_rate(rate_hz: float) -> int:
    rate = round(rate_hz)
    if not (225_000 < rate <= 300_000 or 900_000 < rate <= 3_200_000):
        raise InputError(
            f"An RTL-SDR can't sample at {rate:,} S/s. Leave out --rate, or give one from "
            "225,001 to 300,000 or from 900,001 to 3,200,000."
        )
    if rate > 2_560_000:
        log.warning("Above 2.56 MS/s an RTL-SDR is apt to lose samples. Prefer --rate 2.4M.")
    return rate


def choose_tuning(
    frequencies_hz: Sequence[float], center_hz: float | None = None, rate_hz: float | None = None
) -> Tuning:
    """The lowest rate, and the best centre at that rate, of those that the user left open."""
    if not frequencies_hz:
        raise InputError(
            "Say which beacon to receive, as in --frequency 117.45. `edgevor scan` finds them."
        )
    beacons_hz = np.unique(frequencies_hz)
    rates_hz = RATES_HZ if rate_hz is None else (checked_rate(rate_hz),)
    # Room is worth a higher rate. Only then do we use the slopes of the dongle's filter.
    for flat, clear_hz in ((0.40, _ROOMY_HZ), (0.40, _REACH_HZ), (0.45, _REACH_HZ)):
        for rate in rates_hz:
            edge_hz = flat * rate - _REACH_HZ
            if center_hz is None:
                found_hz = _best_center(beacons_hz, edge_hz, clear_hz)
                if found_hz is not None:
                    return Tuning(found_hz, rate)
            elif np.abs(beacons_hz - center_hz).max() <= edge_hz:
                if np.abs(beacons_hz - center_hz).min() < _REACH_HZ:
                    log.warning("--center puts a beacon on the DC spike. Leave it out if you can.")
                return Tuning(round(center_hz), rate)
    raise InputError(_refusal(beacons_hz.tolist(), center_hz, rates_hz[-1], rate_hz is not None))


def _best_center(beacons_hz: np.ndarray, edge_hz: float, clear_hz: float) -> int | None:
    first_khz = np.ceil((beacons_hz[-1] - edge_hz) / 1e3)
    centers_hz = 1e3 * np.arange(first_khz, (beacons_hz[0] + edge_hz) // 1e3 + 1)
    offsets_hz = beacons_hz - centers_hz[:, None]
    from_dc_hz = np.abs(offsets_hz).min(axis=1)
    from_edge_hz = edge_hz + _REACH_HZ - np.abs(offsets_hz).max(axis=1)
    # A zero-IF tuner leaves a faint copy of each beacon at minus its offset. Only the sidebands of
    # the two could meet, which asks less room than the edges and the spike do.
    from_image_hz = np.abs(offsets_hz[:, :, None] + offsets_hz[:, None, :]).min(axis=(1, 2))
    room_hz = np.minimum(np.minimum(from_dc_hz, from_edge_hz), 2 * from_image_hz)
    usable = from_dc_hz >= clear_hz
    if not usable.any():
        return None
    return int(centers_hz[np.argmax(np.where(usable, room_hz, -1))])


def _refusal(beacons_hz: list[float], center_hz: float | None, rate_hz: int, fixed: bool) -> str:
    edge_hz = 0.45 * rate_hz - _REACH_HZ
    at_rate = f"at {rate_hz / 1e6:g} MS/s"
    if center_hz is not None:
        outside_hz = [hz for hz in beacons_hz if abs(hz - center_hz) > edge_hz]
        return (
            f"{_listed(outside_hz)} doesn't fit in the band: {at_rate} around "
            f"{center_hz / 1e6:g} MHz, a dongle hears ±{edge_hz / 1e6:.3f} MHz. "
            "Leave out --center and --rate, and the tuning is chosen for you."
        )
    span_hz = beacons_hz[-1] - beacons_hz[0]
    if span_hz > 2 * edge_hz:
        cause = f"they span {span_hz / 1e6:g} MHz, and {at_rate} it hears {2 * edge_hz / 1e6:g} MHz"
    else:
        cause = f"{at_rate} one of them would sit on the DC spike or on the band's edge"
    if fixed and rate_hz < RATES_HZ[-1] and span_hz < 0.8 * RATES_HZ[-1]:
        cure = "Leave out --rate."
    else:
        groups: list[list[float]] = []
        for hz in beacons_hz:
            if not groups or hz - groups[-1][0] > 0.8 * RATES_HZ[-1] - 2 * _REACH_HZ:
                groups.append([])
            groups[-1].append(hz)
        shares = "; ".join(map(_listed, groups))
        cure = f"Drop some, or run a station with its own dongle for each group: {shares}."
    return f"The beacons at {_listed(beacons_hz)} don't fit in one dongle's band: {cause}. {cure}"


def _listed(frequencies_hz: list[float]) -> str:
    return ", ".join(f"{hz / 1e6:.2f}" for hz in frequencies_hz) + " MHz"
