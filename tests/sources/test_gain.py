"""Automatic gain, on a model of the tuner and its converter."""

import numpy as np
import pytest

from edgevor.sources.gain import REFERENCE_GAIN_DB, AutoGain

STEPS_DB = [0.0, 3.7, 8.7, 14.4, 19.7, 25.4, 29.7, 33.8, 38.6, 43.4, 49.6]
RATE_HZ = 1000
TONE = np.exp(2j * np.pi * 0.13 * np.arange(100)).view(float).reshape(-1, 2)


def follow(peak_dbfs, duration_s):
    """The changes of gain as (time, gain), for a peak level at the reference gain."""
    auto = AutoGain(STEPS_DB, RATE_HZ, REFERENCE_GAIN_DB)
    changes = []
    for at_s in np.arange(0, duration_s, len(TONE) / RATE_HZ):
        amplitude = 10 ** ((peak_dbfs(at_s) + auto.gain_db - REFERENCE_GAIN_DB) / 20)
        if auto.feed(np.clip(128 + 127.5 * amplitude * TONE, 0, 255).astype(np.uint8)):
            changes.append((at_s, auto.gain_db))
    return changes


@pytest.mark.parametrize("level_dbfs", [-32, -25, -10, -1, 3, 12, 25])
def test_steady_signal_gets_its_gain_at_once_and_keeps_it(level_dbfs):
    at_s, gain_db = [(0, REFERENCE_GAIN_DB), *follow(lambda _: level_dbfs, 200)][-1]
    assert at_s < 0.5
    assert -20 <= level_dbfs + gain_db - REFERENCE_GAIN_DB < 0


def test_silence_never_gets_the_highest_steps():
    assert [gain_db for _, gain_db in follow(lambda _: -90, 300)] == [43.4]


def test_crash_of_static_and_fading_change_nothing():
    def level_dbfs(at_s):
        return 20 if 5 < at_s % 10 < 5.3 else -14 + 10 * np.sin(at_s / 20)

    assert follow(level_dbfs, 400) == []


def test_lasting_overload_is_left_within_a_second():
    ((at_s, gain_db),) = follow(lambda at_s: 3 if at_s > 10 else -10, 60)
    assert 10 < at_s < 11
    assert gain_db < REFERENCE_GAIN_DB - 3


def test_radio_that_keeps_transmitting_nearby_stops_moving_the_gain():
    changes = follow(lambda at_s: 8 if 100 < at_s % 400 < 105 else -12, 3000)
    assert changes[0][1] < changes[1][1]
    assert changes[-1][0] < 1000
