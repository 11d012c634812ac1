import json
import multiprocessing
import os
import random
import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest

from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.records import to_json
from edgevor.store import counters, schema, writer
from edgevor.store.reader import StoreReader
from edgevor.store.writer import Store
from tests.support.records import alarm, bearing

EVERYTHING = 10**9


def open_store(folder, **settings):
    return Store(folder, Settings(**{"station": "north", "mqtt": "mqtt://127.0.0.1"} | settings))


def fill(store, count, step=50):
    first = store.first_seq("117450")
    entries = []
    for start in range(first, first + count, step):
        entries += store.append(
            [bearing(n) for n in range(start, min(start + step, first + count))]
        )
        store.tidy()
    return entries


def seqs(folder):
    return [record.seq for record in StoreReader(folder).records()]


def owed(store):
    return [entry.seq for entry in store.undelivered(0, EVERYTHING, EVERYTHING)]


def crash(folder, count):
    """Store records in a process that dies without closing anything."""

    def live_and_die():
        fill(open_store(folder), count, step=1)
        os._exit(0)

    child = multiprocessing.get_context("fork").Process(target=live_and_die)
    child.start()
    child.join()
    assert child.exitcode == 0


@contextmanager
def files_limited_to(size_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_record_comes_back_byte_for_byte(tmp_path):
    records = [bearing(0, beacon="Brême \"'; --"), alarm(0, "raised"), bearing(1, time=None)]
    with open_store(tmp_path) as store:
        sent = [entry.json for entry in store.append(records)]
        assert [entry.json for entry in store.undelivered(0, 3, 10)] == sent
    assert sent == [to_json(record) for record in records] == list(StoreReader(tmp_path).texts())
    assert list(StoreReader(tmp_path).records()) == records


def test_seq_goes_on_without_a_gap_after_a_stop_or_a_crash(tmp_path):
    with open_store(tmp_path) as store:
        fill(store, 70)
    crash(tmp_path, 30)
    with open_store(tmp_path) as store:
        assert store.first_seq("other") == 0
        fill(store, 5)
    assert seqs(tmp_path) == list(range(105))
    assert [(run.id, run.count) for run in StoreReader(tmp_path).runs()] == [
        (1, 70),
        (2, 30),
        (3, 5),
    ]
    with open_store(tmp_path, station="renamed") as store:
        assert store.first_seq("117450") == 0


def test_seq_is_not_reused_when_a_power_cut_takes_all_that_was_not_synced(tmp_path, monkeypatch):
    synced = {}
    real_sync = os.fdatasync

    def sync(file):
        real_sync(file)
        synced["counters"] = (tmp_path / "counters").read_bytes()

    monkeypatch.setattr(os, "fdatasync", sync)
    with open_store(tmp_path) as store:
        fill(store, 2 * counters.LEASE + 40, step=7)
        survivor = synced["counters"]
    (tmp_path / "edgevor.db").unlink()
    (tmp_path / "counters").write_bytes(survivor)
    monkeypatch.setattr(counters, "BOOT_ID", tmp_path / "boot")
    (tmp_path / "boot").write_text("the next boot")
    with open_store(tmp_path) as store:
        assert 0 <= store.first_seq("117450") - (2 * counters.LEASE + 40) <= counters.LEASE
        assert store.run_id == 2


@pytest.mark.parametrize("slot", [0, 1, 2])
def test_a_write_torn_by_a_power_cut_leaves_the_lease_before_it(tmp_path, monkeypatch, slot):
    with open_store(tmp_path) as store:
        fill(store, 20)
    (tmp_path / "edgevor.db").unlink()
    with (tmp_path / "counters").open("r+b") as file:
        file.seek(slot * 8192 + 30)
        file.write(b"\0" * 20)
    monkeypatch.setattr(counters, "BOOT_ID", tmp_path / "none")
    with open_store(tmp_path) as store:
        assert store.first_seq("117450") >= 20


def test_a_store_copied_without_its_counters_goes_on_past_its_last_seq(tmp_path):
    with open_store(tmp_path) as store:
        fill(store, 200)
    (tmp_path / "counters").unlink()
    with open_store(tmp_path) as store:
        assert store.first_seq("117450") >= 200
        assert store.run_id == 2


def test_with_every_file_garbled_seq_still_does_not_go_back(tmp_path):
    with open_store(tmp_path) as store:
        fill(store, 200)
    for path in tmp_path.iterdir():
        path.write_bytes(random.Random(1).randbytes(30_000))
    with open_store(tmp_path) as store:
        assert 200 <= store.first_seq("117450") < 2**53
        assert fill(store, 1)[0].id


def test_only_acknowledged_records_stop_being_owed(tmp_path):
    with open_store(tmp_path) as store:
        entries = fill(store, 300)
        done = random.Random(2).sample(entries, 200)
        for entry in done:
            store.acknowledge(entry.id)
        left = sorted({e.seq for e in entries} - {e.seq for e in done})
        assert (owed(store), store.backlog) == (left, 100)
    with open_store(tmp_path) as store:
        assert (owed(store), store.backlog) == (left, 100)
        assert [e.seq for e in store.undelivered(left[9] + 1, EVERYTHING, 5)] == left[10:15]


def test_the_cap_takes_delivered_records_before_older_undelivered_ones(tmp_path):
    with open_store(tmp_path, store_max_mb=1) as store:
        fill(store, 500)
        for _ in range(120):
            for entry in fill(store, 100):
                store.acknowledge(entry.id)
            assert store.health().size_bytes < 1.05e6
        assert store.health().dropped_undelivered == 0
        assert owed(store) == list(range(500))
    kept = seqs(tmp_path)
    assert kept[:500] == list(range(500))
    assert kept[500:] == list(range(kept[500], 12_500))
    assert kept[500] > 5000
    assert StoreReader(tmp_path).runs()[0].count == len(kept)


def test_undelivered_records_that_the_cap_takes_are_counted_for_good(tmp_path):
    with open_store(tmp_path, store_max_mb=1) as store:
        fill(store, 100)
    with open_store(tmp_path, store_max_mb=1) as store:
        fill(store, 9900)
        dropped = store.health().dropped_undelivered
        assert dropped > 1000
        assert owed(store) == seqs(tmp_path) == list(range(dropped, 10_000))
    with open_store(tmp_path, store_max_mb=1) as store:
        assert (store.health().dropped_undelivered, store.backlog) == (dropped, 10_000 - dropped)
    assert [run.id for run in StoreReader(tmp_path).runs()] == [2]


def test_a_lowered_cap_gives_the_space_back(tmp_path):
    with open_store(tmp_path) as store:
        fill(store, 15_000, step=1000)
    assert (tmp_path / "edgevor.db").stat().st_size > 2e6
    with open_store(tmp_path, store_max_mb=1) as store:
        fill(store, 30, step=1)
    assert (tmp_path / "edgevor.db").stat().st_size < 1e6


def test_a_store_on_a_nearly_full_disk_turns_over_and_stops_growing(tmp_path, monkeypatch):
    with open_store(tmp_path, store_max_mb=3) as store:
        fill(store, 6000)
        size_bytes = store.health().size_bytes
        monkeypatch.setattr(writer, "_DISK_RESERVE_BYTES", 500_000)
        usage = shutil.disk_usage(tmp_path)._replace(free=400_000)
        monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
        fill(store, 6000)
        assert store.health().size_bytes < 1.05 * size_bytes
    assert seqs(tmp_path)[-1] == 11_999


def test_a_full_disk_is_reported_and_outlived(tmp_path):
    with open_store(tmp_path) as store:
        with files_limited_to(200_000):
            entries = fill(store, 3000)
            health = store.health()
        unstored = [entry for entry in entries if entry.id is None]
        assert health.state == "failing"
        assert "Check the disk" in health.problem
        assert health.unstored == len(unstored) > 0
        assert [entry.seq for entry in entries] == list(range(3000))
        entries += fill(store, 10)
        assert store.health().state == "ok"
    assert seqs(tmp_path) == [entry.seq for entry in entries if entry.id]
    assert seqs(tmp_path)[-1] == 3009


def test_seq_of_unstored_records_is_not_reused(tmp_path):
    with files_limited_to(100_000), open_store(tmp_path) as store:
        assert fill(store, 3000)[-1].id is None
    with open_store(tmp_path) as store:
        assert store.first_seq("117450") == 3000


def test_a_store_that_cannot_be_made_at_start_is_made_later(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "REOPEN_S", 0.0)
    with files_limited_to(0):
        store = open_store(tmp_path)
        assert fill(store, 1)[0].id is None
        assert store.health().state == "failing"
    with store:
        stored = fill(store, 1)[0]
    assert seqs(tmp_path) == [stored.seq]
    assert not list(tmp_path.glob("corrupt*"))


@pytest.mark.parametrize("damage", ["header", "middle", "truncated", "foreign", "schema", "owed"])
def test_a_corrupt_store_is_set_aside_whole(tmp_path, damage):
    path = tmp_path / "edgevor.db"
    with open_store(tmp_path) as store:
        fill(store, 1000)
        store.append([], {"learned": 123.4})
        store.copy_alarm_state()
    content = path.read_bytes()
    if damage == "foreign":
        path.unlink()
        with closing(sqlite3.connect(path)) as db:
            db.execute("CREATE TABLE recipes (name)")
    elif damage == "schema":
        path.write_bytes(content.replace(b"CREATE TABLE facts", b"CREATE T\xc1BLE facts"))
    elif damage == "owed":
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("UPDATE undelivered SET last_id = 5")
    else:
        at = 0 if damage == "header" else 61_440
        rest = b"" if damage == "truncated" else b"\xa5" * 8192 + content[at + 8192 :]
        path.write_bytes(content[:at] + rest)
    content = path.read_bytes()
    with open_store(tmp_path) as store:
        assert "corrupt-1" in store.health().problem
        assert (store.alarm_state, store.run_id) == ({"learned": 123.4}, 2)
        fill(store, 3)
        assert store.health().state == "ok"
    assert (tmp_path / "corrupt-1/edgevor.db").read_bytes() == content
    assert seqs(tmp_path) == [1000, 1001, 1002]


def test_damage_met_while_running_starts_a_new_store(tmp_path):
    with open_store(tmp_path) as store:
        fill(store, 1000)
    with open_store(tmp_path) as store:
        with (tmp_path / "edgevor.db").open("r+b") as file:
            file.seek(61_440)
            file.write(b"\xa5" * 8192)
        store._database._db.execute("PRAGMA shrink_memory")
        assert owed(store) == []
        assert [entry.id for entry in fill(store, 2)] == [1001, 1002]
        assert (owed(store), store.backlog) == ([1000, 1001], 2)
    assert (tmp_path / "corrupt-1/edgevor.db").exists()


def test_a_record_with_a_flipped_bit_is_never_passed_on(tmp_path):
    with open_store(tmp_path) as store:
        fill(store, 5)
    with closing(sqlite3.connect(tmp_path / "edgevor.db")) as db, db:
        body = bytearray(db.execute("SELECT body FROM records WHERE seq = 2").fetchone()[0])
        body[len(body) // 2] ^= 4
        db.execute("UPDATE records SET body = ? WHERE seq = 2", (body,))
    with open_store(tmp_path) as store:
        assert owed(store) == seqs(tmp_path) == [0, 1, 3, 4]
        assert "damaged" in store.health().problem


def test_a_second_writer_is_refused_until_the_first_is_gone(tmp_path):
    with open_store(tmp_path), pytest.raises(InputError, match="already running"):
        open_store(tmp_path)
    open_store(tmp_path).close()


def test_a_newer_store_is_refused_and_left_alone(tmp_path):
    with open_store(tmp_path) as store:
        fill(store, 3)
    with closing(sqlite3.connect(tmp_path / "edgevor.db")) as db:
        db.execute("PRAGMA user_version = 99")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="newer edgevor"):
        open_store(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    with pytest.raises(InputError, match="newer edgevor"):
        seqs(tmp_path)


def test_an_older_store_is_read_as_it_is_and_migrated_by_the_daemon(tmp_path, monkeypatch):
    def version():
        with closing(sqlite3.connect(tmp_path / "edgevor.db")) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    crash(tmp_path, 3)
    present = len(schema.MIGRATIONS)
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "CREATE TABLE later (x)"])
    assert (seqs(tmp_path), version()) == ([0, 1, 2], present)
    with open_store(tmp_path) as store:
        assert owed(store) == [0, 1, 2]
    assert version() == present + 1


def test_the_latest_alarms_and_their_state_outlive_the_cap(tmp_path):
    with open_store(tmp_path, store_max_mb=1) as store:
        store.append([bearing(0), alarm(0, "raised"), alarm(0, "raised", name="ident")], {"n": 1})
        store.append([bearing(1), alarm(1, "cleared", name="ident")], {"n": 2})
        fill(store, 8000)
    assert StoreReader(tmp_path).alarms() == []
    with open_store(tmp_path) as store:
        states = {e.alarm: json.loads(e.json)["state"] for e in store.latest_alarms}
        assert (states, store.alarm_state) == ({"bearing": "raised", "ident": "cleared"}, {"n": 2})
