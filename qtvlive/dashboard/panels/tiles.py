"""A tile for each bed of a ward."""

import math
from collections.abc import Sequence

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.alarms.kinds import KINDS
from qtvlive.dashboard.canvas import Canvas, Span
from qtvlive.dashboard.desk import Display
from qtvlive.dashboard.digits import draw_digits
from qtvlive.dashboard.ecg import Paper, draw_trace
from qtvlive.dashboard.ink import PLAIN, Ink
from qtvlive.dashboard.panels.alarms import alarm_ink, alarm_title, countdown
from qtvlive.dashboard.panels.header import PAUSED
from qtvlive.dashboard.panels.limits import changes_in_words
from qtvlive.dashboard.panels.traces import newest_strip, suited
from qtvlive.dashboard.panels.vitals import qtc_ink, qtc_text, rate_ink, rhythm_span
from qtvlive.dashboard.plot import ACROSS
from qtvlive.outputs.signs import index_text
from qtvlive.text import number_text
from qtvlive.ward.history import nn_plus_pn
from qtvlive.ward.view import View

GAP = 2
_SMALLEST = 18, 5
_LARGE_ROWS = 7
_HUGE_COLUMNS, _HUGE_ROWS = 70, 9
_BEST_SHAPE = 7.0  # columns for each row
_ROOMY = 38
_SECONDS_IN_SIGHT = 4
_CELLS_PER_S = (8, 20)


def tile_grid(canvas: Canvas, beds: int) -> tuple[int, int]:
    """Columns and rows. They may be too few for all the beds."""
    most_columns = max(1, (canvas.width + GAP) // (_SMALLEST[0] + GAP))
    most_rows = max(1, canvas.height // _SMALLEST[1])
    grids = [(columns, math.ceil(beds / columns)) for columns in range(1, most_columns + 1)]
    return max(
        (grid for grid in grids if grid[1] <= most_rows),
        key=lambda grid: min(canvas.width / grid[0] / _BEST_SHAPE, canvas.height / grid[1]),
        default=(most_columns, most_rows),
    )


def alarms_in_tile(view: View) -> list[Annunciation]:
    """The gravest, and if that has been acknowledged, the gravest that has not."""
    shown = view.shown_alarms
    return list(dict.fromkeys([*shown[:1], *[each for each in shown if not each.acknowledged][:1]]))


def draw_tile(tile: Canvas, view: View, pace: str, chosen: bool, blink: int) -> Canvas:
    """Returns the place for its trace. An alarm lights its two top rows, and takes no room from the trace."""
    roomy = tile.width >= _ROOMY
    is_large = roomy and tile.height >= _LARGE_ROWS
    is_huge = tile.width >= _HUGE_COLUMNS and tile.height >= _HUGE_ROWS
    title = tile.cut_top(1)
    _draw_title(title.part(), view, pace, chosen, roomy)
    _draw_state(tile.cut_top(1), view, pace == PAUSED, blink)
    if view.shown_alarms:
        title.inks[title.inks != Ink.CHOSEN] = alarm_ink(view.shown_alarms[0], blink)
    if view.standby:
        tile.explain("heartbeat seen; n to admit" if view.heartbeat else "no patient, no alarms")
        return tile.part(height=0)
    window = view.window
    rate = number_text(view.hr_bpm)
    qtc, marker = qtc_text(view), index_text(nn_plus_pn(window.qtrr_nn, window.qtrr_pn), ".0f", window)
    if is_large:
        numbers = tile.cut_right(22 if is_huge else 11, gap=GAP)
        draw_digits(numbers.cut_top(min(numbers.height - 2, numbers.width // 4 + 1)), f"{rate:>3}", rate_ink(view))
        numbers.line(("QTc", Ink.DIM)).right(0, (qtc, qtc_ink(view)))
        numbers.line(("NN+PN", Ink.DIM)).right(0, (marker, Ink.MARKER))
    else:
        row = tile.cut_bottom(1)
        row.write(0, 0, ("QTc ", Ink.DIM), (qtc, qtc_ink(view)))
        row.right(0, ("NN+PN ", Ink.DIM), (f"{marker:>2}", Ink.MARKER))
        numbers = tile.cut_right(3, gap=1)
        numbers.right(0, ("HR", Ink.DIM))
        numbers.right(min(1, numbers.height - 1), (rate, rate_ink(view)))
    return tile


def draw_tile_trace(pane: Canvas, view: View, display: Display) -> None:
    if pane.height and pane.width:
        cells_per_s = min(max(pane.width // _SECONDS_IN_SIGHT, _CELLS_PER_S[0]), _CELLS_PER_S[1])
        paper = Paper(pane.width * ACROSS, cells_per_s * ACROSS, view.time_s, sweep=True)
        alarms = view.shown_alarms
        ink = Ink.RULE if view.stale else PLAIN["high"] if alarms and alarms[0].alarm.priority == "high" else Ink.ECG
        draw_trace(pane, newest_strip(view, paper), display.lead, paper, suited(display.tile_gain, view), ink)


def _draw_title(row: Canvas, view: View, pace: str, chosen: bool, roomy: bool) -> None:
    row.fill(Ink.RULE, "─")
    if view.info.origin != "live":
        tag = view.info.origin.upper()
        tag = f" {tag} {pace}" if roomy else tag.replace("SIMULATED", "SIM")
        row.cut_right(len(tag)).write(0, 0, (tag, Ink.SMALL_TAG))
    name: Span = (f" {view.bed} ", Ink.CHOSEN) if chosen else (f"{view.bed} ", Ink.STRONG)
    row.write(0, 0, name, (f"{' ' * chosen}{view.patient} " if view.patient else "", Ink.TEXT))


def _off_in_words(off: Sequence[str]) -> str:
    """Advisories are counted, so that a narrow tile has room for the alarms, and the gravest of those comes first."""
    alarms = [name for name, kind in KINDS.items() if name in off and kind.category != "advisory"]
    advisories = len(set(off)) - len(alarms)
    counted = [f"{advisories} advisor{'y' if advisories == 1 else 'ies'}"] * bool(advisories)
    return f"off: {' '.join([*(name.upper() for name in alarms), *counted])}"


def _draw_state(row: Canvas, view: View, paused: bool, blink: int) -> None:
    """The worst alarm or else the rhythm, and anything that makes this bed quieter than it was set up to be."""
    flags = (
        (paused, "paused"),
        (view.silence_left_s, f"muted {countdown(view.silence_left_s)}"),
        (view.confirm_patient, "no ID"),
        (view.config.limits.off, _off_in_words(view.config.limits.off)),
        (changes_in_words(view), "limits changed"),
    )
    flag = ", ".join(text for holds, text in flags if holds)
    text, ink = (view.stale, Ink.TEXT) if view.stale else rhythm_span(view)
    if alarms := alarms_in_tile(view):
        more = f" +{count}" if (count := len(view.shown_alarms) - len(alarms)) else ""
        text, ink = "  ".join(map(alarm_title, alarms)) + more, alarm_ink(alarms[0], blink)
        if len(text) + len(flag) + 1 > row.width:
            text = " ".join(alarm_title(each, short=True) for each in alarms) + more
        elif row.width >= _ROOMY and not flag:
            flag = "" if view.stale or len(text) + len(rhythm_span(view)[0]) >= row.width else rhythm_span(view)[0]
    elif view.standby:
        text, ink = ("STANDBY: HEARTBEAT", Ink.LOW_LIT) if view.heartbeat else ("STANDBY", Ink.CHOSEN)
    row.fill(ink)
    row.part(row.write(0, 0, (text, ink)) + bool(text)).right(0, (flag, ink))
