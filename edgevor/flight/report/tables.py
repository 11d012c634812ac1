"""The report's tables, as text."""

from typing import Any

import numpy as np

from edgevor.flight.analysis import Analysis
from edgevor.flight.findings import leg_name
from edgevor.flight.report.time_charts import MOST_MARKS, line_name
from edgevor.flight.results import SCATTERS
from edgevor.flight.series import rms, runs
from edgevor.flight.wording import clock_text, degrees_text, duration_text, radial_text

_LONGEST_SPANS = 4
_KINDS = {"doppler": "Doppler", "conventional": "Conventional", "unknown": "Not determined"}
_CLOCKS = {
    "pps": "GPS with PPS",
    "gps": "GPS",
    "recording": "The recording's start time",
    "system": "The logger's system clock",
    "none": "None",
}


def facts(analysis: Analysis) -> dict[str, str]:
    flight, log, counted = analysis.flight, analysis.log, analysis.counted
    latitude_deg, longitude_deg, elevation_m = flight.beacon
    side = "W" if analysis.variation_deg < 0 else "E"
    given = "World Magnetic Model" if flight.variation_deg is None else "as given"
    track = flight.track
    found = {
        "Beacon at": (
            f"{abs(latitude_deg):.5f}° {'S' if latitude_deg < 0 else 'N'}, "
            f"{abs(longitude_deg):.5f}° {'W' if longitude_deg < 0 else 'E'}, {elevation_m:.0f} m"
        ),
        "Variation": f"{degrees_text(abs(analysis.variation_deg))} {side}, {given}",
        "Kind, from the signal": _KINDS[analysis.kind],
        "Flown": f"{_span(analysis, slice(None))}, {duration_text(log.duration_s)}",
        "Records": f"{len(log):,} of {log.interval_s:.3g} s; {counted.sum():,} count",
        "Receiver": f"{log.texts['station'][0]} ({log.texts['source'][0]})",
        "Data": flight.origin,
        "Positions": (
            f"{track.format} track, a fix every {track.spacing_s:.3g} s" if track else "As logged"
        ),
        "Time from": _CLOCKS[log.clock],
        "Ground station": analysis.ground.origin if analysis.ground else "None",
    }
    if counted.any():
        divided, conventional = (
            degrees_text(float(np.nanmedian(log[name][counted])))
            for name in ("sigma_deg", "conventional_sigma_deg")
        )
        found["Median σ"] = f"{divided}; conventional {conventional}"
    if np.isfinite(log["cn0_dbhz"][counted]).any():
        found["Median C/N₀"] = f"{np.nanmedian(log['cn0_dbhz'][counted]):.1f} dB-Hz"
    return found


def legs(analysis: Analysis) -> list[dict[str, Any]]:
    rows = []
    for leg, structure in analysis.legs:
        name, where = leg_name(analysis, leg)
        rows.append(
            {
                "name": name,
                "where": where,
                "when": _span(analysis, leg.records),
                "counted": f"{analysis.counted[leg.records].mean():.0%}",
                "structure": structure,
                "peaks": [
                    _place(analysis, leg.records.start + each.at, leg.kind == "radial")
                    for each in (structure.bend, structure.roughness)
                ],
            }
        )
    return rows


def doubts(analysis: Analysis) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for doubt in analysis.doubts:
        spans = sorted(runs(doubt.records), key=lambda span: span.start - span.stop)
        when = [_span(analysis, span) for span in sorted(spans[:_LONGEST_SPANS], key=_start)]
        if len(spans) > _LONGEST_SPANS:
            when.append(f"and {len(spans) - _LONGEST_SPANS:,} shorter")
        total = duration_text(doubt.records.sum() * analysis.log.interval_s)
        rows.append((doubt.reason, "gap" if doubt.is_gap else "left out", total, ", ".join(when)))
    return rows


def lines(analysis: Analysis) -> list[tuple[str, ...]]:
    found = analysis.spectrogram.lines if analysis.spectrogram else []
    rows: list[tuple[str, ...]] = []
    for number, line in enumerate(found[:MOST_MARKS]):
        first, last, peak = map(analysis.log.index, (line.start_s, line.end_s, line.peak_s))
        radials = (radial_text(analysis.route.radial_deg[at], 0) for at in (first, last))
        rows.append(
            (
                line_name(number),
                _span(analysis, slice(first, last + 1)),
                " to ".join(radials),
                f"{_place(analysis, peak, False)}, {_place(analysis, peak, True)}",
                f"{line.frequency_hz:.2f} Hz",
                "±" + degrees_text(line.amplitude_deg),
            )
        )
    return rows


def scatters(analysis: Analysis) -> list[tuple[str, ...]]:
    log, phases = analysis.log, analysis.phases
    rows = {"Receiver, 9.31 Hz bandwidth": [rms(log[name][analysis.counted]) for name in SCATTERS]}
    if phases:
        rows[f"The curves above, {1 / log.interval_s:.3g} Hz bandwidth"] = [
            phases.scatter_deg(log.elapsed_s, each)
            for each in (phases.am_deg, phases.fm_deg, phases.divided_deg)
        ]
    return [(name, *map(degrees_text, values, (2, 3, 4))) for name, values in rows.items()]


def _start(span: slice) -> int:
    return int(span.start)


def _span(analysis: Analysis, records: slice) -> str:
    log = analysis.log
    if log.clock == "none":
        return "–".join(f"{each:.0f}" for each in log.elapsed_s[records][[0, -1]]) + " s"
    ends = (clock_text(utc_s, date=False) for utc_s in log.utc_s[records][[0, -1]])
    return "–".join(dict.fromkeys(ends))


def _place(analysis: Analysis, record: int, by_distance: bool) -> str:
    if by_distance:
        return f"{analysis.route.ground_m[record] / 1e3:.1f} km"
    return radial_text(analysis.route.radial_deg[record])
