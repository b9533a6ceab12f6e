"""The average beat with its marks, over the baseline's, so that the QT can be checked by eye and overruled."""

import math

import numpy as np

from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.panels.traces import lead_name
from qtvlive.dashboard.plot import ACROSS, Values, band_dots, column_extremes, draw_dots, round_number
from qtvlive.outputs.signs import st_text
from qtvlive.status import AverageBeat
from qtvlive.text import number_text
from qtvlive.ward.view import View

_BEFORE_QRS_MS, _AFTER_T_MS = 120.0, 160.0
_LEAST_SPAN = 1e-9  # a beat has any unit, and may be flat
_SCALED_ROWS = 7  # from which there is room for the scales
_TICK_COLUMNS = 7
_FACTS_COLUMNS, _KEY_ROWS = 38, 3


def draw_qt_page(canvas: Canvas, view: View, cursor_ms: float | None) -> None:
    _draw_facts(canvas.cut_right(min(_FACTS_COLUMNS, canvas.width // 2), gap=2), view)
    draw_average(canvas, view, cursor_ms, whole=True)


def draw_average(canvas: Canvas, view: View, cursor_ms: float | None = None, *, whole: bool = False) -> None:
    values = None if view.interruption else view.values
    beat, usual = (values.average, values.baseline_beat) if values else (None, None)
    remarks = [lead_name(view, beat.lead - 1) if beat else "", "baseline in grey" if usual and whole else ""]
    canvas.heading("Average beat", ", ".join(filter(None, remarks)))
    if beat is None or not np.isfinite(beat.mv).any():
        canvas.explain(view.interruption or _why_none(view))
        return
    if canvas.height < 3 or canvas.width < 2:
        return
    first_ms = max(beat.time_ms[0], -np.inf if beat.qrs_onset_ms is None else beat.qrs_onset_ms - _BEFORE_QRS_MS)
    latest_ms = np.inf if whole or beat.t_end_bounds_ms is None else beat.t_end_bounds_ms[1]
    axis = _Axis(canvas.width, first_ms, min(beat.time_ms[-1], latest_ms + _AFTER_T_MS))
    scaled = canvas.height >= _SCALED_ROWS
    _draw_caliper(canvas.cut_bottom(1), view, beat, axis)
    if scaled:
        _draw_times(canvas.cut_bottom(1), axis)
    _draw_marks(canvas, beat, axis, cursor_ms)
    low, high = axis.extremes(beat)
    bottom = float(np.nanmin(low))
    top = max(float(np.nanmax(high)), bottom + _LEAST_SPAN)
    if usual:
        draw_dots(canvas, band_dots(canvas, *axis.extremes(usual), bottom, top), Ink.RULE)
    draw_dots(canvas, band_dots(canvas, low, high, bottom, top), Ink.ECG)
    if scaled:
        _draw_height(canvas, (top - bottom) / canvas.height, "mV" if view.calibrated else "units")


def _why_none(view: View) -> str:
    if view.values and view.values.status.no_timing:
        return f"not shown, as {view.values.status.no_timing}"
    return "no average beat yet" if view.values and view.values.has_pictures else ""


class _Axis:
    def __init__(self, width: int, first_ms: float, last_ms: float) -> None:
        self.first_ms, self.last_ms, self._dots = first_ms, last_ms, width * ACROSS
        self.dots_per_ms = (self._dots - 1) / (last_ms - first_ms)

    def column(self, time_ms: float) -> int:
        return round((time_ms - self.first_ms) * self.dots_per_ms) // ACROSS

    def extremes(self, beat: AverageBeat) -> tuple[Values, Values]:
        fine_ms = np.union1d(
            beat.time_ms, np.linspace(self.first_ms, min(self.last_ms, beat.time_ms[-1]), 4 * self._dots)
        )
        columns = np.rint((fine_ms - self.first_ms) * self.dots_per_ms).astype(np.int64)
        return column_extremes(columns, np.interp(fine_ms, beat.time_ms, beat.mv), self._dots)


def _draw_marks(canvas: Canvas, beat: AverageBeat, axis: _Axis, cursor_ms: float | None) -> None:
    for time_ms, name in ((beat.qrs_onset_ms, "QRS"), (beat.t_end_ms, "T end")):
        if time_ms is not None:
            canvas.part(axis.column(time_ms), 0, 1).fill(Ink.QT, "┊")
            canvas.write(axis.column(time_ms) - len(name), 0, (name, Ink.QT))
    if cursor_ms is not None and beat.qrs_onset_ms is not None:
        canvas.part(axis.column(cursor_ms), 0, 1).fill(Ink.MEDIUM, "│")
        text = f"QT {cursor_ms - beat.qrs_onset_ms:.0f}"
        canvas.write(min(axis.column(cursor_ms) + 1, canvas.width - len(text)), 1, (text, Ink.MEDIUM))


def _draw_times(row: Canvas, axis: _Axis) -> None:
    """From the R peak."""
    step_ms = next((step for step in (100, 200) if step * axis.dots_per_ms >= _TICK_COLUMNS * ACROSS), 400)
    for time_ms in range(0, math.ceil(axis.last_ms), step_ms):
        text = f"├{time_ms}" + " ms" * (time_ms == 0)
        if axis.column(time_ms) + len(text) <= row.width:
            row.write(axis.column(time_ms), 0, (text, Ink.DIM))


def _draw_height(canvas: Canvas, per_row: float, unit: str) -> None:
    """A bar in the top right corner, which a beat leaves free."""
    size = round_number(per_row * canvas.height / 2)
    canvas.part(canvas.width - 1, 0, 1).cut_top(max(1, round(size / per_row))).fill(Ink.DIM, "│")
    canvas.part(width=canvas.width - 1).right(1, (f"{size:g} {unit}", Ink.DIM))


def _draw_caliper(row: Canvas, view: View, beat: AverageBeat, axis: _Axis) -> None:
    if beat.t_end_ms is None or beat.qrs_onset_ms is None:
        row.centre(0, ("not marked yet", Ink.TEXT))
        return
    onset, end = axis.column(beat.qrs_onset_ms), axis.column(beat.t_end_ms)
    placed = view.values.status.t_end_placed if view.values else "automatic"
    remark = "?" if view.window.qt_unsure else "" if placed == "automatic" else f", {placed}"
    if view.window.qt_unsure and beat.t_end_bounds_ms:
        earliest, latest = map(axis.column, beat.t_end_bounds_ms)
        row.write(earliest, 0, ("░" * (latest - earliest + 1), Ink.MEDIUM))
    qt, room = f"{beat.t_end_ms - beat.qrs_onset_ms:.0f} ms", max(0, end - onset - 1)
    label = next((text for text in (f" QT {qt}{remark} ", f" {qt}{remark} ", f" {qt} ") if len(text) <= room), qt)
    row.write(onset, 0, (f"├{label:─^{room}}┤", Ink.QT))


def _draw_facts(canvas: Canvas, view: View) -> None:
    window, status = view.window, view.values.status if view.values else None
    bounds = f"{number_text(window.qtc_lower_ms)} to {number_text(window.qtc_upper_ms)}"
    chosen = "" if view.config.qt.lead else ", automatic"
    facts = {
        "T end": f"{status.t_end_placed}{', unsure' if window.qt_unsure else ''}" if status else "",
        "QT lead": f"{lead_name(view, status.qt_lead - 1)}{chosen}" if status and status.qt_lead else "",
        "QTc": f"{number_text(window.qtc_ms)} ({bounds})",
        "Baseline QTc": number_text(status.baseline.qtc_ms if status else None),
        "QRS": number_text(window.qrs_ms),
        "Adjusted QTc (wide QRS)": number_text(window.qtc_adjusted_ms) if window.jtc_ms else "",
        "JTc": number_text(window.jtc_ms) if window.jtc_ms else "",
        "QT over all leads": number_text(window.qt_global_ms) if len(view.info.lead_names) > 1 else "",
    }
    canvas.heading("Check the QT", "ms")
    for label, text in facts.items():
        if text:
            canvas.line((label, Ink.DIM)).part(len(label) + 1).right(0, (text, Ink.QT))
    for lead in window.leads[: max(canvas.height - _KEY_ROWS, 0)]:
        name = lead_name(view, lead.number - 1)
        canvas.line((name, Ink.DIM)).part(len(name) + 1).right(0, (st_text(lead), Ink.TEXT))
    canvas.cut_top(1)
    for key, meaning in (("w", "chooses another QT lead"), ("z", "enters a baseline QTc")):  # a footer may lack room
        canvas.line((key, Ink.STRONG), (f" {meaning}", Ink.DIM))
