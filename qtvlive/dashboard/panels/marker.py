"""NN and PN beside the patient's baseline and the references, and QT jitter beside its noise floor."""

from qtvlive.alarms.kinds import KINDS
from qtvlive.dashboard.canvas import Canvas, Span
from qtvlive.dashboard.ink import PLAIN, Ink
from qtvlive.outputs.signs import STARS, index_text
from qtvlive.references import REFERENCES, ZONE
from qtvlive.status import Baseline
from qtvlive.text import number_text
from qtvlive.ward.history import nn_plus_pn
from qtvlive.ward.view import View

_COLUMNS = (("now", 5), ("base", 6), ("healthy", 8), ("pre-VT", 7))
_LABEL = 6
_GAUGE = (5.0, 55.0)  # NN + PN at its ends
_JITTER_FULL_MS = 12.0
_TALL, _ROOMY = 14, 42


def draw_marker(canvas: Canvas, view: View) -> None:
    tall = canvas.height >= _TALL
    canvas.heading("Pre-VT marker", "not a validated prediction" if canvas.width >= _ROOMY else "research only")
    baseline = view.values.status.baseline if view.values else Baseline()
    _draw_table(canvas, view, baseline)
    if tall:
        _draw_gauge(canvas, view, baseline)
        canvas.cut_top(1)
    _draw_jitter(canvas, view, tall)
    progress = view.values.status.baseline_progress if view.values else 1.0
    if progress < 1 and canvas.height > 1:  # the verdict matters more
        _draw_bar(canvas.cut_top(1), "Learning baseline", progress, f"{int(100 * progress)}%", Ink.TEXT)
    canvas.cut_top(int(tall))
    canvas.paragraph(*_verdict(view))


def _draw_table(canvas: Canvas, view: View, baseline: Baseline) -> None:
    window, references = view.window, REFERENCES[view.config.window.counting]
    nn = (window.qtrr_nn, baseline.qtrr_nn, references["healthy"].nn, references["pre_vt"].nn)
    pn = (window.qtrr_pn, baseline.qtrr_pn, references["healthy"].pn, references["pre_vt"].pn)
    spare = max(0, canvas.width - _LABEL - sum(width for _, width in _COLUMNS)) // len(_COLUMNS)
    widths = [width + spare for _, width in _COLUMNS]
    names = "".join(name.rjust(width) for (name, _), width in zip(_COLUMNS, widths, strict=True))
    canvas.line(("%".ljust(_LABEL) + names, Ink.DIM))
    for label, values in (("NN", nn), ("PN", pn), ("NN+PN", tuple(map(nn_plus_pn, nn, pn)))):
        texts = index_text(values[0], ".1f", window), *(number_text(value, ".1f") for value in values[1:])
        now, *others = map(str.rjust, texts, widths)
        canvas.line((label.ljust(_LABEL), Ink.DIM), (now, Ink.MARKER), ("".join(others), Ink.TEXT))


def _draw_gauge(canvas: Canvas, view: View, baseline: Baseline) -> None:
    """This patient above the line, the references below it."""
    counting, window = view.config.window.counting, view.window
    above, line, below = canvas.cut_top(1), canvas.cut_top(1), canvas.cut_top(1)

    def place(value: float) -> int:
        return round(min(max((value - _GAUGE[0]) / (_GAUGE[1] - _GAUGE[0]), 0), 1) * (canvas.width - 1))

    zone = ZONE[counting] if view.config.warnings.zone is None else view.config.warnings.zone
    line.fill(Ink.RULE, "─")
    line.part(place(zone)).fill(Ink.DIM, "░")
    for group, name in (("healthy", "healthy"), ("pre_vt", "pre-VT")):
        x = place(REFERENCES[counting][group].nn + REFERENCES[counting][group].pn)
        _point(below, x, "▲", name, Ink.DIM)
    if (usual := nn_plus_pn(baseline.qtrr_nn, baseline.qtrr_pn)) is not None:
        _point(line, place(usual), "◆", "base", Ink.STRONG)
    if (now := nn_plus_pn(window.qtrr_nn, window.qtrr_pn)) is not None:
        _point(above, place(now), "▼", "now", Ink.MARKER)


def _point(row: Canvas, x: int, mark: str, label: str, ink: Ink) -> None:
    if x > len(label):
        row.write(x - len(label) - 1, 0, (f"{label} {mark}", ink))
    else:
        row.write(x, 0, (f"{mark} {label}", ink))


def _draw_jitter(canvas: Canvas, view: View, tall: bool) -> None:
    jitter, floor = view.window.qt_jitter_ms, view.window.qt_floor_ms
    jitter_text, floor_text = f"{index_text(jitter, '.1f', view.window)} ms", f"{number_text(floor, '.1f')} ms"
    if not tall:
        canvas.line(("Jitter ", Ink.DIM), (jitter_text, Ink.QT), ("  noise ", Ink.DIM), (floor_text, Ink.TEXT))
        return
    full = max(_JITTER_FULL_MS, jitter or 0, floor or 0)
    _draw_bar(canvas.cut_top(1), "QT jitter  ", (jitter or 0) / full, jitter_text, Ink.QT)
    _draw_bar(canvas.cut_top(1), "Noise floor", (floor or 0) / full, floor_text, Ink.DIM)
    if periodic := view.window.qt_periodic_ms:
        _draw_bar(canvas.cut_top(1), "Periodic   ", periodic / full, f"{periodic:.1f} ms", Ink.DIM)


def _draw_bar(row: Canvas, label: str, share: float, value: str, ink: Ink) -> None:
    row.cut_left(len(label), gap=1).write(0, 0, (label, Ink.DIM))
    row.cut_right(max(7, len(value)) if value.endswith("ms") else 3, gap=1).right(0, (value, Ink.TEXT))
    row.fill(Ink.RULE, "·")
    row.part(width=round(share * row.width)).fill(ink, "■")


def _verdict(view: View) -> Span:
    """What cannot be judged is never shown as healthy."""
    for annunciation in view.shown_alarms:
        alarm = annunciation.alarm
        if alarm.kind.startswith("pre_vt"):
            return f"{STARS[alarm.priority]} {KINDS[alarm.kind].title}", PLAIN[alarm.priority]
    if why := view.interruption or view.not_sinus or (view.values and view.values.status.cannot_judge):
        return f"Cannot judge: {why}", Ink.STRONG
    if view.window.zone_note:
        return f"In the pre-VT zone, but no warning: {view.window.zone_note}", Ink.STRONG
    if view.values and view.values.status.baseline_progress < 1:
        return "Cannot judge drift without a baseline", Ink.STRONG
    if any(kind.startswith("pre_vt") for kind in view.config.limits.off):
        return "A pre-VT warning is turned off", Ink.STRONG
    if view.window.has_unsure_indices:
        return "No pre-VT warning, but the QT is unsure", Ink.STRONG
    return "No pre-VT warning", Ink.TEXT
