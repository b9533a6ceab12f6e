"""The ECG of one bed: sweeping, frozen, or around an event."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qtvlive.alarms.kinds import KINDS
from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.desk import Display
from qtvlive.dashboard.ecg import LEVEL_S, Gain, Paper, draw_beat_labels, draw_height_bar, draw_pace_markers, draw_trace
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.panels import waves
from qtvlive.dashboard.plot import ACROSS
from qtvlive.events import LeadValues
from qtvlive.outputs.signs import st_text
from qtvlive.text import ABSENT
from qtvlive.ward.history import Strip
from qtvlive.ward.view import View

Rhythms = Sequence[tuple[float, str]]

_GUTTER = 2
_ROOMY = 64
_ROWS_PER_LEAD, _LEAST_ROWS_PER_LEAD = 7, 5
_MOST_LEADS = 3
_SECONDS_IN_SIGHT = 8
_CELLS_PER_S = (12, 24)  # the least is about 25 mm/s
_RHYTHM_KINDS = ("asystole", "vf", "vt", "brady", "tachy", "nsvt", "pause")


def paper_for(width: int, end_s: float, *, sweep: bool = False) -> Paper:
    """For a panel of this width."""
    cells = max(1, width - _GUTTER)
    cells_per_s = min(max(cells // _SECONDS_IN_SIGHT, _CELLS_PER_S[0]), _CELLS_PER_S[1])
    return Paper(cells * ACROSS, cells_per_s * ACROSS, end_s, sweep)


def newest_strip(view: View, paper: Paper) -> Strip:
    return view.history.strip(paper.dots / paper.dots_per_s + 2 * LEVEL_S + 1)


def rows_with_waves(view: View, width: int) -> int:
    """That the leads and the waves would like; 0 if no wave has a recent value."""
    count = len(waves.waves_in(newest_strip(view, paper_for(width, view.time_s)))) if view.info.waves else 0
    return count and 2 + _ROWS_PER_LEAD * min(len(view.info.lead_names), _MOST_LEADS) + waves.USUAL_ROWS * count


def draw_traces(canvas: Canvas, view: View, display: Display) -> None:
    rhythms, canvas = view.rhythms, canvas.part()  # it is drawn again in every frame
    canvas.fill()
    axis = canvas.cut_bottom(1)
    if display.frozen:
        paper = paper_for(canvas.width, display.frozen.end_s + display.shift_s)
        draw_strip(canvas, view, display.frozen, paper, display.lead, display.gains, Ink.TEXT)
        draw_time_axis(axis, replace(view, zero_utc=display.frozen_zero_utc), paper)
        canvas.centre(0, (" FROZEN ", Ink.CHOSEN))
        return
    paper = paper_for(canvas.width, view.time_s, sweep=True)
    ink = Ink.RULE if view.stale and not view.ended else Ink.ECG
    draw_strip(canvas, view, newest_strip(view, paper), paper, display.lead, display.gains, ink, view.window.leads)
    second = paper.dots_per_s // ACROSS
    axis.write(_GUTTER, 0, (f"├{' 1 s ':─^{second - 1}}┤", Ink.DIM))
    if rhythms:
        axis.part(_GUTTER + second + 2).right(
            0,
            ("our rhythm alarm " if axis.width >= _ROOMY else "our alarm ", Ink.DIM),
            (_our_rhythm(view), Ink.STRONG),
            ("  reference ", Ink.DIM),
            (rhythm_at(rhythms, view.time_s), Ink.STRONG),
        )
    if view.stale:
        canvas.centre(canvas.height // 2, (f" {view.stale.upper()} ", Ink.CHOSEN))


def draw_strip(
    canvas: Canvas,
    view: View,
    strip: Strip,
    paper: Paper,
    first_lead: int,
    gains: dict[int, Gain],
    ink: Ink,
    current: Sequence[LeadValues] = (),
) -> None:
    """As many leads as have room, with the beat labels over the first. The waves get what those can spare."""
    names = view.info.lead_names
    count = max(1, min(len(names), _MOST_LEADS, (canvas.height - 1) // _ROWS_PER_LEAD))
    canvas, spare = canvas.part(), max(0, canvas.height - 2 - count * _LEAST_ROWS_PER_LEAD)
    if shown := waves.waves_in(strip)[: spare // waves.LEAST_ROWS * (canvas.width > _GUTTER)]:
        fair = max(waves.LEAST_ROWS, canvas.height * 2 // (3 * count + 2 * len(shown)))
        below = canvas.cut_bottom(len(shown) * min(fair, spare // len(shown), waves.MOST_ROWS))
        for column, pane in zip(shown, below.grid(1, len(shown)), strict=True):
            waves.draw_wave(pane, view, strip, column, paper, gains[len(names) + column], ink, _GUTTER)
    for place, pane in enumerate(canvas.grid(1, count)):
        lead = (first_lead + place) % len(names)
        title, gain = pane.cut_top(1), suited(gains[lead], view)
        if place == 0:
            draw_beat_labels(pane.cut_top(1).part(_GUTTER), strip, paper)
            if strip.paced and pane.height > 2:
                draw_pace_markers(pane.cut_bottom(1).part(_GUTTER), strip, paper)
        if pane.height < 1 or pane.width <= _GUTTER:
            return
        bar = pane.cut_left(_GUTTER)
        draw_trace(pane, strip, lead, paper, gain, ink)
        height = draw_height_bar(bar, gain, view.calibrated)
        scale = f"scale bar {height} · {'fixed' if gain.span else 'auto'} gain" if height else ""
        st = f"  {st_text(current[lead])}" if lead < len(current) and current[lead].st_uv is not None else ""
        title.heading(lead_name(view, lead, strip.lead_names) + st, scale, Ink.ECG)


def suited(gain: Gain, view: View) -> Gain:
    """Where a millivolt is unknown, the patient's usual beat sets how far the trace may be magnified."""
    if not view.calibrated and view.values and view.values.average:
        height = float(np.ptp(view.values.average.mv))
        gain.least = height if height > 0 else gain.least
    return gain


def draw_time_axis(row: Canvas, view: View, paper: Paper, event_s: float | None = None) -> None:
    row = row.part(_GUTTER)
    for second in range(max(0, paper.first // paper.dots_per_s), math.ceil(paper.end_s)):
        if (x := paper.cell(second)) is not None:
            label = f"├{view.clock(second)}"
            row.write(x, 0, (label if x + len(label) <= row.width else label[0], Ink.DIM))
    if event_s is not None and (x := paper.cell(event_s)) is not None:
        start = paper.cell(math.floor(event_s)) or 0
        row.part(start + 1, width=paper.dots_per_s // ACROSS - 1).fill()
        row.write(x, 0, ("▲", Ink.STRONG))


def lead_name(view: View, lead: int, names_then: Sequence[str] = ()) -> str:
    """Numbered where two share a name."""
    names = names_then or view.info.lead_names
    return f"{names[lead]} {lead + 1}" if names.count(names[lead]) > 1 else names[lead] or "ECG"


def rhythm_at(rhythms: Rhythms, time_s: float) -> str:
    place = bisect.bisect_right(rhythms, time_s, key=lambda change: change[0])
    return rhythms[place - 1][1] if place else "unlabelled"


def _our_rhythm(view: View) -> str:
    if view.stale:
        return ABSENT
    kinds = [each.alarm.kind for each in view.alarms if each.state == "active"]
    return next((kind.upper() for kind in KINDS if kind in kinds and kind in _RHYTHM_KINDS), "none")
