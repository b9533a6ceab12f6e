"""Scores records against whatever reference labels they have."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from qtvlive.alarms.kinds import KINDS
from qtvlive.research.cohort import CohortRow
from qtvlive.research.figures import markdown_text, p_value, table, with_range
from qtvlive.research.references import DOUBTFUL, VENTRICULAR, References
from qtvlive.research.scoring.beats import BeatScore, beat_figures, score_beats, supraventricular_figures
from qtvlive.research.scoring.episodes import EpisodeScore, episode_figures, score_episodes, sustained
from qtvlive.research.scoring.foresight import WARNINGS, Watch, warning_figures, watch
from qtvlive.research.scoring.ranks import Course, RankFigures, corrected, course_of, rank_figures
from qtvlive.research.scoring.rhythms import RHYTHMS, RhythmFigures, rhythm_figures, score_rhythm
from qtvlive.research.scoring.verdicts import ALARM_AT_S, VerdictScore, score_verdict, verdict_figures
from qtvlive.research.scoring.waves import WaveScore, score_waves, wave_figures
from qtvlive.spans import inside, merged, total_s
from qtvlive.store.case import Case

HORIZON_S = 600.0
_LISTED_EPISODE_S = 60.0  # a cohort list gives an onset but no end
_SETTLING_S = 60.0  # records often open with a calibration signal


@dataclass(frozen=True)
class RecordScore:
    """A measure is None if the record has no labels for it."""

    seconds: float  # with a signal
    labelled: bool
    alarms: Counter[str]
    beats: BeatScore | None = None
    qt: WaveScore | None = None
    episodes: EpisodeScore | None = None
    verdicts: VerdictScore | None = None
    watches: Mapping[str, Watch] = field(default_factory=dict)
    af: RhythmFigures | None = None
    bigeminy: RhythmFigures | None = None
    trigeminy: RhythmFigures | None = None
    course: Course | None = None

    @property
    def supraventricular(self) -> BeatScore | None:
        """Absent if neither the labels nor we name such a beat."""
        beats = self.beats
        return beats if beats and beats.s_found + beats.s_missed + beats.s_extra else None


class AlarmRate(NamedTuple):
    alarms: int
    hours: float
    per_24h: float | None


class Scores(NamedTuple):
    """One measure's figures: for each record or alarm kind, and under None for all records together."""

    measure: str
    rows: Mapping[str | None, Any]

    def as_table(self) -> str:
        return table(
            HEADINGS[self.measure],
            [("all" if key is None else markdown_text(key), *row) for key, row in self.rows.items()],
        )

    def as_objects(self) -> Iterator[dict[str, object]]:
        key_name = "record" if self.measure in _FIGURES else "kind"
        return ({"measure": self.measure, key_name: key, **row._asdict()} for key, row in self.rows.items())


class PrecursorResult(NamedTuple):
    """Like a Result, with a row for each precursor and time ahead."""

    rows: Mapping[tuple[str, int], RankFigures]
    measure: str = "precursors"

    def as_table(self) -> str:
        return table(HEADINGS[self.measure], [(name, *rank_cells(row)) for (name, _), row in self.rows.items()])

    def as_objects(self) -> Iterator[dict[str, object]]:
        return ({"measure": self.measure, "kind": name, **row._asdict()} for (name, _), row in self.rows.items())


def rank_cells(row: RankFigures) -> tuple[object, ...]:
    rank = with_range(row.mean_rank, row.rank_low, row.rank_high, 0)
    return row.minutes_ahead, row.patients, rank, p_value(row.p), p_value(row.p_holm)


TITLES = {
    "beats": "Beats and PVCs, from minute 5",
    "qt": "QT against the wave marks",
    "episodes": "VT and VF alarms against episodes of 10 s or more",
    "verdicts": "Alarms against the verdicts on a hospital monitor's",
    "warnings": "Warnings before VT or VF, beside random alerts of the same number and length",
    "alarms": "All alarms",
    "supraventricular": "Supraventricular beats, from minute 5",
    "af": "The af alarm against labelled AF, from minute 5",
    "bigeminy": "Bigeminy against the rhythm labels, from minute 5",
    "trigeminy": "Trigeminy against the rhythm labels, from minute 5",
    "precursors": "Precursors before VT or VF, ranked within the same patient's other time",
}
HEADINGS = {
    "beats": ("Record", "Beat sensitivity", "Beat predictivity", "PVC sensitivity", "PVC predictivity"),
    "qt": ("Record", "Measured", "Within 30 ms", "QT bias, ms", "Mean abs. error, ms", "Onset SD, ms", "T end SD, ms"),
    "episodes": (
        *("Record", "Caught", "Within 10 s", "Delay, s", "On after the end, s"),
        *("False", "Hours scored", "False per hour"),
    ),
    "verdicts": ("Record", "True kept", "False removed", "Score"),
    "warnings": (
        *("Warning", "Warned of", "Time ahead, s", "Alerts", "Hours scored", "Per 24 h", "Time on, %"),
        *("Chance", "Chance, same record"),
    ),
    "alarms": ("Kind", "Raised", "Hours scored", "Per 24 h"),
    "supraventricular": ("Record", "S sensitivity", "S predictivity"),
    **dict.fromkeys(
        RHYTHMS,
        (
            "Record",
            "Seconds found",
            "Seconds true",
            "Found, away from changes",
            "True, away from changes",
            "Episodes found",
            "Episodes true",
        ),
    ),
    "precursors": ("Precursor", "Minutes ahead", "Patients", "Mean rank, % (95% CI)", "p", "Holm p"),
}
_FIGURES: dict[str, Callable[[Any], Any]] = {
    "beats": beat_figures,
    "qt": wave_figures,
    "episodes": episode_figures,
    "verdicts": verdict_figures,
    "supraventricular": supraventricular_figures,
    **dict.fromkeys(RHYTHMS, rhythm_figures),
}


def score_record(
    case: Case,
    references: References,
    entries: Sequence[CohortRow] = (),
    horizon_s: float = HORIZON_S,
    *,
    from_marks: bool = False,
) -> RecordScore:
    """`entries` are the record's rows in a cohort list. Their onsets count as episodes for the warnings.

    Beats that came `from_marks` are not ours to score, and have no signal for the lethal alarms.
    """
    start_s, end_s = case.start_s, case.end_s
    (beat_times, symbols), marks = references.beats(), references.wave_marks()
    marks = marks[inside(marks[:, 0], [(start_s, end_s)])]
    ventricular, doubtful = (
        [(max(start, start_s), end) for start, end in references.rhythm_spans(names, end_s) if end > start_s]
        for names in (VENTRICULAR, DOUBTFUL)
    )
    verdict = references.verdict if start_s < ALARM_AT_S <= end_s else None
    listed = [(entry.onset, entry.onset + _LISTED_EPISODE_S) for entry in entries if isinstance(entry.onset, float)]
    complete = all(entry.complete_labels for entry in entries)
    settled = (alarm for alarm in case.alarms if (alarm.cleared_s or end_s) > start_s + _SETTLING_S)
    fibrillation = references.rhythm_spans(frozenset({"VF"}), end_s)
    # An episode that is over before a --start still spoils the time after it.
    onsets = [start for start, _ in sustained([*references.rhythm_spans(VENTRICULAR, end_s), *listed])]
    score = RecordScore(
        total_s(case.monitored()),
        bool(references.labels or references.wave_labels or verdict or listed),
        Counter(alarm.kind for alarm in settled),
        score_beats(case, beat_times, symbols, fibrillation) if symbols else None,
        score_waves(case, marks) if len(marks) else None,
        score_episodes(case, ventricular, doubtful, complete_labels=complete) if references.has_rhythms() else None,
        score_verdict(case, verdict) if verdict else None,
        {kind: watch(case, kind, merged([*ventricular, *listed]), horizon_s) for kind in WARNINGS},
        **{name: score_rhythm(case, references, name) for name in RHYTHMS},
        course=course_of(case, onsets, horizon_s, entries[0].patient if entries else ""),
    )
    return replace(score, beats=None, qt=None, episodes=None, verdicts=None) if from_marks else score


def alarm_rate(scores: Sequence[RecordScore], *kinds: str) -> AlarmRate:
    alarms, hours = sum(score.alarms[kind] for score in scores for kind in kinds), sum(s.seconds for s in scores) / 3600
    return AlarmRate(alarms, hours, 24 * alarms / hours if hours else None)


def result_by_record(scores: Mapping[str, RecordScore], measure: str) -> Scores:
    own = {record: part for record, score in scores.items() if (part := getattr(score, measure)) is not None}
    rows: dict[str | None, Any] = {record: _FIGURES[measure]([part]) for record, part in own.items()}
    return Scores(measure, rows | {None: _FIGURES[measure](list(own.values()))} if own else {})


def warnings_result(scores: Sequence[RecordScore]) -> Scores:
    return Scores("warnings", {kind: warning_figures([score.watches[kind] for score in scores]) for kind in WARNINGS})


def precursors_result(scores: Sequence[RecordScore]) -> PrecursorResult:
    tests = rank_figures([score.course for score in scores if score.course])
    return PrecursorResult(corrected({key: row for key, row in tests.items() if row.patients}))


def results(scores: Mapping[str, RecordScore]) -> list[Scores | PrecursorResult]:
    """Those that the labels allow."""
    cohort = list(scores.values())
    raised = [kind for kind in KINDS if any(score.alarms[kind] for score in cohort)]
    every: list[Scores | PrecursorResult] = [
        *(result_by_record(scores, measure) for measure in _FIGURES),
        warnings_result(cohort),
        precursors_result(cohort),
        Scores("alarms", {kind: alarm_rate(cohort, kind) for kind in raised}),
    ]
    return [result for result in every if result.rows]
