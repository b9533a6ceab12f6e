"""The `vt` and `vf` alarms against labelled episodes of ventricular tachycardia, flutter and fibrillation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtvlive.research.figures import Share
from qtvlive.spans import Span, inside, merged, overlap_s, total_s
from qtvlive.store.case import Case

SUSTAINED_S = 10.0
PROMPT_S = 10.0
_LATE_S = 2.0  # an alarm this soon after an episode still catches it
_EXCUSED_BEFORE_S, _EXCUSED_AFTER_S = 15.0, 10.0  # labels are placed loosely
_STUCK_S = 60.0  # an alarm that stays on is false again at each such step
_CLEAN_S = 30.0


class EpisodeScore(NamedTuple):
    delays_s: list[float]  # one for each sustained episode, infinite if it was missed
    overhangs_s: list[float]  # how long the alarm outlasted each episode that ends cleanly
    false_at_s: list[float]
    judged_s: float  # the time in which an alarm would be false


class EpisodeFigures(NamedTuple):
    """A missed episode counts as the longest delay, so the median is absent if half are missed."""

    caught: Share
    within_10s: Share
    median_delay_s: float | None
    median_overhang_s: float | None
    false_alarms: int
    judged_hours: float
    false_per_hour: float | None


def sustained(ventricular: Sequence[Span], shortest_s: float = SUSTAINED_S) -> list[Span]:
    return [(start, end) for start, end in ventricular if end - start >= shortest_s]


def score_episodes(
    case: Case, ventricular: Sequence[Span], doubtful: Sequence[Span] = (), *, complete_labels: bool = True
) -> EpisodeScore:
    """No alarm is false in a `doubtful` span, which may hide a run, or anywhere if the labels are not complete."""
    alarms, whole = case.alarm_spans("vt", "vf"), (case.start_s, case.end_s)
    episodes, unclear = sustained(ventricular), merged([*ventricular, *doubtful])
    clean_ends = [
        end
        for _, end in episodes
        if end + _CLEAN_S < case.end_s and not any(overlap_s((end, end + _CLEAN_S), span) for span in unclear)
    ]
    excused = unclear if complete_labels else [whole]
    return EpisodeScore(
        [_delay_s(episode, alarms) for episode in episodes],
        [max([0.0, *(cleared - end for raised, cleared in alarms if raised <= end)]) for end in clean_ends],
        sorted(time for alarm in alarms for time in _false_times(alarm, excused)),
        total_s(case.monitored(less=excused)),
    )


def episode_figures(scores: Sequence[EpisodeScore]) -> EpisodeFigures:
    delays = [delay for score in scores for delay in score.delays_s]
    false, hours = sum(len(score.false_at_s) for score in scores), sum(score.judged_s for score in scores) / 3600
    return EpisodeFigures(
        Share(sum(map(math.isfinite, delays)), len(delays)),
        Share(sum(delay <= PROMPT_S for delay in delays), len(delays)),
        _finite_median(delays),
        _finite_median([overhang for score in scores for overhang in score.overhangs_s]),
        false,
        hours,
        false / hours if hours else None,
    )


def _delay_s(episode: Span, alarms: Sequence[Span]) -> float:
    start, end = episode
    answers = [raised for raised, cleared in alarms if cleared > start and raised <= end + _LATE_S]
    return max(0.0, min(answers, default=math.inf) - start)


def _false_times(alarm: Span, excused: Sequence[Span]) -> list[float]:
    raised, still_on = np.array(alarm[:1]), np.arange(alarm[0] + _STUCK_S, alarm[1], _STUCK_S)
    return [
        *raised[~inside(raised, excused, _EXCUSED_BEFORE_S, _EXCUSED_AFTER_S)].tolist(),
        *still_on[~inside(still_on, excused, _EXCUSED_BEFORE_S, _STUCK_S)].tolist(),
    ]


def _finite_median(values: Sequence[float]) -> float | None:
    median = float(np.median(values)) if values else math.inf
    return median if math.isfinite(median) else None
