"""The monitor's rules, on records made to order."""

import json
import random

import pytest

from edgevor.config.settings import Settings
from edgevor.monitor.monitor import Monitor
from edgevor.records import BearingRecord

HEALTHY = {
    "status": "tracking",
    "method": "divided",
    "bearing_deg": 123.0,
    "sigma_deg": 0.03,
    "conventional_deg": 123.0,
    "conventional_sigma_deg": 0.15,
    "cn0_dbhz": 62.0,
    "carrier_dbfs": -20.0,
    "am30_depth": 0.3,
    "subcarrier_depth": 0.3,
    "fm_index": 16.0,
}
NOTHING = dict.fromkeys(HEALTHY) | {"status": "no_signal"}


def at(bearing_deg):
    return {"bearing_deg": bearing_deg % 360, "conventional_deg": bearing_deg % 360}


class Bench:
    def __init__(self, state=None, interval_s=1.0, expect=None, **settings):
        beacon = {"frequency": 117.45, **({"expect_bearing": 123} if expect is None else expect)}
        self.monitor = Monitor(Settings(beacon=[beacon], **settings), state)
        self.interval_s, self.seq = interval_s, 0

    def run(self, duration_s, **fields):
        """The changes, as (alarm, state)."""
        self.changes = []
        for _ in range(round(duration_s / self.interval_s)):
            record = BearingRecord(
                station="north",
                beacon="117450",
                seq=self.seq,
                elapsed_s=(self.seq + 0.5) * self.interval_s,
                interval_s=self.interval_s,
                **{"source": "rtlsdr"} | HEALTHY | fields,
            )
            self.seq += 1
            self.changes += self.monitor.judge(record)
            self.condition = record.condition
        return [(change.alarm, change.state) for change in self.changes]

    def hear(self, ident):
        return self.run(1, ident=ident, ident_age_s=0.5) + self.run(9)

    def restarted(self, **options):
        return Bench(json.loads(json.dumps(self.monitor.state())), **options)


@pytest.mark.parametrize("interval_s", [1.0, 1 / 30])
def test_an_alarm_waits_for_its_delay_at_any_record_rate(interval_s):
    bench = Bench(interval_s=interval_s, bearing_delay_s=8)
    assert bench.run(7, **at(126)) == []
    assert bench.condition == "warning"
    assert bench.run(10) == []
    assert bench.run(8, **at(126)) == [("bearing", "raised")]
    assert (bench.changes[0].value, bench.changes[0].limit) == (3.0, 1.0)
    assert bench.condition == "alarm"


def test_hysteresis_holds_an_alarm_just_inside_its_limit():
    bench = Bench(bearing_hysteresis_deg=0.4, bearing_warning_deg=1.0)
    bench.run(10, **at(125))
    assert bench.run(100, **at(123.7)) == []
    assert bench.run(20, **at(123.3)) == [("bearing", "cleared")]
    assert bench.condition == "healthy"


def test_a_value_short_of_its_limit_is_a_warning():
    bench = Bench(am30_depth_warning=0.28)
    assert bench.run(30, am30_depth=0.27) == [("am30_depth_warning", "raised")]
    assert (bench.changes[0].severity, bench.condition) == ("warning", "warning")
    assert bench.run(30) == [("am30_depth_warning", "cleared")]


def test_the_bearing_is_compared_across_north():
    bench = Bench(expect={"expect_bearing": 359.8})
    assert bench.run(30, **at(0.2)) == []
    assert bench.run(10, **at(1.2)) == [("bearing", "raised")]


@pytest.mark.parametrize("field", ["conventional_deg", "bearing_deg"])
def test_either_bearing_alone_raises_the_alarm(field):
    assert Bench().run(10, **{field: 124.4}) == [("bearing", "raised")]


def test_noise_on_the_conventional_bearing_is_allowed_for():
    bench, noise = Bench(), random.Random(1)
    for _ in range(5000):
        fields = {"conventional_deg": noise.gauss(123, 1.2), "conventional_sigma_deg": 1.2}
        assert bench.run(1, cn0_dbhz=44.0, **fields) == []


def test_a_learned_bearing_never_follows_a_slow_drift_nor_a_restart():
    bench = Bench(expect={}, learn=True)
    bench.run(30)
    assert bench.condition == "impaired"
    assert bench.monitor.limits("117450")["bearing_deg"]["expected"] is None
    bench.run(31)
    assert bench.condition == "healthy"
    assert bench.monitor.limits("117450")["bearing_deg"]["expected"] == 123
    changes = []
    for step in range(15):
        bench = bench.restarted(expect={}, learn=True)
        changes += bench.run(100, **at(123 + step / 10))
    assert changes == [("bearing_warning", "raised"), ("bearing", "raised")]
    assert bench.run(10, carrier_dbfs=-24.0, **at(124.5)) == [("carrier_level", "raised")]

    bench = bench.restarted(expect={}, learn="after the repair")
    assert ("bearing", "cleared") in bench.run(90, **at(124.5))
    assert bench.monitor.limits("117450")["bearing_deg"]["expected"] == 124.5


def test_what_was_learned_from_a_simulation_is_not_held_against_a_beacon():
    bench = Bench(expect={}, learn=True)
    bench.run(70, source="simulated")
    assert bench.restarted(expect={}).run(20, **at(200)) == []


def test_the_expected_bearing_can_come_from_the_positions():
    bench = Bench(expect={"position": "53.0463,8.7605,5", "variation": 3})
    assert bench.run(20, gps_bearing_deg=123.2) == []
    assert bench.run(10, gps_bearing_deg=123.2, **at(121.5)) == [("bearing", "raised")]


@pytest.mark.parametrize(
    ("cause", "fields"),
    [
        ("no_samples", NOTHING | {"flags": ["no_samples"]}),
        ("clipping", {"flags": ["clipping"], "am30_depth": 0.1, **at(130)}),
        ("dc_spike", NOTHING | {"flags": ["dc_spike"], "cn0_dbhz": 62.0}),
        ("weak_signal", {"cn0_dbhz": 33.0, "carrier_dbfs": -49.0, "fm_index": 12.0}),
        ("samples_lost", {"flags": ["samples_lost"], "subcarrier_depth": 0.1}),
        ("samples_lost", {"flags": ["discriminator"], "subcarrier_depth": None}),
        ("uncalibrated", {"flags": ["uncalibrated"], **at(300)}),
    ],
)
def test_our_own_fault_is_neither_the_beacon_s_nor_health(cause, fields):
    bench = Bench(expect={"expect_bearing": 123, "expect_level_dbfs": -20})
    bench.run(5)
    assert bench.run(100, **fields) == [("monitor_impaired", "raised")]
    assert (bench.changes[0].value, bench.condition) == (cause, "impaired")
    assert bench.run(10) == [("monitor_impaired", "cleared")]
    assert bench.condition == "healthy"


def test_a_signal_that_fades_out_is_not_a_transmitter_that_stopped():
    bench = Bench()
    bench.run(5, cn0_dbhz=35.0)
    assert bench.run(60, **NOTHING) == []
    assert bench.condition == "impaired"
    bench.run(10)
    assert bench.run(5, **NOTHING) == [("signal_lost", "raised")]


def test_a_signal_that_is_mostly_gone_is_lost():
    bench = Bench()
    changes = [change for _ in range(9) for change in bench.run(3, **NOTHING) + bench.run(1)]
    assert changes == [("signal_lost", "raised")]


def test_an_alarm_stands_through_blindness_and_a_restart_until_it_is_disproved():
    bench = Bench()
    bench.run(10, **at(126))
    bench = bench.restarted()
    assert bench.run(60, flags=["no_samples"], **NOTHING) == [("monitor_impaired", "raised")]
    assert bench.run(10, **at(126)) == [("monitor_impaired", "cleared")]
    assert bench.run(10) == [("bearing", "cleared")]


def test_an_alarm_that_is_switched_off_is_cleared():
    bench = Bench()
    bench.run(10, **at(126))
    assert bench.restarted(expect={}).run(1, **at(126)) == [("bearing", "cleared")]


@pytest.mark.parametrize(("expect", "ident"), [({"expect_ident": "BMN"}, "BMK"), ({}, "TEST")])
def test_a_wrong_or_test_ident_stands_until_the_right_one_is_heard(expect, ident):
    bench = Bench(expect=expect, ident_hysteresis=2)
    assert bench.hear("BMN") == []
    assert bench.hear(ident) == [("ident", "raised")]
    assert bench.monitor.active()[0].value == ident
    assert bench.hear("BMN") == []
    assert bench.hear("BMN") == [("ident", "cleared")]


def test_an_ident_is_missed_only_while_it_could_have_been_read():
    bench = Bench(expect={"expect_ident": "BMN"})
    bench.hear("BMN")
    assert ("ident", "raised") not in bench.run(200, **NOTHING)
    for _ in range(30):
        assert ("ident", "raised") not in bench.run(5) + bench.run(1, flags=["samples_lost"])
    assert ("ident", "raised") not in bench.run(200, cn0_dbhz=42.0)
    assert bench.run(220, cn0_dbhz=42.0) == [("ident", "raised")]
    assert bench.changes[0].value == "missing"


def test_in_the_air_the_ground_alarms_are_off():
    bench = Bench(mode="airborne")
    assert bench.run(30, fm_index=12.0, **at(200)) + bench.run(30, **NOTHING) == []
