"""From samples to alarms. `make bench-alarms` measures the same over many more trials."""

import pytest

from tests.support.faults import FAULTS, monitored, raised


@pytest.mark.parametrize("fault", FAULTS.values(), ids=[f.change for f in FAULTS.values()])
def test_each_fault_raises_its_own_alarm_in_time(fault):
    delays_s = raised(fault, 11.4)
    assert delays_s.keys() == {fault.alarm, *fault.also}
    assert 0 < delays_s[fault.alarm] <= fault.within_s


def test_speech_and_fading_raise_nothing():
    records = list(monitored("cn0=50&fade_db=3.5&walk_hz=0.3", 150))
    assert [record for record in records if record.type == "alarm"] == []
    assert {record.condition for record in records} == {"healthy"}
    assert records[-1].ident == "BMN"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("cn0=62&format=cs16&at=3&power=22", "clipping"),
        ("cn0=62&at=3&power=-28", "weak_signal"),
        ("cn0=62&gap=3,15", "no_samples"),
    ],
)
def test_a_fault_of_the_receiver_impairs_the_monitor(keys, cause):
    alarms = [record for record in monitored(keys, 20) if record.type == "alarm"]
    assert [(alarm.alarm, alarm.value) for alarm in alarms] == [("monitor_impaired", cause)]


@pytest.mark.parametrize("loss", ["gap=2.1,0.3", "lose=2.1726,0.3452"])
def test_an_ident_that_lost_samples_cut_is_not_reported(loss):
    records = list(monitored(f"cn0=62&ident=VHB&{loss}", 21, expected={}))
    assert [record.ident for record in records[:12]] == [None] * 12
    assert records[-1].ident == "VHB"
