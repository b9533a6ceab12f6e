"""The average beat at any time over the baseline's, and the beats of the QT-RR plane."""

from collections import Counter
from typing import Any

import numpy as np

from qtvlive.events import ST_POINT_MS, Beat, LeadValues, Window
from qtvlive.outputs.signs import qtc_remark, st_text
from qtvlive.report import moments
from qtvlive.store.case import Case
from qtvlive.store.correcting import makes_qtc, usual_t_end_ms
from qtvlive.store.frames import events_of, frame_of
from qtvlive.text import printable

SPAN_MS = (-300.0, 800.0)


def average_at(case: Case, time_s: float) -> dict[str, Any] | None:
    """The median of the beats that a QTc is made of, in every lead."""
    span = time_s - moments.AVERAGED_S / 2, time_s + moments.AVERAGED_S / 2
    near = moments.between_relearnings(case.beats(span), time_s)
    own = events_of(Beat, near[makes_qtc(near)])
    marked = [beat for beat in own if beat.t_end_s]
    beats = marked if len(marked) >= moments.FEWEST_BEATS else own
    label = Counter(beat.label for beat in beats).most_common(1)
    beats = [beat for beat in beats if beat.label == label[0][0]]  # paced and own beats make no common shape
    if (ecg := next(iter(case.ecg((span[0] - 1, span[1] + 1))), None)) is None:
        return None
    leads = [moments.median_beat(beats, ecg, lead, SPAN_MS) for lead in range(1, len(ecg.lead_labels) + 1)]
    if not (found := next(filter(None, leads), None)):
        return None
    qt_leads = Counter(beat.qt_lead for beat in beats if beat.qt_lead).most_common(1)
    rr_ms = [beat.rr_ms for beat in beats if beat.rr_ms]
    st_ms = [1000 * (b.qrs_onset_s - b.time_s) + b.qrs_ms + ST_POINT_MS for b in beats if b.qrs_onset_s and b.qrs_ms]
    bounds = [
        (b.qt_lower_ms - b.qt_ms, b.qt_upper_ms - b.qt_ms) for b in beats if b.qt_ms and b.qt_lower_ms and b.qt_upper_ms
    ]
    return {
        "from_s": span[0],
        "until_s": span[1],
        "beats": len(beats),
        "names": ecg.lead_labels,
        "lead": qt_leads[0][0] - 1 if qt_leads else found.lead - 1,
        "time_ms": found.time_ms,
        "traces": [lead and lead.mv.round(4) for lead in leads],
        "onset_ms": found.qrs_onset_ms,
        "st_ms": float(np.median(st_ms)) if st_ms else None,
        "t_peak_ms": found.t_peak_ms,
        "t_end_ms": usual_t_end_ms(frame_of(Beat, marked)) if len(marked) >= moments.FEWEST_BEATS else None,
        "bounds_ms": np.median(bounds, axis=0) if bounds else None,
        "rr_ms": float(np.mean(rr_ms)) if rr_ms else None,
    }


def baseline_times(case: Case) -> list[tuple[float, str]]:
    """The middle and the caption of each baseline that the report shows."""
    return [
        (time_s - moments.AVERAGED_S / 2, "provisional baseline" if title == moments.PROVISIONAL else "baseline")
        for time_s, title in moments.baseline_times(case)
    ]


def plane_at(case: Case, time_s: float) -> dict[str, Any]:
    """The sliding window that ends nearest, and the beats that it counts. `paired` ones follow another."""
    settings = case.config_at(time_s).window
    windows = events_of(Window, case.trends((time_s - settings.step_s, time_s + settings.step_s)))
    window = min(windows, key=lambda window: abs(window.time_s - time_s), default=None)
    beats = moments.window_beats(case, window.time_s if window else time_s)
    used, paired = moments.paired(case, beats, time_s)
    dots = zip(
        *(beats[name].iloc[used].tolist() for name in ("time_s", "rr_ms", "qt_ms")), paired.tolist(), strict=True
    )
    return {
        "window": window and _shown(case, window, settings.step_s),
        "length_s": settings.length_s,
        "dots": [] if case.no_variability or not window else list(dots),
    }


def _shown(case: Case, window: Window, step_s: float) -> dict[str, Any]:
    leads = events_of(LeadValues, case.leads((window.time_s - step_s / 2, window.time_s)))
    return window._asdict() | {
        "qtc_remark": qtc_remark(window),
        "unsure_indices": window.has_unsure_indices,
        "leads": [(printable(x.lead), st_text(x), x.st_uv is not None) for x in leads],
    }
