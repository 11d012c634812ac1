"""An analysis as records: one for each interval, and a summary."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from edgevor.flight.analysis import Analysis, Result
from edgevor.flight.scalloping import Line
from edgevor.flight.series import rms
from edgevor.flight.structure import Structure
from edgevor.records import FIELD_NAMES, SummaryRecord, to_dict

COLUMNS = (*FIELD_NAMES["bearing"], "leg", "left_out")
MAP_COLUMNS = (
    *("source", "beacon", "time", "elapsed_s", "latitude_deg", "longitude_deg", "altitude_m"),
    *("bearing_deg", "sigma_deg", "method", "conventional_deg", "gps_bearing_deg", "error_deg"),
    *("distance_m", "cn0_dbhz", "flags", "leg", "left_out"),
)
SCATTERS = ("sigma_am_deg", "sigma_fm_deg", "sigma_reference_deg")


def rows(analysis: Analysis) -> Iterator[dict[str, Any]]:
    """The bearing records, each with the number of its leg and the reason if it is left out."""
    legs, reasons = np.full((2, len(analysis.log)), None, object)
    for number, result in enumerate(analysis.legs, 1):
        legs[result.leg.records] = number
    for doubt in analysis.doubts:
        reasons[doubt.records] = doubt.reason
    for row, leg, reason in zip(analysis.log.rows(), legs, reasons, strict=True):
        row["leg"], row["left_out"] = leg, reason
        yield row


def summary(analysis: Analysis) -> dict[str, Any]:
    """A summary record. It has no bearing, because the receiver moved."""
    log, counted, phases = analysis.log, analysis.counted, analysis.phases
    divided = log.equals("method", "divided")[counted]
    record = SummaryRecord(
        beacon=log.texts["beacon"][0],
        source="simulated" if analysis.simulated else log.texts["source"][0],
        frequency_hz=log.frequency_hz,
        duration_s=round(log.duration_s, 3),
        signal_s=round(float(np.isfinite(log["bearing_deg"]).sum() * log.interval_s), 3),
        method=("divided" if divided.mean() > 0.5 else "conventional") if divided.size else None,
        ident=log.ident,
        flags=sorted({flag for flags in set(log.texts["flags"]) for flag in flags}),
    )
    lines = analysis.spectrogram.lines if analysis.spectrogram else []
    return (
        to_dict(record)
        | {name: _number(rms(log[name][counted]), 5) for name in SCATTERS}
        | _figures(analysis.whole)
        | {
            "verdict": analysis.verdict,
            "counted_s": round(float(counted.sum() * log.interval_s), 3),
            "variation_deg": round(analysis.variation_deg, 3),
            "station_kind": analysis.kind,
            "phase_residual_deg": phases and _number(phases.residual_deg, 5),
            "phase_follows_distance": phases and bool(phases.follows),
            "legs": [_leg(analysis, result) for result in analysis.legs],
            "lines": [_line(analysis, line) for line in lines],
        }
    )


def _number(value: float, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _figures(structure: Structure) -> dict[str, float | None]:
    return {
        "alignment_deg": _number(structure.alignment.value_deg, 3),
        "bend_max_deg": _number(abs(structure.bend.value_deg), 3),
        "roughness_max_deg": _number(abs(structure.roughness.value_deg), 3),
    }


def _leg(analysis: Analysis, result: Result) -> dict[str, Any]:
    leg, structure = result
    time_s = analysis.log.elapsed_s[leg.records]
    bend_radial_deg = analysis.route.radial_deg[leg.records][structure.bend.at]
    return {
        "kind": leg.kind,
        "sense": leg.sense,
        "start_s": _number(time_s[0], 2),
        "end_s": _number(time_s[-1], 2),
        **_figures(structure),
        "bend_radial_deg": _number(bend_radial_deg + 0 * structure.bend.value_deg, 2),
        "verdicts": {name: measure.verdict for name, measure in structure._asdict().items()},
    }


def _line(analysis: Analysis, line: Line) -> dict[str, Any]:
    return {
        "start_s": _number(line.start_s, 2),
        "end_s": _number(line.end_s, 2),
        "peak_s": _number(line.peak_s, 2),
        "radial_deg": _number(analysis.route.radial_deg[analysis.log.index(line.peak_s)], 2),
        "frequency_hz": _number(line.frequency_hz, 3),
        "amplitude_deg": _number(line.amplitude_deg, 3),
    }
