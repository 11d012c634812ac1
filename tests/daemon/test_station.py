"""The whole station: the real pyrtlsdr on a stand-in dongle, gpsd, Mosquitto and HTTP."""

import time
import urllib.error
import urllib.request

import pytest

from edgevor.records import parse_time
from tests.support import librtlsdr
from tests.support.daemon import Daemon
from tests.support.gpsd import Gpsd
from tests.support.mosquitto import Mosquitto, Subscriber, retained
from tests.support.process import edgevor, free_port, json_lines, wait_for

GPS_LEAD_S = 5 * 3600.0
"""The system clock is this far behind, as on a Pi that has been switched off."""


def get(url):
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""


def test_a_station_outlives_its_dongle_its_gps_and_its_broker(tmp_path):
    dongle = librtlsdr.StandIn(librtlsdr.build(tmp_path / "library"), tmp_path / "dongle")
    dongle.fault("unplugged")
    config = tmp_path / "station.toml"
    config.write_text("impaired_delay_s = 0.5\nimpaired_hysteresis_s = 0.5\nrate = 240000\n")
    http = f"127.0.0.1:{free_port()}"
    with (
        Mosquitto(tmp_path, persistent=True) as broker,
        Subscriber(broker, durable=True) as heard,
        Gpsd(lead_s=GPS_LEAD_S) as gpsd,
        Daemon(
            tmp_path,
            *("--config", config, "--frequency", 117.45, "--expect-bearing", 123, "--json"),
            *("--interval", 0.25, "--station", "north", "--state-dir", tmp_path / "state"),
            *("--mqtt", broker.url, "--gpsd", gpsd.address, "--http", http),
            env=dongle.env,
        ) as daemon,
    ):

        def record_with(**fields):
            """The next record to be printed that has these values."""
            seen = len(daemon.records())
            return daemon.wait_for(
                lambda: [r for r in daemon.records()[seen:] if fields.items() <= r.items()], fields
            )[0]

        def health_with(part, state):
            seen = len(heard.json("edgevor/north/health"))
            return daemon.wait_for(
                lambda: [
                    health[part]
                    for health in heard.json("edgevor/north/health")[max(seen - 1, 0) :]
                    if health[part]["state"] == state
                ],
                f"{part} {state}",
            )[0]

        assert health_with("source", "down")["problem"]
        record_with(condition="impaired", bearing_deg=None)
        assert get(f"http://{http}/healthz")[0] == 503

        dongle.fault()
        record = record_with(condition="healthy", time_source="gps", latitude_deg=53.0)
        assert record["source"] == "rtlsdr"
        assert record["bearing_deg"] == pytest.approx(123, abs=1)
        assert parse_time(record["time"]) - time.time() == pytest.approx(GPS_LEAD_S, abs=30)
        assert get(f"http://{http}/healthz")[0] == 200
        assert 'station="north"' in get(f"http://{http}/metrics")[1]

        broker.stop()
        gpsd.stop()
        dongle.fault("unplugged")
        record = record_with(condition="impaired", bearing_deg=None, latitude_deg=None)
        assert "no_samples" in record["flags"]
        broker.start()
        health_with("gps", "down")
        gpsd.start()
        dongle.fault()
        record_with(condition="healthy", latitude_deg=53.0)
        assert health_with("source", "streaming")["reconnects"] >= 1
        assert daemon.stop() == 0

        stored = json_lines(edgevor("export", "--state-dir", tmp_path / "state").stdout)
        wait_for(lambda: all(record in heard.json() for record in stored), what="every record")
        alarms = {topic: m["state"] for topic, m in retained(broker).items() if "/alarm/" in topic}
    assert alarms == {"edgevor/north/117450/alarm/monitor_impaired": "cleared"}
    bearings = [record for record in stored if record["type"] == "bearing"]
    assert [record["seq"] for record in bearings] == list(range(len(bearings)))
    gps_times = [record["time"] for record in bearings if record["time_source"] == "gps"]
    assert gps_times == sorted(set(gps_times))


def test_each_beacon_has_its_own_topics_seq_and_alarms(tmp_path):
    config = tmp_path / "two.toml"
    config.write_text(
        '[[beacon]]\nfrequency = 117.45\nname = "BMN"\nexpect_bearing = 123\n'
        "[[beacon]]\nfrequency = 117.5\nexpect_bearing = 195\n"
    )
    with Mosquitto(tmp_path, users={"north": "hush-hush"}) as broker:
        login = ("north", "hush-hush")
        url = broker.url.replace("//", "//north:hush-hush@")
        with Subscriber(broker, login=login) as heard:
            for duration_s in (12, 2):
                result = edgevor(
                    *("run", "--config", config, "--source", "sim:?cn0=62&also=117.5M,200"),
                    *("--speed", 0, "--duration", duration_s, "--station", "north"),
                    *("--mqtt", url, "--state-dir", tmp_path / "state", "--http", "off"),
                )
                assert result.returncode == 0
                assert "hush" not in result.stderr
            wait_for(lambda: len(heard.json("edgevor/north/+/bearing")) >= 28)
        raised = [topic for topic in retained(broker, login=login) if "/alarm/" in topic]
    assert raised == ["edgevor/north/117500/alarm/bearing"]
    for label, bearing_deg in (("BMN", 123), ("117500", 200)):
        records = heard.json(f"edgevor/north/{label}/bearing")
        assert [record["seq"] for record in records] == list(range(14))
        assert records[11]["bearing_deg"] == pytest.approx(bearing_deg, abs=0.5)
    assert not any(b"hush" in path.read_bytes() for path in (tmp_path / "state").glob("*.*"))
