"""A state folder as the first release wrote it, which every later one must go on with."""

import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import pytest

from edgevor.config.load import load_settings
from edgevor.store.reader import StoreReader
from edgevor.store.writer import Store
from tests.support.records import START_UTC_S, bearing

SETTINGS = {"station": "north", "frequency": 117.45}
LEASE = b'{"version": 1, "generation": 2, "boot": "", "next": {"run": 2, "north/117450": 1061}}'


@pytest.fixture
def folder(tmp_path):
    with closing(sqlite3.connect(tmp_path / "edgevor.db")) as db:
        db.executescript(Path(__file__).with_name("format-1.sql").read_text())
    (tmp_path / "counters").write_bytes(b"%08x %s\n" % (zlib.crc32(LEASE), LEASE))
    (tmp_path / "alarm-state.json").write_text('{"version": 1, "state": {"note": 2}}')
    return tmp_path


def test_it_is_read(folder):
    reader = StoreReader(folder)
    assert [(record.type, record.seq) for record in reader.records()] == [
        ("bearing", 58),
        ("bearing", 59),
        ("alarm", 59),
        ("bearing", 60),
    ]
    (run,) = reader.runs()
    assert (run.source, run.count, run.beacons[0].position) == ("rtlsdr", 4, (53.0, 8.7, 5.0))
    (bucket,) = reader.history("117450", START_UTC_S, START_UTC_S + 120, 1).buckets
    assert bucket.bearing_deg == (10.0, 11.0, 12.0)


def test_the_daemon_goes_on_with_it(folder):
    with Store(folder, load_settings(SETTINGS)) as store:
        assert (store.run_id, store.first_seq("117450")) == (2, 1061)
        assert store.alarm_state == {"note": 1}
        assert [entry.alarm for entry in store.latest_alarms] == ["bearing"]
        store.append([bearing(1061)])
        assert [entry.seq for entry in store.undelivered(0, 99, 99)] == [59, 59, 60, 1061]
        assert store.health().problem is None


def test_its_copy_of_the_alarm_state_stands_in_for_a_lost_store(folder):
    (folder / "edgevor.db").unlink()
    with Store(folder, load_settings(SETTINGS)) as store:
        assert store.alarm_state == {"note": 2}
