"""The receiver on a VOR made straight from its equation."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgevor.config.reception import Beacon
from edgevor.errors import InputError
from edgevor.receiver.receiver import Receiver
from edgevor.records import to_json
from edgevor.stream import Block, StreamInfo
from tests.support import trials
from tests.support.saved import encode, envelope, noise, vor

RATE_HZ = 48e3
IQ = StreamInfo("file", RATE_HZ)
AUDIO = replace(IQ, is_iq=False)
WIDE = StreamInfo("file", 250e3, center_hz=117.4e6)
BREMEN = Beacon(frequency_hz=117.45e6)


def receive(blocks, stream=IQ, beacons=(), **options):
    receiver = Receiver(stream, beacons, **options)
    blocks = [block if isinstance(block, Block) else Block(block) for block in blocks]
    records = [record for block in blocks for record in receiver.feed(block)] + receiver.finish()
    return records, receiver.summaries()[0]


def noisy(duration_s, rate_hz=RATE_HZ, **signal):
    return vor(rate_hz, duration_s, **signal) + noise(rate_hz, duration_s)


def assert_true(records, bearing_deg=200.0):
    assert records
    for record in records:
        assert abs(record.bearing_deg - bearing_deg) < 4.5 * record.sigma_deg < 4


def as_cu8(samples):
    return np.frombuffer(encode(samples, "u1"), np.uint8).reshape(-1, 2)


@pytest.mark.parametrize("bearing_deg", [0.0, 0.01, 90.0, 215.3, 359.99])
@pytest.mark.parametrize("rate_hz", [24e3, 1e6 / 7])
def test_reads_the_theta_of_eq_1(bearing_deg, rate_hz):
    records, summary = receive([vor(rate_hz, 2, bearing_deg, 700)], replace(IQ, rate_hz=rate_hz))
    for read in (*records, summary):
        assert 0 <= read.bearing_deg < 360
        assert abs((read.bearing_deg - bearing_deg + 180) % 360 - 180) < 0.005


@pytest.fixture(scope="module")
def whole():
    samples = as_cu8(noisy(1.3, 250e3, offset_hz=58e3))
    records, _ = receive([samples], WIDE, [BREMEN], interval_s=0.1)
    assert_true(records)
    return samples, [to_json(record) for record in records]


@settings(max_examples=12)
@given(st.lists(st.integers(0, 325_000), max_size=30))
def test_results_dont_depend_on_how_the_samples_are_cut(whole, cuts):
    records, _ = receive(np.split(whole[0], sorted(cuts)), WIDE, [BREMEN], interval_s=0.1)
    assert [to_json(record) for record in records] == whole[1]


@pytest.mark.parametrize("interval_s", [1 / 30, 0.1, 0.7, 1.0])
@pytest.mark.parametrize("stream", [WIDE, IQ])
def test_record_comes_with_the_very_sample_that_was_foretold(stream, interval_s):
    receiver = Receiver(stream, [BREMEN], interval_s=interval_s)
    samples = noisy(2.3, stream.rate_hz, offset_hz=50e3 if stream is WIDE else 0)
    count = 0
    while (due := receiver.next_due(count)) < len(samples):
        assert receiver.next_due(due - 1) == due
        assert not receiver.feed(Block(samples[count : due - 1]))
        assert receiver.feed(Block(samples[due - 1 : due]))
        count = due
    assert count > stream.rate_hz * 2


@pytest.mark.parametrize("interval_s", [1 / 30, 0.05, 0.07, 0.25, 1.0, 1.5])
def test_each_whole_interval_has_one_record(interval_s):
    records, summary = receive(
        [noisy(3.175)], beacons=[BREMEN], interval_s=interval_s, first_seq={"117450": 7}
    )
    numbers = np.arange(int(3.175 / interval_s))
    assert [record.seq for record in records] == list(7 + numbers)
    assert [record.elapsed_s for record in records] == pytest.approx((numbers + 0.5) * interval_s)
    assert_true([*records, summary])
    assert summary.signal_s == pytest.approx(3.175, abs=0.06)


def test_a_file_shorter_than_an_interval_has_a_summary():
    records, summary = receive([noisy(0.2)])
    assert records == []
    assert_true([summary])


@pytest.mark.parametrize(
    "samples",
    [np.zeros(96_000, complex), np.ones(96_000, complex), noise(RATE_HZ, 2), noisy(2, depth=0)],
    ids=["zeros", "DC", "noise", "carrier"],
)
def test_no_vor_gives_no_bearing(samples):
    records, summary = receive([samples])
    assert [(record.status, record.bearing_deg) for record in records] == [("no_signal", None)] * 2
    assert summary.bearing_deg is None


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_any_scale_will_do(scale):
    records, _ = receive([noisy(2) * scale])
    assert_true(records)
    assert records[1].carrier_dbfs == pytest.approx(20 * np.log10(0.3 * scale), abs=0.05)


def test_an_announced_gap_counts_as_time_and_resets_the_reference():
    # The estimate of the loss is wrong, as a dongle's is.
    records, _ = receive([noisy(2), Block(noisy(2.5), lost=72_123)])
    assert [record.status for record in records[1:5]] == [
        "tracking",
        "no_signal",
        *["tracking"] * 2,
    ]
    assert records[2].flags == ["samples_lost", "no_samples"]
    assert set(records[3].flags) == {"samples_lost", "reference_reset"}
    assert_true(records[3:])


def test_an_unannounced_loss_is_flagged():
    samples = noisy(6)
    records, summary = receive([samples[:170_000], samples[170_200:]])
    assert ["samples_lost" in record.flags for record in records] == [False] * 3 + [True, False]
    assert_true([*records, summary])


def test_samples_that_are_not_numbers_are_a_gap():
    samples = noisy(3)
    samples[[60_000, 70_000, 70_001]] = np.nan, np.inf, 1e30
    records, _ = receive([samples])
    assert ["samples_lost" in record.flags for record in records] == [False, True, False]
    assert_true(records)


def test_a_change_of_gain_or_format_leaves_the_level_and_the_reference():
    before, after = np.split(noisy(4, level=0.1), [100_000])
    records, _ = receive([before, Block(as_cu8(after * 2), gain_db=6.02)])
    assert [record.carrier_dbfs for record in records] == pytest.approx([-20] * 4, abs=0.1)
    assert [record.flags for record in records[1:]] == [[]] * 3
    assert_true(records)


def test_a_change_of_centre_is_followed_and_a_beacon_left_outside_is_not_judged():
    blocks = [
        noisy(1, 250e3, offset_hz=50e3),
        Block(noisy(1, 250e3, offset_hz=-30e3), center_hz=117.48e6),
        Block(noisy(1, 250e3, offset_hz=50e3), center_hz=117.15e6),
    ]
    records, _ = receive(blocks, WIDE, [BREMEN])
    assert_true(records[:2])
    assert records[2].bearing_deg is None
    assert "no_samples" in records[2].flags


def test_clipping_is_flagged_and_widens_sigma():
    records, summary = receive([as_cu8(noisy(2, level=0.9))])
    assert all("clipping" in read.flags and read.sigma_deg >= 0.3 for read in (*records, summary))
    assert_true(records)


def test_several_beacons_share_the_samples():
    samples = noisy(2, 250e3, offset_hz=50e3) + vor(250e3, 2, 33.0, -100e3)
    records, _ = receive([samples], WIDE, [BREMEN, Beacon(frequency_hz=117.3e6)])
    assert [record.beacon for record in records] == ["117450", "117300"] * 2
    assert_true(records[::2])
    assert_true(records[1::2], 33.0)


@pytest.mark.parametrize("sign", [1, -1])
def test_audio_that_keeps_its_dc_needs_no_calibration(sign):
    records, _ = receive([sign * 0.3 * envelope(RATE_HZ, 2, 200) + noise(RATE_HZ, 2).real], AUDIO)
    assert_true(records)
    assert "uncalibrated" not in records[1].flags
    assert records[1].am30_depth == pytest.approx(0.3, abs=0.004)
    assert records[1].cn0_dbhz == pytest.approx(65, abs=1)


def test_audio_without_dc_is_uncalibrated_until_its_filter_is_known():
    audio = [0.3 * (envelope(RATE_HZ, 2, 200) - 1) + noise(RATE_HZ, 2).real]
    record = receive(audio, AUDIO)[0][1]
    assert record.flags == ["uncalibrated"]
    assert (record.am30_depth, record.cn0_dbhz, record.carrier_dbfs) == (None, None, None)
    assert_true(receive(audio, replace(AUDIO, audio_lead_deg=27.0))[0], 227.0)
    records, _ = receive(audio, AUDIO, [Beacon(calibration_deg=-5.0)])
    assert_true(records, 195.0)
    assert records[1].flags == []


def test_the_narrow_band_stream_decodes_alike():
    receiver, streams, blocks = Receiver(WIDE, [BREMEN]), [], []
    receiver.narrowband = lambda _, info, block: (streams.append(info), blocks.append(block))
    samples = noisy(3.6, 250e3, offset_hz=61e3)
    records = receiver.feed(Block(samples[:400_000]))
    records += receiver.feed(Block(samples[450_000:], lost=50_000)) + receiver.finish()
    again, _ = receive(blocks, streams[0], [BREMEN])
    assert [record.flags for record in again] == [record.flags for record in records]
    for first, second in zip(records, again, strict=True):
        assert second.conventional_deg == pytest.approx(first.conventional_deg, abs=0.05)


def test_the_spectrum_shows_the_carrier_at_its_level():
    receiver = Receiver(IQ)
    assert receiver.spectrum("unknown") is None
    receiver.feed(Block(noisy(1.2, offset_hz=3000)))
    offsets_hz, levels_dbfs = receiver.spectrum("unknown")
    assert offsets_hz[levels_dbfs.argmax()] == pytest.approx(3000, abs=47)
    assert levels_dbfs.max() == pytest.approx(20 * np.log10(0.3), abs=1.5)


def test_memory_does_not_grow():
    second, receiver, sizes = noisy(1, 24e3, offset_hz=500), Receiver(replace(IQ, rate_hz=24e3)), []
    tracemalloc.start()
    for _ in range(2):
        for _ in range(80):
            receiver.feed(Block(second))
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 50_000


@pytest.mark.parametrize(
    ("stream", "beacons", "cure"),
    [
        (replace(IQ, rate_hz=16e3), [], "--rate"),
        (replace(WIDE, center_hz=117e6), [BREMEN], "--center"),
        (AUDIO, [BREMEN, Beacon(frequency_hz=117.3e6)], "--frequency"),
    ],
)
def test_refuses_what_cant_hold_the_beacon(stream, beacons, cure):
    with pytest.raises(InputError, match=cure):
        Receiver(stream, beacons)


@pytest.mark.parametrize(("offset_hz", "spike"), [(0, 0.9j), (3, 0.9), (30, 0.1), (-28, 0.01)])
def test_a_dc_spike_on_the_carrier_gives_no_confident_wrong_bearing(offset_hz, spike):
    records, summary = receive([noisy(3, offset_hz=offset_hz) + spike], interval_s=0.5)
    for read in (*records, summary):
        if read.bearing_deg is None:
            assert "dc_spike" in read.flags
        else:
            assert abs(read.bearing_deg - 200) < 3 * read.sigma_deg


def test_a_weak_signal_is_never_acquired_on_a_neighbouring_line():
    clean, stream = vor(24e3, 1, offset_hz=500), replace(IQ, rate_hz=24e3)
    for seed in range(25):
        (record,), _ = receive([clean + noise(24e3, 1, 45, seed=seed)], stream)
        assert record.subcarrier_hz == pytest.approx(9960, abs=1)


def test_short_intervals_are_right_from_the_first_when_the_tones_are_off():
    records, _ = receive([noisy(1)], replace(IQ, rate_hz=RATE_HZ * 1.009), interval_s=1 / 30)
    assert_true(records[:27])


def test_a_loss_early_in_a_frame_does_not_pair_the_old_fm_with_the_new_am():
    # With this seed, the fit of the frame at 21.55 s settles on the part before the loss.
    trial = trials.receive(trials.drawn(86243, losses_per_s=1, loss_s=1e-3), 30)
    assert np.nanmax(np.abs(trial.score)) < 5
