"""`edgevor watch` on a real Mosquitto."""

import itertools
import signal
import threading
import time
import urllib.request
from contextlib import contextmanager

import pytest

from tests.support import fleet
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.process import edgevor, free_port


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def station(broker, **fields):
    """Publishes five records a second, and leaves without a word."""
    stop = threading.Event()

    def publish():
        for seq in itertools.count():
            client.client.publish(*fleet.bearing(seq, time.time(), **fields), qos=1)
            if stop.wait(0.2):
                return

    with Subscriber(broker, "nothing") as client:
        client.publish(*fleet.status(), retain=True)
        thread = threading.Thread(target=publish)
        thread.start()
        try:
            yield client
        finally:
            stop.set()
            thread.join()


def test_json_follows_a_station_through_alarm_silence_and_a_broker_restart(tmp_path, broker):
    port = free_port()
    arguments = ("--mqtt", broker.url, "--json", "--silence-s", 2, "--http", port)
    with Daemon(tmp_path, *arguments, command="watch") as watch:

        def reaches(state, kind="change"):
            watch.wait_for(lambda: [c["state"] for c in watch.records(kind)][-1:] == [state], state)

        def get(path):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}{path}").read().decode()

        with station(broker) as client:
            reaches("healthy")
            client.publish("edgevor/north/117450/bearing", b"\xff{")
            client.publish(*fleet.alarm(3, "raised"), retain=True)
            reaches("alarm")
            metrics = get("/metrics")
            assert 'edgevor_beacon_healthy{beacon="117450",station="north"} 0.0' in metrics
            assert "edgevor_watch_malformed_total 1.0" in metrics
            client.publish(*fleet.alarm(4, "cleared"), retain=True)
            reaches("healthy")
        reaches("silent")
        broker.stop()
        reaches("disconnected", "broker")
        with pytest.raises(urllib.error.HTTPError, match="503"):
            get("/healthz")
        broker.start()
        with station(broker):
            reaches("healthy")
        get("/healthz")
        assert watch.stop() == 0


def test_the_table_shows_bearing_sigma_alarms_and_age(tmp_path, broker):
    with (
        station(broker, bearing_deg=123.456, sigma_deg=0.07) as client,
        Daemon(tmp_path, "--mqtt", broker.url, "--http", "off", command="watch") as watch,
    ):
        client.publish(*fleet.alarm(0, "raised", "fm_index"), retain=True)
        watch.wait_for(lambda: "\nALARM" in watch.out)
        assert watch.stop(signal.SIGINT) == 0
    row = watch.out.split("\nALARM")[1].split()
    assert row[:6] == ["north", "117450", "BMN", "123.46°", "±", "0.07"]
    assert float(row[6]) < 11
    assert row[7] == "fm_index"


def test_check_is_ok_only_while_records_arrive(broker):
    with station(broker):
        result = edgevor("watch", "--check", "--mqtt", broker.url)
    assert (result.returncode, result.stdout[:24]) == (0, "EDGEVOR OK - 1 healthy |")
    result = edgevor("watch", "--check", "--mqtt", broker.url, "--silence-s", 0.5)
    assert result.returncode == 2
    assert "north/117450 silent" in result.stdout


def test_check_is_unknown_when_it_can_see_nothing(broker):
    for arguments, words in [
        (("--mqtt", broker.url, "--silence-s", 0.5), "no station"),
        (("--mqtt", f"mqtt://127.0.0.1:{free_port()}"), "no connection"),
        ((), "--mqtt"),
        (("--mqt",), "No such option"),
    ]:
        result = edgevor("watch", "--check", *arguments)
        assert result.returncode == 3
        assert result.stdout.startswith("EDGEVOR UNKNOWN - ")
        assert words in result.stdout


def test_watch_without_a_broker_is_refused():
    result = edgevor("watch")
    assert result.returncode == 2
    assert "--mqtt" in result.stderr
