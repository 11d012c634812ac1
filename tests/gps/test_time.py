"""Sample count to UTC, in virtual time, where the truth is known."""

import numpy as np
import pytest

from tests.support.timing import Bench


def worst_s(stamped):
    return max(abs(each.error_s) for each in stamped)


def assert_honest(stamped):
    for each in stamped:
        assert abs(each.error_s) <= 3 * each.record.time_sigma_s, each


def sources(stamped):
    return {each.record.time_source for each in stamped}


def settled(**options):
    bench = Bench(**options)
    bench.run(40)
    return bench


@pytest.mark.parametrize("delay_s", [0.02, 0.12, 0.45])
def test_sigma_owns_up_to_the_delay_of_nmea(delay_s):
    stamped = Bench(nmea_delay_s=delay_s).run(60)[20:]
    assert sources(stamped) == {"gps"}
    assert_honest(stamped)
    assert np.diff([each.error_s for each in stamped]) == pytest.approx(0, abs=2e-4)


def test_pulses_give_milliseconds_on_a_busy_machine():
    stamped = settled(pps=True, busy_s=0.02).run(60)
    assert sources(stamped) == {"pps"}
    assert worst_s(stamped) < 0.002
    assert max(each.record.time_sigma_s for each in stamped) < 0.1
    assert_honest(stamped)


def test_system_clock_that_is_wrong_and_steps_changes_nothing():
    right, wrong = settled(), settled(system_error_s=-5 * 3600)
    wrong.system_error_s = 1e6
    assert [each.record for each in wrong.run(20)] == [each.record for each in right.run(20)]


def test_before_the_first_fix_the_time_is_the_systems_and_says_so():
    bench = Bench(fix=False, system_error_s=-5 * 3600)
    record = bench.run(10)[-1].record
    assert (record.time_source, record.time_sigma_s, record.latitude_deg) == ("system", None, None)
    bench.fix = True
    stamped = [each for each in bench.run(5) if each.record.time_source == "gps"]
    assert len(stamped) > 30
    assert_honest(stamped)


def test_late_processing_moves_no_time():
    bench = settled(pps=True)
    bench.stall(2.5)
    assert worst_s(bench.run(20)) < 0.002


@pytest.mark.parametrize("pps", [False, True])
def test_holdover_is_flagged_and_its_sigma_grows_to_cover_a_warming_crystal(pps):
    bench = settled(pps=pps, system_error_s=3600)
    bench.run(60)
    bench.fix, bench.computer_ppm = False, bench.computer_ppm + 3
    held = bench.run(1800)[70:]
    assert sources(held) == {"gps"}
    assert all("time_holdover" in each.record.flags for each in held)
    assert held[-1].record.time_sigma_s > held[0].record.time_sigma_s + 0.002
    assert_honest(held)
    assert "GPS time is lost" in bench.stamper.clock_health().problem
    bench.fix = True
    back = bench.run(20)
    assert_honest(back)
    assert (back[-1].record.flags, bench.stamper.clock_health().problem) == ([], None)


def test_synchronised_system_clock_ends_a_holdover():
    bench = settled(system_synchronised=True)
    bench.fix = False
    stamped = bench.run(90)
    assert stamped[-1].record.time_source == "system"
    assert_honest(stamped)


def test_poor_estimate_of_a_gap_does_not_spoil_the_time():
    bench = settled(pps=True)
    bench.lose(30, counted_s=29.7)
    stamped = bench.run(10)
    assert_honest(stamped)
    assert worst_s(stamped) < 0.02


def test_time_never_runs_backwards_for_a_gap_counted_too_long_or_for_the_first_pulses():
    bench = settled(nmea_delay_s=0.0)
    bench.pps = True
    stamped = bench.run(5)
    bench.stall(30.8)
    bench.lose(30, counted_s=30.7)
    stamped += bench.run(10)
    assert np.diff([each.true_s + each.error_s for each in stamped]).min() > 0.04
    assert worst_s(stamped[-20:]) < 0.003


@pytest.mark.parametrize("lost_s", [0.02, 0.14, 1.0])
def test_unannounced_loss_is_covered_by_sigma_then_mended_and_reported(lost_s):
    bench = settled(pps=True)
    bench.lose(lost_s)
    stamped = bench.run(20)
    assert_honest(stamped[4:])
    assert worst_s(stamped[100:]) < 0.003
    assert "went missing" in bench.stamper.clock_health().problem


def test_one_wrong_sentence_is_ignored_and_a_leap_second_is_followed():
    bench = settled()
    bench.gps_error_s = 86400
    stamped = bench.run(1)
    bench.gps_error_s = 0
    assert worst_s(stamped + bench.run(10)) < 0.1
    bench.gps_error_s = -1
    assert bench.run(10)[-1].error_s == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize(("pps", "duration_s", "sigma_ppm"), [(True, 300, 2), (False, 1200, 30)])
def test_sample_clock_is_measured(pps, duration_s, sigma_ppm):
    bench = Bench(pps=pps, dongle_ppm=60)
    bench.run(duration_s)
    health = bench.stamper.clock_health()
    assert health.error_sigma_ppm < sigma_ppm
    assert health.error_ppm == pytest.approx(60, abs=2 * health.error_sigma_ppm)
    assert health.problem is None


@pytest.mark.parametrize(("ppm", "is_warned"), [(0.01, False), (8, True)])
def test_external_clock_that_is_not_holding_is_warned_of(ppm, is_warned, caplog):
    bench = Bench(pps=True, clock="external", dongle_ppm=ppm)
    bench.run(400)
    assert caplog.text.count("isn't holding") == is_warned
    assert (bench.stamper.clock_health().problem is not None) == is_warned


def test_external_clock_that_fails_after_a_long_hold_is_warned_of_within_minutes():
    bench = Bench(pps=True, clock="external", dongle_ppm=0)
    bench.run(1200)
    bench.dongle_ppm = 20
    bench.run(300)
    assert "isn't holding" in bench.stamper.clock_health().problem


def test_position_is_that_of_the_records_time_and_ends_with_the_fix():
    bench = settled(pps=True)
    for true_s, _, record in bench.run(5):
        latitude_deg, longitude_deg, altitude_m = bench.position(true_s)
        assert record.latitude_deg == pytest.approx(latitude_deg, abs=0.2 / 111_200)
        assert record.longitude_deg == longitude_deg
        assert record.altitude_m == pytest.approx(altitude_m, abs=0.02)
    bench.fix = False
    for *_, record in bench.run(10)[40:]:
        assert (record.latitude_deg, record.longitude_deg, record.altitude_m) == (None,) * 3
