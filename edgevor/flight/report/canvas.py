"""What the report's charts share: their look, thinning, and the way into the page."""

import base64
import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgevor.gps.geodesy import Floats

# From Okabe and Ito's palette, which the colour-blind can tell apart, and which prints in grey.
BLUE, SKY, ORANGE, RED, GREEN = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#009e73"
INK, GREY, PALE = "#1b1f24", "#8a9099", "#c9cdd3"

WIDTH_IN = 9.0
_COLUMNS = 900
_STYLE = {
    "font.size": 9,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handlelength": 1.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "svg.hashsalt": "edgevor",
}


def style() -> AbstractContextManager[Any]:
    """Ours, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _STYLE])


def panels(heights_in: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """One above the other, with one x axis."""
    figure = Figure((WIDTH_IN, sum(heights_in) + 0.5), layout="constrained")
    grid = figure.subplots(len(heights_in), sharex=True, squeeze=False, height_ratios=heights_in)
    return figure, list(grid[:, 0])


def legend(axes: Axes) -> None:
    key = axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, borderaxespad=0.1)
    for line in key.get_lines():
        line.set_linewidth(max(line.get_linewidth(), 1.4))
        line.set_markersize(6)


def thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest in each column of the page: no peak is lost, and gaps stay."""
    if len(x) <= 3 * _COLUMNS:
        return x, y
    starts = np.linspace(0, len(x), _COLUMNS, endpoint=False).astype(int)
    ends = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return np.repeat(x[starts + len(x) // _COLUMNS // 2], 2), ends.ravel()


def trace(axes: Axes, x: Floats, y: Floats, colour: str, label: str = "", **look: Any) -> None:
    axes.plot(*thinned(x, y), color=colour, label=label, **look)


def dots(axes: Axes, x: Floats, y: Floats, colour: str, label: str = "") -> None:
    size = 1.8 if len(x) > 3000 else 3.0
    axes.plot(x, y, ".", color=colour, label=label, markersize=size, mew=0, rasterized=True)


def fit_y(axes: Axes, *series: Floats, least_span: float) -> None:
    known = np.concatenate([each[np.isfinite(each)] for each in series])
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    reach = 0.55 * max(high - low, least_span)
    axes.set_ylim((low + high) / 2 - reach, (low + high) / 2 + reach)


def as_url(figure: Figure, *, simulated: bool) -> str:
    """SVG, with its letters as outlines, so that it needs no font."""
    if simulated:
        # A chart that is cut out of the report must still say so.
        figure.text(0.003, 0.003, "SIMULATED", color=RED, size=7, weight="bold", va="bottom")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
