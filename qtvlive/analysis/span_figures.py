"""The figures of a span that no window holds, as records.csv, `compare`, the report and Python give them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from qtvlive.analysis.holter import RATE_BEATS, Counts, Holter
from qtvlive.analysis.hrv import Hrv, heart_rate_variability
from qtvlive.analysis.qt_rr import QT_COLUMNS, QtRr, qt_rr_relation
from qtvlive.engine.indices.current import QT_SPAN_S
from qtvlive.events import Beat
from qtvlive.spans import Span
from qtvlive.store.case import Case
from qtvlive.store.frames import events_of

HRV, QT_RR = Hrv._fields[:-1], QtRr._fields[:-1]
_RATES = ("mean_hr_bpm", "min_hr_bpm", "max_hr_bpm")
FIGURES = (
    "analysable_percent",
    *Counts._fields[:2],
    *_RATES,
    *Counts._fields[2:],
    "max_qtc_ms",
    "qtc_ms",
    *HRV,
    *QT_RR,
)
_QT = ("qt_ms", "qrs_ms", "qt_global_ms", "qtc_ms", "qtc_lower_ms", "qtc_upper_ms", "qtc_adjusted_ms", "jtc_ms")
_FEWEST_WINDOWS = 2  # a resting ECG may end before a window has seen enough of it
_NO_PAUSE = "there is no pause"


class Figures(NamedTuple):
    values: Mapping[str, float | None]
    reasons: Mapping[str, str]  # for each value that is absent

    def reason_text(self) -> str:
        names: dict[str, list[str]] = {}
        for name, reason in self.reasons.items():
            names.setdefault(reason, []).append(name)
        return ". ".join(f"No {', '.join(own)}: {reason}" for reason, own in names.items() if reason != _NO_PAUSE)


def span_qt(case: Case, span: Span) -> dict[str, float | None]:
    """The mean of what its windows report of QT and QTc. Those that reach back before it are a last resort."""
    windows = case.trends(span, ["time_s", *_QT]).dropna(subset="qt_ms")
    own = windows[windows["time_s"] >= span[0] + QT_SPAN_S * (span[0] > case.reported.outline["time_s"].min())]
    windows = own if own["qtc_ms"].notna().any() else windows
    if not len(windows) and span[1] - span[0] < _FEWEST_WINDOWS * case.config.window.step_s:
        from qtvlive.series import window_of  # which brings numba with it

        whole = window_of(events_of(Beat, case.beats(span)), case.config)
        return {name: getattr(whole, name) for name in _QT}
    return {
        name: None if math.isnan(mean) else float(mean)
        for name, mean in zip(_QT, windows[list(_QT)].mean(), strict=True)
    }


def span_figures(holter: Holter, span: Span) -> Figures:
    case, counts = holter.case, holter.counts([span])
    if case.no_variability:
        hrv, qt_rr = Hrv(reason=case.no_variability), QtRr(reason=case.no_variability)
    else:
        hrv = heart_rate_variability(case.outline.iloc[rows := holter.rows(span)], holter.episodes.trusted[rows])
        qt_rr = qt_rr_relation(case.beats(span, QT_COLUMNS)).figures
    slowest, fastest, longest = holter.slowest([span]), holter.fastest([span]), holter.longest_qtc(span)
    found = {
        "analysable_percent": 100 * counts.analysable_s / (span[1] - span[0]) if span[1] > span[0] else None,
        "mean_hr_bpm": holter.mean_hr_bpm([span]),
        "min_hr_bpm": slowest.value if slowest else None,
        "max_hr_bpm": fastest.value if fastest else None,
        "max_qtc_ms": longest.qtc_ms if longest else None,
        "qtc_ms": span_qt(case, span)["qtc_ms"],
    }
    found |= counts._asdict() | hrv._asdict() | qt_rr._asdict()
    reasons = {
        **dict.fromkeys(_RATES, f"there are no {RATE_BEATS} beats in a row in readable ECG"),
        **dict.fromkeys(("qtc_ms", "max_qtc_ms"), "no QTc was measured"),
        **dict.fromkeys(HRV, hrv.reason),
        **dict.fromkeys(QT_RR, qt_rr.reason),
        "af_burden": "no rhythm was stated",
        "longest_pause_s": _NO_PAUSE,
    }
    absent = {
        name: (counts.beats and reasons.get(name)) or "there are no beats" for name in FIGURES if found[name] is None
    }
    return Figures({name: found[name] for name in FIGURES}, absent)
