"""Whatever arrives, in whatever order, the receiver goes on and its records stay well formed."""

import json

import numpy as np
import pytest

from edgevor.receiver.receiver import Receiver
from edgevor.records import to_dict
from edgevor.stream import Block, StreamInfo
from tests.support.saved import noise, vor


def mishap(rng, rate_hz):
    duration_s = rng.choice([0, 1e-4, 0.01, 0.07, 0.3, 1.3])
    beacon = vor(rate_hz, duration_s, offset_hz=rng.choice([0, 50, 800, -1400]))
    hiss = noise(rate_hz, duration_s, rng.choice([20, 35, 45, 60, 200]), seed=rng.integers(1000))
    holed = np.where(rng.random(len(beacon)) < 3e-4, np.nan, beacon)
    kinds = [beacon + hiss] * 5 + [hiss, 0 * hiss, 0 * hiss + 1, holed, 1e-25 * hiss, 1e10 * beacon]
    return kinds[rng.integers(len(kinds))]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(16))
def test_records_stay_well_formed(seed):
    rng = np.random.default_rng(seed)
    rate_hz, is_iq = rng.choice([24e3, 44_100, 110_000.5]).item(), seed % 4 > 0
    interval_s = rng.choice([1 / 30, 0.06, 0.067, 0.1, 0.37, 1.0, 2.5]).item()
    reference = ("tracked", "tracked", "paper")[seed % 3]
    receiver = Receiver(
        StreamInfo("file", rate_hz, is_iq), interval_s=interval_s, reference=reference
    )
    handed, records, count = [], [], 0
    receiver.narrowband = lambda _, info, block: handed.append(
        (block.lost + len(block.samples)) / info.rate_hz
    )
    for _ in range(25):
        samples = mishap(rng, rate_hz)
        lost = int(rng.choice([0, 0, 0, 0, 1, 3000, 100_000]))
        gain_db = rng.choice([0, 0, 0, 10]).item()
        block = Block(samples if is_iq else samples.real, lost, rng.random() < 0.1, gain_db)
        records += receiver.feed(block)
        count += lost + len(samples)
    records += receiver.finish()

    assert [record.seq for record in records] == list(
        range(int(count / rate_hz / interval_s + 1e-3))
    )
    assert sum(handed) == pytest.approx(count / rate_hz, abs=1e-4)
    for record in (*records, *receiver.summaries()):
        json.dumps(to_dict(record), allow_nan=False)
        assert (record.bearing_deg is None) == (record.sigma_deg is None)
        assert record.sigma_deg is None or record.sigma_deg > 0
