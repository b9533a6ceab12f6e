import math

import pytest

from qtvlive.research.figures import Share
from qtvlive.research.scoring.episodes import episode_figures, score_episodes
from qtvlive.research.scoring.verdicts import AlarmLabel, score_verdict, verdict_figures, verdict_in
from tests.research.made import alarm, made_case


def hour_with(*alarms):
    return made_case(3600, *alarms)


def test_each_sustained_episode_has_a_delay_and_a_short_run_has_none():
    case = hour_with(alarm("vt", 104, 135), alarm("vf", 512, 560), alarm("tachy", 900, 950))
    score = score_episodes(case, [(100, 130), (300, 305), (500, 550), (900, 950)])
    assert (score.delays_s, score.overhangs_s, score.false_at_s) == ([4, 12, math.inf], [5, 10, 0], [])
    assert episode_figures([score])[:3] == (Share(2, 3), Share(1, 3), 12)


def test_an_alarm_is_false_outside_the_labels_and_again_each_minute_that_it_sticks():
    case = hour_with(alarm("vt", 100, 110), alarm("vt", 1005, 1010), alarm("vf", 3400))
    score = score_episodes(case, [(3400, 3420)], doubtful=[(1000, 1580)])
    assert score.false_at_s == [100, 3520, 3580]
    assert episode_figures([score]).false_per_hour == pytest.approx(3 / (3000 / 3600))


def test_incomplete_labels_give_no_false_alarm_rate():
    figures = episode_figures([score_episodes(hour_with(alarm("vt", 100, 110)), [], complete_labels=False)])
    assert (figures.false_alarms, figures.false_per_hour, figures.median_delay_s) == (0, None, None)


def test_a_verdict_is_read_from_the_header_comments():
    assert verdict_in(["Asystole", "False alarm "]) == AlarmLabel("Asystole", False)
    assert verdict_in(["Asystole"]) is None


def test_a_lost_true_alarm_weighs_five_times():
    cases = [
        (alarm("vf", 296), AlarmLabel("Ventricular_Tachycardia", True)),
        (alarm("vt", 296), AlarmLabel("Ventricular_Flutter_Fib", True)),
        (alarm("brady", 200, 284), AlarmLabel("Bradycardia", False)),
        (alarm("tachy", 302), AlarmLabel("Tachycardia", False)),
    ]
    figures = verdict_figures([score_verdict(hour_with(ours), verdict) for ours, verdict in cases])
    assert figures == (Share(1, 2), Share(1, 2), 100 * 2 / 8)
