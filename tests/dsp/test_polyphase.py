import numpy as np
import pytest

from edgevor.dsp.bands import Bands
from edgevor.dsp.channelizer import Channelizer
from edgevor.dsp.polyphase import Polyphase, low_pass, oscillator


def tone(frequency_hz, rate_hz, first, count):
    return np.exp(2j * np.pi * frequency_hz * (first + np.arange(count)) / rate_hz)


def channel_of(frequency_hz, rate_hz, offset_hz, steer_hz=0.0):
    """The second chunk of a tone's channel, and what a filter with no delay would give."""
    channelizer = Channelizer(rate_hz, [offset_hz])
    channelizer.steer(0, steer_hz)
    size = len(channelizer.chunk)
    for number in range(2):
        samples = tone(frequency_hz, rate_hz, number * size, size)
        channelizer.chunk[:] = samples.view(float).reshape(-1, 2)
        first, channel = channelizer.first, channelizer.run()[0]
    return channel, tone(frequency_hz - offset_hz, channelizer.rate_hz, first, len(channel))


@pytest.mark.parametrize("rate_hz", [24e3, 96e3, 250e3, 1e6 / 7, 2e6, 3.2e6])
@pytest.mark.parametrize("apart_hz", [0.0, 30.0, -9960.0, 10_470.0])
def test_channel_passes_a_beacon_with_no_delay(rate_hz, apart_hz):
    offset_hz = 0.2 * rate_hz - 4000
    channel, ideal = channel_of(offset_hz + apart_hz, rate_hz, offset_hz)
    assert np.abs(channel - ideal).max() < 3e-3
    assert np.abs(np.angle(channel / ideal)).max() < 1e-4


def test_steering_moves_the_passband_and_not_the_phase():
    channel, ideal = channel_of(325e3, 2e6, 300e3, steer_hz=15e3)
    assert np.abs(channel - ideal).max() < 3e-3
    assert np.abs(channel_of(325e3, 2e6, 300e3)[0]).max() < 0.7


@pytest.mark.parametrize("apart_hz", [42.5e3, 50e3, -50e3, 60e3, 100e3, 150e3, -700e3])
def test_channel_rejects_what_would_alias_into_it(apart_hz):
    assert np.abs(channel_of(200e3 + apart_hz, 2e6, 200e3)[0]).max() < 3.2e-4


@pytest.mark.parametrize("rate_hz", [21_200, 48e3, 95_999])
def test_bands_pass_their_own_tones_with_no_delay_and_reject_the_rest(rate_hz):
    bands = Bands(rate_hz)
    for frequency_hz, own in ((30, 0), (-1020, 0), (10_440, 1), (-9480, 2), (3000, None)):
        first, count = 100, 300
        start, rows = (first - bands.reach) * bands.decimation, count + 2 * bands.reach - 1
        samples = tone(frequency_hz, rate_hz, start, rows * bands.decimation).astype(np.complex64)
        split = bands.split(samples, first, None)
        if own is not None:
            assert np.abs(split[own] - tone(frequency_hz, bands.rate_hz, first, count)).max() < 5e-4
        assert np.abs(split[0 if own else slice(1, 3)]).max() < 2e-4


@pytest.mark.parametrize("count", [1, 15, 16, 17, 121, 300])
@pytest.mark.parametrize("tunings", [[0.1], [0.0, -0.31, 0.27]])
def test_with_all_its_shapes_the_filter_is_a_plain_convolution(count, tunings):
    decimation, branches = 9, 8
    values = np.random.default_rng(count).standard_normal(
        2 * decimation * (count + branches - 1), np.float32
    )
    polyphase = Polyphase(decimation, branches, 7.0, shapes=branches)
    polyphase.tune(tunings)
    taps = low_pass(decimation, branches, 7.0)
    for cycles, band in zip(tunings, polyphase.apply(values), strict=True):
        shifted = taps * tone(cycles, 1, -len(taps) // 2, len(taps))
        expected = np.correlate(values.view(np.complex64), shifted, "valid")[::decimation]
        assert band == pytest.approx(expected, abs=1e-6)


def test_oscillator_keeps_its_phase_after_a_year():
    first = 3000 * 86_400 * 365
    assert np.abs(oscillator(9960 / 3000, first, 100) - tone(9960, 3000, 0, 100)).max() < 1e-3
