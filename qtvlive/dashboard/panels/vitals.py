"""The numbers. One that is absent or stale is `--`, with the reason."""

from qtvlive.dashboard.canvas import Canvas, Span
from qtvlive.dashboard.digits import draw_digits
from qtvlive.dashboard.ink import PLAIN, Ink
from qtvlive.dashboard.panels.traces import lead_name
from qtvlive.outputs.signs import has_wide_qrs, index_text, their_alarms_text
from qtvlive.reasons import WORDS
from qtvlive.stream import ALARMS_UNKNOWN
from qtvlive.text import ABSENT, number_text
from qtvlive.ward.view import View

_RATE_KINDS = ("asystole", "vf", "vt", "brady", "tachy")
_PLAIN_RHYTHMS = ("sinus", "unknown")
_QUALITIES = ((0.7, "good", Ink.TEXT), (0.4, "fair", Ink.STRONG), (0.0, "poor", Ink.MEDIUM))
_LEAST_RATE_ROWS = _QTC_ROWS = 4
_LARGE_RATE_ROWS = 5
_TALL = 15  # rows from which QTc is large too
_SHORT_LINES, _TALL_LINES = 4, 5


def draw_vitals(canvas: Canvas, view: View) -> None:
    limits, tall = view.config.limits, canvas.height >= _TALL
    lines = canvas.cut_bottom(_TALL_LINES if tall else min(_SHORT_LINES, canvas.height - _LEAST_RATE_ROWS))
    qtc = canvas.cut_bottom(_QTC_ROWS) if tall else None
    rate, window, rhythm = view.hr_bpm, view.window, rhythm_span(view)
    has_row = rate is not None and canvas.height > _LARGE_RATE_ROWS + 1
    in_title = "bpm" if has_row or rate is None else rhythm[0].removesuffix(" rhythm")  # the digits keep their size
    canvas.heading(f"HR {in_title}", f"{limits.brady_bpm:g}-{limits.tachy_bpm:g}", Ink.ECG)
    if has_row:
        canvas.cut_bottom(1).right(0, rhythm)
    if rate is None:
        why = view.values.status.hr_reason if view.values else view.stale
        canvas.cut_bottom(1).right(0, (why or "", Ink.TEXT))
    draw_digits(canvas, f"{number_text(rate):>3}", rate_ink(view))

    wide, ink = "wide QRS" if has_wide_qrs(window) else "", qtc_ink(view)
    caveat = " · ".join(filter(None, ("HIGH" * (ink is not Ink.QT), "unsure" * bool(window.qt_unsure), wide)))
    adjusted = f"adj {window.qtc_adjusted_ms:.0f} JTc {window.jtc_ms:.0f}" if window.jtc_ms else ""
    why_no_qt = _why_no_qtc(view)
    if qtc:
        qtc.heading("QTc ms", caveat or view.config.qt.correction.capitalize(), ink)
        draw_digits(qtc, f"{number_text(window.qtc_ms):>3}", ink)
        _row(lines, "QTc change", (why_no_qt, Ink.TEXT) if why_no_qt else (_qtc_change(view, " ms"), Ink.QT))
        _row(lines, f"QTc {adjusted}  QT" if adjusted else "QT", (f"{number_text(window.qt_ms)} ms", Ink.QT))
        _row(lines, "QTVI", (index_text(window.qtvi, ".2f", window), Ink.STRONG))
        _row(lines, "PVCs per minute", (number_text(window.pvc_per_min, ".1f"), Ink.STRONG))
    else:
        _pair(lines, "QTc", qtc_text(view), "change", _qtc_change(view, ""), ink)
        row = lines.cut_top(1)
        end = row.write(0, 0, ("QT ", Ink.DIM), (f"{number_text(window.qt_ms):>4}", Ink.QT))
        row.part(end + 1).right(0, (adjusted or caveat or why_no_qt, Ink.TEXT))
        _pair(
            lines,
            "QTVI",
            index_text(window.qtvi, ".2f", window),
            "PVC/min",
            number_text(window.pvc_per_min),
            Ink.STRONG,
        )
    _row(lines, "Signal", *_quality(view, canvas.width - len("Signal ")))


def draw_theirs(row: Canvas, view: View) -> None:
    """Its numbers stand under ours. Its alarms are only text, in no alarm's colour."""
    if (theirs := view.theirs) is None:
        row.right(0, ("Hospital monitor: no current values", Ink.DIM))
        return
    rate, qtc = (number_text(value) for value in (theirs.hr_bpm, theirs.qtc_ms))
    has_alarms = theirs.alarms not in ((), ALARMS_UNKNOWN)
    whose = "its" if has_alarms else "Hospital monitor:"
    numbers = (f"{whose} HR ", Ink.DIM), (rate, Ink.STRONG), ("  QTc ", Ink.DIM), (qtc, Ink.STRONG)
    row.cut_right(row.measure(*numbers), gap=2).write(0, 0, *numbers)
    if has_alarms:
        row.write(0, 0, (their_alarms_text(theirs.alarms_text), Ink.TEXT))


def _why_no_qtc(view: View) -> str:
    if (code := view.window.why_no_qtc) == "not_current":
        return view.window.reason or "no QT yet"
    return "learning ECG" if code == "learning" else WORDS[code] if code else ""


def rhythm_span(view: View) -> Span:
    rhythm = view.values.status.rhythm if view.values else "unknown"
    return f"rhythm {rhythm}" if rhythm == "unknown" else rhythm, Ink.TEXT if rhythm in _PLAIN_RHYTHMS else Ink.STRONG


def qtc_ink(view: View) -> Ink:
    """A QTc over its limit looks it at once, though the alarm waits."""
    qtc_ms = view.window.qtc_adjusted_ms or view.window.qtc_ms
    return Ink.MEDIUM if qtc_ms and qtc_ms > view.config.limits.qtc_high_ms else Ink.QT


def qtc_text(view: View) -> str:
    return number_text(view.window.qtc_ms) + "!" * (qtc_ink(view) is not Ink.QT) + "?" * bool(view.window.qt_unsure)


def rate_ink(view: View) -> Ink:
    alarms = (each.alarm for each in view.alarms if each.state == "active" and each.alarm.kind in _RATE_KINDS)
    return next((PLAIN[alarm.priority] for alarm in alarms), Ink.ECG if view.hr_bpm else Ink.DIM)


def _row(canvas: Canvas, label: str, *value: Span) -> None:
    canvas.line((label, Ink.DIM)).part(len(label) + 1).right(0, *value)


def _pair(canvas: Canvas, label: str, value: str, second_label: str, second_value: str, ink: Ink) -> None:
    row = canvas.line((f"{label} ", Ink.DIM), (f"{value:>3}", ink))
    row.right(0, (f"{second_label} ", Ink.DIM), (second_value, ink))


def _qtc_change(view: View, unit: str) -> str:
    qtc, baseline = view.window.qtc_ms, view.values.status.baseline.qtc_ms if view.values else None
    return ABSENT if qtc is None or baseline is None else f"{round(qtc - baseline):+}{unit}"


def _quality(view: View, room: int) -> list[Span]:
    """A word for each lead, or for many leads a count of the good ones."""
    if not view.values:
        return [(ABSENT, Ink.TEXT)]
    words = [
        ("off", Ink.MEDIUM) if quality is None else next((w, ink) for least, w, ink in _QUALITIES if quality >= least)
        for quality in view.values.status.quality
    ]
    named = [(f"{',' * bool(lead)} {lead_name(view, lead)} {word}", ink) for lead, (word, ink) in enumerate(words)]
    bare = [(f" {word}", ink) for word, ink in words]
    counted = [(f"{sum(word == 'good' for word, _ in words)} of {len(words)} good", Ink.TEXT)]
    return next((spans for spans in (named, bare) if sum(len(text) for text, _ in spans) <= room), counted)
