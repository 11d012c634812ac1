"""What the store costs: bytes kept and written, and a week's history and backlog."""

import argparse
import itertools
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import psutil

from edgevor.config.load import load_settings
from edgevor.records import format_time, from_dict, to_json
from edgevor.store import writer
from edgevor.store.reader import StoreReader
from edgevor.store.writer import Store
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.process import edgevor, json_lines, wait_for

DAY_S = 86_400
START_UTC_S = 1.8e9
SETTINGS = {"station": "bremen-north", "mqtt": "mqtt://127.0.0.1"}


def real_records(folder):
    """The daemon's own, with every field filled."""
    result = edgevor(
        *("run", "--source", "sim:?motion=orbit", "--speed", 0, "--duration", 300, "--json"),
        *("--beacon-position", "53.0463,8.7605,5", "--variation", 3, "--http", "off"),
        *("--station", SETTINGS["station"], "--state-dir", folder / "sample"),
    )
    return [from_dict(values) for values in json_lines(result.stdout, "bearing")]


def series(sample, count, interval_s=1.0):
    for seq, record in zip(range(count), itertools.cycle(sample)):
        at_s = (seq + 0.5) * interval_s
        utc_s = START_UTC_S + at_s * (1 + 3e-5)
        yield replace(record, seq=seq, elapsed_s=round(at_s, 4), time=format_time(utc_s))


def bytes_a_day(folder, sample, per_s, seconds):
    """With the daemon's commits, syncs and acknowledgements, but none of its waiting."""
    process = psutil.Process()
    with Store(folder, load_settings(SETTINGS)) as store:
        before, empty = process.io_counters().write_bytes, store._database.used_bytes()
        for n, record in enumerate(series(sample, seconds * per_s, 1 / per_s), 1):
            store.acknowledge(store.append([record])[0].id)
            if n % per_s == 0:
                store.sync()
            if n % (writer.SETTLE_S * per_s) == 0:
                store.settle()
        kept = store._database.used_bytes() - empty
    written = process.io_counters().write_bytes - before
    print(
        f"{per_s} a second: {kept / seconds / per_s:.0f} B a record, "
        f"{kept / seconds * DAY_S / 1e6:.0f} MB a day kept, "
        f"{written / seconds * DAY_S / 1e6:.0f} MB a day written"
    )


def drain(folder, sample, days):
    count = round(days * DAY_S)
    with Store(folder, load_settings(SETTINGS)) as store:
        records = series(sample, count)
        while batch := list(itertools.islice(records, 5000)):
            store.append(batch)
    began_s = time.process_time()
    StoreReader(folder).history(sample[0].beacon, START_UTC_S, START_UTC_S + count, 1000)
    print(f"history of {days:g} days: {time.process_time() - began_s:.3f} s of CPU")

    heard = bytearray(count)

    def hear(message):
        seq = int(message.payload.partition(b'"seq":')[2].partition(b",")[0])
        if seq < count:
            heard[seq] = 1

    with (
        Mosquitto(folder) as broker,
        Subscriber(broker, "edgevor/+/+/bearing", on_message=hear),
        Daemon(
            folder,
            *("--source", "sim:", "--station", SETTINGS["station"], "--state-dir", folder),
            *("--mqtt", broker.url),
        ) as daemon,
    ):
        process, memory_mb = psutil.Process(daemon.process.pid), []
        wait_for(lambda: heard[0])
        began_s = time.monotonic()
        while 0 in heard:
            assert time.monotonic() - began_s < count / 100 + 60, daemon.log
            time.sleep(1)
            memory_mb.append(process.memory_info().rss / 1e6)
        print(
            f"backlog of {count} records: all heard in {time.monotonic() - began_s:.0f} s; "
            f"memory {memory_mb[len(memory_mb) // 10]:.0f} MB after a tenth, "
            f"{max(memory_mb):.0f} MB at most"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7.0, help="of backlog")
    args = parser.parse_args()
    # Writes are only counted on a real disk, which /tmp often is not.
    with tempfile.TemporaryDirectory(prefix="edgevor-store-", dir="/var/tmp") as name:
        folder = Path(name)
        sample = real_records(folder)
        print(f"JSON: {sum(len(to_json(r)) for r in sample) / len(sample):.0f} B a record")
        bytes_a_day(folder / "ground", sample, 1, 3600)
        bytes_a_day(folder / "airborne", sample, 10, 600)
        drain(folder / "week", sample, args.days)


if __name__ == "__main__":
    main()
