import numpy as np
import pytest

from edgevor.dsp.jumps import Jumps
from edgevor.dsp.offset import Offset


def follow(true_deg, sigma_deg, seed=0, step_s=1.0):
    """Errors, σ, and the measurements at which a step was found."""
    measured = true_deg + sigma_deg * np.random.default_rng(seed).standard_normal(len(true_deg))
    offset = Offset(0.0, measured[0], sigma_deg**2)
    rows, steps = [], []
    for number in range(1, len(true_deg)):
        if offset.update(number * step_s, measured[number] % 360, sigma_deg**2):
            steps.append(number)
        rows.append((offset.offset_deg - true_deg[number], (offset.variance + offset.doubt) ** 0.5))
    return *np.array(rows).T, steps


def test_a_steady_drift_is_followed_as_well_as_by_a_straight_line():
    errors, sigmas, steps = follow(43.0 * np.arange(100), 1.0)
    assert sigmas[-1] == pytest.approx(2 / np.sqrt(100), rel=0.25)
    assert np.abs(errors / sigmas).max() < 4
    assert steps == []


def test_sigma_is_honest_on_a_drift_that_wanders():
    scores = []
    for seed in range(6):
        drift = np.cumsum(np.random.default_rng(100 + seed).normal(0, 0.02, 200))
        errors, sigmas, _ = follow(np.cumsum(drift), 0.35, seed)
        scores += list(errors / sigmas)
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.25


def test_a_step_is_found_and_followed():
    errors, _, steps = follow(2.0 * (np.arange(660) >= 600), 1.1, step_s=0.1)
    assert len(steps) == 1
    assert 600 <= steps[0] < 625
    assert abs(errors[640]) < 0.5


def test_a_change_of_drift_is_followed():
    errors, sigmas, _ = follow(2.0 * np.maximum(np.arange(-300, 150) / 10, 0), 1.1, step_s=0.1)
    assert np.abs(errors / sigmas)[-100:].max() < 4


def jumps_at(phase_deg):
    noisy = phase_deg + 0.1 * np.random.default_rng(1).standard_normal(len(phase_deg))
    jumps = Jumps(0.0, noisy[0], 0.01)
    return [n for n in range(1, len(noisy)) if jumps.update(n / 10, noisy[n], 0.01)]


def test_a_jump_of_one_root_is_seen_even_when_two_frames_share_it():
    phase_deg = 0.3 * np.arange(300) + np.interp(np.arange(300), [199, 201], [0, 360 / 332])
    assert jumps_at(phase_deg)[0] in (200, 201)


def test_scalloping_soon_stops_counting_as_jumps():
    assert [n for n in jumps_at(0.8 * np.sin(0.3 * np.arange(600))) if n > 100] == []
