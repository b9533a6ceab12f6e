"""The alarm bar, and under it whatever else must stay in sight."""

import math
import textwrap
import time
from collections.abc import Iterator, Sequence

from qtvlive.alarms.annunciator import Annunciation, gravity
from qtvlive.alarms.kinds import KINDS
from qtvlive.dashboard.canvas import Canvas, Span
from qtvlive.dashboard.ink import LIT, PLAIN, UNLIT, Ink
from qtvlive.dashboard.panels.findings import dose_notice, t_end_notice
from qtvlive.dashboard.panels.limits import changes_in_words
from qtvlive.events import Priority
from qtvlive.outputs.signs import STARS, lasted_text
from qtvlive.text import clock_text, printable
from qtvlive.ward.view import View

BLINK_S = 0.25
_BLINKS_PER_PHASE: dict[Priority, int] = {"high": 1, "medium": 4, "low": 1}  # 2 Hz and 0.5 Hz; low has one look
_GAP = 2
_FRESH_S = 10.0  # after this, the numbers in an alarm's detail are not the present ones
_REMARK_S, _TURN_S = 30.0, 4.0


def alarm_ink(annunciation: Annunciation, blink: int) -> Ink:
    """It flashes until somebody has acknowledged it."""
    priority = annunciation.alarm.priority
    is_lit = annunciation.acknowledged or blink // _BLINKS_PER_PHASE[priority] % 2 == 0
    return (LIT if is_lit else UNLIT)[priority]


def alarm_title(annunciation: Annunciation, *, short: bool = False) -> str:
    alarm = annunciation.alarm
    name = alarm.kind.replace("_", " ") if short else KINDS[alarm.kind].title
    return f"{STARS[alarm.priority]} {name.upper()}{' (ended)' if annunciation.state == 'latched' else ''}"


def alarms_by_gravity(views: Sequence[View]) -> list[tuple[View, Annunciation]]:
    """Within a priority, the unacknowledged comes first, unless it is over and its bed has more that lasts."""

    def rank(pair: tuple[View, Annunciation]) -> tuple[object, ...]:
        view, each = pair
        priority, *rest = gravity(each)
        first = view.shown_alarms[0]
        is_outlasted = each.state == "latched" and first.state == "active" and gravity(first)[0] == priority
        if each.state == "latched":  # each bed has a timeline of its own
            rest[1] -= view.time_s + view.waited_s
        return priority, not is_outlasted, not each.acknowledged, rest

    return sorted(((view, each) for view in views for each in view.shown_alarms), key=rank, reverse=True)


def draw_alarm_bar(bar: Canvas, view: View, annunciation: Annunciation, blink: int, *, name_bed: bool = False) -> None:
    alarm, ink = annunciation.alarm, alarm_ink(annunciation, blink)
    bar.fill(ink)
    is_old = KINDS[alarm.kind].category != "technical" and view.time_s - alarm.time_s > _FRESH_S
    when = "at onset: " if alarm.phase == "raised" else f"at {view.clock(alarm.time_s)}: "
    lines = textwrap.wrap(when * (is_old and alarm.phase != "cleared") + printable(alarm.detail), max(1, bar.width - 2))
    text = bar.part(1, (bar.height - 1) // 2 if len(lines) < 2 else 0, bar.width - 2)
    title = (f"{view.bed}: " if name_bed else "") + alarm_title(annunciation)
    text.centre(0, (f"{title}   {_standing(view, annunciation)}".rstrip(), ink))
    for y in range(1, text.height):
        text.centre(y, (" ".join(lines[y - 1 : y if y + 1 < text.height else None]), ink))


def _standing(view: View, annunciation: Annunciation) -> str:
    alarm, now_s = annunciation.alarm, view.time_s + view.waited_s
    if annunciation.acknowledged:
        return "acknowledged"
    if alarm.cleared_s is not None:
        return f"lasted {lasted_text(alarm.lasted_s or 0.0)}, {clock_text(max(0.0, now_s - alarm.cleared_s))} ago"
    return f"for {clock_text(now_s - alarm.since_s)}" if now_s >= alarm.since_s + 1 else ""


def draw_calm_bar(bar: Canvas, views: Sequence[View]) -> None:
    """No alarm is good news only while something is being watched."""
    reasons = [view.stale for view in views if view.stale]
    text = f"Not monitoring: {reasons[0]}" if len(reasons) == len(views) else "No alarm"
    if beating := [view.bed for view in views if view.heartbeat]:
        bar.fill(Ink.LOW_LIT)
        bar.centre(0, (f"{', '.join(beating)}: IN STANDBY, BUT A HEARTBEAT IS SEEN", Ink.LOW_LIT))
        bar.centre(1, ("No rhythm is watched there until you press n to admit the patient", Ink.LOW_LIT))
    else:
        bar.centre((bar.height - 1) // 2, (text, Ink.TEXT))


def draw_lost_bar(bar: Canvas, why: str, blink: int) -> None:
    ink = (UNLIT if blink % 2 else LIT)["high"]
    bar.fill(ink)
    bar.centre(0, ("*** NO CONNECTION TO THE MONITOR", ink))
    bar.centre(1, (f"This screen gets no values or alarms: {why or 'it does not answer'}. Trying again", ink))


def bed_notices(view: View) -> Iterator[Span]:
    for annunciation in view.shown_alarms[1:]:
        yield alarm_title(annunciation), PLAIN[annunciation.alarm.priority]
    if view.silence_left_s:
        yield f" SOUND OFF {countdown(view.silence_left_s)} ", Ink.CHOSEN
    if view.confirm_patient:
        yield " NO ID: press c to say who it is, or n to admit a new patient ", Ink.CHOSEN
    if view.asks_for_rhythm_check:
        yield " THE PATIENT'S OWN BEATS? R learns them again ", Ink.CHOSEN
    if off := view.config.limits.off:
        yield f" ALARMS OFF: {', '.join(off)} ", Ink.CHOSEN
    if changes := changes_in_words(view):
        yield f"Limits changed: {changes}", Ink.STRONG
    yield from dose_notice(view)
    yield from t_end_notice(view)
    if view.values and view.values.status.scale_note:
        yield view.values.status.scale_note, Ink.TEXT


def recent_remarks(view: View) -> list[Span]:
    """One at a time, in turns, the newest first: on a small screen the event list is out of sight."""
    now = time.time()
    recent = [e for e in view.history.entries() if now - e.utc < _REMARK_S and e.what in ("info", "mark", "dose")]
    return [(recent[int((now - recent[0].utc) // _TURN_S) % len(recent)].title, Ink.DIM)] if recent else []


def other_beds_notices(alarms: Sequence[tuple[View, Annunciation]]) -> Iterator[Span]:
    """The gravest alarm of each."""
    named = set()
    for view, annunciation in alarms:
        if view.bed not in named:
            named.add(view.bed)
            priority = annunciation.alarm.priority
            ink = PLAIN[priority] if annunciation.acknowledged else LIT[priority]
            yield f" {view.bed}: {alarm_title(annunciation, short=True)} ", ink


def draw_notices(canvas: Canvas, notices: Sequence[Span], most_rows: int) -> None:
    """Cuts off one row or more. What finds no room is counted."""
    row, x, rows = canvas.cut_top(1), 0, 1
    for place, notice in enumerate(notices):
        rest = f"+{len(notices) - place} more", Ink.STRONG
        reserve = row.measure(rest) + _GAP if rows == most_rows and place + 1 < len(notices) else 0
        if x and x + row.measure(notice) + reserve > row.width:
            if rows == most_rows:
                row.write(x, 0, rest)
                return
            row, x, rows = canvas.cut_top(1), 0, rows + 1
        x = row.write(x, 0, notice) + _GAP


def countdown(seconds: float) -> str:
    minutes, second = divmod(math.ceil(seconds), 60)
    return f"{minutes}:{second:02}"
