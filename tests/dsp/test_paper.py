"""The paper's method alone, on signals made here at baseband."""

import tracemalloc
from dataclasses import fields

import numpy as np
import pytest
from scipy.special import j0

from edgevor.dsp.paper import PaperMethod, PaperPhases, narrow_filter

RATE_HZ = 2571.4


def basebands(duration_s, *, cn0_dbhz=np.inf, index=16.0, walk_hz=0.0, phase_deg=0.0, seed=0):
    """Eq. 1 at a bearing of 200°, with a reference phase of 40°, mixed down."""
    time_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    mixer = 2 * np.pi * 30 * time_s
    reference = mixer + np.radians(40)
    am = (1 + 0.3 * np.cos(reference)) * np.exp(-1j * mixer)
    centre = np.radians(332 * 40 + phase_deg) + 2 * np.pi * walk_hz * time_s
    subcarrier = 0.15 * np.exp(1j * (centre + index * np.sin(reference + np.radians(200))))
    noise = np.random.default_rng(seed).standard_normal((2, len(time_s), 2)) @ [1, 1j]
    return np.array([am, subcarrier]) + noise * np.sqrt(RATE_HZ * 10 ** (-cn0_dbhz / 10) / 4)


def joined(pieces):
    return PaperPhases(
        *(np.concatenate([getattr(p, f.name) for p in pieces]) for f in fields(PaperPhases))
    )


def run(signal):
    return PaperMethod(RATE_HZ).feed(*signal)


def error_deg(phases):
    return ((np.degrees(phases.fm_rad - phases.divided_rad) - 20) % 360 - 180)[phases.usable]


@pytest.mark.parametrize("rate_hz", [2400.0, 2571.4, 3000.0])
def test_filter_has_the_papers_noise_bandwidth_and_no_delay(rate_hz):
    taps = narrow_filter(rate_hz)
    assert rate_hz * np.sum(taps**2) / np.sum(taps) ** 2 == pytest.approx(9.31, abs=0.01)
    np.testing.assert_allclose(taps, taps[::-1], atol=1e-12)


def test_clean_signal_gives_the_three_phases():
    phases = run(basebands(3))
    assert phases.usable[phases.time_s > 1].all()
    np.testing.assert_allclose(np.degrees(phases.am_rad), 40, atol=0.005)
    np.testing.assert_allclose(np.degrees(phases.fm_rad), 240 - 360, atol=0.005)
    np.testing.assert_allclose(np.degrees(phases.divided_rad[phases.usable]), 40, atol=0.001)


def test_noise_is_what_the_closed_forms_give():
    phases = run(basebands(120, cn0_dbhz=54.8))
    am_rad = 1 / (0.3 * np.sqrt(10**5.48 / 9.31))
    assert phases.usable[phases.time_s > 1].all()
    assert np.std(phases.am_rad) == pytest.approx(am_rad, rel=0.08)
    assert np.std(phases.fm_rad) == pytest.approx(am_rad * np.sqrt(2) / 16, rel=0.15)
    assert np.nanstd(phases.continuous_rad) == pytest.approx(am_rad / 332 / -j0(16), rel=0.08)
    assert np.nanmedian(phases.fm_sigma_rad) == pytest.approx(np.std(phases.fm_rad), rel=0.15)


def test_subcarrier_phase_leaves_a_fixed_error():
    assert np.mean(error_deg(run(basebands(3, phase_deg=120)))) == pytest.approx(-120 / 332, 0.01)


@pytest.mark.parametrize("walk_hz", [0.0, 0.35, 2.0])
def test_sigma_is_honest_over_subcarrier_phases(walk_hz):
    scores = []
    for seed, phase_deg in enumerate(range(15, 360, 30)):
        phases = run(basebands(15, cn0_dbhz=54.8, walk_hz=walk_hz, phase_deg=phase_deg, seed=seed))
        scores += list(error_deg(phases) / np.degrees(phases.sigma_rad[phases.usable]))
    assert len(scores) > 9000
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.25


@pytest.mark.parametrize("cn0_dbhz", [54.8, np.inf])
@pytest.mark.parametrize("fault", [{"index": 14.93}, {"walk_hz": 40.0}, {"walk_hz": 30.0}])
def test_reference_is_unusable_without_its_line(fault, cn0_dbhz):
    phases = run(basebands(20, cn0_dbhz=cn0_dbhz, **fault))
    assert len(phases.usable) > 1000
    assert not phases.usable.any()


def test_silence_is_unusable():
    assert not run(np.zeros((2, 9000), complex)).usable.any()


def test_cutting_the_input_changes_nothing():
    signal = basebands(14, cn0_dbhz=47)
    cuts = np.sort(np.random.default_rng(1).integers(0, signal.shape[1], 300))
    method = PaperMethod(RATE_HZ)
    pieces = joined([method.feed(*piece) for piece in np.split(signal, cuts, axis=1)])
    whole = run(signal)
    assert whole.usable.any()
    for field in fields(PaperPhases):
        np.testing.assert_allclose(getattr(pieces, field.name), getattr(whole, field.name), 1e-7)


def test_time_and_phase_run_on_through_a_gap():
    signal = basebands(6)
    method = PaperMethod(RATE_HZ)
    method.feed(*signal[:, :5001])
    method.gap(1234)
    after = method.feed(*signal[:, 6235:])
    assert after.time_s[0] == pytest.approx(6235 / RATE_HZ + method.delay_s, abs=0.02)
    assert not after.usable[0]
    assert after.usable[-1]
    np.testing.assert_allclose(error_deg(after), 0, atol=0.005)


def test_memory_does_not_grow():
    signal = basebands(1, cn0_dbhz=60)
    method = PaperMethod(RATE_HZ)
    tracemalloc.start()
    sizes = []
    for _ in range(2):
        for _ in range(40):
            method.feed(*signal)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 15_000
