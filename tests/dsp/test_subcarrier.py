import numpy as np
import pytest

from edgevor.dsp import subcarrier
from edgevor.dsp.basis import basis_for

BASIS = basis_for(300, 3000.0, 30.0)


def frames(angle_deg, strength=np.inf, index=16.0, offset_hz=0.0, count=1):
    """`strength` is signal over noise of a whole frame."""
    turn = 2 * np.pi * BASIS.time_s
    phase = 1 + offset_hz * turn + index * np.sin(30 * turn + np.radians(angle_deg))
    noise = np.random.default_rng(3).standard_normal((count, 2 * BASIS.count)).view(complex)
    return (np.exp(1j * phase) + noise * np.sqrt(BASIS.count / strength / 2)).astype(np.complex64)


def angle_deg(terms):
    return np.degrees(np.arctan2(terms[:, 2], terms[:, 3])) % 360


@pytest.mark.parametrize("true_deg", [1, 100, 200, 300])
def test_discriminator_has_no_delay(true_deg):
    steps = subcarrier.discriminate(frames(true_deg, offset_hz=40), BASIS)
    assert steps.usable[0]
    assert angle_deg(steps.terms)[0] == pytest.approx(true_deg, abs=0.05)


def test_fit_meets_the_cramer_rao_bound_where_a_discriminator_fails():
    noisy = frames(90, strength=60, count=400)
    start = np.tile([0.0, 0, 15.5, 0.5, 0, 0], (400, 1))
    fits = subcarrier.refine(noisy, BASIS, start)
    assert subcarrier.is_coherent(fits, BASIS, start).mean() > 0.99
    assert np.std(angle_deg(fits.terms)) == pytest.approx(np.degrees(1 / 16 / 60**0.5), rel=0.15)
    assert not subcarrier.discriminate(noisy, BASIS).usable.any()


@pytest.mark.parametrize(("index", "offset_hz"), [(16, 0), (14.93, 100), (9, -45)])
def test_search_finds_a_weak_subcarrier_and_never_its_neighbouring_line(index, offset_hz):
    found = [subcarrier.search(f, BASIS) for f in frames(222, 45, index, offset_hz, count=20)]
    terms = np.array([f.terms[0] for f in found if f])
    assert len(terms) >= 14
    assert np.abs(terms[:, 1] / (2 * np.pi * BASIS.duration_s) - offset_hz).max() < 5
    assert np.abs(angle_deg(terms) - 222).max() < 4


def test_noise_and_a_plain_tone_are_no_subcarrier():
    for frame in (*frames(0, strength=1e-3, count=20), *frames(0, 1e4, index=0, count=3)):
        assert subcarrier.search(frame, BASIS) is None
        assert not subcarrier.discriminate(frame[None], BASIS).usable[0]
