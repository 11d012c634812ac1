import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgevor.errors import InputError
from edgevor.sources.tuning import RATES_HZ, Tuning, checked_rate, choose_tuning


@given(st.integers(0, 160), st.sets(st.integers(0, 38), min_size=1, max_size=8))
def test_beacons_within_1_9_mhz_are_clear_of_the_spike_and_the_edges(first, channels):
    beacons_hz = [108e6 + 50e3 * (first + channel) for channel in channels]
    center_hz, rate_hz = choose_tuning(beacons_hz)
    for hz in beacons_hz:
        assert 25e3 <= abs(hz - center_hz) <= 0.45 * rate_hz - 25e3


def test_one_beacon_takes_the_lowest_rate():
    assert choose_tuning([117.45e6]).rate_hz == min(RATES_HZ)


def test_mirror_image_of_one_beacon_misses_the_other():
    center_hz, _ = choose_tuning([117.0e6, 117.4e6])
    assert abs(117.0e6 + 117.4e6 - 2 * center_hz) > 25e3


def test_what_the_user_fixes_is_kept(caplog):
    assert choose_tuning([117.45e6], 117e6, 2.048e6) == (117_000_000, 2_048_000)
    assert not caplog.text
    assert choose_tuning([117.45e6], 117.45e6).center_hz == 117_450_000
    assert "DC spike" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([],), "--frequency"),
        (([110e6, 110.5e6, 117.45e6],), "each group: 110.00, 110.50 MHz; 117.45 MHz"),
        (([116e6, 117.45e6], None, 960e3), "Leave out --rate"),
        (([117.45e6], 113e6), "117.45 MHz doesn't fit"),
    ],
)
def test_refusal_says_what_to_do(arguments, words):
    with pytest.raises(InputError, match=words):
        choose_tuning(*arguments)


def test_rates_are_those_of_the_chip():
    for rate_hz in (225_001, 300_000, 900_001, 3_200_000):
        assert checked_rate(rate_hz) == rate_hz
    for rate_hz in (225_000, 300_001, 900_000, 3_200_001):
        with pytest.raises(InputError, match="can't sample"):
            checked_rate(rate_hz)
    assert all(Tuning(0, rate_hz).exact_rate_hz == rate_hz for rate_hz in RATES_HZ)
    # librtlsdr announces "Exact sample rate is: 2000000.052982 Hz".
    assert Tuning(0, 2_000_000).exact_rate_hz == pytest.approx(2_000_000.052982, abs=1e-6)
