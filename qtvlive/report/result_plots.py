"""The pictures of a `Result`. pyplot makes their figures, so that a notebook or `plt.show()` displays them."""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from qtvlive.analysis.episodes import Episodes
from qtvlive.analysis.qt_rr import QT_COLUMNS, qt_rr_relation
from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.options import seconds
from qtvlive.report import moments, paper
from qtvlive.report.qt_rr_plot import draw_qt_rr
from qtvlive.report.trends import draw_trends
from qtvlive.store.case import Case
from qtvlive.store.frames import column, equal, events_of
from qtvlive.text import number_text, printable

LONGEST_STRIP_S = 300.0
_GRIDDED_S = 30.0
_MARKS = {"qrs_onset_s": ("QRS onset", "#009e73"), "t_peak_s": ("T peak", "#0072b2"), "t_end_s": ("T end", "#d55e00")}


def strip_figure(case: Case, start: float | str | None, duration: float | str) -> Figure:
    start_s = case.start_s if start is None else _time_in(case, "start", start)
    length_s = seconds("duration", duration)
    if not 0.1 <= length_s <= LONGEST_STRIP_S:
        raise InputError(
            f"duration is {duration!r}; give 0.1 to {LONGEST_STRIP_S:g} s, or plot `qtvlive.read` yourself"
        )
    span = start_s, start_s + length_s
    if (why := case.why_no_ecg()) or not (found := case.ecg(span)):
        raise InputError(f"there is no ECG to draw, as {why or 'nothing was recorded at that time'}")
    ecg, beats = found[0], case.beats((span[0] - 1, span[1] + 1))
    times_s, leads = ecg.times_s, range(len(ecg.lead_labels))
    figure = pyplot.figure(figsize=(11, 1 + 1.7 * len(leads)), layout="constrained")
    panels = np.ravel(figure.subplots(len(leads), sharex=True))
    for lead, axes, trace in zip(leads, panels, ecg.samples.T, strict=True):
        axes.plot(times_s, trace, color="black", linewidth=0.8)
        for name, (title, colour) in _MARKS.items():
            marks_s = column(beats, name)[equal(beats, "qt_lead", lead + 1)]
            marks_s = marks_s[(marks_s >= span[0]) & (marks_s <= span[1])]
            axes.plot(
                marks_s,
                np.interp(marks_s, times_s, trace),
                "|",
                color=colour,
                markersize=14,
                markeredgewidth=1.5,
                label=title,
            )
        unit = "mV" if case.calibrated else "uncalibrated"
        axes.set_ylabel(f"{printable(ecg.lead_labels[lead])}, {unit}", parse_math=False)
        if length_s <= _GRIDDED_S:
            axes.xaxis.set_minor_locator(MultipleLocator(0.2))
        axes.grid(which="both", color="#f3c9c9", linewidth=0.5)
    for beat in events_of(Beat, case.beats(span)):
        colour = "black" if beat.label == "N" else "#c81e1e"
        panels[0].text(
            beat.time_s,
            1.02,
            beat.label,
            transform=panels[0].get_xaxis_transform(),
            ha="center",
            color=colour,
            parse_math=False,
        )
    panels[-1].set(xlim=span, xlabel="Time, s")
    panels[-1].ticklabel_format(axis="x", useOffset=False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower right", ncols=3, frameon=False)
    return _titled(figure, case, f"from {case.when(start_s)}")


def trends_figure(case: Case) -> Figure:
    draw_trends(figure := pyplot.figure(figsize=(10, 7), layout="constrained"), case, Episodes(case), case.span)
    return _titled(figure, case, "trends")


def plane_figure(case: Case, time: float | str | None) -> Figure:
    counted_s = column(case.trends(None, ["time_s", "qtrr_nn"]).dropna(), "time_s")
    time_s = _time_in(case, "time", time) if time is not None else counted_s[-1] if len(counted_s) else case.end_s
    moment = moments.moment_at(case, time_s)
    points, window = moment.points, moment.window
    rr, qt = paper.quadrant_ranges([points])
    figure = pyplot.figure(figsize=(5.5, 5.5), layout="constrained")
    axes = figure.add_subplot(xlim=(-rr, rr), ylim=(-qt, qt), xlabel="Change of RR, %", ylabel="Change of QT, %")
    axes.plot(*np.clip(points, (-rr, -qt), (rr, qt)).T, "o", markersize=3, alpha=0.5, color="#1560bd", clip_on=False)
    axes.axhline(0, color="0.5", linewidth=0.7)
    axes.axvline(0, color="0.5", linewidth=0.7)
    for share, x, y in (("pp", 0.88, 0.95), ("pn", 0.12, 0.95), ("nn", 0.12, 0.03), ("np", 0.88, 0.03)):
        percent = number_text(getattr(window, f"qtrr_{share}", None), ".1f")
        axes.text(x, y, f"{share.upper()} {percent}%", transform=axes.transAxes, ha="center")
    remark = window.reason if window else "No values were reported at this time"
    axes.set_title(
        printable(remark or f"{len(points)} pairs; any beyond the axes are on their edge"),
        size=9,
        wrap=True,
        parse_math=False,
    )
    return _titled(figure, case, f"the window up to {case.when(time_s)}")


def qt_rr_figure(case: Case) -> Figure:
    if case.no_variability:
        raise InputError(f"there is no QT/RR relation, as {case.no_variability}")
    figure = pyplot.figure(figsize=(10, 4.2), layout="constrained")
    draw_qt_rr(figure, qt_rr_relation(case.beats(None, QT_COLUMNS)))
    return _titled(figure, case, "QT against RR")


def _titled(figure: Figure, case: Case, what: str) -> Figure:
    simulated = " (simulated)" * (case.origin == "simulated")
    figure.suptitle(f"{printable(case.bed or case.record)}{simulated}: {what}", parse_math=False)
    return figure


def _time_in(case: Case, name: str, value: float | str) -> float:
    if not case.start_s <= (time_s := seconds(name, value)) <= case.end_s:
        raise InputError(f"{name} is {value!r}; give a time from {case.start_s:g} to {case.end_s:g} s")
    return time_s
