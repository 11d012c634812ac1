"""Draw our versions of the paper's Figs. 7 to 10, and error against C/N₀, into docs/images."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import io
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from edgevor.records import difference_deg
from edgevor.sources.simulator import Scenario
from tests.benchmarks.markdown import number, table
from tests.support.trials import (
    PAPER_BANDWIDTH_HZ,
    am_bound_deg,
    column,
    drawn,
    pooled,
    receive,
    rms,
)

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"
FLIGHT = Scenario(motion="paper", rate_hz=24e3, carrier_offset_hz=200)
FLIGHT_S = 5300
INTERVAL_S = 0.1
LEVELS_DBHZ = (32, 35, 38, 41, 44, 48, 54.8, 62, 70)
METHODS = {"conventional": "Conventional", "paper": "The paper's method", "tracked": "edgevor"}
BLUE, ORANGE, GREEN, BLACK = "#7fb2d9", "#d55e00", "#009e73", "#111111"


def fly(reference):
    trial = receive(FLIGHT, FLIGHT_S, INTERVAL_S, reference)
    expected_deg = difference_deg(column(trial.truths, "phase_am_deg"), 0)
    divided_deg = trial.error("phase_reference_deg")
    divided_deg = difference_deg(divided_deg, divided_deg[len(divided_deg) // 2])
    return {
        "time_s": trial["elapsed_s"],
        "expected": expected_deg,
        "am": difference_deg(trial["phase_am_deg"], 0),
        "fm": difference_deg(trial["phase_fm_deg"], column(trial.truths, "gps_bearing_deg")),
        "divided": expected_deg + divided_deg - np.nanmedian(divided_deg),
        "error": trial.error_deg,
        "summary": trial.summary,
    }


def sweep(reference, cn0_dbhz, seeds=12):
    """The error of 1 s records from a minute on, and of their conventional bearings.

    NaN if most records have no bearing by that method.
    """
    trials = [
        receive(drawn(seed, cn0_dbhz=cn0_dbhz, rate_hz=30e3), 90, 1.0, reference)
        for seed in range(seeds)
    ]
    errors_deg = pooled(trials, lambda trial: trial.error_deg, 60)
    if reference == "paper":
        methods = pooled(trials, lambda trial: np.array([r.method for r in trial.records]), 60)
        errors_deg[methods != "divided"] = np.nan
    conventional_deg = pooled(trials, lambda trial: trial.error("conventional_deg"), 60)
    return [rms(e) if np.isnan(e).mean() < 0.5 else np.nan for e in (errors_deg, conventional_deg)]


def ten_second_mean(values):
    count = round(10 / INTERVAL_S) + 1
    return np.pad(
        np.convolve(values, np.ones(count) / count, "valid"), count // 2, constant_values=np.nan
    )


def save(figure, path):
    """With a palette, which makes a plot a third of the size."""
    drawn_png = io.BytesIO()
    figure.savefig(drawn_png, dpi=100)
    image = Image.open(drawn_png).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    image.save(path, optimize=True)


def draw_flight(ours, path):
    figure = Figure((11, 9.5), layout="constrained")
    figure.suptitle("Simulated: the paper's approach and 24-sided orbit, 54.8 dB-Hz, 0.1 s records")
    panels = figure.subplots(3, 2, sharex=True).ravel()
    time_s = ours["time_s"]

    def panel(axes, title, limits_deg, *curves):
        for values, colour, label in curves:
            axes.plot(time_s, values, color=colour, label=label, linewidth=0.7)
        axes.set(title=title, ylim=limits_deg, xlim=(0, FLIGHT_S), ylabel="degrees")
        axes.grid(color="0.9")
        for handle in axes.legend(loc="lower right", ncols=2, fontsize=9).legend_handles:
            handle.set_linewidth(2.5)

    expected = (ours["expected"], GREEN, "Retardation from the position")
    am = (ours["am"], BLUE, "AM phase"), (ten_second_mean(ours["am"]), ORANGE, "10 s mean")
    fm = (
        (ours["fm"], BLUE, "FM phase − azimuth"),
        (ten_second_mean(ours["fm"]), ORANGE, "10 s mean"),
    )
    panel(panels[0], "Fig. 7: the 30 Hz AM", (-8, 4), *am, expected)
    panel(panels[1], "Fig. 8: the FM against the true azimuth", (-8, 4), *fm, expected)
    panel(panels[2], "Fig. 9: the same, enlarged", (-4, 0), *fm, expected)
    divided = (ours["divided"], BLACK, "Divided phase")
    panel(panels[3], "Fig. 10: the divided reference", (-4, 0), *am, expected, divided)
    sides = "Fig. 10, enlarged: the orbit's 24 sides"
    panel(panels[4], sides, (-0.93, -0.87), divided, expected)
    conventional = (difference_deg(ours["fm"], ours["am"]), BLUE, "Conventional")
    panel(
        panels[5], "Error of the bearing", (-5, 5), conventional, (ours["error"], BLACK, "edgevor")
    )
    for axes in panels[4:]:
        axes.set_xlabel("seconds")
    save(figure, path)


def draw_sweep(errors_deg, path):
    figure = Figure((7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    for (method, label), style, colour in zip(
        METHODS.items(), "s^o", (BLUE, ORANGE, BLACK), strict=True
    ):
        axes.semilogy(LEVELS_DBHZ, errors_deg[method], marker=style, color=colour, label=label)
    levels = np.array(LEVELS_DBHZ)
    fm_deg = am_bound_deg(levels, 1) * np.sqrt(2) / 16
    # A straight line through T seconds is known at its end as well as the mean of T / 4.
    bounds = {
        "1 s of AM": (1, ":"),
        "75 s of AM, drift unknown": (75 / 4, "-."),
        "75 s of AM, drift known": (75, "--"),
    }
    for label, (am_s, style) in bounds.items():
        bound_deg = np.hypot(am_bound_deg(levels, am_s), fm_deg)
        axes.semilogy(levels, bound_deg, style, color=GREEN, label=f"Bound with {label}")
    axes.set(xlabel="C/N₀, dB-Hz", ylabel="RMS error, degrees")
    axes.set_title("Simulated: 1 s records, 60 to 90 s after the start, any subcarrier phase")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9", which="both")
    axes.legend()
    save(figure, path)


def main():
    parser = argparse.ArgumentParser(prog="make figures ARGS=", description=__doc__)
    parser.add_argument("--out", type=Path, default=IMAGES)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.jobs) as pool:
        flights = pool.map(fly, ("tracked", "paper"))
        sweeps = [pool.map(partial(sweep, name), LEVELS_DBHZ) for name in ("tracked", "paper")]
        ours, papers = flights
        (tracked, conventional), (paper, _) = (np.array(list(each)).T for each in sweeps)
    errors_deg = {"conventional": conventional, "paper": paper, "tracked": tracked}
    draw_flight(ours, options.out / "paper-flight.png")
    draw_sweep(errors_deg, options.out / "error-against-cn0.png")

    names = ("sigma_am_deg", "sigma_fm_deg", "sigma_reference_deg")
    rows = [
        [
            METHODS[method],
            *(number(getattr(flight["summary"], name)) for name in names),
            number(rms(flight["error"][flight["time_s"] > 60])),
        ]
        for method, flight in (("paper", papers), ("tracked", ours))
    ]
    header = [f"{name} at {PAPER_BANDWIDTH_HZ} Hz, °" for name in ("AM", "FM", "Reference")]
    print(table(["The flight", *header, "Error, ° RMS"], rows))
    rows = [[METHODS[method], *map(number, values)] for method, values in errors_deg.items()]
    print(table(["dB-Hz", *LEVELS_DBHZ], rows))


if __name__ == "__main__":
    main()
