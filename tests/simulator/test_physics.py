"""The simulator against closed forms, measured with plain FFTs and not with our receiver."""

from dataclasses import replace

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from scipy.special import j1, jv

from edgevor.records import difference_deg
from edgevor.sources.simulator import Bend, Echo, Scenario, Simulator

CLEAN = Scenario(cn0_dbhz=np.inf, level_dbfs=0.0, ident=None)
LIGHT_M_S = 299_792_458.0


def samples(duration_s=1.0, scenario=CLEAN, **fields):
    return Simulator(replace(scenario, **fields), duration_s).samples().astype(complex)


def line(signal, frequency_hz):
    """The complex amplitude of the cosine at this frequency."""
    return 2 * np.mean(signal * np.exp(-2j * np.pi * frequency_hz * np.arange(len(signal)) / 48e3))


def phases_deg(iq):
    """Of the AM and of the subcarrier's instantaneous frequency, over whole periods."""
    audio = np.abs(iq)
    frequency_hz = np.fft.fftfreq(len(audio), 1 / 48e3)
    spectrum = np.fft.fft(audio) * (np.abs(frequency_hz - 9960) < 1500)
    instantaneous = (np.fft.ifft(spectrum * frequency_hz) / np.fft.ifft(spectrum)).real
    return np.angle([line(audio, 30), line(instantaneous, 30)], deg=True)


def bearing_deg(iq):
    am_deg, fm_deg = phases_deg(iq)
    return (fm_deg - am_deg) % 360


def test_samples_are_equation_1_at_the_retarded_time():
    truth = Simulator(CLEAN).truth(0)
    tone = 2 * np.pi * 30 * (np.arange(96_000) / 48e3 - truth.distance_m / LIGHT_M_S)
    subcarrier = np.cos(332 * tone + truth.fm_index * np.sin(tone + np.radians(123)))
    expected = 1 + 0.3 * np.cos(tone) + 0.3 * subcarrier
    np.testing.assert_allclose(np.abs(samples(2)), expected, atol=1e-4)


def test_lines_are_the_bessel_series_of_equation_2():
    audio = np.abs(samples(distance_m=1))
    for k in (-3, 0, 1, 14):
        expected = 0.3 * jv(k, 16) * np.exp(1j * k * np.radians(123))
        assert line(audio, 9960 + 30 * k) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("station", "moved_deg"), [("doppler", [0, 9]), ("conventional", [-9, 0])])
def test_a_bearing_moves_the_right_phase(station, moved_deg):
    before, after = (phases_deg(samples(station=station, bearing_deg=b)) for b in (355, 4))
    np.testing.assert_allclose(difference_deg(after, before), moved_deg, atol=1e-3)


def test_retardation_is_a_degree_in_27_76_km():
    near, far = (phases_deg(samples(distance_m=m)) for m in (1000, 1000 + LIGHT_M_S / 30 / 360))
    np.testing.assert_allclose(near - far, 1, atol=1e-3)


def test_noise_is_white_gaussian_and_of_the_stated_density():
    noise = samples(10, signal="noise", cn0_dbhz=50)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(48e3 / 1e5, rel=0.01)
    assert np.mean(noise.real**4) / np.var(noise.real) ** 2 == pytest.approx(3, abs=0.03)
    assert abs(np.mean(noise**2)) < 0.005
    assert np.abs(np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2)[1:]).max() / len(noise) < 0.005


def test_am_phase_noise_is_the_bound():
    audio = samples(50, cn0_dbhz=54.8, sample_format="f32").real.reshape(-1, 4800)
    scatter_rad = np.std([np.angle(line(block, 30)) for block in audio])
    assert scatter_rad == pytest.approx(1 / (0.3 * np.sqrt(10**5.48 * 0.1)), rel=0.1)


def test_a_fast_clock_lowers_the_carrier_and_the_tones():
    simulator = Simulator(replace(CLEAN, clock_ppm=100), 2)
    truth, iq = simulator.truth(1), simulator.samples()
    assert truth.carrier_offset_hz == pytest.approx(-11745 / 1.0001, abs=0.01)
    assert truth.subcarrier_hz == pytest.approx(9960 / 1.0001, abs=0.001)
    assert abs(line(iq, truth.carrier_offset_hz)) == pytest.approx(2, abs=0.01)
    assert abs(line(np.abs(iq), truth.subcarrier_hz)) == pytest.approx(-0.3 * jv(0, 16), abs=0.002)


def test_an_approach_raises_the_carrier():
    iq = samples(motion="approach", speed_m_s=60, height_m=0, signal="carrier")
    assert abs(line(iq, 117.45e6 * 60 / LIGHT_M_S)) == pytest.approx(2, abs=0.001)


def test_a_doppler_index_falls_with_elevation():
    high = replace(CLEAN, distance_m=1000, height_m=1000 * np.tan(np.radians(21)))
    assert Simulator(high).truth(0).fm_index == pytest.approx(14.94, abs=0.01)
    assert abs(line(np.abs(samples(scenario=high)), 9960)) < 0.001
    assert Simulator(replace(high, station="conventional")).truth(0).fm_index == 16


@pytest.mark.parametrize("apart_deg", [3, 20])
def test_an_echo_swings_the_bearing_by_the_first_order_formula(apart_deg):
    half = np.radians(apart_deg) / 2
    swing_deg = np.degrees(2 * 0.02 / 16 * j1(32 * np.sin(half)) * np.cos(half))
    ahead, against = (
        bearing_deg(samples(echoes=(Echo(0.02, 123 + apart_deg, phase_deg=p),))) for p in (0, 180)
    )
    assert (ahead - against) / 2 == pytest.approx(swing_deg, rel=0.01)


def test_station_errors_reach_the_samples_and_the_truth():
    scenario = replace(CLEAN, misalignment_deg=0.7, bends=(Bend(1.2, 125.5, 10),), am_shift_deg=2)
    truth = Simulator(scenario).truth(0)
    assert (truth.gps_bearing_deg, truth.bearing_deg) == pytest.approx((123, 122.3))
    assert bearing_deg(samples(scenario=scenario)) == pytest.approx(122.3, abs=1e-3)


def test_papers_flight_is_an_approach_and_then_24_sides():
    scenario = replace(CLEAN, motion="paper")
    lap_s = 48 * 25_000 * np.sin(np.pi / 24) / scenario.speed_m_s
    truths = Simulator(scenario).truths(np.linspace(1500, 1500 + lap_s, 1000))
    distance_m = np.array([truth.distance_m for truth in truths])
    assert Simulator(scenario).truth(0).distance_m == pytest.approx(25_000 + 41 * 1500, abs=10)
    assert np.sum((distance_m[1:-1] < distance_m[:-2]) & (distance_m[1:-1] < distance_m[2:])) == 24
    for truth in truths[::97]:
        seen = Geodesic.WGS84.Inverse(53.0463, 8.7605, truth.latitude_deg, truth.longitude_deg)
        assert difference_deg(seen["azi1"] - 3, truth.gps_bearing_deg) == pytest.approx(0, abs=1e-6)


def test_two_receivers_hear_the_same_wander():
    air = replace(CLEAN, phase_wander_deg=0.5, bearing_wander_deg=0.3, walk_wander_hz=0.1)
    ground = replace(air, late_s=7.0, seed=5)
    first, second = samples(8, air)[-48_000:], samples(1, ground)
    np.testing.assert_allclose(np.abs(first), np.abs(second), atol=1e-4)
    wander_deg = [t.bearing_deg for t in Simulator(air).truths(np.arange(0, 1e5, 50))]
    assert np.std(wander_deg) == pytest.approx(0.3, rel=0.15)


def test_a_change_of_walk_keeps_the_phase_continuous():
    simulator = Simulator(CLEAN.at(10, walk_hz=2.0, over_s=4))
    start, end = simulator.truths([9, 15])
    assert end.subcarrier_hz == pytest.approx(9962)
    assert end.phase_reference_deg - start.phase_reference_deg + 360 == pytest.approx(
        (4 + 2) * 360 / 332, abs=1e-3
    )


def test_changes_take_effect_at_their_time():
    scenario = CLEAN.at(1, am30_depth=0.2, power_db=-6).at(2, on=False).at(3, on=True)
    audio = np.abs(samples(4, scenario)).reshape(4, -1)[:, 4800:-4800]
    np.testing.assert_allclose(audio.mean(axis=1), [1, 0.501, 0, 0.501], atol=1e-3)
    assert abs(line(audio[1], 30)) == pytest.approx(0.2 * 0.501, abs=1e-3)


def test_ident_is_keyed_in_morse_and_changes_between_idents():
    scenario = replace(CLEAN, ident="AN", ident_wpm=12, ident_start_s=0.5, ident_period_s=3)
    dots = np.abs(samples(6, scenario.at(1, ident="T"))).reshape(-1, 4800)
    keyed = "".join("=" if abs(line(dot, 1020)) > 0.09 else " " for dot in dots)
    assert keyed.rstrip() == "     = ===   === =".ljust(35) + "==="


@pytest.mark.parametrize("rate_hz", [48e3, 240e3])
def test_speech_keeps_to_its_band_and_depth(rate_hz):
    voice = np.abs(samples(5, signal="speech", speech_depth=0.3, rate_hz=rate_hz)) - 1
    power = np.abs(np.fft.rfft(voice * np.hanning(len(voice)))) ** 2
    assert power[5 * 290 : 5 * 3010].sum() > 0.9999 * power.sum()
    assert 0.2 < np.abs(voice).max() <= 0.3001


def test_a_neighbour_has_its_own_place_and_level():
    neighbour = Scenario(frequency_hz=117.462e6, power_db=20, signal="localizer", ident=None)
    iq = samples(signal="noise", others=(neighbour,), dc_spike_db=-20)
    found = [abs(line(iq, hz)) / 2 for hz in (0, 12_000, 12_090, 12_150, 12_030)]
    np.testing.assert_allclose(found, [0.1, 10, 1, 1, 0], atol=1e-3)
