"""Blocks that are held back until they complete a record: none is lost, and no record waits."""

import contextlib
import os
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from edgevor.errors import InputError
from edgevor.sources.dongle import Dongle
from edgevor.sources.live import GATHER_S
from edgevor.sources.paced import PacedSource
from edgevor.sources.radio import settled_blocks
from edgevor.sources.threaded import ThreadedSource
from edgevor.sources.tuning import Tuning
from edgevor.stream import Block, StreamInfo
from tests.support.process import wait_for
from tests.support.sources import Reader, is_unbroken, numbered, source_for

INFO = StreamInfo("file", 1000.0)


def every(step):
    return lambda count: (count // step + 1) * step


class Listed:
    info = INFO

    def __init__(self, *items):
        self.items = items

    def __iter__(self):
        for item in self.items:
            if isinstance(item, Exception):
                raise item
            yield item

    def close(self):
        pass


class Driven(ThreadedSource):
    """The test is its producer, and `put` says how many samples the reader can yet do without."""

    def _produce(self):
        self._closed.wait()

    def put(self, count, **news):
        return self._put(Block(numbered(count), arrival_monotonic_s=time.monotonic(), **news))


def test_reader_is_wanted_by_the_block_that_completes_a_record():
    source = Driven(INFO)
    source.gather(every(1000))
    assert [source.put(300) for _ in range(5)] == [700, 400, 100, 800, 500]
    assert source.put(100, lost=250) == 150


def test_long_interval_doesnt_put_the_reader_to_sleep_for_long():
    source = Driven(INFO)
    source.gather(every(60_000))
    assert source.put(300) == round(GATHER_S * INFO.rate_hz)


def test_gathered_blocks_reach_the_reader_though_the_rest_never_comes():
    source = Driven(replace(INFO, rate_hz=10_000.0))
    source.gather(every(1000))
    with Reader(source) as reader:
        for count in (1, 2, 3):
            source.put(100)
            wait_for(lambda count=count: len(reader.full) == count)


def test_paced_blocks_are_cut_where_records_are_due_and_keep_their_losses():
    samples = numbered(2600)
    blocks = (
        Block(samples[:700]),
        Block(samples[750:1990], lost=50),
        Block(samples[2100:], lost=110),
    )
    source = PacedSource(Listed(*blocks), speed=100)
    source.gather(every(1000))
    got = [block for block in source if block.lost or len(block.samples)]
    ends = np.cumsum([block.lost + len(block.samples) for block in got])
    assert ends.tolist() == [700, 1000, 1990, 2100, 2600]
    assert np.array_equal(*(np.vstack([b.samples for b in each]) for each in (got, blocks)))
    assert source.health().lost_samples == 160
    arrivals_s = [block.arrival_monotonic_s for block in got]
    assert np.diff(arrivals_s) == pytest.approx(np.diff(ends) / 100e3, abs=1e-7)


def test_samples_read_before_a_fault_are_handed_over_first():
    source = PacedSource(Listed(Block(numbered(300)), InputError("torn")), speed=100)
    source.gather(every(1000))
    blocks = iter(source)
    assert len(next(blocks).samples) == 300
    with pytest.raises(InputError, match="torn"):
        next(blocks)


def test_dongle_gives_every_sample_with_its_own_time_to_a_reader_that_keeps_them(plug_in, tmp_path):
    numbered().tofile(tmp_path / "numbered.cu8")
    plug_in(file=tmp_path / "numbered.cu8")
    source = source_for(gain="30", rate="240k")
    source.gather(every(240_000))
    with Reader(source) as reader:
        blocks = reader.more(50)
    assert is_unbroken(blocks)
    assert not any(block.lost or block.gap for block in blocks)
    # Timed as they were read, most would be within a millisecond of the one before.
    assert np.median(np.diff([block.arrival_monotonic_s for block in blocks])) > 0.03


def test_change_of_gain_spares_the_blocks_gathered_before_it(plug_in):
    dongle = plug_in(beacons=[(117.45e6, 0, -12)])
    radio, stop = Dongle(), threading.Event()
    tuning = Tuning(center_hz=117_400_000, rate_hz=240_000)
    with contextlib.closing(radio):
        radio.connect(tuning, stop)
        blocks = settled_blocks(radio, tuning.rate_hz, None, stop)
        got = [next(blocks)]
        dongle.fault("louder 12")
        # Half a second of clipping lowers the gain, by when as much again is waiting to be read.
        time.sleep(1.3)
        woken_s = time.monotonic()
        while got[-1].gain_db == got[0].gain_db:
            got.append(next(blocks))
    *before, after = got
    assert not any(block.lost for block in before)
    assert before[-1].arrival_monotonic_s > woken_s - 0.3
    assert after.lost > 0
    assert after.gain_db < got[0].gain_db
    assert min(block.samples.max() for block in before[-3:]) == 255 > after.samples.max()


def test_pipe_gives_every_sample_of_a_writer_ahead_of_real_time(tmp_path):
    os.mkfifo(path := tmp_path / "radio")
    samples = numbered(4_000_000)
    with path.open("r+b", buffering=0) as writer:
        writer.write(samples[:10_000].tobytes())
        source = source_for(source=f"file:{path}", format="cu8", rate="48k", center="117.45")
        source.gather(every(48_000))
        with Reader(source) as reader:
            for piece in np.array_split(samples[10_000:], 300):
                writer.write(piece.tobytes())
            writer.close()
            reader.join()
    assert np.array_equal(np.vstack([block.samples for block in reader.full]), samples)
    assert source.health().lost_samples == 0
