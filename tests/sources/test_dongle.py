"""`rtlsdr:`, through the real pyrtlsdr over the stand-in library."""

import logging
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from edgevor.errors import InputError
from edgevor.sources.dongle import Dongle
from edgevor.sources.radio import RadioSource
from edgevor.sources.tuning import Tuning
from edgevor.stream import as_complex
from tests.support import librtlsdr
from tests.support.process import wait_for
from tests.support.sources import Reader, is_unbroken, numbered, source_for

SLOW = Tuning(117_400_000, 240_000)


def impatient(serial="", gain_db=29.7, frozen_s=1.0, open_s=15):
    dongle = Dongle(serial, timeout_s=frozen_s, open_s=open_s)
    return Reader(RadioSource(dongle, SLOW, gain_db, frozen_s=frozen_s, first_retry_s=0.05))


@pytest.fixture
def counting(plug_in, tmp_path):
    numbered().tofile(tmp_path / "numbered.cu8")
    return plug_in(file=tmp_path / "numbered.cu8")


def test_every_sample_arrives_once_and_in_order(counting):
    with Reader(source_for(gain="30", rate="2.4M")) as reader:
        blocks = reader.more(15)
    assert is_unbroken(blocks)
    assert not any(block.lost or block.gap for block in blocks)
    assert counting.values("read_sync") == []
    (length,) = counting.values("read_async")
    assert length % 512 == 0


def test_settings_reach_the_dongle_that_has_the_serial(plug_in):
    dongle = plug_in(serials=("00000001", "north"))
    source = source_for(source="rtlsdr:north", gain="20", ppm="-37", bias_tee=True)
    with Reader(source) as reader:
        reader.more(1)
        health = source.health()
        assert dongle.values("set_bias_tee") == [1]
    assert (health.state, health.gain_db) == ("streaming", 19.7)
    assert dongle.values("open") == [1]
    assert dongle.values("set_freq_correction") == [-37]
    assert dongle.values("set_tuner_gain") == [197]
    assert dongle.values("set_tuner_gain_mode")[-1] == 1
    assert dongle.values("set_agc_mode") == [0]
    assert dongle.values("set_dithering") == [1]
    assert dongle.values("set_center_freq")[-1] == source.info.center_hz
    assert abs(source.info.center_hz - 117.45e6) > 50e3
    wait_for(lambda: dongle.values("close"))
    assert dongle.values("set_bias_tee") == [1, 0]


@pytest.mark.parametrize(("tuner", "is_warned"), [(5, False), (6, True)])
def test_external_clock_has_no_dithering_and_no_correction(plug_in, caplog, tuner, is_warned):
    dongle = plug_in(tuner=tuner)
    with Reader(source_for(clock="external", ppm="12", gain="30")) as reader:
        reader.more(1)
    calls = dongle.calls()
    first_tuning = [name for name, _ in calls].index("set_center_freq")
    assert calls.index(("set_dithering", 0)) < first_tuning
    assert dongle.values("set_freq_correction") == []
    assert "ppm is ignored" in caplog.text
    assert ("can't turn dithering off" in caplog.text) == is_warned


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("unplugged", "No RTL-SDR dongle"),
        ("denied", "udev rule"),
        ("busy", "TV driver"),
        ("fail:set_sample_rate", "The dongle failed"),
        ("fail:set_testmode", "The dongle failed"),
        ("fail:set_tuner_gain", "The dongle failed"),
    ],
)
def test_fault_at_start_is_named_once_and_outlived(plug_in, caplog, fault, words):
    dongle = plug_in()
    dongle.fault(fault)
    with impatient(frozen_s=3) as reader:
        reader.wait_until_down(words)
        wait_for(lambda: any(block.lost for block in reader.blocks), what="signal time to run")
        assert reader.full == []
        dongle.fault()
        reader.more()
        health = reader.source.health()
    assert (health.state, health.problem, health.reconnects) == ("streaming", None, 0)
    assert sum(r.levelno == logging.WARNING and words in r.message for r in caplog.records) == 1
    assert dongle.values("USE_AFTER_CLOSE") == []


def test_unknown_serial_lists_those_that_are_there(plug_in):
    dongle = plug_in(serials=("east", "west"))
    with impatient("north") as reader:
        reader.wait_until_down("serial north. Those plugged in are: east, west")
    assert dongle.values("open") == []


@pytest.mark.parametrize("fault", ["unplugged", "unplugged_quietly", "frozen", "wedged", "crash"])
def test_fault_while_reading_becomes_a_counted_gap(counting, fault):
    with impatient() as reader:
        before = reader.more()[-1]
        counting.fault(fault)
        reader.wait_until_down("ongle")
        wait_for(lambda: reader.blocks[-1].lost, what="signal time to run")
        mended_s = time.monotonic()
        counting.fault()
        after = reader.more()
        health = reader.source.health()
    assert after[0].gap
    assert after[0].arrival_monotonic_s > mended_s
    signal_s, passed_s = reader.signal_s(since=before)
    assert signal_s == pytest.approx(passed_s, abs=0.3)
    assert health.reconnects >= 1
    assert health.lost_samples > 0
    assert counting.values("USE_AFTER_CLOSE") == []
    assert not any(map(psutil.pid_exists, counting.values("pid")))


def test_open_that_never_returns_is_given_up(plug_in):
    dongle = plug_in()
    dongle.fault("wedge:open")
    with impatient(open_s=1.5) as reader:
        reader.wait_until_down("doesn't answer")
        dongle.fault()
        reader.more()


def test_retries_back_off(plug_in):
    dongle = plug_in()
    dongle.fault("busy")
    with impatient() as reader:
        reader.wait_until_down("in use")
        time.sleep(1)
    # At a steady 0.05 s there would be about twenty.
    assert len(dongle.values("open")) <= 7


def test_overrun_inside_the_library_is_told_as_a_gap(counting):
    with impatient(frozen_s=10) as reader:
        before = reader.more()[-1]
        (pid,) = counting.values("pid")
        os.kill(pid, signal.SIGSTOP)
        time.sleep(1.8)
        os.kill(pid, signal.SIGCONT)
        wait_for(lambda: any(block.gap for block in reader.full), what="the gap")
    signal_s, passed_s = reader.signal_s(since=before)
    assert signal_s == pytest.approx(passed_s, abs=0.3)
    assert reader.source.health().reconnects == 0


def test_what_a_slow_reader_misses_is_counted_exactly(counting):
    with impatient(frozen_s=3) as reader:
        reader.more()
        reader.awake.clear()
        time.sleep(3)
        reader.awake.set()
        reader.more(10)
    assert reader.source.health().lost_samples > 0.3 * SLOW.rate_hz
    assert is_unbroken(reader.full)


def carrier_dbfs(block):
    """The beacon's carrier, referred to the gain at which levels are reported."""
    samples = as_complex(block.samples)
    turns = (117.45e6 - SLOW.center_hz) / SLOW.rate_hz * np.arange(len(samples))
    return 20 * np.log10(abs(np.mean(samples * np.exp(-2j * np.pi * turns)))) - block.gain_db


def test_level_survives_a_change_of_gain(plug_in):
    dongle = plug_in(beacons=[(117.45e6, 0, -12)])
    with impatient(gain_db=None, frozen_s=3) as reader:
        before = reader.more(5)[-1]
        dongle.fault("louder 12")
        wait_for(lambda: reader.full[-1].gain_db < before.gain_db, what="a lower gain")
        reader.more(1)
    assert carrier_dbfs(before) == pytest.approx(-12, abs=0.7)
    first = next(block for block in reader.full if block.gain_db < before.gain_db)
    assert first.lost > 0
    assert carrier_dbfs(first) == pytest.approx(0, abs=0.7)


def test_library_without_dithering_is_refused_with_a_cure(plug_in, tmp_path):
    plug_in(library=librtlsdr.build(tmp_path / "old", "-DWITHOUT_DITHERING"))
    with impatient() as reader:
        reader.join()
    assert isinstance(reader.error, InputError)
    assert "pyrtlsdrlib" in str(reader.error)


def test_killed_daemon_leaves_no_one_holding_the_dongle(plug_in):
    dongle = plug_in()
    dongle.fault("wedged")
    script = "from tests.support.sources import source_for; list(source_for(gain='30'))"
    root = librtlsdr.SOURCE.parents[2]
    with subprocess.Popen([sys.executable, "-c", script], cwd=root) as daemon:
        try:
            wait_for(lambda: dongle.values("read_async"))
            worker = psutil.Process(dongle.values("pid")[0])
        finally:
            daemon.kill()

    def has_gone():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_gone, what="the worker to end")
