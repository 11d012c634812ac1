"""Many stations, each with a connection of its own, through one Mosquitto into `watch`.

The stations send records of the real size, with no receiver behind them. Each second a few
of them change their verdict; the delay is from that publish to its line from `watch --json`.
"""

import argparse
import json
import re
import resource
import selectors
import subprocess
import tempfile
import threading
import time
import urllib.request
from dataclasses import replace

import numpy as np
import paho.mqtt.client as paho

from edgevor.records import FIELD_NAMES, format_time, to_json
from tests.benchmarks.markdown import table
from tests.benchmarks.usage import cpu_so_far_s, peak_mb
from tests.support import fleet, records
from tests.support.mosquitto import Mosquitto
from tests.support.process import EDGEVOR, free_port, wait_for

CHANGE_EVERY_S = 20
HEALTH_EVERY_S = 5
SCRAPE_EVERY_S = 15


class Stations:
    def __init__(self, broker, count):
        self.sent = 0
        self.changed_s = {}
        self._selector = selectors.DefaultSelector()
        self._clients = {}
        template = records.bearing(0)
        measured = {name: 12.3456 for name in FIELD_NAMES["bearing"] if "_" in name}
        unset = {name: x for name, x in measured.items() if getattr(template, name) is None}
        self._template = replace(template, **unset)
        for number in range(count):
            name = f"station-{number:04d}"
            client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, protocol=paho.MQTTv5)
            client.connect("127.0.0.1", broker.port, keepalive=0)
            self._selector.register(client.socket(), selectors.EVENT_READ, client)
            self._clients[name] = client, fleet.health(name)
        wait_for(
            lambda: self._serve(0.1) or all(c.is_connected() for c, _ in self._clients.values())
        )
        for name, (client, _) in self._clients.items():
            client.publish(*fleet.status(name), qos=1, retain=True)

    def _serve(self, duration_s):
        for key, _ in self._selector.select(max(duration_s, 0)):
            key.data.loop_read()

    def run(self, duration_s):
        began_s = time.monotonic()
        for seq in range(duration_s):
            for number, (name, (client, health)) in enumerate(self._clients.items()):
                due_s = began_s + seq + number / len(self._clients)
                self._serve(0)
                while (wait_s := due_s - time.monotonic()) > 0:
                    self._serve(wait_s)
                turn, step = divmod(seq + number, CHANGE_EVERY_S)
                record = replace(
                    self._template,
                    station=name,
                    seq=seq,
                    time=format_time(time.time() - 0.5),
                    condition="alarm" if turn % 2 else "healthy",
                )
                self.payload = to_json(record)
                if seq and not step:
                    self.changed_s[name, seq] = time.monotonic()
                client.publish(f"edgevor/{name}/{record.beacon}/bearing", self.payload, qos=1)
                self.sent += 1
                if not step % HEALTH_EVERY_S:
                    client.publish(*health)
        return time.monotonic() - began_s


def measure(count, duration_s, folder):
    port = free_port()
    seen_s, scrapes_s, done = {}, [], threading.Event()

    def scrape():
        began_s = time.monotonic()
        text = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
        scrapes_s.append(time.monotonic() - began_s)
        return round(sum(map(float, re.findall(r"^edgevor_records_total.* (.+)$", text, re.M))))

    def keep_scraping():
        while not done.wait(SCRAPE_EVERY_S):
            scrape()

    def read():
        for line in watch.stdout:
            change = json.loads(line)
            seen_s[change.get("station"), change.get("seq")] = time.monotonic()

    with Mosquitto(folder, config="max_queued_messages 200000") as broker:
        command = [*EDGEVOR, "watch", "--json", "--mqtt", broker.url, "--http", str(port)]
        watch = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        try:
            threading.Thread(target=read, daemon=True).start()
            wait_for(lambda: seen_s, what="watch to connect")
            stations = Stations(broker, count)
            wait_for(lambda: len(seen_s) > count, what="every station's status")
            threading.Thread(target=keep_scraping, daemon=True).start()
            pids = watch.pid, broker.process.pid
            before_s = np.array([cpu_so_far_s(pid) for pid in pids])
            took_s = stations.run(duration_s)
            cpu = (np.array([cpu_so_far_s(pid) for pid in pids]) - before_s) / took_s
            done.set()
            received, counted = -1, scrape()
            while received < counted:
                time.sleep(3)
                received, counted = counted, scrape()
            memory_mb = peak_mb(watch.pid)
        finally:
            watch.terminate()
            watch.wait()
    delays_ms = [1e3 * (seen_s[k] - at_s) for k, at_s in stations.changed_s.items() if k in seen_s]
    median_ms, p99_ms, most_ms = np.percentile(delays_ms, [50, 99, 100])
    return received == stations.sent, [
        ("Stations", count),
        ("Records sent", f"{stations.sent} of {len(stations.payload)} bytes in {took_s:.0f} s"),
        ("Records lost", stations.sent - received),
        ("Changes seen", f"{len(delays_ms)} of {len(stations.changed_s)}"),
        ("Delay: median, 99%, longest", f"{median_ms:.1f}, {p99_ms:.0f}, {most_ms:.0f} ms"),
        ("CPU of `watch`, of Mosquitto", f"{cpu[0]:.0%}, {cpu[1]:.0%} of one core"),
        ("Peak memory of `watch`", f"{memory_mb:.0f} MB"),
        ("One scrape of `/metrics`", f"{np.median(scrapes_s):.2f} s"),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1000)
    parser.add_argument("--duration", type=int, default=60, help="seconds")
    arguments = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    with tempfile.TemporaryDirectory() as folder:
        complete, rows = measure(arguments.stations, arguments.duration, folder)
    print(table(["Figure", "Measured"], rows))
    if not complete:
        raise SystemExit("Records were lost.")


if __name__ == "__main__":
    main()
