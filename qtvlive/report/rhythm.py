"""What the page says of the rhythm, the patterns of PVCs, alternans and the dose marks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qtvlive.analysis.episodes import rhythm_times
from qtvlive.analysis.holter import Counts, Holter
from qtvlive.engine import codes
from qtvlive.engine.repolarisation.alternans import SIGNIFICANT
from qtvlive.events import Window
from qtvlive.spans import Span
from qtvlive.store.case import Case
from qtvlive.store.frames import column, during, events_of


class DoseEffect(NamedTuple):
    """From one mark to the next. `highest` and `last` are windows that have a QTc."""

    time_s: float
    text: str
    before_ms: float | None
    highest: Window | None
    last: Window | None
    caveats: Sequence[str]


def rhythm_facts(holter: Holter, shown: Span, counts: Counts) -> dict[str, Any]:
    case, rhythms = holter.case, rhythm_times(holter.episodes.during(shown)).values()
    windows, step_s = case.trends(shown), case.config.window.step_s
    clear = windows[windows["twa_uv"] > SIGNIFICANT * windows["twa_floor_uv"].fillna(0)]
    patterns, forms = holter.patterns(shown, counts), windows["pvc_forms"].dropna()
    return {
        "times": list(rhythms),
        "unstated_s": max(0.0, shown[1] - shown[0] - sum(each.seconds for each in rhythms)),
        "af_burden": counts.af_burden,
        "patterns": patterns and patterns | {"Most PVC shapes in one window": forms.max() if len(forms) else None},
        "alternans_measured_s": windows["twa_uv"].count() * step_s,
        "alternans_clear_s": len(clear) * step_s,
        "alternans_peak": next(iter(events_of(Window, clear.nlargest(1, "twa_uv"))), None),
        "doses": _doses(case, shown),
    }


def _doses(case: Case, shown: Span) -> list[DoseEffect]:
    """Those whose time up to the next mark reaches into what is shown."""
    ends = [*(dose.time_s for dose in case.doses), shown[1]][1:]
    return [
        _effect(case, time_s, min(end_s, shown[1]), text)
        for (time_s, text, _), end_s in zip(case.doses, ends, strict=True)
        if time_s <= shown[1] and end_s >= shown[0]
    ]


def _effect(case: Case, time_s: float, end_s: float, text: str) -> DoseEffect:
    windows, reasons = case.trends((time_s, end_s)), set(during(case.outline, (time_s, end_s))["reason"].unique())
    qtc_ms = column(windows, "qtc_ms")
    after = np.flatnonzero(qtc_ms > 0).tolist()
    before_ms = next((ms for ms in (qtc_ms - column(windows, "qtc_since_dose_ms")).tolist() if ms == ms), None)
    caveats = {
        "no QTc was measured after the mark": not after,
        "too little QTc was measured before the mark": bool(after) and before_ms is None,
        "the QT marks moved, so the change may not be the heart's": codes.REASONS[codes.QT_MOVED] in reasons,
        "the lead or the kind of beat changed, and the step at that is left out": bool(reasons & set(codes.BREAKS[1:])),
        "QT was unsure at times": (column(windows, "qt_unsure")[after] > 0).any(),
    }
    highest, last = events_of(Window, windows.iloc[[int(np.nanargmax(qtc_ms)), after[-1]]]) if after else (None, None)
    told = [caveat for caveat, holds in caveats.items() if holds]
    return DoseEffect(time_s, text, before_ms, highest, last, told)
