"""The Holter summary at the top of the page: its totals, its hours, day against night, and the extremes."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qtvlive.analysis.episodes import of_kind
from qtvlive.analysis.holter import Counts, Extreme, Holter
from qtvlive.analysis.span_figures import span_figures, span_qt
from qtvlive.engine.indices.current import QT_SPAN_S
from qtvlive.events import Window
from qtvlive.outputs.signs import qtc_remark
from qtvlive.report.strips import STRIP_S
from qtvlive.spans import Span, merged, overlap_s
from qtvlive.store.case import Case
from qtvlive.store.correcting import makes_qtc
from qtvlive.store.frames import column, during
from qtvlive.text import clock_text

HOUR_S = 3600.0
NIGHT_FROM, NIGHT_UNTIL = 22, 6
_SLIVER_S = 1.0  # at either end, which joins the hour beside it
_LEAD_IN_S = 1.5


class Period(NamedTuple):
    title: str
    counts: Counts
    rates_bpm: Sequence[float | None]  # the lowest, the mean and the highest
    qtc_ms: float | None


class Finding(NamedTuple):
    """`marked` is the part of the strip that the figure was measured on."""

    title: str
    text: str
    time_s: float
    marked: Span | None
    strip_from_s: float

    @property
    def span(self) -> Span:
        return self.strip_from_s, self.strip_from_s + STRIP_S


def holter_facts(holter: Holter, shown: Span, most_hours: int) -> dict[str, Any]:
    case, figures = holter.case, span_figures(holter, shown)
    hours, parts = _hours(case, shown), {False: list[Span](), True: list[Span]()}
    for span in hours:
        if hour := case.clock and case.clock.text(sum(span) / 2, "%H"):
            parts[not NIGHT_UNTIL <= int(hour) < NIGHT_FROM].append(span)
    day, night = f"{NIGHT_UNTIL:02}:00 to {NIGHT_FROM}:00", f"{NIGHT_FROM}:00 to {NIGHT_UNTIL:02}:00"
    titled = {f"Day, {day}": merged(parts[False]), f"Night, {night}": merged(parts[True])}
    qt: dict[str, Any] = span_qt(case, shown)
    return {
        "figures": figures.values,
        "reasons": figures.reasons,
        "qtc_remark": qtc_remark(Window(0.0, **qt)),
        "has_vf": _meets_vf(holter, shown),
        "cut": int(of_kind(holter.episodes.during(shown), "couplet", "v_run", "pause")["cut"].sum()),
        "whole": _period(holter, "All", [shown]),
        "day_and_night": [_period(holter, title, spans) for title, spans in titled.items() if spans],
        "hours": [_period(holter, _hour_title(case, span), [span]) for span in hours[:most_hours]],
        "all_hours": hours,
    }


def findings(holter: Holter, shown: Span) -> list[Finding]:
    """The extremes that exist, and then the start, so that every span shows some of its ECG."""
    extremes = [
        Finding(title, text, time_s, marked, _strip_start_s(marked, shown))
        for title, text, time_s, marked in _extremes(holter, shown)
    ]
    first_beat_s = column(during(holter.case.outline, shown), "time_s")[:1].tolist()
    start_s = max([shown[0], *(each - _LEAD_IN_S for each in first_beat_s)])
    return [*extremes, Finding("At the start", "", start_s, None, start_s)]


def _meets_vf(holter: Holter, span: Span) -> bool:
    return any(overlap_s(span, each) for each in holter.episodes.alarmed("vf"))


def _extremes(holter: Holter, shown: Span) -> Iterator[tuple[str, str, float, Span]]:
    def told(title: str, text: str, extreme: Extreme) -> tuple[str, str, float, Span]:
        text += ", in or near VF" * (_meets_vf(holter, extreme.span) and title != "Longest pause")
        return title, text + ", and goes on beyond this span" * extreme.is_cut, extreme.span[0], extreme.span

    for title, rate in {"Fastest rate": holter.fastest([shown]), "Slowest rate": holter.slowest([shown])}.items():
        if rate:
            yield told(title, f"{rate.value:.0f} bpm (mean of {rate.beats} beats)", rate)
    if run := holter.longest("v_run", shown):
        yield told("Longest ventricular run", f"{run.beats} beats" + f" at {run.value:.0f} bpm" * (run.beats > 1), run)
    if pause := holter.longest("pause", shown):
        yield told("Longest pause", f"{pause.value:.1f} s", pause)
    if window := holter.longest_qtc(shown):
        text = ", ".join(filter(None, (f"{window.qtc_ms:.0f} ms", qtc_remark(window))))
        yield "Longest QTc", text, window.time_s, _typical_qt(holter.case, window, shown)


def _typical_qt(case: Case, window: Window, shown: Span) -> Span:
    """Of the beat whose QT is nearest to the mean."""
    beats = case.beats((max(window.time_s - QT_SPAN_S, shown[0]), window.time_s))
    marks = beats[makes_qtc(beats)][["qrs_onset_s", "t_end_s"]].dropna().itertuples(index=False, name=None)
    at_end = window.time_s, window.time_s
    return min(marks, key=lambda mark: abs(1000 * (mark[1] - mark[0]) - (window.qt_ms or 0)), default=at_end)


def _strip_start_s(marked: Span, shown: Span) -> float:
    """In the middle if it fits, and otherwise from just before its start."""
    start_s = max(marked[0] - STRIP_S, min((sum(marked) - STRIP_S) / 2, marked[0] - _LEAD_IN_S))
    return min(max(min(start_s, shown[1] - STRIP_S), shown[0]), marked[0] - _LEAD_IN_S / 5)


def _hours(case: Case, shown: Span) -> list[Span]:
    """By the clock if there is one. Hours in which nothing at all was reported join up."""
    moment = case.clock.moment_at(shown[0]) if case.clock and case.clock.text(shown[0]) else None
    origin_s = shown[0] - (60 * moment.minute + moment.second + moment.microsecond / 1e6) if moment else 0.0
    times_s = (column(each, "time_s") for each in (during(case.outline, shown), case.windows(shown, ["time_s"])))
    numbers = np.union1d(*(np.unique((own - origin_s) // HOUR_S) for own in times_s))
    edges_s = origin_s + HOUR_S * np.union1d(numbers, numbers + 1)
    inner_s = edges_s[(edges_s > shown[0] + _SLIVER_S) & (edges_s < shown[1] - _SLIVER_S)]
    return list(pairwise([shown[0], *inner_s.tolist(), shown[1]]))


def _hour_title(case: Case, span: Span) -> str:
    """A live run's clock drifts against its samples, so a whole hour may start just before the minute."""
    time_s = span[0] + (30 if span[0] > case.start_s else 1)
    return (case.clock and case.clock.text(time_s, "{day} %H:%M")) or clock_text(span[0])


def _period(holter: Holter, title: str, spans: Sequence[Span]) -> Period:
    """The QTc of several spans is their mean, weighted by their windows with one."""
    case, slowest, fastest = holter.case, holter.slowest(spans), holter.fastest(spans)
    known = [
        (qtc_ms, max(1, case.trends(span, ["time_s", "qtc_ms"])["qtc_ms"].count()))
        for span in spans
        if (qtc_ms := span_qt(case, span)["qtc_ms"])
    ]
    values, weights = np.array(known).reshape(-1, 2).T
    rates = slowest.value if slowest else None, holter.mean_hr_bpm(spans), fastest.value if fastest else None
    return Period(title, holter.counts(spans), rates, float(np.average(values, weights=weights)) if known else None)
