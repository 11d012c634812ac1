"""The charts against place: the map, the azimuth and each leg."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, MaxNLocator

from edgevor.flight.analysis import Analysis, Result
from edgevor.flight.findings import leg_name
from edgevor.flight.report import canvas
from edgevor.flight.report.canvas import BLUE, GREY, INK, ORANGE, PALE, RED, dots, trace
from edgevor.flight.report.time_charts import MOST_MARKS, best_name, draw_limits
from edgevor.flight.series import moving_mean, unwrapped_deg
from edgevor.flight.structure import mean_error_deg
from edgevor.gps.geodesy import Floats

# Its middle is grey, because white would vanish on the page.
_ERROR_COLOURS = LinearSegmentedColormap.from_list(
    "error", ["#053061", BLUE, "#cfd2d6", ORANGE, "#a50026"]
)
_MOST_POINTS = 12_000


def map_chart(analysis: Analysis) -> Figure:
    """Azimuthal equidistant about the beacon, with its 000° radial up."""
    log, route = analysis.log, analysis.route
    place_km = route.ground_m / 1e3 * np.exp(1j * np.radians(90 - route.radial_deg))
    figure = Figure((canvas.WIDTH_IN, 5.2), layout="constrained")
    axes = figure.subplots()
    seen_km = np.append(place_km[np.isfinite(place_km)], 0)
    _frame(axes, seen_km)
    left_out = np.where(analysis.counted, np.nan, place_km)
    axes.plot(left_out.real, left_out.imag, color=INK, lw=0.7, ls=":", label="left out")

    error_deg, _ = moving_mean(log.elapsed_s, analysis.error_deg, 1.0)
    shown = np.flatnonzero(np.isfinite(error_deg))[:: 1 + len(log) // _MOST_POINTS]
    # The worst are drawn last, so that a second lap can't cover them.
    shown = shown[np.argsort(np.abs(error_deg[shown]))]
    reach_deg = max(analysis.limits.alignment_limit_deg, np.abs(error_deg[shown]).max(initial=0))
    points = axes.scatter(
        place_km[shown].real,
        place_km[shown].imag,
        c=error_deg[shown],
        s=30,
        lw=0,
        cmap=_ERROR_COLOURS,
        norm=Normalize(-reach_deg, reach_deg),
        rasterized=True,
        zorder=3,
    )
    figure.colorbar(points, label="error over 1 s, degrees", shrink=0.7, pad=0.02)
    axes.plot(0, 0, "H", ms=9, mfc="white", mec=INK, label="beacon", zorder=4)
    axes.plot(0, 0, ".", ms=3, color=INK, zorder=4)
    axes.plot(seen_km[0].real, seen_km[0].imag, "s", ms=5, color=INK, label="start", zorder=4)
    for number, (leg, _) in enumerate(analysis.legs[: 3 * MOST_MARKS], 1):
        along_km = place_km[leg.records][np.isfinite(place_km[leg.records])]
        middle = along_km[len(along_km) // 2]
        side = 13 * middle / abs(middle) * (1j if leg.kind == "radial" else -1)
        axes.annotate(
            str(number),
            (middle.real, middle.imag),
            (side.real, side.imag),
            textcoords="offset points",
            ha="center",
            va="center",
            size=8,
            bbox={"boxstyle": "circle,pad=0.2", "fc": "white", "ec": INK, "lw": 0.6},
            zorder=5,
        )
    canvas.legend(axes)
    return figure


def _frame(axes: Axes, seen_km: np.ndarray) -> None:
    """Range rings and radials, over a window that holds the beacon and the track."""
    low, high = (complex(end(seen_km.real), end(seen_km.imag)) for end in (np.min, np.max))
    middle, half = (low + high) / 2, (high - low) / 2
    half_km = 1.14 * max(half.imag, half.real / 1.55, 0.05)
    half = complex(1.55 * half_km, half_km)
    axes.set(xlim=((middle - half).real, (middle + half).real), aspect="equal", xticks=[])
    axes.set(ylim=((middle - half).imag, (middle + half).imag), yticks=[])
    axes.spines[:].set(visible=True, color=PALE)

    def inside_km(way: complex) -> float:
        """How far a ray from the beacon runs in the window."""
        return min(
            (math.copysign(1, part) * centre + reach) / max(abs(part), 1e-9)
            for part, centre, reach in (
                (way.real, middle.real, half.real),
                (way.imag, middle.imag, half.imag),
            )
        )

    def label(at: complex, text: str) -> None:
        box = {"fc": "white", "ec": "none", "pad": 1}
        axes.text(at.real, at.imag, text, ha="center", va="center", size=8, color=GREY, bbox=box)

    ways = {radial: complex(np.exp(1j * np.radians(90 - radial))) for radial in range(0, 360, 15)}
    for radial in range(0, 360, 30):
        end = ways[radial] * inside_km(ways[radial])
        axes.plot([0, end.real], [0, end.imag], color=PALE, lw=0.4, zorder=1)
        if abs(end) > 0.4 * half_km:
            label(end - 0.075 * half_km * ways[radial], f"{radial:03}°")
    longest = max((ways[radial] for radial in range(15, 360, 30)), key=inside_km)
    for ring_km in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, inside_km(longest))[1:]:
        axes.add_patch(Circle((0, 0), ring_km, fill=False, color=PALE, lw=0.4, zorder=1))
        if ring_km < 0.93 * inside_km(longest):
            label(ring_km * longest, f"{ring_km:g} km")


def azimuth_chart(analysis: Analysis) -> Figure:
    figure, (axes,) = canvas.panels([2.7])
    radial_deg = _unbroken_deg(np.where(analysis.counted, analysis.route.radial_deg, np.nan))
    error_deg, sigma_deg = analysis.error_deg, analysis.log["sigma_deg"]
    dots(axes, radial_deg, analysis.conventional_error_deg, PALE, "conventional")
    dots(axes, radial_deg, error_deg, BLUE, best_name(analysis))
    draw_limits(axes, analysis.limits.alignment_limit_deg, "alignment limit")
    limits_deg = np.array([-1.2, 1.2]) * analysis.limits.alignment_limit_deg
    canvas.fit_y(axes, error_deg, analysis.conventional_error_deg, limits_deg, least_span=1)
    low, high = np.nanmin(radial_deg), np.nanmax(radial_deg)
    margin = max(0.0, 5 - (high - low)) / 2 + 0.03 * (high - low)
    for at, sigmas_deg, colour, name in (
        (0.3, analysis.log["conventional_sigma_deg"], GREY, ""),
        (0.7, sigma_deg, BLUE, "median ±σ"),
    ):
        reach_deg = np.nanmedian(sigmas_deg[analysis.counted])
        place = high + at * margin, analysis.mean_error_deg
        axes.errorbar(*place, reach_deg, color=colour, capsize=2, lw=1, ls="none", label=name)
    axes.set(xlim=(low - margin, high + margin), ylabel="error, degrees")
    _radial_axis(axes)
    canvas.legend(axes)
    return figure


def leg_chart(analysis: Analysis, number: int, result: Result) -> Figure:
    log, part = analysis.log, result.leg.records
    figure, (axes,) = canvas.panels([1.45])
    if result.leg.kind == "radial":
        along = analysis.route.ground_m[part] / 1e3
        axes.set(xlabel="distance, km")
    else:
        along = unwrapped_deg(analysis.route.radial_deg[part])
        _radial_axis(axes)
    error_deg = analysis.error_deg[part]
    mean_deg = result.structure.alignment.value_deg
    trace(axes, along, error_deg, canvas.SKY, "error", lw=0.5)
    slow_deg, _ = mean_error_deg(log.elapsed_s[part], error_deg, log.interval_s)
    trace(axes, along, slow_deg, INK, "10 s mean")
    if np.isfinite(mean_deg):
        axes.axhline(mean_deg, color=RED, lw=0.8, label="alignment")
    canvas.fit_y(axes, error_deg, least_span=1)
    axes.set(title=f"{number}  {leg_name(analysis, result.leg)[0]}", ylabel="degrees")
    canvas.legend(axes)
    return figure


def _unbroken_deg(radial_deg: Floats) -> Floats:
    """With the circle cut where nothing was flown, so that an arc across north stays whole."""
    flown_deg = np.sort(radial_deg[np.isfinite(radial_deg)])
    empty_deg = np.diff(flown_deg, prepend=flown_deg[-1] - 360)
    cut_deg = flown_deg[empty_deg.argmax()] if empty_deg.max() > 20 else 0.0
    shifted: Floats = (radial_deg - cut_deg) % 360 + cut_deg
    return shifted


def _radial_axis(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(13, steps=[1, 2, 3, 5, 10], integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value % 360:03g}°"))
    axes.set(xlabel="radial from GPS")
