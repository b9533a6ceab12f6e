"""The Holter summary at the top of the page: its totals, its hours, day against night, and the extremes."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qtvlive.analysis.holter import Counts, Extreme, Holter
from qtvlive.analysis.span_figures import measured_qt, span_figures
from qtvlive.engine.indices.current import QT_SPAN_S
from qtvlive.events import Beat, Window
from qtvlive.outputs.signs import qtc_remark
from qtvlive.report.clock import moment_of, wall_text
from qtvlive.report.strips import STRIP_S
from qtvlive.spans import Span, merged
from qtvlive.store.case import Case
from qtvlive.text import clock_text

HOUR_S = 3600.0
NIGHT_FROM, NIGHT_UNTIL = 22, 6
_SLIVER_S = 1.0  # at either end, which joins the hour beside it
_LEAD_IN_S = 1.5


class Period(NamedTuple):
    title: str
    counts: Counts
    qtc_ms: float | None


class Finding(NamedTuple):
    """`marked` is the part of the strip that the figure was measured on."""

    title: str
    text: str
    marked: Span | None
    strip_from_s: float

    @property
    def span(self) -> Span:
        return self.strip_from_s, self.strip_from_s + STRIP_S


def holter_facts(case: Case, holter: Holter, shown: Span, most_hours: int) -> dict[str, Any]:
    hours, figures = _hours(case, shown), span_figures(case.timeline, holter, shown)
    parts: dict[bool, list[Span]] = {False: [], True: []}
    for span in hours:
        if moment := moment_of(case, sum(span) / 2):
            parts[not NIGHT_UNTIL <= moment.hour < NIGHT_FROM].append(span)
    day, night = f"{NIGHT_UNTIL:02}:00 to {NIGHT_FROM}:00", f"{NIGHT_FROM}:00 to {NIGHT_UNTIL:02}:00"
    titled = {f"Day, {day}": merged(parts[False]), f"Night, {night}": merged(parts[True])}
    return {
        "figures": figures.values,
        "reasons": figures.reasons,
        "qtc_remark": qtc_remark(Window(0.0, **measured_qt(case.timeline, shown)._asdict())),
        "has_vf": holter.meets_vf(shown),
        "whole": _period(case, holter, "All", [shown]),
        "day_and_night": [_period(case, holter, title, spans) for title, spans in titled.items() if spans],
        "hours": [_period(case, holter, _hour_title(case, span), [span]) for span in hours[:most_hours]],
        "all_hours": hours,
    }


def findings(case: Case, holter: Holter, shown: Span) -> list[Finding]:
    """The extremes that exist, and then the start, so that every span shows some of its ECG."""
    extremes = [
        Finding(title, text, marked, _strip_start_s(marked, shown))
        for title, text, marked in _extremes(case, holter, shown)
    ]
    first_beat_s = case.beats.during(*shown).numbers("time_s")[:1].tolist()
    return [
        *extremes,
        Finding("At the start", "", None, max([shown[0], *(each - _LEAD_IN_S for each in first_beat_s)])),
    ]


def _extremes(case: Case, holter: Holter, shown: Span) -> Iterator[tuple[str, str, Span]]:
    def caveat(extreme: Extreme) -> str:
        return ", in or near VF" * holter.meets_vf(extreme.span)

    def rate_text(rate: Extreme) -> str:
        return f"{rate.value:.0f} bpm (mean of {rate.beats} beats){caveat(rate)}"

    if fastest := holter.fastest([shown]):
        yield "Fastest rate", rate_text(fastest), fastest.span
    if slowest := holter.slowest([shown]):
        yield "Slowest rate", rate_text(slowest), slowest.span
    if run := holter.longest_run([shown]):
        yield "Longest ventricular run", f"{run.beats} beats at {run.value:.0f} bpm{caveat(run)}", run.span
    if pause := max(holter.pauses([shown]), default=None):
        yield "Longest pause", f"{pause.value:.1f} s{'' if pause.beats else ', as timed by the alarm'}", pause.span
    if window := holter.longest_qtc([shown]):
        text = ", ".join(filter(None, (f"{window.qtc_ms:.0f} ms", qtc_remark(window))))
        beats = case.beats.during(window.time_s - QT_SPAN_S, window.time_s)
        yield "Longest QTc", text, _typical_qt(beats, window.qt_ms or 0.0) or (window.time_s, window.time_s)


def _typical_qt(beats: Sequence[Beat], qt_ms: float) -> Span | None:
    """Of the beat whose QT is nearest to the mean."""
    marks = [
        (each.qrs_onset_s, each.t_end_s) for each in beats if each.qrs_onset_s and each.t_end_s and each.label in "NP"
    ]
    return min(marks, key=lambda mark: abs(1000 * (mark[1] - mark[0]) - qt_ms), default=None)


def _strip_start_s(marked: Span, shown: Span) -> float:
    """In the middle if it fits, and otherwise from just before its start."""
    start_s = max(marked[0] - STRIP_S, min((sum(marked) - STRIP_S) / 2, marked[0] - _LEAD_IN_S))
    return min(max(min(start_s, shown[1] - STRIP_S), shown[0]), marked[0] - _LEAD_IN_S / 5)


def _hours(case: Case, shown: Span) -> list[Span]:
    """By the clock if there is one. Hours in which nothing at all was reported join up."""
    moment = moment_of(case, shown[0])
    origin_s = shown[0] - (60 * moment.minute + moment.second + moment.microsecond / 1e6) if moment else 0.0
    times_s = (each.during(*shown).numbers("time_s") for each in (case.beats, case.window_columns))
    numbers = np.union1d(*(np.unique((own - origin_s) // HOUR_S) for own in times_s))
    edges_s = origin_s + HOUR_S * np.union1d(numbers, numbers + 1)
    inner_s = edges_s[(edges_s > shown[0] + _SLIVER_S) & (edges_s < shown[1] - _SLIVER_S)]
    return list(pairwise([shown[0], *inner_s.tolist(), shown[1]]))


def _hour_title(case: Case, span: Span) -> str:
    """A live run's clock drifts against its samples, so the start of an hour is rounded to the minute."""
    return wall_text(case, span[0] + 30, "{day} %H:%M") or clock_text(span[0])


def _period(case: Case, holter: Holter, title: str, spans: Sequence[Span]) -> Period:
    """The QTc of several spans is their mean, weighted by their beats with a QT."""
    known = [
        (qtc_ms, np.isfinite(case.beats.during(*span).numbers("qt_ms")).sum())
        for span in spans
        if (qtc_ms := measured_qt(case.timeline, span).qtc_ms)
    ]
    values, weights = np.array(known).reshape(-1, 2).T
    return Period(title, holter.counts(spans), float(np.average(values, weights=weights)) if known else None)
