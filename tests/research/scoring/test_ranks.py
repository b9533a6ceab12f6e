import numpy as np
import pytest

from qtvlive.events import Window
from qtvlive.research.precursors import PRECURSORS, precursors_of
from qtvlive.research.scoring.ranks import Course, course_of, holm, rank_figures
from tests.research.made import beat, made_case

RATE = PRECURSORS.index("rate")
TIMES_S = np.arange(10.0, 3600, 10)


def course(patient, rate, onset_s=3600.0):
    values = np.full((len(TIMES_S), len(PRECURSORS)), np.nan)
    values[:, RATE] = rate
    return Course(patient, TIMES_S, values, onset_s, 600.0, 10.0)


def rising(seed, from_s, level=0):
    return level + np.random.default_rng(seed).normal(size=len(TIMES_S)) + 10 * (from_s < TIMES_S)


def ten_minutes(beats):
    return made_case(600, *beats, *(Window(float(time_s)) for time_s in range(10, 601, 10)))


def test_a_rise_is_found_only_as_far_ahead_as_it_began():
    tests = rank_figures([course(str(n), rising(n, 3480)) for n in range(20)])
    assert (tests["rate", 1].mean_rank, tests["combined", 1].mean_rank) == (100, 100)
    assert tests["rate", 1].p == 0.5**20
    assert tests["rate", 5] == rank_figures([course(str(n), rising(n, np.inf)) for n in range(20)])["rate", 5]
    assert tests["qtvi", 1].patients == 0


def test_a_drifting_precursor_with_no_foresight_passes_about_one_test_in_twenty():
    walks = np.random.default_rng(0).normal(size=(100, 12, len(TIMES_S))).cumsum(axis=2)
    cohorts = [rank_figures([course(str(n), walk) for n, walk in enumerate(each)]) for each in walks]
    assert 1 <= sum(tests["rate", 1].p < 0.05 for tests in cohorts) <= 10


def test_a_difference_between_patients_is_no_foresight():
    cases = [course(str(n), rising(n, np.inf, level=100)) for n in range(20)]
    healthy = [course(f"healthy {n}", rising(n, np.inf), None) for n in range(20)]
    assert rank_figures(cases + healthy)["rate", 1].p > 0.05


def test_the_same_patients_record_without_an_episode_is_other_time():
    case = course("a", 100.0)
    assert rank_figures([case])["rate", 1].patients == 0  # it never varied
    assert rank_figures([case, course("a", 60.0, None)])["rate", 1].mean_rank > 75


def test_many_episodes_of_one_patient_count_once():
    row = rank_figures([course("a", rising(n, 3480)) for n in range(20)])["rate", 1]
    assert (row.patients, row.p) == (1, None)


def test_time_after_the_first_episode_is_left_out():
    assert course_of(ten_minutes([]), [500.0, 205.0], 60.0).times_s[-1] == 200


def test_holm_counts_the_tests_that_could_not_be_made():
    assert holm([0.03, None, 0.01, 0.012]) == pytest.approx([0.06, None, 0.04, 0.04])


def test_precursors_have_their_values_and_never_look_ahead():
    rr_ms = np.r_[np.tile([1000, 1000, 1000, 600, 1400], 60), np.full(600, 500)].tolist()
    times_s = (np.cumsum(rr_ms) / 1000).tolist()
    beats = [beat(time_s, "V" if rr == 600 else "N", rr) for time_s, rr in zip(times_s, rr_ms, strict=True)]
    values = precursors_of(ten_minutes(beats))
    at_300, at_360 = (dict(zip(PRECURSORS, values[row], strict=True)) for row in (29, 35))
    assert [at_300[name] for name in ("pvcs", "early_beats", "rate", "rate_rise")] == [12, 12, 60, 0]
    assert (at_360["rate"], at_360["rate_rise"]) == (120, 60)
    np.testing.assert_array_equal(precursors_of(ten_minutes(beats[:300]))[:30], values[:30])


def test_lost_beats_give_no_value_where_they_would_give_a_low_one():
    beats = [beat(float(time_s)) for time_s in range(1, 601) if not 400 < time_s < 450]
    assert np.isnan(precursors_of(ten_minutes(beats))[44, RATE])
