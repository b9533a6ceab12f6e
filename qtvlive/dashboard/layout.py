"""Where each panel goes, at any size. The alarm bar, the heart rate and a running trace are on every page."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from textual.geometry import Region

from qtvlive.dashboard.canvas import Canvas
from qtvlive.dashboard.desk import Desk
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.panels import alarms, tiles
from qtvlive.dashboard.panels.average import draw_average, draw_qt_page
from qtvlive.dashboard.panels.events import draw_event_page, frame_event_list
from qtvlive.dashboard.panels.findings import draw_findings
from qtvlive.dashboard.panels.header import draw_header, draw_ward_header, pace_text
from qtvlive.dashboard.panels.marker import draw_marker
from qtvlive.dashboard.panels.plane import draw_plane
from qtvlive.dashboard.panels.traces import draw_traces, rows_with_waves
from qtvlive.dashboard.panels.trends import draw_trends
from qtvlive.dashboard.panels.vitals import draw_theirs, draw_vitals
from qtvlive.ward.history import History
from qtvlive.ward.view import View


class Trace(NamedTuple):
    history: History  # whose it is
    pane: Canvas
    draw: Callable[[], None]


_GAP = 2
_TALL, _WIDE = 36, 140
_TOP_ROWS, _PANEL_ROWS, _TREND_ROWS = 10, 16, 8
_PAGE_ROWS = 14  # the least that the help or an event needs
_MARKER_COLUMNS = 32


def draw_screen(canvas: Canvas, desk: Desk, views: Sequence[View], blink: int) -> list[Trace]:
    """Draws everything but the running traces, which it returns."""
    canvas = canvas.part()
    bar_rows = 3 if canvas.height >= _TALL else 2
    header, bar = canvas.cut_top(1), canvas.cut_top(bar_rows)
    canvas.cut_bottom(1)  # for the footer
    desk.events_place = Region()
    view = views[desk.beds.index(desk.bed)]
    ward = desk.ward
    if ward.warning and not ward.lost:
        canvas.cut_bottom(1).write(0, 0, (ward.warning, Ink.LOW))
    if desk.in_ward:
        draw_ward_header(header, list(views))
        if ward.lost:
            alarms.draw_lost_bar(bar, ward.trouble, blink)
        elif found := alarms.alarms_by_gravity(views):
            alarms.draw_alarm_bar(bar, *found[0], blink, name_bed=True)
        else:
            alarms.draw_calm_bar(bar, views)
        return _draw_ward(canvas, desk, views, blink)
    draw_header(header, view)
    if ward.lost:
        alarms.draw_lost_bar(bar, ward.trouble, blink)
    elif view.shown_alarms:
        alarms.draw_alarm_bar(bar, view, view.shown_alarms[0], blink)
    else:
        alarms.draw_calm_bar(bar, [view])
    elsewhere = alarms.alarms_by_gravity([other for other in views if other is not view])
    if elsewhere:
        alarms.draw_notices(canvas, list(alarms.other_beds_notices(elsewhere)), 1)
    alarms.draw_notices(canvas, list(alarms.bed_notices(view)) or alarms.recent_remarks(view), 3)
    if view.standby:
        desk.page_rows = min(canvas.height, _PAGE_ROWS)
        canvas.explain(
            f"{view.bed} is in STANDBY: it has no patient, records nothing and watches no rhythm. Press n to admit"
        )
        return []
    return _draw_bed(canvas, desk, view)


def _draw_ward(canvas: Canvas, desk: Desk, views: Sequence[View], blink: int) -> list[Trace]:
    if desk.page == "help":
        desk.page_rows = canvas.cut_bottom(_PAGE_ROWS).height
    columns, rows = tiles.tile_grid(canvas, len(views))
    if columns * rows < len(views):
        more = canvas.cut_bottom(1)
        columns, rows = tiles.tile_grid(canvas, len(views))
        first = desk.beds.index(desk.bed) // (columns * rows) * (columns * rows)
        unseen = [*views[:first], *views[first + columns * rows :]]
        notices = alarms.other_beds_notices(alarms.alarms_by_gravity(unseen))
        alarms.draw_notices(more, [(f"{len(unseen)} more beds", Ink.STRONG), *notices], 1)
    else:
        first = 0
    desk.tile_columns, desk.tiles_in_sight = columns, (first, first + columns * rows)
    canvas.cut_bottom(canvas.height % rows)  # so that no bed's tile, and with it its digits, is smaller than the others
    traces: list[Trace] = []
    for tile, bed, view in zip(canvas.grid(columns, rows, tiles.GAP), desk.beds[first:], views[first:], strict=False):
        pane = tiles.draw_tile(tile, view, pace_text(view), bed is desk.bed, blink)
        traces.append(Trace(view.history, pane, partial(tiles.draw_tile_trace, pane, view, desk.display_of(bed))))
    return traces


def _draw_bed(canvas: Canvas, desk: Desk, view: View) -> list[Trace]:
    vitals_columns = 34 if canvas.width >= _WIDE else min(24, canvas.width // 3)
    wanted = rows_with_waves(view, canvas.width - vitals_columns - _GAP)  # the trends have a page of their own
    with_trends = canvas.height >= max(_TOP_ROWS, wanted) + _PANEL_ROWS + _TREND_ROWS
    below = _PANEL_ROWS + _TREND_ROWS if with_trends else min(_PANEL_ROWS, canvas.height // 2)
    top_rows = max(_TOP_ROWS, min(canvas.height - below, max(3 * _TOP_ROWS, wanted)))
    if desk.page in ("events", "qt", "help"):
        top_rows = max(min(top_rows, canvas.height - _PAGE_ROWS), _TOP_ROWS // 2)
    top = canvas.cut_top(top_rows)
    if view.has_theirs:  # from the traces' rows only if they have many
        draw_theirs(top.cut_bottom(1) if top_rows > 2 * _TOP_ROWS else canvas.cut_top(1), view)
    draw_vitals(top.cut_right(vitals_columns, gap=_GAP), view)
    if with_trends or desk.page == "overview":
        draw_findings(canvas.cut_top(1), view)
    display, desk.page_rows = desk.display, canvas.height
    desk.trends_in_sight = desk.page == "trends" or (desk.page == "overview" and with_trends)
    if desk.trends_in_sight:
        place = canvas if desk.page == "trends" else canvas.cut_bottom(canvas.height - _PANEL_ROWS)
        draw_trends(place, view, display.trend_span)
    if desk.page == "overview":
        canvas.cut_bottom(int(with_trends))
        _draw_overview(canvas, desk, view)
    elif desk.page == "events":
        desk.events_place = draw_event_page(canvas, view, display, desk.bed.strip)
    elif desk.page == "qt":
        draw_qt_page(canvas, view, display.t_end_ms)
    return [Trace(view.history, top, partial(draw_traces, top, view, display))]


def _draw_overview(canvas: Canvas, desk: Desk, view: View) -> None:
    if canvas.width >= _WIDE:
        desk.events_place = frame_event_list(canvas.cut_right(canvas.width * 27 // 100, gap=_GAP), view)
    draw_marker(canvas.cut_right(max(_MARKER_COLUMNS, canvas.width // 3), gap=_GAP), view)
    if canvas.width >= _MARKER_COLUMNS:
        average, plane = canvas.grid(2, 1, _GAP)
        draw_average(average, view)
        draw_plane(plane, view)
