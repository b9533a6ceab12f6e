"""The average beat at any time over the baseline's, and the beats of the QT-RR plane."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from qtvlive.events import Window
from qtvlive.outputs.signs import qtc_remark
from qtvlive.report import moments
from qtvlive.review.parts import Part
from qtvlive.review.survey import Survey
from qtvlive.store.correcting import makes_qtc, usual_t_end_ms

SPAN_MS = (-300.0, 800.0)
_WINDOWS_SEARCHED = 3000  # for each baseline: over eight hours of indices


def average_at(part: Part, time_s: float) -> dict[str, Any] | None:
    """The median of the beats that a QTc is made of, in every lead, with the times of the stay."""
    span = time_s - moments.AVERAGED_S / 2, time_s + moments.AVERAGED_S / 2
    own = [beat for beat in moments.between_relearnings(part.beats(*span), time_s) if makes_qtc(beat)]
    marked = [beat for beat in own if beat.t_end_s]
    beats = marked if len(marked) >= moments.FEWEST_BEATS else own
    label = Counter(beat.label for beat in beats).most_common(1)
    beats = [beat for beat in beats if beat.label == label[0][0]]  # paced and own beats make no common shape
    ecg = part.ecg(span[0] - 1, span[1] + 1)
    if not len(ecg.samples):
        return None
    times_s = ecg.times_s
    leads = [moments.median_beat(beats, lead, times_s, trace, SPAN_MS) for lead, trace in enumerate(ecg.samples.T, 1)]
    if not (found := next(filter(None, leads), None)):
        return None
    qt_leads = Counter(beat.qt_lead for beat in beats if beat.qt_lead).most_common(1)
    rr_ms = [beat.rr_ms for beat in beats if beat.rr_ms]
    bounds = [
        (b.qt_lower_ms - b.qt_ms, b.qt_upper_ms - b.qt_ms) for b in beats if b.qt_ms and b.qt_lower_ms and b.qt_upper_ms
    ]
    return {
        "from_s": span[0] + part.offset_s,
        "until_s": span[1] + part.offset_s,
        "beats": len(beats),
        "names": [part.case.lead_label(lead) for lead in range(len(leads))],
        "lead": qt_leads[0][0] - 1 if qt_leads else found.lead - 1,
        "time_ms": found.time_ms,
        "traces": [lead and lead.mv.astype(np.float32) for lead in leads],
        "onset_ms": found.qrs_onset_ms,
        "t_peak_ms": found.t_peak_ms,
        "t_end_ms": usual_t_end_ms(marked) if len(marked) >= moments.FEWEST_BEATS else None,
        "bounds_ms": np.median(bounds, axis=0) if bounds else None,
        "rr_ms": float(np.mean(rr_ms)) if rr_ms else None,
    }


def baseline_times(part: Part, survey: Survey) -> list[tuple[float, str]]:
    """The middle and the caption of each baseline that the report shows: from the start, and after each reset."""
    trends = survey.trends(["pairs", "qtrr_nn"])
    counted = np.flatnonzero(np.isfinite(trends["qtrr_nn"]))
    firsts = trends["time_s"][counted].searchsorted([part.case.start_s, *part.case.resets_s])
    counted = np.unique(np.concatenate([counted[first : first + _WINDOWS_SEARCHED] for first in firsts]))
    rows = zip(*(trends[name][counted].tolist() for name in ("time_s", "pairs", "qtrr_nn")), strict=True)
    case = replace(part.case, windows=[Window(time_s, pairs, qtrr_nn=nn) for time_s, pairs, nn in rows])
    return [
        (
            each.time_s - moments.AVERAGED_S / 2,
            "provisional baseline" if each.title == moments.PROVISIONAL else "baseline",
        )
        for each in moments.baselines(case)
    ]


def plane_at(part: Part, time_s: float) -> dict[str, Any]:
    """The sliding window that ends nearest, and its usable beats. `paired` ones follow another."""
    settings = part.case.config.window
    end_s = round(time_s / settings.step_s) * settings.step_s
    windows = part.windows(end_s - 1.5 * settings.step_s, end_s + 1.5 * settings.step_s)
    windows.sort(key=lambda window: -abs(window.time_s - time_s))
    end_s = windows[-1].time_s if windows else end_s
    beats = moments.between_relearnings(part.beats(end_s - settings.length_s, end_s), end_s)
    dots = [
        (beat.time_s + part.offset_s, beat.rr_ms, beat.qt_ms, number > 0 and beats[number - 1].usable)
        for number, beat in enumerate(beats)
        if beat.usable and beat.rr_ms and beat.qt_ms
    ]
    window = windows[-1]._asdict() | {"qtc_remark": qtc_remark(windows[-1])} if windows else None
    return {"window": window, "length_s": settings.length_s, "dots": [] if part.case.no_variability else dots}
