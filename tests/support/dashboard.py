"""A dashboard over a real store, monitor and metrics, fed with records that a test dictates."""

import json
import threading
import time
import urllib.error
import urllib.request
from typing import NamedTuple

import numpy as np

from edgevor.config.load import load_settings
from edgevor.health import Health, SourceHealth
from edgevor.monitor.monitor import Monitor
from edgevor.outputs.dashboard import Dashboard
from edgevor.outputs.dashboard.server import Bounds
from edgevor.outputs.metrics import Metrics
from edgevor.records import BearingRecord, format_time
from edgevor.store.writer import Store
from tests.support.process import free_port

# Years from any machine's clock, so that nothing can pass by trusting that.
START_UTC_S = 1_700_000_040.0


def bearing(seq, *, interval_s=1.0, start_utc_s=START_UTC_S, **fields):
    """A healthy record, the `seq`th of an unbroken series."""
    elapsed_s = (seq + 0.5) * interval_s
    values = {
        "station": "edgevor",
        "beacon": "117450",
        "source": "rtlsdr",
        "frequency_hz": 117.45e6,
        "time": format_time(start_utc_s + elapsed_s),
        "time_source": "gps",
        "status": "tracking",
        "bearing_deg": 123.0,
        "sigma_deg": 0.03,
        "method": "divided",
        "conventional_deg": fields.get("bearing_deg", 123.0),
        "conventional_sigma_deg": 0.15,
        "cn0_dbhz": 62.0,
        "carrier_dbfs": -20.0,
        "carrier_offset_hz": 0.0,
        "am30_depth": 0.3,
        "subcarrier_depth": 0.3,
        "fm_index": 16.0,
        "ident": "BMN",
        "ident_age_s": 1.0,
        "ident_keyed_s": 0.0,
    }
    return BearingRecord(seq=seq, elapsed_s=elapsed_s, interval_s=interval_s, **values | fields)


class Answer(NamedTuple):
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, method="GET", **headers):
    names = {name.replace("_", "-"): value for name, value in headers.items()}
    try:
        response = _DIRECT.open(urllib.request.Request(url, None, names, method=method), None, 120)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        return Answer(response.status, dict(response.headers), response.read())


def is_serving(url):
    try:
        return fetch(url).status == 200
    except OSError:
        return False


class Rig:
    def __init__(self, state_dir, *, bounds=None, **flags):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        flags = {"http": f"127.0.0.1:{self.port}", "frequency": ["117.45"]} | flags
        self.settings = load_settings(flags, None)
        self.state_dir = state_dir
        self.store = Store(state_dir, self.settings)
        self.monitor = Monitor(self.settings)
        self.metrics = Metrics(self.settings)
        self.flowing = True
        self.fields = {beacon.label: {} for beacon in self.settings.beacons}
        """For each beacon, how its next records differ from a healthy one."""
        self.seq = 0
        self._bounds = bounds or Bounds(frame_s=0.1)
        self._stopping = threading.Event()
        self._feeder = None
        self.serve()

    def serve(self):
        self.dashboard = Dashboard(
            self.settings,
            state_dir=self.state_dir,
            metrics=self.metrics,
            spectrum=_spectrum,
            limits=self.monitor.limits,
            active_alarms=self.monitor.active,
            samples_flowing=lambda: self.flowing,
            bounds=self._bounds,
        )
        self.dashboard.start()
        self.report_health()

    def report_health(self, **parts):
        source = SourceHealth(kind="rtlsdr", state="streaming", rate_hz=240e3)
        health = Health(station=self.settings.station, version="0", **{"source": source} | parts)
        self.dashboard.publish_health(health)

    def add(self, bearings):
        records = [r for record in bearings for r in (record, *self.monitor.judge(record))]
        self.store.append(records)
        for record in records:
            self.metrics.publish(record)
            self.dashboard.publish(record)

    def step(self, count=1):
        seqs, self.seq = range(self.seq, self.seq + count), self.seq + count
        self.add(
            bearing(seq, station=self.settings.station, beacon=label, **fields)
            for seq in seqs
            for label, fields in list(self.fields.items())
        )

    def keep_feeding(self):
        """Ten seconds of signal each second, for as long as samples flow."""

        def feed():
            while not self._stopping.wait(0.1):
                if self.flowing:
                    self.step()

        self.step()
        self._feeder = threading.Thread(target=feed)
        self._feeder.start()
        return self

    def get(self, route, **options):
        return fetch(self.url + route, **options)

    def close(self):
        self._stopping.set()
        if self._feeder:
            self._feeder.join()
        self.dashboard.close()
        self.store.close()


def _spectrum(label):
    offset_hz = np.linspace(-12e3, 12e3, 512)
    noise_db = np.random.default_rng(int(time.monotonic())).normal(size=512)
    return offset_hz, np.where(np.abs(offset_hz) < 50, -20.0, -70.0 + noise_db)
