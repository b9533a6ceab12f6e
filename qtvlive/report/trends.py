"""The trends, with a band for the rhythm and a lane for each kind of alarm above them."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from qtvlive.alarms.kinds import KINDS, title_of
from qtvlive.analysis.episodes import Episodes, rhythm_times, spans_of
from qtvlive.events import Alarm
from qtvlive.spans import Span
from qtvlive.store.absences import CAUSES
from qtvlive.store.case import Case, ending, labels_of
from qtvlive.store.frames import Floats, by_lead, column
from qtvlive.text import clock_seconds, clock_text, printable

_PRIORITY_COLOURS = {"high": "#c81e1e", "medium": "#d99400", "low": "#1799b5"}
_LINE_COLOURS = ("#16324f", "#8a97a5", *(f"C{number}" for number in range(1, 11)))
_RHYTHM_COLOURS = {
    "sinus": "#bfe0c4",
    "AF": "#7b3fa0",
    "paced": "#1560bd",
    "bigeminy": "#e07b00",
    "trigeminy": "#f0cb4d",
    "SVT": "#e58bc0",
    "ventricular rhythm": "#c81e1e",
}
_BLIND_COLOUR, _UNKNOWN_COLOUR = "#dcdcdc", "#8c7b62"
# A panel's title, the least that its axis spans so that a steady value looks steady, and its lines.
_PANELS: tuple[tuple[str, float, dict[str, tuple[str, ...]]], ...] = (
    ("Heart rate\nbpm", 30, {"": ("hr_bpm",)}),
    ("QTc, QT\nms", 60, {"QTc": ("qtc_ms",), "QT": ("qt_ms",)}),
    ("NN + PN\n%", 20, {"": ("qtrr_nn", "qtrr_pn")}),
    ("QTVI", 1, {"": ("qtvi",)}),
    ("QT jitter\nms", 4, {"jitter": ("qt_jitter_ms",), "noise floor": ("qt_floor_ms",)}),
    ("PVCs\nper min", 4, {"": ("pvc_per_min",)}),
    ("Alternans\nµV", 20, {"alternans": ("twa_uv",), "noise floor": ("twa_floor_uv",)}),
)
_TICKS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 604800)
_MOST_TICKS, _MOST_LONG_TICKS = 12, 6
_MOST_LINES = 60
_LANES_PER_PANEL = 4


def draw_trends(figure: Figure, case: Case, episodes: Episodes, shown: Span) -> None:
    windows, step_s, alarms = case.trends(shown), case.config.window.step_s, case.alarms_during(shown)
    own = episodes.during(shown)
    blind = spans_of(own, *CAUSES)
    kinds = [kind for kind in dict.fromkeys([*KINDS, *(a.kind for a in alarms)]) if any(a.kind == kind for a in alarms)]
    heights = [1.2 / _LANES_PER_PANEL, max(1, len(kinds)) / _LANES_PER_PANEL] + [1] * (len(_PANELS) + 1)
    band, lanes, *panels = np.ravel(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    _draw_band(band, {each.title: spans_of(own, kind) for kind, each in rhythm_times(own).items()})
    _draw_lanes(lanes, kinds, alarms, shown)
    times_s = column(windows, "time_s")
    drawn = [
        (title, least, {label: sum(column(windows, name) for name in names) for label, names in lines.items()})
        for title, least, lines in _PANELS
    ]
    drawn.insert(2, ("ST\nµV", 200, st_by_lead(case, shown, "st_uv", times_s)))
    for axes, (title, least, values) in zip(panels, drawn, strict=True):
        _draw_lines(axes, times_s, step_s, values, least)
        axes.set_ylabel(title, fontsize=8)
        _mark(axes, alarms, blind)
        for time_s in [dose.time_s for dose in case.doses if shown[0] <= dose.time_s <= shown[1]][:_MOST_LINES]:
            axes.axvline(time_s, color="black", linestyle="--", linewidth=0.7)
    length_s = max(shown[1] - shown[0], 1.0)
    lanes.set_xlim(shown[0], shown[0] + length_s)
    weeks_s = _TICKS_S[-1] * math.ceil(length_s / _TICKS_S[-1] / _MOST_LONG_TICKS)
    tick_s = next((each for each in _TICKS_S if length_s / each <= _MOST_TICKS), weeks_s)
    of_day_s = clock_seconds(case.clock.text(shown[0], "%H:%M:%S.%f")) if case.clock else None
    lanes.xaxis.set_major_locator(MultipleLocator(tick_s, 0 if of_day_s is None else (shown[0] - of_day_s) % tick_s))
    lanes.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: _tick_text(case, time_s, tick_s)))
    for axes in figure.axes:
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()


def _tick_text(case: Case, time_s: float, tick_s: float) -> str:
    """A live run's clock drifts against its samples, so a tick is named by the nearest minute."""
    form, late_s = ("%H:%M\n{day}", 30) if tick_s >= 3600 else ("%H:%M %Z", 30) if tick_s >= 60 else ("%H:%M:%S", 0.5)
    return (case.clock and case.clock.text(time_s + late_s, form)) or clock_text(max(time_s, 0))


def _draw_band(axes: Axes, rhythms: Mapping[str, Sequence[Span]]) -> None:
    """The commonest rhythm comes first, so that the outline of a brief one shows on top of it."""
    for number, (name, spans) in enumerate(rhythms.items()):
        bars, colour = [(start, end - start) for start, end in spans], _RHYTHM_COLOURS.get(name, _UNKNOWN_COLOUR)
        label = name if name in _RHYTHM_COLOURS else "unknown"
        axes.broken_barh(bars, (0, 1), color=colour, linewidth=0.2 if number else 0, label=label)
    axes.set_yticks([0.5], ["rhythm" if rhythms else "no rhythm stated"])
    axes.set_ylim(0, 1)
    if rhythms:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=8, fontsize=7, frameon=False, borderaxespad=0)


def _draw_lanes(axes: Axes, kinds: Sequence[str], alarms: Sequence[Alarm], shown: Span) -> None:
    thinnest_s = (shown[1] - shown[0]) / 600
    for lane, kind in enumerate(kinds):
        own = [alarm for alarm in alarms if alarm.kind == kind]
        bars = [(a.raised_s, max(min(ending(a), shown[1]) - a.raised_s, thinnest_s)) for a in own]
        axes.broken_barh(bars, (lane - 0.35, 0.7), facecolors=[_colour(alarm) for alarm in own])
    axes.set_yticks(range(len(kinds)) or [0], [*map(title_of, kinds)] or ["no alarms"], parse_math=False)
    axes.set_ylim(max(1, len(kinds)) - 0.5, -0.5)


def st_by_lead(case: Case, shown: Span, name: str, times_s: Floats) -> dict[str, Any]:
    """A column of leads.csv, by the label of each lead that has a value."""
    leads = case.leads(shown)
    labels = labels_of([["/".join(own["lead"].unique()) for _, own in leads.groupby("number")]])
    found = zip(labels, by_lead(leads, name, times_s).values(), strict=True)
    return {printable(label): values for label, values in found if np.isfinite(values).any()}


def _draw_lines(axes: Axes, times: Floats, step_s: float, lines: Mapping[str, Any], least: float) -> None:
    breaks = np.flatnonzero(np.diff(times) > 1.5 * step_s) + 1  # no line is drawn across a gap
    x = np.insert(times, breaks, np.nan)
    for values, colour in zip(lines.values(), cycle(_LINE_COLOURS)):
        axes.plot(x, np.insert(values, breaks, np.nan), ".-", color=colour, linewidth=0.8, markersize=1)
    if not np.isfinite(axes.dataLim.intervaly).all():
        axes.text(0.5, 0.5, "not measured", transform=axes.transAxes, ha="center", va="center", color="0.4", size=8)
        axes.set_yticks([])
        return
    low, high = axes.get_ylim()
    if high - low < least:
        bottom = (low + high - least) / 2
        bottom = max(bottom, -least / 20) if axes.dataLim.y0 >= 0 else bottom
        axes.set_ylim(bottom, bottom + least)
    if any(lines):
        place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": math.ceil(len(lines) / 4)}
        legend = axes.legend(
            axes.lines, [label[:12] for label in lines], fontsize=7, frameon=False, handlelength=1, **place
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def _mark(axes: Axes, alarms: Sequence[Alarm], blind: Sequence[Span]) -> None:
    """Lines go down from the lanes for the alarms that are about the patient, while they are few enough to read."""
    whole_height = axes.get_xaxis_transform()
    limits = axes.get_ylim()
    bars = [(start_s, end_s - start_s) for start_s, end_s in blind]
    axes.broken_barh(bars, (0, 1), transform=whole_height, facecolors=_BLIND_COLOUR, zorder=0)
    marked = [alarm for alarm in alarms if alarm.kind in KINDS and KINDS[alarm.kind].category != "technical"]
    if 0 < len(marked) <= _MOST_LINES:
        times, colours = [alarm.raised_s for alarm in marked], [_colour(alarm) for alarm in marked]
        axes.vlines(times, 0, 1, transform=whole_height, colors=colours, linewidth=0.6, alpha=0.7, zorder=1)
    axes.set_ylim(limits)


def _colour(alarm: Alarm) -> str:
    return _PRIORITY_COLOURS.get(alarm.priority, "0.5")
