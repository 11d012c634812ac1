import threading
from types import SimpleNamespace

import numpy as np
import pytest

from edgevor.config.load import load_settings
from edgevor.daemon import delivery
from edgevor.daemon.alarms import AlarmKeeper
from edgevor.daemon.delivery import Delivery
from edgevor.daemon.reception import first_samples
from edgevor.store.reader import StoreReader
from edgevor.store.writer import Store
from edgevor.stream import Block, StreamInfo
from tests.support.process import wait_for
from tests.support.records import alarm, bearing


def test_a_record_is_committed_before_the_broker_or_the_screen_has_it(tmp_path):
    seen = []

    def look(seq):
        seen.append(seq in [record.seq for record in StoreReader(tmp_path).records()])

    publisher = SimpleNamespace(submit=lambda entries: [look(entry.seq) for entry in entries])
    printer = SimpleNamespace(publish=lambda record: look(record.seq))
    with Store(tmp_path) as store:
        way = Delivery(store, publisher, printer, lambda: False)
        for seq in range(10):
            way.put([bearing(seq)], None)
        assert way.finish(60)
        way.close()
    assert seen == [True] * 20


def test_a_slow_sync_holds_up_no_record_and_the_last_one_is_synced_too(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "SYNC_S", 0.01)
    card, synced = threading.Event(), []
    with Store(tmp_path) as store:
        monkeypatch.setattr(store, "sync", lambda: (synced.append(store.last_id), card.wait()))
        way = Delivery(store, None, None, lambda: False)
        for seq in range(5):
            way.put([bearing(seq)], None)
            wait_for(lambda seq=seq: synced and store.last_id == seq + 1)
        assert synced == [1]
        card.set()
        wait_for(lambda: synced[-1] == 5)
        way.finish(60)
        way.close()


def test_a_stalled_disk_costs_counted_bearings_but_no_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "CAPACITY", 20)
    with Store(tmp_path) as store:
        way = Delivery(store, None, None, lambda: False)
        with store._lock:
            for seq in range(100):
                way.put([bearing(seq)], None)
            way.put([bearing(100), alarm(100, "raised")], {"state": 1})
        assert way.finish(60)
        way.close()
    records = list(StoreReader(tmp_path).records())
    assert way.overflows == 102 - len(records) >= 60
    assert records[-1] == alarm(100, "raised")


@pytest.mark.parametrize(("count", "last"), [(10, (0, 10)), (12, (2, 0)), (17, (5, 2))])
def test_a_duration_counts_lost_samples_too(count, last):
    blocks = [Block(np.zeros(10)), Block(np.zeros(10), lost=5), Block(np.zeros(10))]
    taken = list(first_samples(blocks, count))
    assert (taken[-1].lost, len(taken[-1].samples)) == last


def test_a_garbled_alarm_state_does_not_keep_the_station_from_starting(tmp_path, caplog):
    settings = load_settings({"frequency": 117.45})
    with Store(tmp_path, settings) as store:
        store.append([], {"radio": {"version": 1, "alarns": []}})
        keeper = AlarmKeeper(settings, StreamInfo("rtlsdr", 48e3, live=True), store)
    assert keeper.monitor.latest() == []
    assert "garbled" in caplog.text


def test_a_trial_with_the_simulator_leaves_the_real_alarms_as_they_were(tmp_path):
    settings = load_settings({"station": "north", "frequency": 117.45, "expect_bearing": 100})
    nominal = {"am30_depth": 0.3, "subcarrier_depth": 0.3, "fm_index": 16.0, "cn0_dbhz": 62.0}

    def life(kind, bearing_deg, count):
        with Store(tmp_path, settings) as store:
            keeper = AlarmKeeper(settings, StreamInfo(kind, 48e3, live=True), store)
            first, told = store.first_seq("117450"), []
            for n in range(count):
                angles = {"bearing_deg": bearing_deg, "conventional_deg": bearing_deg}
                more = {"source": kind, "elapsed_s": n + 0.5, "conventional_sigma_deg": 0.15}
                record = bearing(first + n, **nominal, **angles, **more)
                records = [record, *keeper.monitor.judge(record)]
                records += keeper.review(records, at_end=n == count - 1)
                store.append(records, keeper.changed_state())
                told += [(r.alarm, r.state, r.source, r.seq) for r in records[1:]]
        return told

    assert [change[:3] for change in life("rtlsdr", 105.0, 20)] == [("bearing", "raised", "rtlsdr")]
    assert life("simulated", 100.0, 120) == []
    assert life("rtlsdr", 105.0, 2) == []
    # A trial that raises and clears the same alarm does take over its topic, until the next start.
    assert [change[1] for change in life("simulated", 105.0, 20)] == ["raised"]
    assert [change[1] for change in life("simulated", 100.0, 20)] == ["cleared"]
    assert life("rtlsdr", 105.0, 2) == [("bearing", "raised", "rtlsdr", 182)]
