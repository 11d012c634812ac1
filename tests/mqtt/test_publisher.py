"""The store and the publisher against a real Mosquitto."""

import logging
import time
import tracemalloc
from contextlib import contextmanager

import pytest

from edgevor.config.settings import Settings
from edgevor.outputs import mqtt, mqtt_client
from edgevor.outputs.mqtt import Publisher
from edgevor.outputs.mqtt_messages import Status
from edgevor.store.reader import StoreReader
from edgevor.store.writer import Store
from tests.support.mosquitto import Mosquitto, Subscriber, retained
from tests.support.process import wait_for
from tests.support.records import alarm, bearing

BEARINGS = "edgevor/north/117450/bearing"
ALARM = "edgevor/north/117450/alarm/bearing"
STATUS = "edgevor/north/status"


class Feed:
    def __init__(self, store, publisher):
        self.store, self.publisher = store, publisher

    def send(self, *records):
        self.publisher.submit(self.store.append(records))

    def state(self):
        return self.publisher.health().state

    def drain(self):
        wait_for(lambda: self.state() != "connecting", what="the connection")
        self.publisher.drain(lambda: 60.0)


@contextmanager
def feeding(folder, broker, stored=(), **settings):
    settings = Settings(station="north", mqtt=broker.url, **settings)
    status = Status(
        station="north",
        state="online",
        version="0",
        source="rtlsdr",
        interval_s=1.0,
        beacons=["117450"],
    )
    if stored:
        with Store(folder, settings) as store:
            store.append(list(stored))
    with Store(folder, settings) as store:
        publisher = Publisher(settings, store, status)
        publisher.start()
        try:
            yield Feed(store, publisher)
        finally:
            publisher.close()


def seqs(heard, count):
    wait_for(lambda: len({r["seq"] for r in heard.json(BEARINGS)}) >= count, what="the records")
    return [record["seq"] for record in heard.json(BEARINGS)]


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(mqtt_client, "FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(mqtt_client, "LAST_RETRY_S", 0.1)


def test_records_made_during_an_outage_arrive_once_and_are_marked_as_old(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "LIVE_S", 0.0)
    with Mosquitto(tmp_path, persistent=True) as broker, Subscriber(broker, durable=True) as heard:
        broker.stop()
        with feeding(tmp_path, broker) as feed:
            feed.send(*map(bearing, range(300)))
            wait_for(lambda: "no connection" in (feed.publisher.health().problem or ""))
            assert feed.publisher.health().backlog == 300
            broker.start()
            feed.drain()
            assert feed.store.backlog == 0
        wait_for(lambda: len(heard.json(STATUS)) >= 2 and heard.json(STATUS)[-1]["reason"])
        assert seqs(heard, 300) == list(range(300))
        assert heard.messages[0].topic == STATUS
        assert heard.json(STATUS)[0]["live_from_seq"] == {"117450": 300}
        assert retained(broker)[STATUS]["reason"] == "stopped"


def taken_for_live(heard):
    """The rule that subscribers are given."""
    live_from, live = None, []
    for message in heard.json():
        if message["type"] == "status":
            live_from = message["live_from_seq"].get("117450")
        elif message["type"] == "bearing" and message["seq"] >= live_from:
            live.append(message["seq"])
    return live


def test_records_that_grow_old_behind_a_stalled_broker_are_marked_too(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "_MAX_LIVE", 10)
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as heard:
        with feeding(tmp_path, broker) as feed:
            feed.drain()
            feed.send(*map(bearing, range(200)))
            assert sorted(seqs(heard, 200)) == list(range(200))
        assert taken_for_live(heard) == list(range(190, 200))


def test_a_backlog_that_could_not_be_read_is_looked_for_again(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "SWEEP_S", 0.05)
    failures, undelivered = [[]], Store.undelivered
    monkeypatch.setattr(
        Store, "undelivered", lambda *a: failures.pop() if failures else undelivered(*a)
    )
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker) as heard,
        feeding(tmp_path, broker, map(bearing, range(5))),
    ):
        assert seqs(heard, 5) == list(range(5))


def test_two_stations_of_one_name_are_told_so(tmp_path, caplog):
    with (
        Mosquitto(tmp_path) as broker,
        feeding(tmp_path / "a", broker),
        feeding(tmp_path / "b", broker),
    ):
        wait_for(lambda: "another station has this name" in caplog.text)


def test_live_records_and_alarms_overtake_the_backlog(tmp_path):
    stored = map(bearing, range(2000))
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker) as heard,
        feeding(tmp_path, broker, stored, mqtt_backlog_per_s=20) as feed,
    ):
        seqs(heard, 3)
        feed.send(bearing(2000), alarm(2000, "raised"))
        wait_for(lambda: heard.json(ALARM), what="the alarm")
        assert 2000 in seqs(heard, 3)
        assert feed.store.backlog > 1000


def test_a_long_backlog_drains_in_bounded_memory(tmp_path):
    with Store(tmp_path, Settings(station="north")) as store:
        store.append([bearing(n) for n in range(2500)])
    with Mosquitto(tmp_path) as broker:
        tracemalloc.start()
        try:
            with feeding(tmp_path, broker, mqtt_backlog_per_s=1e6) as feed:
                feed.drain()
                assert feed.store.backlog == 0
            peak_bytes = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    # The records themselves are 2.7 MB.
    assert peak_bytes < 1e6


def test_what_a_frozen_broker_never_acknowledged_is_sent_again(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "ACKNOWLEDGE_S", 0.3)
    monkeypatch.setattr(mqtt_client, "KEEPALIVE_S", 5)
    with Mosquitto(tmp_path) as broker, feeding(tmp_path, broker) as feed:
        feed.drain()
        broker.freeze()
        feed.send(*map(bearing, range(50)))
        wait_for(lambda: "acknowledging" in (feed.publisher.health().problem or ""))
        assert feed.store.backlog == 50
        monkeypatch.setattr(mqtt, "ACKNOWLEDGE_S", 30)
        broker.process.kill()
        broker.stop()
        other = Mosquitto(tmp_path / "next", port=broker.port)
    with other, Subscriber(other) as heard, feeding(tmp_path, other):
        assert seqs(heard, 50) == list(range(50))


@pytest.mark.parametrize("last", ["raised", "cleared"])
def test_a_retained_alarm_ends_true_though_its_history_comes_later(tmp_path, last):
    other = {"raised": "cleared", "cleared": "raised"}[last]
    stored = [alarm(n, ("raised", "cleared")[n % 2]) for n in range(10)] + [alarm(10, other)]
    with Mosquitto(tmp_path) as broker, Subscriber(broker) as heard:
        with feeding(tmp_path, broker, stored, mqtt_backlog_per_s=50) as feed:
            feed.send(alarm(11, last))
            wait_for(lambda: 11 in [record["seq"] for record in heard.json(ALARM)])
            assert retained(broker)[ALARM]["seq"] == 11
            feed.drain()
            assert feed.store.backlog == 0
        wait_for(lambda: heard.json(STATUS)[-1]["state"] == "offline")
        assert {record["seq"] for record in heard.json(ALARM)} == set(range(12))
        assert heard.json(ALARM)[-1] == retained(broker)[ALARM]
        assert heard.json(ALARM)[-1]["state"] == last


def test_a_broker_that_lost_its_retained_messages_is_told_again(tmp_path):
    with Mosquitto(tmp_path) as broker, feeding(tmp_path, broker) as feed:
        feed.send(bearing(0), alarm(0, "raised"))
        feed.drain()
        broker.stop()
        broker.start()
        wait_for(lambda: ALARM in retained(broker), what="the alarm")
        assert retained(broker)[STATUS]["state"] == "online"
        assert feed.store.backlog == 0


def test_a_denied_publish_is_reported_kept_and_sent_once_allowed(tmp_path, caplog):
    acl = f"topic read #\ntopic write {STATUS}\ntopic write {ALARM}\n"
    with (
        Mosquitto(tmp_path, acl=acl) as broker,
        Subscriber(broker) as heard,
        feeding(tmp_path, broker) as feed,
    ):
        feed.send(*map(bearing, range(40)), alarm(39, "raised"))
        feed.drain()
        health = feed.publisher.health()
        assert (health.state, health.backlog) == ("refused", 40)
        assert BEARINGS in health.problem
        assert len([r for r in caplog.records if r.levelno == logging.ERROR]) == 1
        broker.set_acl("topic readwrite #\n")
        wait_for(lambda: "Reloading" in broker.log)
        feed.send(bearing(40))
        assert sorted(seqs(heard, 41)) == list(range(41))
        assert set(taken_for_live(heard)) <= {40}
        wait_for(lambda: (feed.state(), feed.store.backlog) == ("connected", 0))


def test_a_renamed_station_is_not_refused_for_ever_under_its_old_name(tmp_path):
    with Mosquitto(tmp_path, acl="topic read #\ntopic write edgevor/north/#\n") as broker:
        for name, url in (("delivered", broker.url), ("raspberrypi", "off"), ("north", "off")):
            with Store(tmp_path, Settings(station=name, mqtt=url)) as store:
                entries = store.append(
                    [bearing(0, station=name), alarm(0, "cleared", station=name)]
                )
                for entry in entries if name == "delivered" else ():
                    store.acknowledge(entry.id)
        with Subscriber(broker) as heard, feeding(tmp_path, broker) as feed:
            feed.drain()
            assert (feed.state(), feed.store.backlog) == ("connected", 0)
            assert seqs(heard, 1) == [0]
    assert len(list(StoreReader(tmp_path).texts())) == 6


def test_a_denied_topic_is_tried_again_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(mqtt, "LAST_RETRY_S", 0.1)
    with (
        Mosquitto(tmp_path, acl="topic read #\n") as broker,
        Subscriber(broker) as heard,
        feeding(tmp_path, broker) as feed,
    ):
        feed.send(*map(bearing, range(30)), alarm(29, "raised"))
        wait_for(lambda: feed.state() == "refused")
        broker.set_acl("topic readwrite #\n")
        assert sorted(seqs(heard, 30)) == list(range(30))
        wait_for(lambda: (feed.state(), feed.store.backlog) == ("connected", 0))
        assert retained(broker).keys() == {STATUS, ALARM}


def test_records_that_could_not_be_stored_outlast_a_short_outage(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "LIVE_S", 0.0)
    monkeypatch.setattr(mqtt, "_MAX_UNSTORED", 25)
    with Mosquitto(tmp_path, persistent=True) as broker, Subscriber(broker, durable=True) as heard:
        broker.stop()
        with feeding(tmp_path, broker) as feed:
            feed.store._database._db.execute("PRAGMA query_only = ON")
            feed.send(*map(bearing, range(30)))
            broker.start()
            assert seqs(heard, 25) == list(range(5, 30))
            assert (feed.publisher.overflows, feed.store.health().unstored) == (5, 30)


def test_message_ids_may_wrap(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker) as heard,
        feeding(tmp_path, broker) as feed,
    ):
        feed.drain()
        feed.publisher._client._paho._last_mid = 65_500
        feed.send(*map(bearing, range(100)))
        feed.drain()
        assert (sorted(seqs(heard, 100)), feed.store.backlog) == (list(range(100)), 0)


def test_an_idle_publisher_sleeps(tmp_path, monkeypatch):
    calls = []
    on_idle = Publisher.on_idle
    monkeypatch.setattr(Publisher, "on_idle", lambda self: calls.append(1) or on_idle(self))
    with Mosquitto(tmp_path) as broker, feeding(tmp_path, broker, [bearing(0)]) as feed:
        feed.drain()
        calls.clear()
        time.sleep(0.3)
        assert len(calls) <= 3
