import numpy as np
import pytest

from edgevor.dsp.basis import basis_for
from edgevor.dsp.carrier import find_carrier, follow_carrier
from tests.support.saved import noise, vor

RATE_HZ = 48e3


def found_hz(samples, spike_hz=None):
    found = find_carrier(samples.astype(np.complex64), RATE_HZ, spike_hz)
    return found and found.frequency_hz


@pytest.mark.parametrize("offset_hz", [-15e3, 0.0, 777.0, 15e3])
@pytest.mark.parametrize("duration_s", [0.1, 1.0])
def test_finds_a_vor_beside_a_stronger_spike(offset_hz, duration_s):
    samples = vor(RATE_HZ, duration_s, offset_hz=offset_hz) + noise(RATE_HZ, duration_s, 55)
    spike = 3.0 * np.exp(2j * np.pi * 5000 * np.arange(len(samples)) / RATE_HZ)
    assert found_hz(samples + spike, 5000.0) == pytest.approx(offset_hz, abs=10)


def test_a_carrier_at_the_centre_is_not_taken_for_the_spike_when_its_tone_fails():
    time_s = np.arange(48_000) / RATE_HZ
    rest = 0.3 * np.cos(2 * np.pi * 9960 * time_s + 16 * np.sin(2 * np.pi * 30 * time_s))
    rest += 0.1 * np.cos(2 * np.pi * 1020 * time_s) * (time_s % 0.1 < 0.05)
    assert found_hz(0.3 * (1 + rest) + noise(RATE_HZ, 1, 70), 0.0) == pytest.approx(0, abs=2)


def test_finds_nothing_in_noise():
    assert [found_hz(noise(RATE_HZ, 0.2, seed=seed)) for seed in range(20)] == [None] * 20


def test_follows_a_drifting_carrier():
    basis = basis_for(1500, 3000.0, 30.0)
    frame = np.exp(2j * np.pi * (17.3 * basis.time_s + 2.5 * basis.time_s**2) + 1j)
    turn, frequency_hz, restless = follow_carrier(frame[None].astype(np.complex64), basis)
    assert np.abs(np.angle(frame * turn)).max() < 0.1
    assert frequency_hz[0] == pytest.approx(17.3, abs=0.1)
    assert not restless[0]


def test_follows_a_carrier_whose_phase_jumps():
    basis = basis_for(300, 3000.0, 30.0)
    frame = np.exp(2j * np.pi * np.random.default_rng(1).random(10).repeat(30))
    turn, _, restless = follow_carrier(frame[None].astype(np.complex64), basis)
    assert restless[0]
    assert np.abs(frame * turn - 1).max() < 1e-3
