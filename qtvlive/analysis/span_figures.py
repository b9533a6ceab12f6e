"""The figures of a span that no window holds, as records.csv, `compare` and the report give them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qtvlive.analysis.holter import RATE_BEATS, Counts, Holter
from qtvlive.analysis.hrv import Hrv, heart_rate_variability
from qtvlive.analysis.qt_rr import QtRr, SpanQt, qt_rr_relation, span_qt
from qtvlive.events import Beat, Window
from qtvlive.spans import Span
from qtvlive.store.columns import Columns, E
from qtvlive.store.timeline import Timeline, between

HRV, QT_RR = Hrv._fields[:-1], QtRr._fields[:-1]
FIGURES = ("analysable_percent", *Counts._fields, "qtc_ms", *HRV, *QT_RR)
_NO_PAUSE = "there is no pause"
_RATES = ("mean_hr_bpm", "min_hr_bpm", "max_hr_bpm")


class Figures(NamedTuple):
    values: Mapping[str, float | None]
    reasons: Mapping[str, str]  # for each value that is absent

    def reason_text(self) -> str:
        names: dict[str, list[str]] = {}
        for name, reason in self.reasons.items():
            names.setdefault(reason, []).append(name)
        return ". ".join(f"No {', '.join(own)}: {reason}" for reason, own in names.items() if reason != _NO_PAUSE)


def _during(kind: type[E], events: Sequence[E], span: Span) -> Columns[E]:
    """Of a list, no more is converted than is needed."""
    return Columns.of(kind, events if isinstance(events, Columns) else between(events, span[0], span[1] + 1)).during(
        *span
    )


def measured_qt(timeline: Timeline, span: Span) -> SpanQt:
    """A QTc that the monitor withheld in every window does not come back through the beats."""
    qt = span_qt(_during(Beat, timeline.beats, span), timeline.config)
    windows = _during(Window, timeline.windows, span)
    qt_alone = np.isfinite(windows.numbers("qt_ms")).any() and np.isnan(windows.numbers("qtc_ms")).all()
    return SpanQt(qt.qt_ms, qt.qrs_ms, qt.qt_global_ms) if qt_alone else qt


def span_figures(timeline: Timeline, holter: Holter, span: Span) -> Figures:
    counts, beats = holter.counts([span]), holter.beats.during(*span)
    first = holter.beats.numbers("time_s").searchsorted(span[0])
    if timeline.no_variability:
        hrv, qt_rr = Hrv(reason=timeline.no_variability), QtRr(reason=timeline.no_variability)
    else:
        hrv = heart_rate_variability(beats, holter.trusted[first : first + len(beats)])
        qt_rr = qt_rr_relation(beats).figures
    share = 100 * counts.analysable_s / (span[1] - span[0]) if span[1] > span[0] else None
    values = dict(
        zip(FIGURES, (share, *counts, measured_qt(timeline, span).qtc_ms, *hrv[:-1], *qt_rr[:-1]), strict=True)
    )
    reasons = {
        **dict.fromkeys(_RATES, f"there are no {RATE_BEATS} beats in a row in readable ECG"),
        **dict.fromkeys(("qtc_ms", "max_qtc_ms"), "no QTc was measured"),
        **dict.fromkeys(HRV, hrv.reason),
        **dict.fromkeys(QT_RR, qt_rr.reason),
        "af_burden": "no rhythm was stated",
        "longest_pause_s": _NO_PAUSE,
    }
    absent = (name for name, value in values.items() if value is None)
    return Figures(values, {name: (len(beats) and reasons.get(name)) or "there are no beats" for name in absent})
