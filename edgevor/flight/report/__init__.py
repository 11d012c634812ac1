"""The report: one HTML file that needs nothing else."""

from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from edgevor import __version__
from edgevor.flight import findings, wording
from edgevor.flight.analysis import Analysis
from edgevor.flight.doubts import GPS_SIGMA_M
from edgevor.flight.report import canvas, place_charts, tables, time_charts


def render(analyses: Sequence[Analysis], csv_name: str, geojson_name: str) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["degrees"] = wording.degrees_text
    with canvas.style():
        beacons = [_section(analysis) for analysis in analyses]
    return pages.get_template("report.html").render(
        beacons=beacons,
        simulated=any(analysis.simulated for analysis in analyses),
        verdicts=findings.VERDICTS,
        version=__version__,
        gps_sigma_m=GPS_SIGMA_M,
        csv_name=csv_name,
        geojson_name=geojson_name,
    )


def _section(analysis: Analysis) -> dict[str, Any]:
    return {
        "name": findings.beacon_name(analysis),
        "when": wording.clock_text(analysis.log.utc_s[0]),
        "verdict": analysis.verdict,
        "headline": findings.headline(analysis),
        "cautions": [caution.text for caution in findings.cautions(analysis)],
        "clocks": findings.clock_findings(analysis),
        "ground": findings.ground_findings(analysis),
        "limits": analysis.limits,
        "whole": analysis.whole,
        "facts": tables.facts(analysis),
        "legs": tables.legs(analysis),
        "doubts": tables.doubts(analysis),
        "lines": tables.lines(analysis),
        "scatters": tables.scatters(analysis),
        "spectrogram": analysis.spectrogram,
        "steady": bool(analysis.phases and analysis.phases.steady),
        "charts": _charts(analysis),
    }


def _charts(analysis: Analysis) -> dict[str, Any]:
    def url(figure: Figure) -> str:
        return canvas.as_url(figure, simulated=analysis.simulated)

    transmitter, spectrogram, phases = analysis.transmitter, analysis.spectrogram, analysis.phases
    swung = transmitter and np.isfinite(transmitter.window_s) and transmitter
    legs = [
        (number, result)
        for number, result in enumerate(analysis.legs, 1)
        if analysis.counted[result.leg.records].any()
    ]
    return {
        "map": url(place_charts.map_chart(analysis)),
        "error": url(time_charts.error_chart(analysis)),
        "azimuth": analysis.counted.any() and url(place_charts.azimuth_chart(analysis)),
        "legs": [
            url(place_charts.leg_chart(analysis, *each)) for each in legs[: time_charts.MOST_MARKS]
        ],
        "spectrogram": spectrogram and url(time_charts.spectrogram_chart(analysis, spectrogram)),
        "phases": phases and url(time_charts.phase_chart(analysis, phases)),
        "ground": swung and url(time_charts.ground_chart(analysis, swung.bearing_deg)),
        "signal": url(time_charts.signal_chart(analysis)),
    }
