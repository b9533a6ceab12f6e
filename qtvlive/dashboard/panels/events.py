"""The heading of the event list, and the ECG around the chosen event."""

from collections import defaultdict
from dataclasses import replace

from textual.geometry import Region

from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.desk import Display
from qtvlive.dashboard.ecg import Gain
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.panels.traces import draw_strip, draw_time_axis, paper_for, rhythm_at
from qtvlive.ward.history import Entry, Strip
from qtvlive.ward.view import View

_SIDE_BY_SIDE, _LIST_WIDTH = 130, 56
_SHARE_BEFORE = 0.7  # an alarm comes after what caused it


def frame_event_list(canvas: Canvas, view: View, chosen: Entry | None = None) -> Region:
    """Returns the place for the list itself."""
    entries = view.history.entries()
    place = entries.index(chosen) if chosen in entries else 0
    canvas.heading("Events", f"{place + 1} of {len(entries)}" if chosen else "press e for their ECG")
    if not entries:
        canvas.explain("no events yet")
    return Region(canvas.left, canvas.top, canvas.width, canvas.height if entries else 0)


def draw_event_page(canvas: Canvas, view: View, display: Display, fetched: tuple[int, Strip | None] | None) -> Region:
    """Returns the place for the list."""
    side_by_side = canvas.width >= _SIDE_BY_SIDE
    listing = canvas.cut_left(_LIST_WIDTH, gap=2) if side_by_side else canvas.cut_top(max(4, canvas.height // 4))
    _draw_chosen(canvas, view, display, fetched, 3 if side_by_side else 2)
    return frame_event_list(listing, view, display.entry)


def _draw_chosen(
    canvas: Canvas, view: View, display: Display, fetched: tuple[int, Strip | None] | None, word_rows: int
) -> None:
    if (entry := display.entry) is None:
        return
    reference = f" · reference {rhythm_at(view.rhythms, entry.time_s)}" if view.rhythms else ""
    words = canvas.cut_top(word_rows)
    detail = f": {entry.detail}" if entry.detail else ""
    words.paragraph(f"{view.when(entry)} {entry.title}{detail}{reference}")
    number, strip = fetched or (None, None)
    if number != entry.number:  # it is on its way
        return
    if strip is None or not len(strip.samples):
        canvas.explain(
            "the dashboard no longer holds this event's ECG"
            if strip is None
            else "there is no ECG from the time of this event"
        )
        return
    paper = paper_for(canvas.width, entry.time_s)
    after_s = (1 - _SHARE_BEFORE) * paper.dots / paper.dots_per_s
    paper = replace(paper, end_s=entry.time_s + after_s + display.shift_s)
    axis = canvas.cut_bottom(1)
    gains: dict[int, Gain] = defaultdict(lambda: Gain(display.gains[display.lead].span))
    draw_strip(canvas, view, strip, paper, display.lead, gains, Ink.TEXT)
    draw_time_axis(axis, replace(view, zero_utc=entry.utc - entry.time_s), paper, entry.time_s)
