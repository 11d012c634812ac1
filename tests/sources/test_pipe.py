"""A pipe as a live source, and a file played at the pace of a radio."""

import os
import time

import numpy as np
import pytest

from tests.support.process import wait_for
from tests.support.sources import Reader, source_for

RATE_HZ = 48_000
FLAGS = {"format": "cu8", "rate": str(RATE_HZ), "center": "117.45"}


def noise(duration_s):
    shape = (round(duration_s * RATE_HZ), 2)
    return np.random.default_rng(0).normal(128, 15, shape).astype(np.uint8)


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(path := tmp_path / "radio")
    # Opened for both, so that neither end waits for the other.
    with path.open("r+b", buffering=0) as writer:
        writer.write(noise(0.5).tobytes())
        yield source_for(source=f"file:{path}", **FLAGS), writer


def test_sender_ahead_of_real_time_waits_and_loses_nothing(fifo):
    source, writer = fifo
    with Reader(source) as reader:
        for piece in np.array_split(noise(30).ravel(), 701):
            writer.write(piece.tobytes())
        writer.close()
        reader.join()
    assert source.info.live
    assert np.array_equal(
        np.concatenate([block.samples for block in reader.full]), np.vstack([noise(0.5), noise(30)])
    )
    assert (source.health().state, source.health().lost_samples) == ("ended", 0)


def test_silent_pipe_is_reported_and_its_gap_is_counted(fifo):
    source, writer = fifo
    with Reader(source) as reader:
        writer.write(noise(2).tobytes())
        reader.wait_until_down("the program that feeds it")
        before = reader.full[-1]
        wait_for(lambda: reader.blocks[-1].lost)
        writer.write(noise(0.01).tobytes())
        wait_for(lambda: reader.full[-1] is not before)
        assert source.health().state == "streaming"
    assert reader.full[-1].gap
    signal_s, passed_s = reader.signal_s(since=before)
    assert signal_s == pytest.approx(passed_s, abs=0.05)


def test_file_is_played_whole_and_no_faster_than_its_speed(tmp_path):
    noise(4).tofile(path := tmp_path / "beacon.cu8")
    source = source_for(source=f"file:{path}", speed="10", **FLAGS)
    start_s = time.monotonic()
    blocks = list(source)
    assert time.monotonic() - start_s >= 0.4
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), noise(4))
    assert not source.info.live
