"""The shipped rules, run by promtool on what `/metrics` really says."""

import json
import re
import subprocess
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from edgevor.health import GpsHealth, Health, MqttHealth, SourceHealth, StoreHealth
from edgevor.outputs.metrics import Metrics
from tests.support import records
from tests.support.fleet import Room, alarm, health, status

RULES = Path(__file__).parents[2] / "config/prometheus/edgevor.rules.yml"
MINUTES = 40
UNWELL = "EdgevorNotHealthy"


def samples(exposition):
    return {
        sample.name
        + "{"
        + ",".join(f"{name}={json.dumps(text)}" for name, text in sample.labels.items())
        + "}": sample.value
        for family in text_string_to_metric_families(exposition.decode())
        for sample in family.samples
    }


def scrape(*messages, then_s=0.0, connected=True, **fields):
    """Of `watch`, after a station that is well in all else has sent these."""
    room = Room()
    room.hear(status())
    room.hear(health(gps=GpsHealth(state="fix_3d"), disk_free_bytes=10**10, temperature_c=50.0))
    room.live(0, **fields)
    for message in messages:
        room.hear(message)
    room.wait(then_s)
    room.fleet.set_broker(connected)
    return samples(room.fleet.render_metrics()[0]) | {'up{job="edgevor-watch"}': 1}


def cases():
    """What is scraped after five good minutes, and the alerts that it must end in."""
    stuck = MqttHealth(state="connecting", backlog=5000)
    return [
        (scrape(), []),
        (scrape(alarm(0, "raised")), ["EdgevorBeaconAlarm", UNWELL]),
        (scrape(condition="warning"), ["EdgevorBeaconWarning", UNWELL]),
        (scrape(then_s=20), ["EdgevorSilent", UNWELL]),
        (
            scrape(alarm(0, "raised", "monitor_impaired", severity="impaired")),
            ["EdgevorMonitorImpaired", UNWELL],
        ),
        (scrape(source="simulated"), ["EdgevorNotFromTheAir", UNWELL]),
        (scrape(source="file"), ["EdgevorNotFromTheAir", UNWELL]),
        (scrape(connected=False), ["EdgevorWatchWithoutBroker"]),
        (
            {'up{job="edgevor-watch"}': 0},
            ["EdgevorScrapeFailing", "EdgevorNoBeacons", "EdgevorStationVanished"],
        ),
        (scrape(health(store=StoreHealth(state="failing"))), ["EdgevorStoreFailing"]),
        (scrape(health(store=StoreHealth(dropped_undelivered=9))), ["EdgevorRecordsDropped"]),
        (scrape(health(overflows=9)), ["EdgevorRecordsDropped"]),
        (scrape(health(mqtt=stuck)), ["EdgevorBacklog"]),
        (scrape(health(mqtt=MqttHealth(state="off", backlog=5000))), []),
        (scrape(health(gps=GpsHealth(state="no_fix"))), ["EdgevorNoGps"]),
        (scrape(health(disk_free_bytes=10**7)), ["EdgevorDiskLow"]),
        (scrape(health(temperature_c=85.0)), ["EdgevorHot"]),
    ]


def series(name, before, after):
    start = f"{before[name]:f}x4" if name in before else "_x5"
    if name not in after:
        return {"series": name, "values": f"{start} stale"}
    step = after[name] if "_total{" in name else 0
    return {"series": name, "values": f"{start} {after[name]:f}+{step:f}x{MINUTES}"}


def firing(at, alerts):
    return {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": at,
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts],
    }


def test_each_rule_fires_on_its_fault_and_on_no_other(tmp_path):
    good = scrape()
    tests = [
        {
            "interval": "1m",
            "input_series": [series(name, good, after) for name in good | after],
            "promql_expr_test": [firing("4m", []), firing(f"{MINUTES}m", alerts)],
        }
        for after, alerts in cases()
    ]
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    result = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    tested = {name for _, alerts in cases() for name in alerts}
    assert tested == set(re.findall(r"- alert: (\w+)", RULES.read_text()))


def test_promtool_accepts_the_metrics_whatever_a_station_is_called():
    room = Room()
    room.live(0, station='a "b" \\ ü')
    room.hear(health())
    result = subprocess.run(
        ["promtool", "check", "metrics"], input=room.fleet.render_metrics()[0], capture_output=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_station_s_own_metrics_go_silent_and_drop_the_bearing():
    now_s = [0.0]
    metrics = Metrics(clock=lambda: now_s[0])
    source = SourceHealth(kind="rtlsdr", state="streaming")
    metrics.publish_health(Health(station="north", version="1", source=source))
    metrics.publish(records.bearing(0, condition="healthy", bearing_deg=12.5))
    healthy = 'edgevor_beacon_healthy{beacon="117450",station="north"}'
    bearing = 'edgevor_bearing_degrees{beacon="117450",source="rtlsdr",station="north"}'
    found = samples(metrics.render()[0])
    assert (found[healthy], found[bearing]) == (1, 12.5)
    assert found['edgevor_source_up{station="north"}'] == 1
    now_s[0] = 12.0
    found = samples(metrics.render()[0])
    assert found[healthy] == 0
    assert bearing not in found
