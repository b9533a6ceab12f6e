import numpy as np
import pytest

from qtvlive.research.figures import Share
from qtvlive.research.scoring.foresight import Chance, warning_figures, watch
from tests.research.made import alarm, made_case

DAY_S = 86400


def day(alerts, onsets=()):
    case = made_case(DAY_S, *(alarm("pre_vt_drift", *alert) for alert in alerts))
    return watch(case, "pre_vt_drift", [(onset, onset + 20) for onset in onsets], horizon_s=600)


def test_a_timely_alert_beats_chance():
    figures = warning_figures([day([(39700, 40000)], [40000])] * 4)
    assert figures[:3] == (Share(4, 4), 300, 4)
    assert (figures.alerts_per_24h, figures.percent_of_time) == pytest.approx((1, 100 * 300 / DAY_S), rel=0.001)
    assert figures.chance.warned == pytest.approx(4 * 900 / DAY_S, rel=0.3)
    assert figures.chance.p < 0.001


def test_an_alert_that_is_always_on_warns_of_everything_and_so_does_chance():
    figures = warning_figures([day([(0, None)], [40000, 80000])])
    assert (figures.warned, figures.percent_of_time, figures.chance) == (Share(2, 2), 100, Chance(2, 1))


def test_picking_out_the_patient_is_not_foreseeing_the_moment():
    figures = warning_figures([day([(0, None)], [40000])] * 5 + [day([])] * 15)
    assert figures.chance.p < 0.05
    assert figures.chance_in_same_record == Chance(5, 1)


def test_random_alerts_score_what_chance_predicts():
    rng = np.random.default_rng(0)
    starts = [rng.choice(DAY_S // 60, 60, replace=False) * 60 for _ in range(30)]
    days = [day([(start, start + 60) for start in each], range(5000, DAY_S, 9000)) for each in starts]
    figures = warning_figures(days)
    quiet_share = 1 - 3600 / DAY_S  # a run-up is missed if it starts in quiet time and no alert starts within it
    missed = quiet_share * np.exp(-600 * 60 / (quiet_share * DAY_S))
    assert figures.chance.warned == pytest.approx(300 * (1 - missed), rel=0.01)
    assert 0.01 < figures.chance.p < 0.99


def test_an_alert_too_early_or_after_the_onset_warns_of_nothing():
    assert warning_figures([day([(30000, 39300), (40001, 41000)], [40000])]).warned == Share(0, 1)


def test_an_episode_on_the_heels_of_another_does_not_count():
    assert warning_figures([day([(40010, 41000)], [40000, 40300])]).warned == Share(0, 1)


def test_without_episodes_there_is_a_rate_but_no_chance():
    figures = warning_figures([day([(100, 200)])])
    assert (figures.alerts_per_24h, figures.chance, figures.median_lead_s) == (1, None, None)
