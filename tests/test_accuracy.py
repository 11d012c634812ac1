"""The tables of `make accuracy` on few seeds, against the same targets.

A figure that takes many seeds to settle must meet its target over all rows of its table
together, and come within a factor of two of it in each.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from tests.support.figures_of_merit import Figure
from tests.support.targets import TABLES, seeds
from tests.support.trials import rms

# For each table, the seeds for a row and what is changed to save time.
QUICK = {
    "tracking": (1, {"duration_s": 75}),
    "wander": (1, {"duration_s": 120}),
    "start": (20, {}),
    "steps": (1, {}),
    "losses": (1, {}),
    "echo": (1, {}),
    "silence": (3, {"each_s": 30}),
    # A stronger signal shows a bias sooner.
    "interference": (2, {"duration_s": 8, "cn0_dbhz": 70}),
    "hardship": (1, {}),
    "modulation": (2, {}),
    "compass": (5, {}),
}
# Each has a target of its own, so other rows can't stand in for more seeds.
WEAK = ("44 dB-Hz, 1 s", "38 dB-Hz, 1 s")


def misses(results):
    """The names of the figures that fall short, from {row: figures}."""
    judged, together = [], defaultdict(list)
    for row, figures in results.items():
        for figure in figures:
            if figure.noisy:
                together[figure.name, figure.low, figure.high].append(figure.value)
                low = min(figure.low / 2, figure.low * 2)
                figure = replace(figure, low=low, high=2 * figure.high)
            judged.append((row, figure))
    for (name, low, high), values in together.items():
        if len(values) > 1:
            value = np.mean(values) if low == -high else rms(values)
            judged.append(("All rows", Figure(name, value, low, high)))
    assert any(figure.target for _, figure in judged)
    return [f"{row}: {f.name} is {f.value:.4g}, not {f.target}" for row, f in judged if not f.met]


@pytest.mark.parametrize("table", QUICK)
def test_targets(table):
    count, shorter = QUICK[table]
    rows = {row: run for row, run in TABLES[table][1].items() if row not in WEAK}
    assert not misses({row: list(run(seeds(row, count), **shorter)) for row, run in rows.items()})


@pytest.mark.parametrize("row", WEAK)
def test_weak_signal(row):
    figures = list(TABLES["tracking"][1][row](seeds(row, 12)))
    assert figures[0].value <= figures[0].high < 1
    assert not misses({row: figures})


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        ((0.7, 1.3), []),
        ((1.3, 1.4), ["All rows"]),
        ((0.3, 1.3), ["0"]),
        ((np.nan, 1.0), ["0"]),
    ],
)
def test_judge_allows_for_chance_and_for_nothing_else(values, rows):
    results = {n: [Figure("Error/σ", v, 0.8, 1.25, noisy=True)] for n, v in enumerate(values)}
    assert [miss.partition(":")[0] for miss in misses(results)] == rows
