"""The daemon in real time, with its store, a broker, and a dashboard that someone is watching."""

import contextlib
import json
import subprocess
import tempfile
import threading
import time
import urllib.request
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgevor.records import parse_time
from tests.benchmarks.peers import RATE_HZ
from tests.benchmarks.usage import cpu_so_far_s, peak_mb
from tests.support.librtlsdr import RtlTcpServer
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.process import EDGEVOR, free_port, wait_for

RTL_SDR_BLOCK_BYTES = 262_144
WARM_UP_S = 5.0
SOURCES = ("Dongle", "rtl_tcp", "Pipe", "File")


class Live(NamedTuple):
    cpu_s_per_s: float
    peak_mb: float
    delays_s: np.ndarray
    """From the last sample of each interval to a subscriber. Empty for a file."""


def _play(path, pipe, start_s):
    """As rtl_sdr does: each block once its last sample has been taken."""
    sent = 0
    with contextlib.suppress(BrokenPipeError), Path(path).open("rb") as file, pipe:
        while block := file.read(RTL_SDR_BLOCK_BYTES):
            sent += len(block)
            time.sleep(max(0.0, start_s + sent / 2 / RATE_HZ - time.time()))
            pipe.write(block)


def _open_events(port):
    with contextlib.suppress(OSError):
        return urllib.request.urlopen(f"http://127.0.0.1:{port}/api/events", timeout=60)


def _drain(events):
    with contextlib.suppress(Exception), events:
        while events.read1():
            pass


def run_live(path, flags, duration_s, source, dongle):
    """`path` through one of `SOURCES`. `dongle` is a stand-in that plays it.

    A radio starts when it likes, so its delays are taken from the records' own times.
    """
    heard, port = [], free_port()

    def hear(message):
        heard.append((time.time(), message.payload))

    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder) / "broker") as broker,
        Subscriber(broker, "edgevor/+/+/bearing", on_message=hear),
        (Path(folder) / "log").open("w+") as log,
        RtlTcpServer(dongle) if source == "rtl_tcp" else contextlib.nullcontext() as server,
    ):
        command = [*EDGEVOR, "run", *flags, "--mqtt", broker.url, "--http", f"127.0.0.1:{port}"]
        command += ["--state-dir", Path(folder) / "state"]
        command += {
            "Dongle": ["--source", "rtlsdr:"],
            "rtl_tcp": ["--source", server and server.url],
            "Pipe": ["--source", "file:-", "--format", "cu8"],
            "File": ["--source", f"file:{path}", "--speed", 1],
        }[source]
        daemon = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.PIPE,
            stderr=log,
            bufsize=0,
            env=dongle.env if source == "Dongle" else None,
        )
        try:
            start_s = time.time() + 2.0
            if source == "Pipe":
                threading.Thread(target=_play, args=(path, daemon.stdin, start_s)).start()
            wait_for(lambda: heard or daemon.poll() is not None, what="the first record")
            if not heard:
                raise SystemExit(f"The daemon failed:\n{Path(log.name).read_text()}")
            events = wait_for(lambda: _open_events(port), what="the dashboard")
            threading.Thread(target=_drain, args=(events,), daemon=True).start()
            time.sleep(WARM_UP_S)
            first_s, first_cpu_s = time.time(), cpu_so_far_s(daemon.pid)
            time.sleep(duration_s)
            cpu = (cpu_so_far_s(daemon.pid) - first_cpu_s) / (time.time() - first_s)
            memory_mb = peak_mb(daemon.pid)
            timed = [(at_s, json.loads(payload)) for at_s, payload in heard if at_s > first_s]
        finally:
            daemon.terminate()
            daemon.wait(60)

    if not timed or any(record["bearing_deg"] is None for _, record in timed):
        raise SystemExit("The daemon lost the beacon, so its cost would mean nothing.")
    delays_s = [
        at_s
        - (start_s + record["elapsed_s"] if source == "Pipe" else parse_time(record["time"]))
        - record["interval_s"] / 2
        for at_s, record in timed
        if source != "File"
    ]
    return Live(cpu, memory_mb, np.array(delays_s))
