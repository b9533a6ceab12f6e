"""Scores records against whatever reference labels they have."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qtvlive.alarms.kinds import KINDS
from qtvlive.study.cohort import Entry
from qtvlive.study.figures import table
from qtvlive.study.references import DOUBTFUL, VENTRICULAR, References
from qtvlive.study.scoring.beats import BeatScore, beat_figures, score_beats
from qtvlive.study.scoring.episodes import EpisodeScore, episode_figures, score_episodes
from qtvlive.study.scoring.foresight import WARNINGS, Watch, warning_figures, watch
from qtvlive.study.scoring.spans import inside, merged
from qtvlive.study.scoring.verdicts import ALARM_AT_S, VerdictScore, score_verdict, verdict_figures
from qtvlive.study.scoring.waves import WaveScore, score_waves, wave_figures
from qtvlive.study.timeline import Timeline

HORIZON_S = 600.0
_LISTED_EPISODE_S = 60.0  # a cohort list gives an onset but no end
_SETTLING_S = 60.0  # records often open with a calibration signal


@dataclass(frozen=True)
class RecordScore:
    """A measure is None if the record has no labels for it."""

    seconds: float
    labelled: bool
    alarms: Counter[str]
    beats: BeatScore | None = None
    qt: WaveScore | None = None
    episodes: EpisodeScore | None = None
    verdicts: VerdictScore | None = None
    watches: Mapping[str, Watch] = field(default_factory=dict)


class AlarmRate(NamedTuple):
    alarms: int
    hours: float
    per_24h: float | None


class Result(NamedTuple):
    """One measure's figures: for each record or alarm kind, and under None for all records together."""

    measure: str
    rows: Mapping[str | None, Any]

    def as_table(self) -> str:
        return table(HEADINGS[self.measure], [("all" if key is None else key, *row) for key, row in self.rows.items()])

    def as_objects(self) -> Iterator[dict[str, object]]:
        key_name = "record" if self.measure in _FIGURES else "kind"
        return ({"measure": self.measure, key_name: key, **row._asdict()} for key, row in self.rows.items())


TITLES = {
    "beats": "Beats and PVCs, from minute 5",
    "qt": "QT against the wave marks",
    "episodes": "VT and VF alarms against episodes of 10 s or more",
    "verdicts": "Alarms against the verdicts on a hospital monitor's",
    "warnings": "Warnings before VT or VF, beside random alerts of the same number and length",
    "alarms": "All alarms",
}
HEADINGS = {
    "beats": ("Record", "Beat sensitivity", "Beat predictivity", "PVC sensitivity", "PVC predictivity"),
    "qt": ("Record", "Measured", "Within 30 ms", "QT bias, ms", "Mean abs. error, ms", "Onset SD, ms", "T end SD, ms"),
    "episodes": ("Record", "Caught", "Within 10 s", "Delay, s", "Overhang, s", "False", "In hours", "False per hour"),
    "verdicts": ("Record", "True kept", "False removed", "Score"),
    "warnings": (
        *("Warning", "Warned of", "Lead, s", "Alerts", "In hours", "Per 24 h", "Time on, %"),
        *("Chance", "Chance, same record"),
    ),
    "alarms": ("Kind", "Raised", "In hours", "Per 24 h"),
}
_FIGURES: dict[str, Callable[[Any], Any]] = {
    "beats": beat_figures,
    "qt": wave_figures,
    "episodes": episode_figures,
    "verdicts": verdict_figures,
}


def score_record(
    timeline: Timeline, references: References, entries: Sequence[Entry] = (), horizon_s: float = HORIZON_S
) -> RecordScore:
    """`entries` are the record's rows in a cohort list. Their onsets count as episodes for the warnings."""
    start_s, end_s = timeline.start_s, timeline.end_s
    (beat_times, symbols), marks = references.beats(), references.wave_marks()
    marks = marks[inside(marks[:, 0], [(start_s, end_s)])]
    ventricular, doubtful = (
        [(max(start, start_s), end) for start, end in references.rhythm_spans(names, end_s) if end > start_s]
        for names in (VENTRICULAR, DOUBTFUL)
    )
    verdict = references.verdict if start_s < ALARM_AT_S <= end_s else None
    listed = [(entry.onset, entry.onset + _LISTED_EPISODE_S) for entry in entries if isinstance(entry.onset, float)]
    complete = all(entry.complete_labels for entry in entries)
    settled = (alarm for alarm in timeline.alarms if (alarm.cleared_s or end_s) > start_s + _SETTLING_S)
    fibrillation = references.rhythm_spans(frozenset({"VF"}), end_s)
    return RecordScore(
        end_s - start_s,
        bool(references.labels or references.wave_labels or verdict or listed),
        Counter(alarm.kind for alarm in settled),
        score_beats(timeline, beat_times, symbols, fibrillation) if symbols else None,
        score_waves(timeline, marks) if len(marks) else None,
        score_episodes(timeline, ventricular, doubtful, complete_labels=complete) if references.has_rhythms() else None,
        score_verdict(timeline, verdict) if verdict else None,
        {kind: watch(timeline, kind, merged([*ventricular, *listed]), horizon_s) for kind in WARNINGS},
    )


def alarm_rate(scores: Sequence[RecordScore], *kinds: str) -> AlarmRate:
    alarms, hours = sum(score.alarms[kind] for score in scores for kind in kinds), sum(s.seconds for s in scores) / 3600
    return AlarmRate(alarms, hours, 24 * alarms / hours if hours else None)


def result_by_record(scores: Mapping[str, RecordScore], measure: str) -> Result:
    own = {record: part for record, score in scores.items() if (part := getattr(score, measure)) is not None}
    rows: dict[str | None, Any] = {record: _FIGURES[measure]([part]) for record, part in own.items()}
    return Result(measure, rows | {None: _FIGURES[measure](list(own.values()))} if own else {})


def warnings_result(scores: Sequence[RecordScore]) -> Result:
    return Result("warnings", {kind: warning_figures([score.watches[kind] for score in scores]) for kind in WARNINGS})


def results(scores: Mapping[str, RecordScore]) -> list[Result]:
    """Those that the labels allow."""
    cohort = list(scores.values())
    raised = [kind for kind in KINDS if any(score.alarms[kind] for score in cohort)]
    every = [
        *(result_by_record(scores, measure) for measure in _FIGURES),
        warnings_result(cohort),
        Result("alarms", {kind: alarm_rate(cohort, kind) for kind in raised}),
    ]
    return [result for result in every if result.rows]
