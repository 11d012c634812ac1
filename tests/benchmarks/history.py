"""How fast the page gets its history from a month's store, and what viewers cost reception."""

import argparse
import itertools
import json
import os
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from edgevor.outputs.dashboard.server import Bounds
from edgevor.records import format_time
from edgevor.store.reader import StoreReader
from edgevor.store.schema import FILE_NAME
from edgevor.store.writer import Store
from tests.benchmarks.markdown import table
from tests.benchmarks.store import DAY_S, SETTINGS, real_records
from tests.support.browser import Visit, chromium
from tests.support.daemon import Daemon
from tests.support.dashboard import fetch, is_serving
from tests.support.process import free_port

MONTH_S = 31 * DAY_S
# Eight hours is about the longest range that is read from single records.
SPANS_S = {"Hour": 3600, "8 hours": 28_800, "Day": DAY_S, "Week": 7 * DAY_S, "Month": MONTH_S}
BUCKETS = 500
REPEATS = 5

# From the click until the answer to it has been painted.
CLICK = """async (spanS) => {
  const beganMs = performance.now();
  document.querySelector(`[data-span="${spanS}"]`).click();
  const shownS = () => {
    const [start, end] = ["start", "end"].map((id) => document.getElementById(`csv-${id}`));
    return (end.valueAsNumber - start.valueAsNumber) / 1000;
  };
  do await new Promise(requestAnimationFrame);
  while (!(Math.abs(shownS() - spanS) <= 2));
  await new Promise(requestAnimationFrame);
  return (performance.now() - beganMs) / 1000;
}"""


def fill(state_dir, sample):
    """A record for each second of the month that ends now, through the daemon's own writer."""
    start_utc_s = time.time() - MONTH_S
    records = (
        replace(record, seq=seq, elapsed_s=seq + 0.5, time=format_time(start_utc_s + seq))
        for seq, record in zip(range(MONTH_S), itertools.cycle(sample))
    )
    with Store(state_dir) as store:
        while batch := list(itertools.islice(records, 5000)):
            store.append(batch)


def forget_cache(path):
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def request(url, span_s, end_utc_s=""):
    began_s = time.monotonic()
    answer = fetch(f"{url}api/history?span_s={span_s}&end={end_utc_s}&buckets={BUCKETS}")
    assert answer.status == 200, answer.body
    return time.monotonic() - began_s, answer


def requests(url, state_dir):
    end_utc_s = StoreReader(state_dir).runs()[0].end_utc_s
    rows = []
    for name, span_s in SPANS_S.items():
        forget_cache(state_dir / FILE_NAME)
        times_s = []
        for _ in range(1 + REPEATS):
            time.sleep(0.5)
            took_s, answer = request(url, span_s, end_utc_s)
            times_s.append(took_s)
        first_s, later_s = times_s[0], statistics.median(times_s[1:])
        rows.append([name, sum(answer.json["count"]), f"{first_s:.2f}", f"{later_s:.2f}"])
    return table(["Range", "Records", "From disk, s", "Cached, s"], rows)


def clicks(url):
    times_s = []
    with chromium() as browser:
        page = Visit(browser, url).page
        page.wait_for_selector("body:not(.stale)")
        for _ in range(REPEATS):
            page.evaluate(CLICK, 60)
            times_s.append(page.evaluate(CLICK, MONTH_S))
    return f"From a click on Month to its plot, in Chromium: {statistics.median(times_s):.2f} s\n"


def crowd(url, port, stack):
    """As many viewers as are let in, half of whom read nothing, and four asking for months."""
    stopping = threading.Event()

    def read(viewer):
        with suppress(OSError):
            while viewer.recv(65_536) and not stopping.is_set():
                pass

    def ask():
        while not stopping.is_set():
            request(url, MONTH_S)

    threads = [threading.Thread(target=ask) for _ in range(4)]
    for index in range(Bounds().viewers):
        viewer = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        viewer.sendall(b"GET /api/events?spectrum= HTTP/1.0\r\nHost: localhost\r\n\r\n")
        if index % 2:
            threads.append(threading.Thread(target=read, args=(viewer,)))
    for thread in threads:
        thread.start()
        stack.callback(thread.join)
    stack.callback(stopping.set)


def reception(url, port, arrivals, seconds):
    """Lateness counts from the promptest record of all, so it leaves out the fixed delay."""
    phases = {}
    for name in ("None", "A crowd"):
        with ExitStack() as stack:
            if name != "None":
                crowd(url, port, stack)
            first = len(arrivals)
            time.sleep(seconds)
            phases[name] = arrivals[first:]
    promptest_s = min(map(min, phases.values()))
    rows = [
        [
            name,
            len(delays_s),
            *(f"{(pick(delays_s) - promptest_s) * 1e3:.0f}" for pick in (statistics.median, max)),
        ]
        for name, delays_s in phases.items()
    ]
    return table(["Viewers", "Records", "Late, median, ms", "Late, worst, ms"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--state-dir", type=Path, help="keep the month here, for the next run")
    parser.add_argument("--seconds", type=float, default=30.0, help="with and without viewers")
    args = parser.parse_args()
    # The store takes about a gigabyte, and /tmp is often memory.
    with tempfile.TemporaryDirectory(prefix="edgevor-history-", dir="/var/tmp") as name:
        state_dir = args.state_dir or Path(name, "month")
        if not (state_dir / FILE_NAME).exists():
            print("Storing a month of records, which takes some minutes…", flush=True)
            fill(state_dir, real_records(Path(name)))
        port = free_port()
        url = f"http://127.0.0.1:{port}/"
        flags = ["--source", "sim:", "--station", SETTINGS["station"], "--state-dir", state_dir]
        flags += ["--http", f"127.0.0.1:{port}", "--json"]
        with Daemon(name, *flags, stdout=subprocess.PIPE) as daemon:
            arrivals = []

            def listen():
                for record in map(json.loads, daemon.process.stdout):
                    if record["type"] == "bearing":
                        arrivals.append(time.monotonic() - record["elapsed_s"])

            threading.Thread(target=listen, daemon=True).start()
            daemon.wait_for(lambda: arrivals and is_serving(url))
            print(requests(url, state_dir))
            print(clicks(url))
            print(reception(url, port, arrivals, args.seconds))
            daemon.stop()


if __name__ == "__main__":
    main()
