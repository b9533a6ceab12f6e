"""What the page says of the rhythm, the patterns of PVCs, alternans and the dose marks."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qtvlive.alarms.torsades import visible_alternans_uv
from qtvlive.analysis.holter import Counts
from qtvlive.analysis.rhythms import percent_in, rhythm_spans
from qtvlive.engine import codes
from qtvlive.events import Beat, Window
from qtvlive.spans import Span, total_s
from qtvlive.store.case import Case
from qtvlive.store.columns import Columns


class DoseEffect(NamedTuple):
    """From one mark to the next. `highest` and `last` are windows that have a QTc."""

    time_s: float
    text: str
    before_ms: float | None
    highest: Window | None
    last: Window | None
    caveats: Sequence[str]


def rhythms_shown(case: Case, shown: Span) -> dict[str, list[Span]]:
    clipped = {
        name: [
            (max(start, shown[0]), min(end, shown[1])) for start, end in spans if end > shown[0] and start < shown[1]
        ]
        for name, spans in rhythm_spans(case.beats).items()
    }
    return {name: spans for name, spans in sorted(clipped.items(), key=lambda item: -total_s(item[1])) if spans}


def rhythm_facts(case: Case, shown: Span, counts: Counts) -> dict[str, Any]:
    beats, windows, rhythms = case.beats.during(*shown), case.window_columns.during(*shown), rhythms_shown(case, shown)
    clear_uv = np.array([visible_alternans_uv(window) or 0.0 for window in windows])
    step_s = case.config.window.step_s
    return {
        "times": [(name, len(spans), total_s(spans), percent_in(rhythms, name)) for name, spans in rhythms.items()],
        "unstated_s": max(0.0, shown[1] - shown[0] - sum(map(total_s, rhythms.values()))),
        "af_burden": percent_in(rhythms, "AF"),
        "patterns": _patterns(beats, windows, counts) if any(beats.values("rhythm")) else {},
        "alternans_measured_s": int(np.isfinite(windows.numbers("twa_uv")).sum()) * step_s,
        "alternans_clear_s": int(np.count_nonzero(clear_uv)) * step_s,
        "alternans_peak": windows[int(clear_uv.argmax())] if clear_uv.any() else None,
        "doses": _doses(case, shown),
    }


def _patterns(beats: Columns[Beat], windows: Columns[Window], counts: Counts) -> dict[str, int | None]:
    """None for what the input does not allow."""
    patterns = Counter(beats.values("pattern")).items()
    on_t, cycles = (sum(n for text, n in patterns if name in (text or "")) for name in ("r_on_t", "short_long_short"))
    return {
        "PVCs": counts.pvcs,
        "Couplets": counts.couplets,
        "Runs of three or more": counts.runs,
        "R on T": on_t if on_t or np.isfinite(beats.numbers("qt_ms")).any() else None,
        "Short-long-short cycles": cycles,
        "Most PVC shapes in one window": max(set(windows.values("pvc_forms")) - {None}, default=None),
    }


def _doses(case: Case, shown: Span) -> list[DoseEffect]:
    """Those whose time up to the next mark reaches into what is shown."""
    ends = [*(time_s for time_s, _ in case.doses), shown[1]][1:]
    return [
        _effect(case, time_s, min(end_s, shown[1]), text)
        for (time_s, text), end_s in zip(case.doses, ends, strict=True)
        if time_s <= shown[1] and end_s >= shown[0]
    ]


def _effect(case: Case, time_s: float, end_s: float, text: str) -> DoseEffect:
    span = math.nextafter(time_s, math.inf), end_s
    windows, reasons = case.window_columns.during(*span), set(case.beats.during(*span).values("reason"))
    qtc_ms = windows.numbers("qtc_ms")
    after = np.flatnonzero(qtc_ms > 0).tolist()
    before_ms = next((ms for ms in (qtc_ms - windows.numbers("qtc_since_dose_ms")).tolist() if ms == ms), None)
    caveats = {
        "no QTc was measured after the mark": not after,
        "too little QTc was measured before the mark": bool(after) and before_ms is None,
        "the QT marks moved, so the change may not be the heart's": codes.REASONS[codes.QT_MOVED] in reasons,
        "the lead or the kind of beat changed, and the step at that is left out": bool(reasons & set(codes.BREAKS[1:])),
        "QT was unsure at times": windows.equal("qt_unsure", True)[after].any(),
    }
    highest, last = (windows[int(np.nanargmax(qtc_ms))], windows[after[-1]]) if after else (None, None)
    told = [caveat for caveat, holds in caveats.items() if holds]
    return DoseEffect(time_s, text, before_ms, highest, last, told)
