"""Stations' messages, and a fleet on a clock that the test winds."""

import json
from dataclasses import asdict, replace

from edgevor.config.settings import Settings
from edgevor.health import Health, SourceHealth
from edgevor.outputs.mqtt_messages import Status, record_topic, station_topic
from edgevor.records import to_json
from edgevor.watch.fleet import Fleet
from tests.support import records

BEACON = "117450"


def status(station="north", first=0, **fields):
    values = {
        "state": "online",
        "version": "1",
        "source": "rtlsdr",
        "interval_s": 1.0,
        "beacons": [BEACON],
        "live_from_seq": {BEACON: first},
    }
    message = Status(station=station, **values | fields)
    return station_topic(station, "status"), json.dumps(asdict(message))


def health(station="north", **fields):
    source = SourceHealth(kind="rtlsdr", state="streaming")
    message = Health(station=station, version="1", source=source, **fields)
    return station_topic(station, "health"), json.dumps(asdict(message))


def bearing(seq, utc_s, **fields):
    record = records.bearing(seq, utc_s=utc_s, **{"condition": "healthy"} | fields)
    return record_topic(record.station, record.beacon, None), to_json(record)


def alarm(seq, state, name="bearing", station="north", **fields):
    record = replace(records.alarm(seq, state, name=name, station=station), **fields)
    return record_topic(station, record.beacon, name), to_json(record)


class Room:
    """A control room, connected to its broker."""

    def __init__(self, **settings):
        self.now_s = 0.0
        self.changes = []
        self.fleet = Fleet(
            Settings(**settings),
            on_change=self.changes.append,
            clock=lambda: self.now_s,
            utc=lambda: self.utc_s,
        )
        self.fleet.set_broker(True)

    @property
    def utc_s(self):
        return records.START_UTC_S + self.now_s

    def hear(self, message, retained=False):
        topic, payload = message
        self.fleet.receive(topic, payload.encode() if type(payload) is str else payload, retained)

    def live(self, seq, age_s=0.5, **fields):
        self.hear(bearing(seq, self.utc_s - age_s, **fields))

    def wait(self, duration_s):
        self.now_s += duration_s
        self.fleet.tick()

    @property
    def row(self):
        (row,) = self.fleet.snapshot()["beacons"]
        return row

    @property
    def state(self):
        return self.row["state"]
