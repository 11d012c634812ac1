"""The whole receiver against Schubert, Werner and Wellhausen (2021), on simulated signals."""

import numpy as np
import pytest
from scipy.special import j0

from edgevor.records import difference_deg
from edgevor.sources.simulator import Scenario
from tests.support.figures_of_merit import scatters
from tests.support.process import edgevor, json_lines
from tests.support.trials import drawn, receive, rms

ROOT_DEG = 360 / 332


@pytest.fixture(scope="module")
def ours():
    return receive(drawn(1), 120).summary


@pytest.fixture(scope="module")
def papers():
    return receive(drawn(1), 120, reference="paper").summary


def decibels(ratio):
    return 20 * np.log10(ratio)


@pytest.mark.parametrize("fm_index", [16, 14.93])
def test_scatters_of_eq_a1_match_the_flights(fm_index):
    assert [figure for figure in scatters([1, 2], fm_index=fm_index) if not figure.met] == []


def test_fm_is_21_db_quieter_than_am_as_in_eq_11(ours, papers):
    assert decibels(ours.sigma_am_deg / ours.sigma_fm_deg) == pytest.approx(21.07, abs=1)
    assert decibels(papers.sigma_am_deg / papers.sigma_fm_deg) == pytest.approx(21.07, abs=1.5)


def test_dividing_the_whole_subcarrier_gains_50_db(ours):
    assert decibels(ours.sigma_am_deg / ours.sigma_reference_deg) == pytest.approx(50.4, abs=1)


def test_dividing_the_k0_line_gains_less_by_its_share_of_the_power(papers):
    gain_db = decibels(papers.sigma_am_deg / papers.sigma_reference_deg)
    assert gain_db == pytest.approx(50.4 + decibels(-j0(16)), abs=1)


@pytest.mark.parametrize("phase_deg", [0, 120, -150])
def test_nearest_root_is_off_by_the_subcarriers_phase_and_the_tracked_offset_is_not(phase_deg):
    scenario = Scenario(cn0_dbhz=80, subcarrier_phase_deg=phase_deg)
    by_paper, tracked = (receive(scenario, 6, 1.0, name) for name in ("paper", "tracked"))
    assert by_paper.records[-1].method == tracked.records[-1].method == "divided"
    assert by_paper.error_deg[-1] == pytest.approx(-phase_deg / 332, abs=0.02)
    assert by_paper.records[-1].sigma_deg == pytest.approx(ROOT_DEG / np.sqrt(12), rel=0.1)
    assert abs(tracked.error_deg[-1]) < 0.05


def test_papers_method_hands_over_where_its_line_vanishes():
    trial = receive(drawn(2, fm_index=14.93), 20, reference="paper")
    assert {record.method for record in trial.records[10:]} == {"conventional"}
    assert 0.8 < rms(trial.score) < 1.25


def test_reference_follows_the_retardation_of_eq_13_and_the_bearing_does_not():
    speed_m_s = 250
    scenario = Scenario(motion="approach", distance_m=60e3, speed_m_s=speed_m_s, cn0_dbhz=70)
    trial = receive(scenario, 40, 1.0)
    late = trial.during(3)
    phases_deg = trial["phase_reference_deg"][late]
    flown_m = speed_m_s * trial["elapsed_s"][late]
    deg_per_m = np.polyfit(flown_m, difference_deg(phases_deg, phases_deg[0]), 1)[0]
    assert 1 / deg_per_m == pytest.approx(27_777, rel=0.005)
    assert abs(np.mean(trial.error_deg[late])) < 0.06


def test_command_line_selects_the_papers_method(tmp_path):
    settings = ("--cn0", 80, "--bearing", 200, "--set", "subcarrier_phase=150", "--duration", 5)
    assert edgevor("simulate", tmp_path / "vor", *settings).returncode == 0
    result = edgevor("decode", tmp_path / "vor.sigmf-meta", "--reference", "paper", "--json")
    last = json_lines(result.stdout, "bearing")[-1]
    assert last["method"] == "divided"
    assert last["bearing_deg"] == pytest.approx(200 - 150 / 332, abs=0.02)
