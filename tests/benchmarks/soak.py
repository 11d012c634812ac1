"""`make soak`: a day of signal at full speed, through faults and kills, into a real Mosquitto.

The day begins with short lives, each ended by SIGKILL. At least half of it is one long life, in
which memory is watched. The beacon, the broker and the disk fail at random throughout.
"""

import argparse
import hashlib
import json
import random
import resource
import shutil
import statistics
import struct
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from edgevor.store.counters import FILE_NAME
from edgevor.store.reader import StoreReader
from edgevor.store.schema import PAGE_BYTES
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Subscriber, retained
from tests.support.process import free_port, wait_for

# After a restart, Mosquitto 2.0.11 applies only `pattern` lines to a subscriber that is still away.
OPEN_ACL = "pattern readwrite #\n"
BEACON_FAULTS = {
    "bearing=126": "bearing=123",
    "am30_depth=0.2": "am30_depth=0.3",
    "fm_index=14": "fm_index=16",
    "on=0": "on=1",
}


def digest(payload):
    return hashlib.blake2b(payload, digest_size=8).digest()


def name_of(record):
    return record["beacon"], record.get("alarm"), record["seq"]


class Soak:
    def __init__(self, folder, seed):
        self.folder, self.state = folder, folder / "state"
        self.random = random.Random(seed)
        self.faults = Counter()
        self.heard = {}
        self.repeats = self.reused = self.bearings_heard = 0
        self.broker = Mosquitto(folder, persistent=True, acl=OPEN_ACL)

    def hear(self, message):
        record = json.loads(message.payload or "{}")
        if record.get("type") in ("bearing", "alarm"):
            name, payload = name_of(record), digest(message.payload)
            self.repeats += name in self.heard
            self.bearings_heard += name not in self.heard and record["type"] == "bearing"
            self.reused += self.heard.setdefault(name, payload) != payload

    def source(self, duration_s):
        parts, at_s = [f"sim:?rate=24k&seed={self.random.randrange(10**6)}"], 0
        while (at_s := at_s + self.random.randrange(20, 600)) < duration_s:
            fault, cure = self.random.choice(list(BEACON_FAULTS.items()))
            parts.append(f"at={at_s}&{fault}&at={(at_s := at_s + 40)}&{cure}&gap={at_s + 5},2")
        return "&".join(parts)

    def start(self, duration_s):
        return Daemon(
            self.folder,
            *("--source", self.source(duration_s), "--speed", 0, "--duration", duration_s),
            *("--expect-bearing", 123, "--expect-ident", "BMN", "--station", "soak"),
            *("--state-dir", self.state, "--mqtt", self.broker.url),
            *("--http", f"127.0.0.1:{free_port()}"),
        )

    @contextmanager
    def fault(self, daemon):
        name = self.random.choice(["broker down", "broker frozen", "denied", "disk full", None])

        def limit_files(size_bytes):
            with suppress(ProcessLookupError):
                limits = (size_bytes, resource.RLIM_INFINITY)
                resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)

        begin, end = {
            "broker down": (self.broker.stop, self.broker.start),
            "broker frozen": (self.broker.freeze, self.broker.thaw),
            "denied": (
                lambda: self.broker.set_acl("pattern read #\n"),
                lambda: self.broker.set_acl(OPEN_ACL),
            ),
            "disk full": (
                lambda: limit_files(65_536),
                lambda: limit_files(resource.RLIM_INFINITY),
            ),
            None: (lambda: None, lambda: None),
        }[name]
        self.faults[name] += 1
        begin()
        try:
            yield
        finally:
            end()

    def cut_power(self):
        """Lose the log's unsynced end, and all that only the kernel knew."""
        index, log = self.state / "edgevor.db-shm", self.state / "edgevor.db-wal"
        header = index.read_bytes()[:136] if index.exists() else b""
        if len(header) < 136:
            return
        # sqlite.org/walformat.html: frames that a checkpoint has touched were synced before it.
        frames, copied, copying = (struct.unpack_from("=I", header, at)[0] for at in (16, 96, 128))
        kept = max(copied, copying, frames - self.random.randrange(1, 30))
        with log.open("r+b") as file:
            file.truncate(32 + kept * (PAGE_BYTES + 24) + self.random.randrange(PAGE_BYTES))
        index.unlink()
        shutil.copy(self.state / FILE_NAME, self.folder / "copy")
        (self.folder / "copy").replace(self.state / FILE_NAME)
        self.faults["power cut"] += 1

    def short_life(self, share_s):
        """It is killed while starting, in the middle of a fault, or some time after one."""
        with self.start(20 * share_s + 20_000) as daemon:
            goal = self.bearings_heard + self.random.uniform(0.2, 1.8) * share_s
            if (chance := self.random.random()) < 0.1:
                time.sleep(self.random.uniform(0.0, 1.5))
            else:
                daemon.wait_for(lambda: "connected" in daemon.log, "the broker")
                with self.fault(daemon):
                    time.sleep(self.random.uniform(0.0, 1.0))
                    if chance < 0.5:
                        daemon.process.kill()
                if chance >= 0.5:
                    daemon.wait_for(lambda: self.bearings_heard >= goal, "more records")
            daemon.process.kill()
            assert daemon.wait() == -9, daemon.log
        self.faults["kill"] += 1
        if self.random.random() < 0.25:
            self.cut_power()

    def long_life(self, duration_s):
        """Returns its resident memory in MB, as it went along."""
        memory_mb = []
        with self.start(duration_s) as daemon:
            process = psutil.Process(daemon.process.pid)
            daemon.wait_for(lambda: "connected" in daemon.log, "the broker")
            while daemon.process.poll() is None:
                with self.fault(daemon):
                    for _ in range(self.random.randrange(1, 10)):
                        time.sleep(0.2)
                        memory_mb.append(process.memory_info().rss / 1e6)
                time.sleep(self.random.uniform(0.0, 2.0))
            assert daemon.wait() == 0, daemon.log
        return [mb for mb in memory_mb if mb]

    def run(self, signal_s, kills):
        with self.broker, Subscriber(self.broker, durable=True, on_message=self.hear):
            for _ in range(kills):
                self.short_life(signal_s / 2 / kills)
            reader = StoreReader(self.state)
            done_s = sum(1 for _ in reader.texts(kind="bearing"))
            memory_mb = self.long_life(max(signal_s - done_s, signal_s / 2))
            # What the disk could not take at the time is made up for.
            done_s = sum(1 for _ in reader.texts(kind="bearing"))
            with self.start(max(signal_s - done_s, 30)) as daemon:
                assert daemon.wait(3600) == 0, daemon.log

            stored, latest, seqs = {}, {}, []
            for text in reader.texts():
                record = json.loads(text)
                stored[name_of(record)] = digest(text.encode())
                if record["type"] == "alarm":
                    latest[f"edgevor/soak/117450/alarm/{record['alarm']}"] = record
                else:
                    seqs.append(record["seq"])
            with suppress(AssertionError):
                wait_for(lambda: stored.keys() <= self.heard.keys())
            at_broker = retained(self.broker)
        quarter = max(1, len(memory_mb) // 4)
        return {
            "bearings stored": len(seqs),
            "alarms stored": len(stored) - len(seqs),
            "faults": {name: count for name, count in sorted(self.faults.items(), key=str) if name},
            "missing at the subscriber": sum(self.heard.get(n) != d for n, d in stored.items()),
            "seq reused or out of order": self.reused + (seqs != sorted(set(seqs))),
            "retained alarms wrong": sum(
                message["state"] != latest.get(topic, {"state": "cleared"})["state"]
                for topic, message in at_broker.items()
                if message["type"] == "alarm"
            )
            + len(latest.keys() - at_broker.keys()),
            "stores set aside": len(list(self.state.glob("corrupt-*"))),
            "delivered but not stored": len(self.heard.keys() - stored.keys()),
            "delivered again": self.repeats,
            "MB in each quarter of the long life": [
                round(statistics.median(memory_mb[i * quarter :][:quarter] or [0]), 1)
                for i in range(4)
            ],
            "peak MB": round(max(memory_mb, default=0), 1),
        }


MUST_BE_ZERO = (
    "missing at the subscriber",
    "seq reused or out of order",
    "retained alarms wrong",
    "stores set aside",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24.0, help="of signal")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    began_s = time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="edgevor-soak-"))
    print(f"The store and the logs are in {folder}, and stay there if this fails.", flush=True)
    figures = Soak(folder, args.seed).run(round(args.hours * 3600), args.kills)
    for name, value in figures.items():
        print(f"{name:<38}{value}")
    print(f"{'minutes':<38}{(time.monotonic() - began_s) / 60:.1f}")
    failures = [name for name in MUST_BE_ZERO if figures[name]]
    _, settled_mb, _, last_mb = figures["MB in each quarter of the long life"]
    if last_mb > 1.05 * settled_mb or figures["peak MB"] >= 120:
        failures.append("memory")
    if failures:
        return f"FAILED: {', '.join(failures)}"
    shutil.rmtree(folder)
    print("PASSED")
    return 0


if __name__ == "__main__":
    sys.exit(main())
