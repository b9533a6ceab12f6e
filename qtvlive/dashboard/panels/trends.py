"""Each value over the last 30 minutes to 24 hours, with the alarms marked under it."""

import math
from typing import NamedTuple

import numpy as np

from qtvlive.alarms.kinds import PRIORITY_RANK
from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.desk import TREND_SPANS
from qtvlive.dashboard.ink import PLAIN, Ink
from qtvlive.dashboard.plot import ACROSS, Values, band_dots, column_extremes, draw_dots
from qtvlive.ward.view import View


class _Trend(NamedTuple):
    title: str
    step: float  # the axis ends on multiples of it, and spans two at least
    ink: Ink


_TRENDS = {
    "hr_bpm": _Trend("HR bpm", 10, Ink.ECG),
    "qtc_ms": _Trend("QTc ms", 20, Ink.QT),
    "nn_pn": _Trend("NN+PN %", 5, Ink.MARKER),
    "qtvi": _Trend("QTVI", 0.5, Ink.TEXT),
    "qt_jitter_ms": _Trend("QT jitter ms", 2, Ink.QT),
    "pvc_per_min": _Trend("PVCs/min", 2, Ink.TEXT),
}
_AXIS = 5
_WIDE = 150
_LOW = 14  # under this many rows, a wide canvas has its trends side by side
_ROWS_FOR_MARKS = 5


def draw_trends(canvas: Canvas, view: View, span: str) -> None:
    since_s = view.time_s - TREND_SPANS[span]
    times, values = view.history.trends(since_s)
    alarms = sorted(
        (PRIORITY_RANK[entry.priority], entry.time_s, PLAIN[entry.priority])
        for entry in view.history.entries()
        if entry.priority and entry.time_s >= since_s
    )
    panes = canvas.grid(6, 1) if canvas.width >= _WIDE and canvas.height < _LOW else canvas.grid(3, 2)
    for pane, (name, trend) in zip(panes, _TRENDS.items(), strict=True):
        pane.heading(trend.title, span, trend.ink)
        axis = pane.cut_left(_AXIS)
        if pane.height < 2 or pane.width < 1:
            continue
        dots_per_s = (pane.width * ACROSS - 1) / TREND_SPANS[span]
        if pane.height >= _ROWS_FOR_MARKS:
            marks = pane.cut_bottom(1)
            marks.fill(Ink.RULE, "─")
            axis.cut_bottom(1).right(0, ("└", Ink.RULE))
            for _, time_s, ink in alarms:
                marks.write(min(round((time_s - since_s) * dots_per_s) // ACROSS, marks.width - 1), 0, ("▲", ink))
        # A value holds until the next is due, so only a real gap breaks the line.
        held = max(1, math.ceil(view.config.window.step_s * dots_per_s))
        columns = np.rint((times - since_s) * dots_per_s).astype(np.int64)[:, None] + np.arange(held)
        _draw_line(pane, axis, trend, *column_extremes(columns.ravel(), values[name].repeat(held), pane.width * ACROSS))


def _draw_line(pane: Canvas, axis: Canvas, trend: _Trend, low: Values, high: Values) -> None:
    axis.cut_right(1).fill(Ink.RULE, "│")
    if np.isnan(low).all():
        pane.explain("no values")
        return
    bottom = trend.step * math.floor(np.nanmin(low) / trend.step)
    top = max(trend.step * math.ceil(np.nanmax(high) / trend.step), bottom + 2 * trend.step)
    axis.right(0, (f"{top:g}", Ink.DIM))
    axis.right(pane.height - 1, (f"{bottom:g}", Ink.DIM))
    draw_dots(pane, band_dots(pane, low, high, bottom, top), trend.ink)
