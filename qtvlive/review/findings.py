"""The lists to step through, and the counts of the Summary: the case's episodes, put into words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qtvlive.analysis.episodes import PLAIN_RHYTHMS, RHYTHM_KINDS, RUNS, of_kind, rhythm_times
from qtvlive.analysis.holter import Holter
from qtvlive.review.overview import Values, lines
from qtvlive.spans import true_runs
from qtvlive.store.case import Case
from qtvlive.store.correcting import MARKS_MOVED
from qtvlive.store.frames import column, equal

_SAME_DOUBT_S = 60.0
_FIELDS = ("group", "start_s", "end_s", "text", "size", "rhythm")  # by its size, the worst comes first


def of(holter: Holter) -> Values:
    case, episodes, counts = holter.case, holter.episodes.during(), holter.counts([holter.case.span])
    listed = of_kind(episodes, "pause", *RUNS, *(kind for kind in RHYTHM_KINDS if kind not in PLAIN_RHYTHMS))
    found = [*map(_finding, *(listed[name].tolist() for name in listed.columns[:5])), *_doubts(case)]
    return {
        "findings": [dict(zip(_FIELDS, each, strict=True)) for each in sorted(found, key=lambda each: each[1])],
        "labels": holter.labels(case.span),
        "counts": counts._asdict(),
        "rhythms": list(rhythm_times(episodes).values()),
        "patterns": {name: count for name, count in holter.patterns(case.span, counts).items() if count is not None},
        "notes": lines(case.unmatched),
    }


def _finding(kind: str, start_s: float, end_s: float, beats: int, rate_bpm: float) -> tuple[Any, ...]:
    if kind == "pause":
        return "pause", start_s, end_s, f"Pause of {end_s - start_s:.1f} s", end_s - start_s, ""
    if kind in RUNS:
        return "run", start_s, end_s, f"{RUNS[kind]} run of {beats}, {rate_bpm:.0f} bpm", beats, ""
    name = RHYTHM_KINDS[kind]
    text = f"{name[0].upper()}{name[1:]} for {_length_text(end_s - start_s)}"
    return "rhythm", start_s, end_s, text, end_s - start_s, name


def _doubts(case: Case) -> Iterator[tuple[Any, ...]]:
    trends, step_s = case.trends(None, ["time_s", "qt_unsure"], wait=False), case.config.window.step_s
    times_s = column(trends, "time_s").tolist()
    for first, end in true_runs(column(trends, "qt_unsure") > 0):
        length_s = times_s[end - 1] - times_s[first] + step_s
        yield "doubt", times_s[first], times_s[end - 1], f"QT unsure for {_length_text(length_s)}", length_s, ""
    moved_s = column(case.outline, "time_s")[equal(case.outline, "reason", MARKS_MOVED)]
    for time_s in moved_s[np.diff(moved_s, prepend=-np.inf) > _SAME_DOUBT_S].tolist():
        yield "doubt", time_s, time_s, "The QT marks moved", 0, ""


def _length_text(length_s: float) -> str:
    return f"{length_s / 60:.0f} min" if length_s >= 120 else f"{length_s:.0f} s"
