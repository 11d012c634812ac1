"""`edgevor run` as a user runs it, with a real broker."""

import json
import os
import re
import resource
import signal
import socket
import statistics
import subprocess
import urllib.request
from pathlib import Path

import pytest

from edgevor.config.load import load_settings
from edgevor.records import difference_deg
from edgevor.store.iq import list_recordings
from edgevor.store.reader import StoreReader
from tests.benchmarks.soak import MUST_BE_ZERO, Soak
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Subscriber, retained
from tests.support.process import edgevor, json_lines, wait_for

CONFIG = Path(__file__).parents[2] / "config"
BEARINGS = "edgevor/north/+/bearing"
STATUS = "edgevor/north/status"
ALARM = "edgevor/north/117450/alarm/bearing"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def flags(folder, broker=None, sim="", speed=0):
    return [
        *("--source", f"sim:?rate=24k&cn0=62&{sim}", "--speed", speed, "--station", "north"),
        *("--state-dir", folder / "state", "--http", "off"),
        *("--mqtt", broker.url if broker else "off"),
    ]


def stored(folder, kind="bearing"):
    return [json.loads(text) for text in StoreReader(folder / "state").texts(kind=kind)]


def wait_until_offline(heard):
    wait_for(lambda: [s["state"] for s in heard.json(STATUS)][-1:] == ["offline"], what="offline")


def test_a_real_recording_reaches_a_subscriber(tmp_path, broker, recordings):
    with Subscriber(broker) as heard:
        result = edgevor(
            *("run", "--source", f"file:{recordings / 'trc_a_lossy.wav'}", "--audio-from", "gqrx"),
            *("--frequency", 114.2, "--mqtt", broker.url, "--station", "north", "--speed", 0),
            *("--state-dir", tmp_path / "state", "--json"),
        )
        assert result.returncode == 0, result.stderr
        wait_until_offline(heard)
    records = heard.json("edgevor/north/114200/bearing")
    assert [record["seq"] for record in records] == list(range(len(records)))
    assert records == json_lines(result.stdout, "bearing") == stored(tmp_path)
    good = [record for record in records if record["bearing_deg"] is not None]
    assert len(good) >= 13
    assert abs(statistics.median(difference_deg(r["bearing_deg"], 239.2) for r in good)) < 3
    assert all(record["sigma_deg"] > 0 and record["source"] == "file" for record in good)
    assert {m.qos for m in heard.messages if m.topic.endswith("/bearing")} == {1}
    first, last = heard.json(STATUS)
    assert (first["state"], first["source"], first["replay"]) == ("online", "file", True)
    assert retained(broker)[STATUS] == last
    assert heard.json("edgevor/north/health")[-1]["mqtt"]["backlog"] == 0


def test_flat_out_loses_nothing_and_seq_goes_on_after_an_outage(tmp_path):
    with Mosquitto(tmp_path) as broker:
        pass
    result = edgevor("run", *flags(tmp_path, broker), "--duration", 5)
    assert (result.returncode, result.stdout) == (0, "")
    assert "5 records are not delivered" in result.stderr
    with broker, Subscriber(broker) as heard:
        result = edgevor("run", *flags(tmp_path, broker), "--duration", 110, "--interval", "1/30")
        assert result.returncode == 0
        wait_until_offline(heard)
    assert sorted(heard.json(BEARINGS), key=lambda record: record["seq"]) == stored(tmp_path)
    assert [record["seq"] for record in stored(tmp_path)] == list(range(5 + 3300))
    assert heard.json(STATUS)[0]["live_from_seq"]["117450"] >= 5
    assert heard.json("edgevor/north/health")[-1]["overflows"] == 0


def test_a_kill_leaves_the_will_and_a_stop_leaves_nothing_owed(tmp_path, broker):
    quick = [*flags(tmp_path, broker, speed=1), "--interval", 0.1]
    with Subscriber(broker) as heard:
        with Daemon(tmp_path, *quick) as daemon:
            daemon.wait_for(lambda: len(heard.json(BEARINGS)) >= 3)
            second = edgevor("run", *quick)
            assert second.returncode == 2
            assert "already running" in second.stderr
            broker.freeze()
            count = len(stored(tmp_path))
            daemon.wait_for(lambda: len(stored(tmp_path)) > count + 3)
        broker.thaw()
        wait_until_offline(heard)
        assert retained(broker)[STATUS]["reason"] == "connection_lost"
        count = len(stored(tmp_path))
        with Daemon(tmp_path, *quick) as daemon:
            daemon.wait_for(lambda: len(stored(tmp_path)) > count + 3)
            assert daemon.stop() == 0
        wait_for(lambda: heard.json(STATUS)[-1]["reason"] == "stopped")
    delivered = {record["seq"]: record for record in heard.json(BEARINGS)}
    assert [delivered[seq] for seq in range(len(delivered))] == stored(tmp_path)


def test_an_alarm_survives_a_restart_and_is_cleared_when_the_fault_ends(tmp_path, broker):
    def run(bearing_deg, duration_s):
        args = [*flags(tmp_path, broker, f"bearing={bearing_deg}"), "--duration", duration_s]
        result = edgevor("run", *args, "--expect-bearing", 100, "--json")
        alarms = json_lines(result.stdout, "alarm")
        return [a["state"] for a in alarms], json_lines(result.stdout, "bearing")

    assert run(104, 15)[0] == ["raised"]
    changes, bearings = run(104, 15)
    assert (changes, bearings[0]["condition"]) == ([], "alarm")
    assert retained(broker)[ALARM]["state"] == "raised"
    assert run(100, 20)[0] == ["cleared"]
    assert retained(broker)[ALARM]["state"] == "cleared"


def test_a_retained_alarm_that_a_new_card_knows_nothing_of_is_put_right(tmp_path, broker):
    with Subscriber(broker) as heard:
        old = {"beacon": "117450", "alarm": "bearing", "state": "raised", "seq": 5000}
        heard.publish(ALARM, json.dumps(old), retain=True)
        heard.publish("edgevor/north/117450/alarm/junk", b"\xff[", retain=True)
        with Daemon(tmp_path, *flags(tmp_path, broker), "--expect-bearing", 123) as daemon:
            daemon.wait_for(lambda: heard.json(ALARM)[-1]["state"] == "cleared")
            assert daemon.stop() == 0
    assert heard.json(ALARM)[-1]["elapsed_s"] > 65
    last = StoreReader(tmp_path / "state").alarms()[0]
    assert last.seq == int(last.elapsed_s)


def test_bearings_go_on_over_a_corrupt_store_and_a_full_disk(tmp_path, broker):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/edgevor.db").write_text("garbage " * 1000)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    with Subscriber(broker) as heard:
        args = [*flags(tmp_path, broker), "--duration", 40, "--interval", 0.1]
        result = edgevor("run", *args, preexec_fn=limit)
        wait_until_offline(heard)
    assert result.returncode == 0
    assert len({record["seq"] for record in heard.json(BEARINGS)}) == 400
    store = heard.json("edgevor/north/health")[-1]["store"]
    assert store["unstored"] == 400 - len(stored(tmp_path)) > 0
    assert (tmp_path / "state/corrupt-1/edgevor.db").read_text() == "garbage " * 1000
    assert result.stderr.count("can't write") == 1


def test_each_power_on_in_the_air_is_a_flight_that_outlives_the_plug(tmp_path):
    args = [
        *("--config", CONFIG / "airborne.toml", "--gpsd", "off", "--json"),
        *("--beacon-position", "53.0463,8.7605,5", "--variation", 3),
        *flags(tmp_path, sim="motion=orbit", speed=4),
    ]
    for run in (1, 2):
        with Daemon(tmp_path, *args) as daemon:
            daemon.wait_for(lambda: len(daemon.records()) >= 25)
            daemon.wait_for(lambda run=run: list_recordings(tmp_path / "state", run))
        printed = daemon.records()
    flights = StoreReader(tmp_path / "state").runs()
    assert [(f.id, f.mode, f.interval_s) for f in flights] == [(n, "airborne", 0.1) for n in (1, 2)]
    result = edgevor("export", "--state-dir", tmp_path / "state", "--flight", "last")
    assert json_lines(result.stdout, "bearing")[: len(printed)] == printed
    last = printed[-1]
    assert abs(last["error_deg"]) < 3
    assert None not in [last[f"phase_{name}_deg"] for name in ("am", "fm", "reference")]


def test_a_beacon_that_is_not_named_is_found_in_a_file_and_at_the_centre_of_a_pipe(tmp_path):
    keys = (
        "--duration",
        2,
        "--cn0",
        70,
        "--format",
        "cu8",
        "--rate",
        "96k",
        "--set",
        "center=117.42M",
    )
    assert edgevor("simulate", tmp_path / "wide", *keys).returncode == 0
    raw = tmp_path / "wide.cu8"
    raw.write_bytes((tmp_path / "wide.sigmf-data").read_bytes())
    (tmp_path / "wide.sigmf-meta").unlink()

    def run(source, *more, **options):
        args = [*flags(tmp_path), "--source", source, "--format", "cu8", "--rate", "96k", *more]
        result = edgevor("run", *args, "--json", **options)
        records = json_lines(result.stdout, "bearing")
        return result, [
            (r["beacon"], r["bearing_deg"] and round(r["bearing_deg"])) for r in records
        ]

    assert run(f"file:{raw}", "--center", "117.42M")[1] == [("117450", 123)] * 2
    with raw.open("rb") as pipe:
        assert run("file:-", "--center", "117.42M", stdin=pipe)[1] == [("117420", None)] * 2
    refused = run(f"file:{raw}")[0]
    assert (refused.returncode, "--center" in refused.stderr) == (2, True)


def test_the_ground_example_is_valid():
    settings = load_settings({}, CONFIG / "ground.toml")
    assert (settings.mode, settings.beacons[0].label) == ("ground", "117450")


def test_the_state_folder_is_systemds_or_the_users(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/home/me/state")
    assert load_settings({}).state_folder == Path("/home/me/state/edgevor")
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/edgevor:/var/lib/other")
    assert load_settings({}).state_folder == Path("/var/lib/edgevor")
    assert load_settings({"state_dir": "here"}).state_folder == Path("here")


def test_a_reader_that_stalls_or_leaves_does_not_keep_the_daemon_from_stopping(tmp_path):
    args = [*flags(tmp_path), "--json", "--interval", 0.1]
    with Daemon(tmp_path, *args, stdout=subprocess.PIPE) as daemon:
        daemon.process.stdout.readline()
        daemon.wait_for(lambda: len(stored(tmp_path)) > 100)
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.stop() == 0
    with Daemon(tmp_path, *args, stdout=subprocess.PIPE) as daemon:
        daemon.process.stdout.readline()
        daemon.process.stdout.close()
        assert daemon.wait() == 0
    assert "Exception" not in daemon.log


def test_a_signal_ends_the_wait_for_a_pipe_that_stays_empty(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    args = ["--source", f"file:{tmp_path / 'pipe'}", "--http", "off"]
    with Daemon(tmp_path, *args) as daemon, (tmp_path / "pipe").open("wb"):
        assert daemon.stop() == 0


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        (["--source", "file:missing.wav"], "missing.wav"),
        (["--source", "rtlsdr:"], "--frequency"),
        (["--state-dir", "/dev/null/state"], "--state-dir"),
    ],
)
def test_refusals_have_status_2(tmp_path, more, complaint):
    result = edgevor("run", *flags(tmp_path), *more, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert complaint in result.stderr
    assert not (tmp_path / "state").exists()


def test_a_pipe_that_ends_empty_is_a_failure_worth_a_restart(tmp_path):
    args = [*flags(tmp_path), "--source", "file:-", "--format", "cu8", "--rate", "48k"]
    result = edgevor("run", *args, input="")
    assert (result.returncode, "without a sample" in result.stderr) == (1, True)


def test_a_port_that_was_asked_for_must_be_free(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        result = edgevor("run", *flags(tmp_path), "--http", f"127.0.0.1:{busy.getsockname()[1]}")
    assert result.returncode == 1
    assert "another program has that port" in result.stderr


def test_two_demos_run_side_by_side_each_with_its_broker_and_page(tmp_path, monkeypatch):
    opener = tmp_path / "browser"
    opener.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    opener.chmod(0o755)
    monkeypatch.setenv("BROWSER", str(opener))
    monkeypatch.setenv("EDGEVOR_STATION", "the-real-one")
    with Daemon(tmp_path, "--no-browser", "--speed", 5, command="demo") as first:
        first.wait_for(lambda: "mosquitto_sub" in first.log)
        with Daemon(tmp_path, "--speed", 5, command="demo") as second:
            second.wait_for(lambda: "mosquitto_sub" in second.log)
            pages = [re.search(r"http://127\.0\.0\.1:\d+/", d.log)[0] for d in (first, second)]
            ports = [int(re.search(r" -p (\d+)", d.log)[1]) for d in (first, second)]
            assert len({*pages, *ports}) == 4
            with Subscriber(Mosquitto(tmp_path, port=ports[1])) as heard:
                second.wait_for(lambda: len(heard.json("edgevor/demo/117450/bearing")) >= 3)
            record = heard.json("edgevor/demo/117450/bearing")[-1]
            assert record["source"] == "simulated"
            assert record["bearing_deg"] == pytest.approx(123, abs=1.5)
            assert urllib.request.urlopen(f"{pages[1]}healthz").status == 200
            second.wait_for(lambda: (tmp_path / "opened").exists())
            assert second.stop(signal.SIGINT) == first.stop() == 0
    assert (tmp_path / "opened").read_text().strip() == pages[1]
    assert re.search(r"12\d\.\d+° ± .* 12\d\.\d+° ± .*SIMULATED", second.out)


def test_the_demo_stays_on_loopback():
    result = edgevor("demo", "--http", "0.0.0.0:8073")
    assert result.returncode == 2
    assert "loopback" in result.stderr


def test_a_short_soak(tmp_path):
    figures = Soak(tmp_path, seed=3).run(signal_s=300, kills=3)
    assert figures["bearings stored"] >= 300
    assert [figures[name] for name in MUST_BE_ZERO] == [0] * len(MUST_BE_ZERO), figures
