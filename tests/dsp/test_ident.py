"""The ident decoder on its own input: the tone at baseband, with noise and speech."""

import random
import string
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from edgevor.dsp.ident import IDENT_HZ, IdentDecoder
from edgevor.sources.simulator.morse import marks
from edgevor.sources.simulator.speech import speech

RATE_HZ = 480


def baseband(audio, rate_hz):
    mixed = 2 * audio * np.exp(-2j * np.pi * IDENT_HZ / rate_hz * np.arange(len(audio)))
    return resample_poly(mixed, RATE_HZ, rate_hz)


@cache
def voice(seed):
    return baseband(speech(0, 300_000, 8000, seed), 8000)


def sent(texts, *, wpm=7, cn0_dbhz=62, offset_hz=0, speech_depth=0, seed=0, restarts=False):
    """The idents in turn, at a depth of 0.1, with three seconds of silence around each."""
    rng = np.random.default_rng(seed)
    dot = 1.2 / wpm * RATE_HZ
    parts = [np.zeros(round(rng.uniform(3, 4) * RATE_HZ))]
    for text in texts:
        word = np.zeros(round(marks(text)[-1][1] * dot) + 4 * RATE_HZ, complex)
        for down, up in marks(text):
            phase = rng.uniform(0, 2 * np.pi) if restarts else 0
            word[round(down * dot) : round(up * dot)] = 0.1 * np.exp(1j * phase)
        parts.append(word)
    tone = np.concatenate(parts)
    tone = tone * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(len(tone)))
    return disturbed(tone, cn0_dbhz, speech_depth, seed)


def disturbed(tone, cn0_dbhz, speech_depth, seed):
    rng = np.random.default_rng((seed, 1))
    noise = rng.standard_normal((len(tone), 2)) @ [1, 1j] * (RATE_HZ / 10 ** (cn0_dbhz / 10)) ** 0.5
    if speech_depth:
        noise += speech_depth * np.resize(np.roll(voice(seed % 3), 977 * seed), len(tone))
    return tone + noise


def heard(samples, decoder=None):
    """Each different ident that is reported, in order."""
    decoder, found = decoder or IdentDecoder(RATE_HZ), [None]
    for start in range(0, len(samples) + 200, 200):
        if start < len(samples):
            decoder.feed(samples[start : start + 200])
        else:
            decoder.gap(0.0)
        if decoder.ident != found[-1]:
            found.append(decoder.ident)
    return found[1:]


@pytest.mark.parametrize("text", ["ABC", "DEFG", "HIJ", "KLM", "NOP", "QRS", "UVW", "XYZ", "TEST"])
@pytest.mark.parametrize(("wpm", "offset_hz"), [(5, -50), (15, 50)])
def test_one_clear_ident_is_read_and_measured(text, wpm, offset_hz):
    decoder = IdentDecoder(RATE_HZ)
    assert heard(sent([text], wpm=wpm, offset_hz=offset_hz), decoder) == [text]
    assert decoder.tone_hz == pytest.approx(IDENT_HZ + offset_hz, abs=0.2)
    assert decoder.depth == pytest.approx(0.1, abs=0.004)
    assert decoder.age_s == pytest.approx(4.0, abs=0.1)


@pytest.mark.parametrize("text", ["TST", "TTT", "EEE", "SSS", "MMO", "IE"])
def test_words_of_one_kind_of_mark_are_read_at_their_own_speed(text):
    assert heard(sent([text] * 2)) == [text]


@pytest.mark.parametrize(("wpm", "repeats"), [(5, 4), (7, 4), (10, 6), (15, 10)])
def test_at_42_dbhz_under_speech_repeats_add_up(wpm, repeats):
    for seed in range(3):
        draw = random.Random(seed + wpm)
        text = "".join(draw.choices(string.ascii_uppercase, k=3))
        options = {"cn0_dbhz": 42, "speech_depth": 0.3, "offset_hz": draw.uniform(-50, 50)}
        assert heard(sent([text] * repeats, wpm=wpm, seed=seed, **options)) == [text]


@pytest.mark.parametrize("cn0_dbhz", [45, 62])
def test_speech_alone_spells_nothing(cn0_dbhz):
    for seed in range(3):
        assert heard(disturbed(np.zeros(120 * RATE_HZ), cn0_dbhz, 0.3, seed)) == []


def test_speech_adds_no_letter_to_a_fast_ident():
    for seed in range(12):
        assert heard(sent(["QHO"] * 4, wpm=15, speech_depth=0.5, seed=seed)) in ([], ["QHO"])


@pytest.mark.parametrize("wpm", [5, 15])
def test_an_ident_that_is_cut_anywhere_is_not_reported(wpm):
    samples = sent(["VHB"], wpm=wpm)
    keyed = np.flatnonzero(np.abs(samples) > 0.08)
    for cut in np.linspace(keyed[0] + 10, keyed[-1] - 10, 25).astype(int):
        decoder = IdentDecoder(RATE_HZ)
        assert heard(samples[:cut], decoder) == []
        assert heard(samples[cut:], decoder) == []


def test_a_mark_that_is_lost_unannounced_makes_no_new_ident():
    whole = sent(["VHB"])
    dot = round(1.2 / 7 * RATE_HZ)
    start = np.flatnonzero(np.abs(whole) > 0.08)[0]
    clipped = np.delete(whole, np.s_[start + dot : start + 3 * dot])
    assert heard(clipped) == ["UHB"]
    assert heard(np.concatenate([whole, clipped, whole])) == ["VHB"]
    warned = IdentDecoder(RATE_HZ)
    warned.note_splice((start + dot) / RATE_HZ)
    assert heard(clipped, warned) == []
    assert heard(np.concatenate([whole, clipped, clipped])) == ["VHB", "UHB"]


def test_a_change_of_ident_is_followed():
    assert heard(sent(["BMN", "TST", "BMN"])) == ["BMN", "TST", "BMN"]


def test_a_keyer_that_restarts_its_tone_is_read():
    for seed in range(6):
        assert heard(sent(["BMN"] * 3, restarts=True, seed=seed)) == ["BMN"]


@pytest.mark.parametrize("cn0_dbhz", [42, 62])
def test_a_continuous_tone_is_timed_and_is_no_ident(cn0_dbhz):
    decoder = IdentDecoder(RATE_HZ)
    decoder.feed(disturbed(np.full(8 * RATE_HZ, 0.1), cn0_dbhz, 0.3, 1))
    assert decoder.keyed_s >= 6
    assert decoder.ident is None


@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_decoder_outlives_dead_samples(value):
    assert heard(np.concatenate([np.full(3 * RATE_HZ, value), sent(["BMN"])])) == ["BMN"]


@pytest.mark.parametrize("name", ["trc_a_lossy.wav", "trc_b_lossy.wav"])
def test_the_lossy_recordings_read_trc(recordings, name):
    audio, rate_hz = soundfile.read(recordings / name)
    assert heard(baseband(audio[:, 0], rate_hz)) == ["TRC"]
