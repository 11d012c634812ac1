"""The frames of one interval, combined into the fields of its record."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import replace
from operator import mul, sub

from edgevor.dsp.divider import Run
from edgevor.dsp.looks import RATIO, Look, wrapped_deg
from edgevor.records import BearingRecord, Flag, SummaryRecord, compass_deg

_MOST_CN0_DBHZ = 150.0
_CLIPPING_ALLOWANCE_DEG = 0.3
_WORTHWHILE = 0.95
"""The divided bearing is given once its variance is below this share of the conventional one's."""


def rounded_sigma(sigma: float) -> float:
    return float(f"{sigma:.4g}")


def fill_modulation(record: BearingRecord, looks: list[Look], has_carrier: bool) -> None:
    """Sums of amplitudes are divided, not ratios summed, so a fade's noisy frames count little."""
    locked = [look for look in looks if look.fm_index]
    if locked:
        weights = [1 / look.phases.fm_variance if look.phases else 1.0 for look in locked]
        record.fm_index = _mean([look.fm_index for look in locked], weights, 3)
        record.subcarrier_hz = _mean([look.subcarrier_hz for look in locked], weights, 3)
        record.tone30_hz = _mean([look.tone30_hz for look in locked], weights, 4)
    count, am30, am60 = 0, 0j, 0j
    noise = subcarrier = carrier = 0.0
    for look in locked:
        if look.subcarrier:
            count += 1
            am30 += look.subcarrier_am30 or 0j
            am60 += look.subcarrier_am60 or 0j
            noise += look.subcarrier_am_variance
            subcarrier += look.subcarrier
            carrier += abs(look.carrier or 0.0)
    if count:
        record.subcarrier_am30_depth = round(math.sqrt(max(abs(am30) ** 2 - noise, 0.0)) / count, 4)
        record.subcarrier_am60_depth = round(math.sqrt(max(abs(am60) ** 2 - noise, 0.0)) / count, 4)
    heard = [look for look in looks if look.carrier]
    if not (has_carrier and heard):
        return
    levels = [abs(look.carrier or 0.0) for look in heard]
    durations_s = [look.duration_s for look in heard]
    power = _dot(list(map(mul, levels, levels)), durations_s) / sum(durations_s)
    record.carrier_dbfs = round(10 * math.log10(power), 2)
    record.carrier_offset_hz = _mean([look.carrier_hz for look in heard], levels, 2)
    if density := _mean([look.noise_density for look in heard], durations_s):
        record.cn0_dbhz = round(min(10 * math.log10(power / density), _MOST_CN0_DBHZ), 2)
    record.am30_depth = round(sum([look.am30 or 0.0 for look in heard]) / sum(levels), 4)
    if carrier:
        record.subcarrier_depth = round(subcarrier / carrier, 4)


def fill_bearing(
    record: BearingRecord,
    looks: list[Look],
    runs: list[Run],
    tone_hz: float,
    correction_deg: float,
) -> None:
    """`looks` all hold a VOR. `runs` are those of them that could be divided."""
    phases = [look.phases for look in looks if look.phases]
    weights = [1 / (p.am_variance + p.fm_variance) for p in phases]
    total = sum(weights)
    conventional_deg = mean_deg([p.fm_deg - p.am_deg for p in phases], weights) + correction_deg
    variance = 1 / total
    record.conventional_deg = record.bearing_deg = compass_deg(conventional_deg)
    record.conventional_sigma_deg = record.sigma_deg = rounded_sigma(math.sqrt(variance))
    record.method = "conventional"
    if not all(p.coherent for p in phases):
        record.flags.append(Flag.DISCRIMINATOR.value)

    rate_deg_s = 360 * (tone_hz - 30)
    turns_deg = [rate_deg_s * (look.time_s - record.elapsed_s) for look in looks]
    fm_deg = mean_deg(list(map(sub, [p.fm_deg for p in phases], turns_deg)), weights)
    fm_variance = _dot(list(map(mul, weights, weights)), [p.fm_variance for p in phases])
    record.phase_fm_deg = compass_deg(fm_deg)
    record.phase_am_deg = compass_deg(fm_deg - conventional_deg)
    record.phase_fm_sigma_deg = rounded_sigma(math.sqrt(fm_variance) / total)
    if not runs:
        return
    if any(run.reset for run in runs):
        record.flags.append(Flag.REFERENCE_RESET.value)
    if any(run.lost for run in runs) and Flag.SAMPLES_LOST not in record.flags:
        record.flags.append(Flag.SAMPLES_LOST.value)
    record.phase_reference_deg = compass_deg(_reference_deg(runs, record.elapsed_s), 5)

    shares = [sum([1 / look.phases.am_variance for look in r.looks if look.phases]) for r in runs]
    shares = [share / sum(shares) for share in shares]
    pairs = list(zip(runs, shares, strict=True))
    # The offset's errors are much the same from run to run, so they don't average down.
    divided_variance = sum(math.sqrt(run.offset_variance) * share for run, share in pairs) ** 2
    divided_variance += sum(run.fm_variance * share**2 for run, share in pairs)
    if divided_variance < _WORTHWHILE * variance:
        divided_deg = mean_deg([run.bearing_deg for run in runs], shares) + correction_deg
        record.bearing_deg = compass_deg(divided_deg)
        # Doubt is no reason to hand over: the conventional bearing may be the outlier behind it.
        divided_variance += sum(run.doubt * share for run, share in pairs)
        record.sigma_deg = rounded_sigma(math.sqrt(divided_variance))
        record.method = "divided"


def widen(record: BearingRecord | SummaryRecord, variance: float) -> None:
    """Add an error that both bearings share."""
    if variance and record.sigma_deg and record.conventional_sigma_deg:
        record.sigma_deg, record.conventional_sigma_deg = (
            rounded_sigma(math.sqrt(sigma_deg**2 + variance))
            for sigma_deg in (record.sigma_deg, record.conventional_sigma_deg)
        )


def allow_for_clipping(record: BearingRecord | SummaryRecord) -> None:
    """Clipping puts products on 30 Hz itself, where they can't be told from the signal."""
    if Flag.CLIPPING in record.flags:
        widen(record, _CLIPPING_ALLOWANCE_DEG**2)


def part_of(
    look: Look, runs: list[Run], cell: int, start_s: float, end_s: float
) -> tuple[list[Look], list[Run]]:
    """What a frame that spans several intervals says of one of them."""
    half_s = look.duration_s / 2
    shared_s = min(end_s, look.time_s + half_s) - max(start_s, look.time_s - half_s)
    if shared_s < 0.6 * (end_s - start_s):
        return [], []
    whole = look.phases
    if not (whole and whole.cells):
        return [replace(look, duration_s=shared_s)], []
    am_deg, fm_deg = whole.cells[cell]
    more = look.duration_s / shared_s
    phases = replace(
        whole,
        am_deg=whole.am_deg + am_deg,
        fm_deg=whole.fm_deg + fm_deg,
        am_variance=whole.am_variance * more,
        fm_variance=whole.fm_variance * more,
    )
    part = replace(look, duration_s=shared_s, phases=phases)
    return [part], [
        replace(
            run,
            looks=[part],
            bearing_deg=run.bearing_deg + fm_deg,
            fm_variance=run.fm_variance * more,
            reset=run.reset and start_s <= look.time_s - half_s + 0.4 * (end_s - start_s),
        )
        for run in runs
        if run.looks[0] is look
    ]


def mean_deg(angles_deg: list[float], weights: list[float]) -> float:
    # Angles that keep close together need no unwrapping.
    if max(angles_deg) - min(angles_deg) < 90:
        return _dot(angles_deg, weights) / sum(weights)
    about_deg = math.degrees(
        cmath.phase(sum(map(cmath.rect, weights, map(math.radians, angles_deg))))
    )
    apart_deg = [wrapped_deg(angle_deg - about_deg) for angle_deg in angles_deg]
    return about_deg + _dot(apart_deg, weights) / sum(weights)


def _dot(values: list[float], weights: list[float]) -> float:
    total: float = sum(map(mul, values, weights))
    return total


def _reference_deg(runs: list[Run], time_s: float) -> float:
    """From the frames since the last reset, each carried to `time_s` at their mean frequency."""
    since = max((i for i, run in enumerate(runs) if run.reset), default=0)
    looks = [look for run in runs[since:] for look in run.looks]
    references_deg = [deg for run in runs[since:] for deg in run.references_deg]
    weights = [1 / look.phases.am_variance for look in looks if look.phases]
    rate_deg_s = 360 * ((_mean([look.subcarrier_hz for look in looks], weights) or 0) / RATIO - 30)
    pairs = zip(looks, references_deg, strict=True)
    return mean_deg([deg - rate_deg_s * (look.time_s - time_s) for look, deg in pairs], weights)


def _mean(
    values: Iterable[float | None], weights: list[float], digits: int | None = None
) -> float | None:
    total = weight = 0.0
    for value, share in zip(values, weights, strict=True):
        if value is not None:
            total += value * share
            weight += share
    if not weight:
        return None
    return total / weight if digits is None else round(total / weight, digits)
