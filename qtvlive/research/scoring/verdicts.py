"""Our alarms against experts' verdicts on a hospital monitor's, as in PhysioNet's Challenge 2015."""

from collections.abc import Sequence
from typing import NamedTuple

from qtvlive.research.figures import Share
from qtvlive.store.case import Case

ALARM_AT_S = 300.0
_AGREES_FROM_S, _AGREES_UNTIL_S = ALARM_AT_S - 15, ALARM_AT_S + 3
_WEIGHT_OF_A_MISS = 5
_OUR_KINDS = {
    "Asystole": ("asystole",),
    "Bradycardia": ("brady",),
    "Tachycardia": ("tachy",),
    "Ventricular_Tachycardia": ("vt", "vf"),
    "Ventricular_Flutter_Fib": ("vf",),
}


class AlarmLabel(NamedTuple):
    alarm: str
    true: bool


class VerdictScore(NamedTuple):
    verdict: AlarmLabel
    raised: bool


class VerdictFigures(NamedTuple):
    true_kept: Share
    false_removed: Share
    score: float | None


def verdict_in(header_comments: Sequence[str]) -> AlarmLabel | None:
    comments = [comment.strip() for comment in header_comments]
    alarm = next((comment for comment in comments if comment in _OUR_KINDS), None)
    if alarm is None or not {"True alarm", "False alarm"} & set(comments):
        return None
    return AlarmLabel(alarm, "True alarm" in comments)


def score_verdict(case: Case, verdict: AlarmLabel) -> VerdictScore:
    alarms = case.alarm_spans(*_OUR_KINDS[verdict.alarm])
    return VerdictScore(verdict, any(on <= _AGREES_UNTIL_S and off >= _AGREES_FROM_S for on, off in alarms))


def verdict_figures(scores: Sequence[VerdictScore]) -> VerdictFigures:
    true = [score.raised for score in scores if score.verdict.true]
    false = [score.raised for score in scores if not score.verdict.true]
    kept, removed = Share(sum(true), len(true)), Share(false.count(False), len(false))
    weighted = len(scores) + (_WEIGHT_OF_A_MISS - 1) * true.count(False)
    return VerdictFigures(kept, removed, Share(kept.count + removed.count, weighted).percent)
