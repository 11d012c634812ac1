"""Finding VOR carriers in a wide band."""

import numpy as np
import pytest

from edgevor.dsp.survey import find_carriers
from edgevor.stream import as_complex
from tests.support import saved

RATE_HZ, DURATION_S = 250e3, 2.0
TIME_S = np.arange(round(RATE_HZ * DURATION_S)) / RATE_HZ


def offsets_hz(iq):
    return sorted(carrier.offset_hz for carrier in find_carriers(iq.astype("c8"), RATE_HZ))


def test_each_vor_is_found_with_its_level():
    iq = saved.vor(RATE_HZ, DURATION_S, offset_hz=-60e3, level=0.3)
    iq += saved.vor(RATE_HZ, DURATION_S, offset_hz=-10e3, level=0.003)
    found = find_carriers((iq + saved.noise(RATE_HZ, DURATION_S, 90)).astype("c8"), RATE_HZ)
    assert [c.offset_hz for c in found] == pytest.approx([-60e3, -10e3], abs=8)
    assert [c.level_dbfs for c in found] == pytest.approx([-10.5, -50.5], abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_vor(seed):
    iq = saved.vor(RATE_HZ, DURATION_S, offset_hz=40e3)
    iq += saved.noise(RATE_HZ, DURATION_S, 40, seed=seed)
    assert offsets_hz(iq) == pytest.approx([40e3], abs=8)


@pytest.mark.parametrize("tones_hz", [(), (90, 150), (30,), (400, 1020, 2500), (9960,)])
def test_other_transmitters_are_passed_over(tones_hz):
    amplitude = 0.3 * (1 + sum(0.25 * np.cos(2 * np.pi * hz * TIME_S) for hz in tones_hz))
    iq = amplitude * np.exp(2j * np.pi * 40e3 * TIME_S) + 0.1
    assert offsets_hz(iq + saved.noise(RATE_HZ, DURATION_S, 65)) == []


def test_the_image_that_a_tuner_makes_is_no_second_beacon():
    iq = saved.vor(RATE_HZ, DURATION_S, offset_hz=40e3)
    iq += 0.03 * iq.conj() + saved.noise(RATE_HZ, DURATION_S, 85)
    assert offsets_hz(iq) == pytest.approx([40e3], abs=8)


@pytest.mark.parametrize("multiple", [-1, -3])
def test_a_real_beacon_may_lie_where_a_copy_would(multiple):
    iq = saved.vor(RATE_HZ, DURATION_S, offset_hz=25e3) + saved.noise(RATE_HZ, DURATION_S, 85)
    iq += saved.vor(RATE_HZ, DURATION_S, 10, multiple * 25e3, level=0.05)
    assert offsets_hz(iq) == pytest.approx([multiple * 25e3, 25e3], abs=8)


@pytest.mark.parametrize(("level", "expected_hz"), [(0.03, [51_234]), (1, [51_234]), (3, [])])
def test_rounding_and_clipping_make_no_beacons(level, expected_hz):
    data = saved.raw(saved.vor(RATE_HZ, 0.9, offset_hz=51_234, level=level), "cu8")
    iq = as_complex(np.frombuffer(data, np.uint8).reshape(-1, 2))
    assert offsets_hz(iq) == pytest.approx(expected_hz, abs=8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e38])
def test_samples_that_mean_nothing(value):
    assert offsets_hz(np.full(100_000, value)) == []
