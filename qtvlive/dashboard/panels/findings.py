"""What the window has counted and measured, shown whether or not its alarm is switched on; and the newest dose."""

from collections.abc import Iterator

from qtvlive.alarms.torsades import visible_alternans_uv
from qtvlive.dashboard.canvas import Canvas, Span
from qtvlive.dashboard.ink import Ink
from qtvlive.dashboard.panels.traces import lead_name
from qtvlive.reasons import lead_advice
from qtvlive.text import ABSENT, clock_text, number_text
from qtvlive.ward.view import View


def draw_findings(row: Canvas, view: View) -> None:
    """In full words where they fit. What has been found stands out."""
    for is_brief in (False, True):
        spans = list(_findings(view, is_brief))
        if row.measure(*spans) <= row.width:
            break
    row.write(0, 0, *spans)


def _findings(view: View, is_brief: bool) -> Iterator[Span]:
    window, unit = view.window, "µV" if view.calibrated else "units"
    counts = (
        ("AF", "AF burden", window.af_burden, "%"),
        ("couplets", "couplets", window.couplets, ""),
        ("R-on-T", "R-on-T", window.r_on_t, ""),
        ("SLS", "short-long-short", window.short_long_short, ""),
    )
    if not is_brief:
        yield f"Last {view.config.window.length_s / 60:g} min: ", Ink.DIM
    for short, long, value, sign in counts:
        yield f"{short if is_brief else long} ", Ink.DIM
        yield f"{ABSENT if value is None else f'{value:.0f}{sign}'}  ", Ink.MEDIUM if value else Ink.TEXT
    if (window.pvc_forms or 0) > 1:
        yield "multiform  " if is_brief else f"multiform PVCs ({window.pvc_forms} forms)  ", Ink.MEDIUM
    yield "TWA " if is_brief else "T-wave alternans ", Ink.DIM
    yield number_text(window.twa_uv), Ink.MEDIUM if visible_alternans_uv(window) else Ink.TEXT
    yield f" {unit}, {'noise' if is_brief else 'noise floor'} {number_text(window.twa_floor_uv)}", Ink.DIM
    if window.t_spread_uv is not None:
        yield from (("  spread " if is_brief else "  T-wave spread ", Ink.DIM), (f"{window.t_spread_uv:.0f}", Ink.TEXT))
        yield "" if is_brief else f" {unit}", Ink.DIM


def t_end_notice(view: View) -> Iterator[Span]:
    if view.window.lacks_t_end and view.values and (lead := view.values.status.qt_lead):
        yield f"The T end is unclear in {lead_name(view, lead - 1)}: {lead_advice(view.window)}", Ink.QT


def dose_notice(view: View) -> Iterator[Span]:
    if view.values and (dose := view.values.status.dose):
        change = view.window.qtc_since_dose_ms
        against = f"QTc {ABSENT if change is None else f'{round(change):+}'} ms from {number_text(dose.qtc_before_ms)}"
        moved = " (the QT marks have moved)" * dose.marks_moved
        against = f"{against}{moved} since" if dose.qtc_before_ms else "No QTc is known from before"
        what = f"the dose of {dose.text}" if dose.text else "the dose"
        yield f"{against} {what}; monitored for {clock_text(dose.age_s)} since", Ink.QT
