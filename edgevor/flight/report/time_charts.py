"""The charts against time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from edgevor.flight.analysis import Analysis
from edgevor.flight.phases import Phases
from edgevor.flight.report import canvas
from edgevor.flight.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, SKY, trace
from edgevor.flight.scalloping import Spectrogram
from edgevor.flight.series import moving_mean, runs, wrapped_deg
from edgevor.flight.structure import BEND_WINDOW_S, mean_error_deg
from edgevor.flight.wording import clock_text
from edgevor.gps.geodesy import Floats

MOST_MARKS = 12
_MOST_SHADES = 600


def error_chart(analysis: Analysis) -> Figure:
    log, minutes, limits = analysis.log, _minutes(analysis), analysis.limits
    figure, (top, bends, rough, sigma) = canvas.panels([2.3, 1.2, 1.2, 1.2])
    error_deg = analysis.error_deg
    trace(top, minutes, analysis.conventional_error_deg, PALE, "conventional", lw=0.5)
    doubtful_deg = np.where(analysis.counted, np.nan, log["error_deg"] - analysis.filter_deg)
    trace(top, minutes, wrapped_deg(doubtful_deg), ORANGE, lw=0.5)
    trace(top, minutes, error_deg, BLUE, best_name(analysis), lw=0.6)
    draw_limits(top, limits.alignment_limit_deg, "alignment limit")
    both = error_deg, analysis.conventional_error_deg
    canvas.fit_y(top, *both, np.array([-1.2, 1.2]) * limits.alignment_limit_deg, least_span=1)
    top.set(title="Error", ylabel="degrees")

    rest_deg = wrapped_deg(error_deg - analysis.mean_error_deg)
    bend_deg, _ = mean_error_deg(log.elapsed_s, rest_deg, log.interval_s)
    for axes, name, values_deg, limit_deg in (
        (bends, "Bends", bend_deg, limits.bend_limit_deg),
        (rough, "Roughness", rest_deg - bend_deg, limits.roughness_limit_deg),
    ):
        trace(axes, minutes, values_deg, BLUE, lw=0.7)
        draw_limits(axes, limit_deg)
        canvas.fit_y(axes, values_deg, np.array([-1.05, 1.05]) * limit_deg, least_span=0)
        axes.set(title=name, ylabel="degrees")

    trace(sigma, minutes, log["conventional_sigma_deg"], GREY)
    trace(sigma, minutes, log["sigma_deg"], BLUE)
    sigma.set(title="σ of each record", ylabel="degrees", yscale="log", ylim=(0.01, 10))
    sigma.set_yticks([0.01, 0.1, 1, 10], ["0.01", "0.1", "1", "10"])
    sigma.minorticks_off()
    _finish(analysis, [top, bends, rough, sigma])
    canvas.legend(top)
    for number, (leg, _) in enumerate(analysis.legs[: 3 * MOST_MARKS], 1):
        ends = minutes[leg.records][[0, -1]]
        where = top.get_xaxis_transform()
        top.plot(ends, [0.97, 0.97], "|-", color=INK, lw=0.6, ms=4, transform=where)
        box = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": INK, "lw": 0.6}
        look = {"ha": "center", "va": "center", "size": 7, "bbox": box, "transform": where}
        top.text(ends.mean(), 0.97, str(number), **look)  # type: ignore[arg-type]
    return figure


def spectrogram_chart(analysis: Analysis, spectrogram: Spectrogram) -> Figure:
    figure, (axes,) = canvas.panels([2.9])
    step_s, top_hz = spectrogram.window_s / 4, spectrogram.frequency_hz[-1]
    ends_s = spectrogram.time_s[[0, -1]] + np.array([-0.5, 0.5]) * step_s
    # The scale begins at the noise, so that only what stands out of it takes ink.
    least_deg = max(1.5 * float(np.nanmedian(spectrogram.amplitude_deg)), 0.005)
    largest_deg = max(float(np.nanmax(spectrogram.amplitude_deg)), 10 * least_deg)
    image = axes.imshow(
        np.maximum(spectrogram.amplitude_deg.T, 1e-6),
        cmap=colormaps["Blues"].with_extremes(bad=PALE),
        norm=LogNorm(least_deg, largest_deg),
        origin="lower",
        aspect="auto",
        extent=(ends_s[0] / 60, ends_s[1] / 60, 0, top_hz),
    )
    ticks_deg = [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100]
    bar = figure.colorbar(image, label="amplitude, degrees", pad=0.01, ticks=ticks_deg, format="%g")
    bar.minorticks_off()
    for number, line in enumerate(spectrogram.lines[:MOST_MARKS]):
        place = (line.peak_s / 60, line.frequency_hz)
        arrow = {"arrowstyle": "-", "color": INK, "lw": 0.7}
        axes.annotate(
            line_name(number),
            place,
            (26, 14 if line.frequency_hz < 0.8 * top_hz else -24),
            textcoords="offset points",
            arrowprops=arrow,
            bbox={"fc": "white", "ec": INK, "lw": 0.6, "pad": 2},
        )
    axes.grid(False)
    axes.set(ylabel="frequency, Hz")
    _finish(analysis, [axes], shade=False)
    return figure


def phase_chart(analysis: Analysis, phases: Phases) -> Figure:
    """Unless the clocks kept step, the retardation is not drawn: a fitted line would ape it."""
    minutes, time_s = _minutes(analysis), analysis.log.elapsed_s
    figure, every = canvas.panels([1.5, 1.5, 1.5, 1.1] if phases.steady else [1.5] * 3)
    hidden_deg = 0.0 if phases.steady else phases.retardation_deg
    less = "" if phases.steady else ", less retardation and a fitted rate"
    am, fm = ("AM phase", "FM phase less the radial")
    if analysis.kind == "conventional":
        am, fm = ("AM phase plus the radial", "FM phase")
    for axes, name, phase_deg, colour in zip(
        every,
        (am, fm, "Divided phase"),
        (phases.am_deg, phases.fm_deg, phases.divided_deg),
        (SKY, SKY, INK),
        strict=False,
    ):
        shown_deg = phase_deg - hidden_deg
        trace(axes, minutes, shown_deg, colour, "measured", lw=0.5 if colour == SKY else 2.0)
        if colour == SKY:
            slow_deg, _ = moving_mean(time_s, shown_deg, BEND_WINDOW_S)
            trace(axes, minutes, slow_deg, RED, "10 s mean", lw=0.7)
        if phases.steady:
            trace(axes, minutes, phases.retardation_deg, GREEN, "from GPS", lw=1.0)
        canvas.fit_y(axes, shown_deg, phases.retardation_deg - hidden_deg, least_span=0.02)
        axes.set(title=name + less, ylabel="degrees")
    if phases.steady:
        trace(every[3], minutes, phases.divided_deg - phases.retardation_deg, INK, lw=0.5)
        every[3].set(title="Divided phase less the retardation", ylabel="degrees")
    _finish(analysis, every)
    canvas.legend(every[0])
    return figure


def ground_chart(analysis: Analysis, swing_deg: Floats) -> Figure:
    figure, (axes,) = canvas.panels([1.3])
    trace(axes, _minutes(analysis), swing_deg, BLUE)
    canvas.fit_y(axes, swing_deg, least_span=0.2)
    axes.set(title="The transmitter's swing of bearing, taken out of the flight", ylabel="degrees")
    _finish(analysis, [axes], shade=False)
    return figure


def signal_chart(analysis: Analysis) -> Figure:
    log, route, minutes = analysis.log, analysis.route, _minutes(analysis)
    figure, every = canvas.panels([1.05] * 6)
    for axes, (title, unit, least_span, series) in zip(
        every,
        (
            ("Carrier level", "dBFS", 6, [log["carrier_dbfs"]]),
            ("Carrier to noise density", "dB-Hz", 6, [log["cn0_dbhz"]]),
            ("Depths", "%", 10, [100 * log["am30_depth"], 100 * log["subcarrier_depth"]]),
            ("FM index", "", 2.5, [log["fm_index"]]),
            ("Distance over the ground", "km", 2, [route.ground_m / 1e3]),
            ("Height above sea level", "m", 100, [log["altitude_m"]]),
        ),
        strict=True,
    ):
        lines = [moving_mean(log.elapsed_s, values, 1.0)[0] for values in series]
        for values, colour, name in zip(lines, (BLUE, GREEN), ("30 Hz", "9960 Hz"), strict=False):
            trace(axes, minutes, values, colour, name if len(lines) > 1 else "", lw=0.7)
        canvas.fit_y(axes, *lines, least_span=least_span)
        axes.set(title=title, ylabel=unit)
    canvas.legend(every[2])
    _finish(analysis, every)
    return figure


def line_name(number: int) -> str:
    return chr(ord("A") + number)


def best_name(analysis: Analysis) -> str:
    divided = analysis.log.equals("method", "divided")[analysis.counted]
    return "divided" if divided.all() else "divided where held" if divided.any() else "reported"


def draw_limits(axes: Axes, limit_deg: float, label: str = "", about_deg: float = 0.0) -> None:
    for sign, name in ((1, label), (-1, "")):
        axes.axhline(about_deg + sign * limit_deg, color=RED, lw=0.8, ls=(0, (5, 3)), label=name)


def _minutes(analysis: Analysis) -> Floats:
    return analysis.log.elapsed_s / 60


def _finish(analysis: Analysis, every: list[Axes], *, shade: bool = True) -> None:
    """Shade what is left out, and label the time axis."""
    log = analysis.log
    edges = np.add.outer([-0.5 * log.interval_s, 0.5 * log.interval_s], log.elapsed_s) / 60
    for is_gap, colour, label in ((True, GREY, "gap"), (False, ORANGE, "left out")):
        masks = [doubt.records for doubt in analysis.doubts if doubt.is_gap == is_gap]
        if shade and masks:
            spans = _spans(np.any(masks, axis=0), edges)
            for axes in every:
                axes.broken_barh(
                    spans,
                    (0, 1),
                    transform=axes.get_xaxis_transform(),
                    color=colour,
                    alpha=0.22,
                    lw=0.5,
                    label=label,
                )
    start = "the first sample"
    if log.clock != "none":
        start = clock_text(log.utc_s[0] - log.elapsed_s[0])
    every[-1].set(xlabel=f"minutes from {start}", xlim=(edges[0, 0], edges[1, -1]))


def _spans(mask: np.ndarray, edges: Floats) -> list[tuple[float, float]]:
    """Start and length of each run, with those joined that the page can't show apart."""
    finest = (edges[1, -1] - edges[0, 0]) / _MOST_SHADES
    spans: list[tuple[float, float]] = []
    for run in runs(mask):
        start, end = edges[0, run.start], edges[1, run.stop - 1]
        if spans and start - sum(spans[-1]) < finest:
            start = spans.pop()[0]
        spans.append((start, end - start))
    return spans
