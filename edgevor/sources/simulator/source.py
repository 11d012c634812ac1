"""The receiver's front end: noise, the converter and lost samples."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgevor.errors import InputError
from edgevor.sources.simulator.scenario import Scenario
from edgevor.sources.simulator.transmitter import KNOT_SAMPLES, Singles, Transmitter, Truth
from edgevor.stream import Block, StreamInfo, as_complex, integer_scale

# Each chunk has a seed of its own, so samples depend neither on block size nor on what was read.
_CHUNK = 128 * KNOT_SAMPLES
_INTEGERS = {"cu8": "u1", "cs8": "i1", "cs16": "i2", "s16": "i2"}


class Simulator:
    """An unpaced source of a scenario's samples. With no duration it never ends."""

    def __init__(
        self, scenario: Scenario, duration_s: float | None = None, *, block_s: float = 0.25
    ) -> None:
        scenario.check_band()
        if duration_s is not None and not 0 <= duration_s <= 1e9:
            raise InputError(f"simulator: the duration is from 0 to 1e9 s, not {duration_s:g}.")
        self.scenario = scenario
        rate_hz = scenario.rate_hz
        self._end = math.inf if duration_s is None else round(duration_s * rate_hz)
        self._block = max(1, round(block_s * rate_hz))
        self._closed = False
        self._cached: tuple[int, NDArray[Any]] | None = None

        noise_power = rate_hz * 10 ** (-scenario.cn0_dbhz / 10)
        level_dbfs = scenario.level_dbfs
        if level_dbfs is None:
            level_dbfs = min(-20.0, -20 * math.log10(_peak(scenario, noise_power)))
        level = 10 ** (level_dbfs / 20)
        self._noise_rms = level * math.sqrt(noise_power)
        spike_db = scenario.dc_spike_db
        self._spike = 0.0 if spike_db is None else level * 10 ** (spike_db / 20)
        self._transmitters = [
            Transmitter(each, scenario, level_dbfs) for each in (scenario, *scenario.others)
        ]
        self._losses = [
            (round((at_s - scenario.late_s) * rate_hz), round(length_s * rate_hz), announced)
            for at_s, length_s, announced in sorted(scenario.losses)
            if at_s >= scenario.late_s
        ]
        start_utc_s = scenario.start_utc_s
        self.info = StreamInfo(
            kind="simulated",
            rate_hz=rate_hz,
            is_iq=scenario.is_iq,
            center_hz=scenario.tuned_hz,
            audio_lead_deg=0.0 if scenario.is_iq or scenario.audio_lead_deg is None else None,
            start_utc_s=None if start_utc_s is None else start_utc_s + scenario.late_s,
            duration_s=duration_s,
            description=_describe(scenario),
        )

    def truth(self, elapsed_s: float, beacon: int = 0) -> Truth:
        """The truth at a record's `elapsed_s`. Beacons from 1 on are the scenario's `others`."""
        return self.truths([elapsed_s], beacon)[0]

    def truths(self, elapsed_s: ArrayLike, beacon: int = 0) -> list[Truth]:
        """The same at many ascending times, far faster.

        Losses at random are allowed for by their mean, so the phases don't hold under them.
        """
        scenario = self.scenario
        times_s = np.asarray(elapsed_s, float)
        if not times_s.size:
            return []
        samples = times_s * scenario.rate_hz * math.exp(scenario.losses_per_s * scenario.loss_s)
        for start, count, announced in self._losses:
            if not announced:
                samples[samples >= start] += count
        return self._transmitters[beacon].truths(times_s, samples / scenario.rate_hz)

    def samples(self) -> NDArray[Any]:
        """Every sample at once: complex64, or float32 for audio."""
        if self._end == math.inf:
            raise InputError("simulator: give a duration to get all the samples at once.")
        samples = np.concatenate([self._chunk(0)[:0], *(block.samples for block in self)])
        return as_complex(samples) if self.scenario.is_iq else samples

    def close(self) -> None:
        self._closed = True

    def __iter__(self) -> Iterator[Block]:
        # Once glibc has freed a block this large, it stops handing our temporaries back to the
        # kernel, whose page faults were a third of the time.
        np.empty(64 * _CHUNK, np.uint8)
        losses = list(self._losses)
        at = lost = 0
        while at < self._end and not self._closed:
            if losses and losses[0][0] <= at:
                _, count, announced = losses.pop(0)
                at += count
                lost += count if announced else 0
                continue
            stop = int(min(at + self._block, self._end, losses[0][0] if losses else math.inf))
            yield Block(self._read(at, stop), lost=lost, gap=lost > 0)
            at, lost = stop, 0

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        pieces = []
        for number in range(start // _CHUNK, (stop - 1) // _CHUNK + 1):
            part = slice(max(start - number * _CHUNK, 0), stop - number * _CHUNK)
            piece = self._chunk(number)[part]
            pieces.append(piece[self._kept(number)[part]] if self.scenario.losses_per_s else piece)
        return np.concatenate(pieces)

    def _kept(self, number: int) -> NDArray[np.bool_]:
        scenario = self.scenario
        rng = np.random.default_rng((scenario.seed, number, 1))
        kept = np.ones(_CHUNK, bool)
        count = rng.poisson(scenario.losses_per_s * _CHUNK / scenario.rate_hz)
        for start in rng.integers(0, _CHUNK, count):
            length = rng.uniform(0.5, 1.5) * scenario.loss_s * scenario.rate_hz
            kept[start : start + round(length)] = False
        return kept

    def _chunk(self, number: int) -> NDArray[Any]:
        if self._cached is None or self._cached[0] != number:
            self._cached = number, self._convert(self._analogue(number))
        return self._cached[1]

    def _analogue(self, number: int) -> Singles:
        i, q = self._noise(number)
        if self._spike:
            i += np.float32(0.8 * self._spike)
            q += np.float32(0.6 * self._spike)
        is_iq = self.scenario.is_iq
        for transmitter in self._transmitters if is_iq else self._transmitters[:1]:
            transmitter.add_to(i, q if is_iq else None, number * _CHUNK)
        return np.stack([i, q], 1) if is_iq else i

    def _noise(self, number: int) -> tuple[Singles, Singles]:
        if not self._noise_rms:
            return np.zeros(_CHUNK, np.float32), np.zeros(_CHUNK, np.float32)
        # Box-Muller in single precision takes a third of the time of `standard_normal`.
        bits = np.random.SFC64((self.scenario.seed, number)).random_raw(_CHUNK)
        radius, angle = bits.view(np.int32).astype(np.float32).reshape(2, _CHUNK)
        radius = np.sqrt(-np.log((np.abs(radius) + np.float32(0.5)) * np.float32(2.0**-31)))
        radius *= np.float32(self._noise_rms)
        angle *= np.float32(np.pi * 2.0**-31)
        return radius * np.cos(angle), radius * np.sin(angle)

    def _convert(self, analogue: Singles) -> NDArray[Any]:
        sample_format = self.scenario.sample_format
        if sample_format not in _INTEGERS:
            return analogue.view(np.complex64).ravel() if self.scenario.is_iq else analogue
        dtype: np.dtype[Any] = np.dtype(_INTEGERS[sample_format])
        zero, full_scale = integer_scale(dtype)
        limits = np.iinfo(dtype)
        steps: Singles = np.clip(np.rint(analogue * full_scale + zero), limits.min, limits.max)
        return steps.astype(dtype) if self.scenario.is_iq else steps / np.float32(full_scale)


def _peak(scenario: Scenario, noise_power: float) -> float:
    """What I or Q will hardly ever exceed, for a carrier of 1."""
    peak = 6 * math.sqrt(noise_power / 2)
    if scenario.dc_spike_db is not None:
        peak += 10 ** (scenario.dc_spike_db / 20)
    for each in (scenario, *scenario.others):
        rays = 1 + sum(abs(echo.amplitude) for echo in each.echoes)
        peak += 2.1 * rays * 10 ** (each.power_db / 20)
    return peak


def _describe(scenario: Scenario) -> str:
    what = f"{scenario.station} VOR" if scenario.signal == "vor" else scenario.signal
    more = f" and {len(scenario.others)} more" if scenario.others else ""
    return (
        f"simulated {what} on {scenario.frequency_hz / 1e6:g} MHz{more}, "
        f"{scenario.cn0_dbhz:g} dB-Hz, {scenario.sample_format} at {scenario.rate_hz:.10g} S/s"
    )
