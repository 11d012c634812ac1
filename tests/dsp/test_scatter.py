import math

import numpy as np
import pytest

from edgevor.dsp.scatter import BANDWIDTH_HZ, Scatter


@pytest.mark.parametrize("count", [90, 1200])
def test_scatter_is_the_noise_at_the_papers_bandwidth_whatever_the_drift(count):
    noise = np.random.default_rng(2).standard_normal((count, 2)) * (1.0, 0.1)
    scatter = Scatter()
    for number, (am, fm) in enumerate(noise):
        scatter.add(number / 10, 10.0, (am + 9 * number) % 360, (fm + 9 * number) % 360, math.nan)
        scatter.recent_deg()
    am_deg, fm_deg, divided_deg = scatter.whole_deg()
    expected_deg = noise.std(axis=0) * math.sqrt(BANDWIDTH_HZ / 10)
    assert (am_deg, fm_deg) == pytest.approx(expected_deg, rel=0.04)
    assert divided_deg is None


def test_a_jump_at_a_restart_is_no_scatter():
    scatter = Scatter()
    for number in range(60):
        if number == 30:
            scatter.restart()
        scatter.add(number / 10, 10.0, *[50.0 * (number >= 30)] * 3)
    assert scatter.whole_deg() == pytest.approx([0, 0, 0], abs=1e-9)


def test_a_year_of_drift_costs_no_precision():
    year_s, noise_deg = 3e7, np.random.default_rng(3).normal(0, 0.003, 9000)
    scatter = Scatter()
    for number, error_deg in enumerate(noise_deg):
        scatter.add(year_s + number / 10, BANDWIDTH_HZ, *[(error_deg + 11 * number) % 360] * 3)
        scatter.recent_deg()
    assert scatter.whole_deg() == pytest.approx([noise_deg.std()] * 3, rel=0.01)
