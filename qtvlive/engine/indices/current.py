"""The values that a bedside shows as current: QT, QRS and ectopy, from the window's last minutes."""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.codes import UNSURE_MS, BeatRow
from qtvlive.engine.indices.tables import Result
from qtvlive.engine.jit import kernel, view_kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.vectors import fill, place_of_highest
from qtvlive.events import WIDE_QRS_MS

QT_SPAN_S, PVC_SPAN_S, ECTOPY_SPAN_S = 120.0, 60.0, 300.0
STALE_QT_S, LEAST_QT_BEATS = 30.0, 3
# JTc outlasts a bundle branch block, so a wide QRS is replaced by a usual one (J Electrocardiol 2018;51:481).
USUAL_QRS_MS = 95.0
LEAST_COVERED_S = 10.0
LONGEST_ADAPTED_MS = 4000.0  # 15 bpm
LONGEST_SHORT_RUN = 5
LEAST_FORM_BEATS, LEAST_FORM_SHARE = 3, 0.1  # noise makes rare templates of a common form
CHANGING_QRS = len(codes.REASONS)  # no beat's reason: beats that are normal, but not of the dominant shape


@view_kernel
def since(rows: Sequence[BeatRow], time_s: float) -> Sequence[BeatRow]:
    first = len(rows)
    while first > 0 and rows[first - 1].time_s > time_s:
        first -= 1
    return rows[first:]


@kernel
def last_break(rows: Sequence[BeatRow], least: int) -> int:
    """The last row whose reason is `least` or a later one of BREAKS; or -1."""
    number = len(rows) - 1
    while number >= 0 and rows[number].reason < least:
        number -= 1
    return number


@kernel
def mean_qt(rows: Sequence[BeatRow], out: Result) -> None:
    """Mean QT and QRS of the dominant N and P beats. The bounds are as wide as the newest beat's."""
    qt_ms, qrs_ms, beats, widths, newest = 0.0, 0.0, 0, 0, 0
    for number in range(max(last_break(rows, codes.QT_MOVED), 0), len(rows)):
        row = rows[number]
        if not math.isnan(row.qt_ms) and row.label in (codes.NORMAL, codes.PACED) and row.reason != codes.SECOND_KIND:
            qt_ms, beats, newest = qt_ms + row.qt_ms, beats + 1, number
            if not math.isnan(row.qrs_ms):
                qrs_ms, widths = qrs_ms + row.qrs_ms, widths + 1
    if beats >= LEAST_QT_BEATS and out.time_s - rows[newest].time_s <= STALE_QT_S:
        row, out.qt_ms, out.qrs_ms = rows[newest], qt_ms / beats, qrs_ms / widths if widths else math.nan
        out.qt_global_ms = out.qt_ms + row.qt_global_ms - row.qt_ms
        out.qtc_lower_ms, out.qtc_upper_ms = (
            out.qt_ms + row.qt_lower_ms - row.qt_ms,
            out.qt_ms + row.qt_upper_ms - row.qt_ms,
        )


@kernel
def correct_qt(rows: Sequence[BeatRow], exponent: float, out: Result) -> None:
    """For the mean RR that QT has adapted to. A ventricular run or a standstill is not the rhythm measured."""
    rr_ms, intervals, in_run = 0.0, 0, False
    for row in rows:
        if row.rr_ms <= LONGEST_ADAPTED_MS and not (in_run and row.label == codes.VENTRICULAR):
            rr_ms, intervals = rr_ms + row.rr_ms, intervals + 1
        in_run = row.label == codes.VENTRICULAR
    factor = (1000 * intervals / rr_ms) ** exponent if intervals else math.nan
    out.qt_unsure = 1.0 if out.qtc_upper_ms - out.qtc_lower_ms > UNSURE_MS else 0.0 * out.qtc_upper_ms
    out.qtc_ms, out.qtc_lower_ms, out.qtc_upper_ms = (
        factor * out.qt_ms,
        factor * out.qtc_lower_ms,
        factor * out.qtc_upper_ms,
    )
    if out.qrs_ms > WIDE_QRS_MS:
        out.jtc_ms = out.qtc_ms - out.qrs_ms
        out.qtc_adjusted_ms = out.jtc_ms + USUAL_QRS_MS


@kernel
def ventricular_per_min(rows: Sequence[BeatRow], count_runs: bool) -> float:
    """Per minute of unbroken signal. With `count_runs`, a couplet or run adds one, and a long run is cut short."""
    count, run, covered_s = 0, 0, 0.0
    for row in rows:
        run = run + 1 if row.label == codes.VENTRICULAR else 0
        count += (0 < run <= LONGEST_SHORT_RUN) + (run == 2) if count_runs else int(run > 0)
        covered_s += 0.0 if math.isnan(row.rr_ms) else row.rr_ms / 1000
    return 60 * count / covered_s if covered_s >= LEAST_COVERED_S else math.nan


@kernel
def count_patterns(rows: Sequence[BeatRow], work: Vector, out: Result) -> None:
    """A couplet is a run of two and no more. A form of PVC needs three beats, and a tenth of all."""
    couplets = r_on_t = cycles = recent_r_on_t = recent_cycles = forms = pvcs = 0
    af_ms, all_ms, templates, counts = 0.0, 0.0, work[0], work[1]
    for number in range(len(rows)):
        row = rows[number]
        if row.rr_ms > 0:
            af_ms, all_ms = af_ms + row.rr_ms * (row.pattern & codes.AF > 0), all_ms + row.rr_ms
        if row.label != codes.VENTRICULAR:
            couplets += number > 0 and rows[number - 1].pattern & codes.COUPLET > 0
            continue
        recent = row.time_s > out.time_s - ECTOPY_SPAN_S
        on_t, cycle = int(row.pattern & codes.R_ON_T > 0), int(row.pattern & codes.SHORT_LONG_SHORT > 0)
        r_on_t, recent_r_on_t = r_on_t + on_t, recent_r_on_t + on_t * recent
        cycles, recent_cycles = cycles + cycle, recent_cycles + cycle * recent
        form = forms - 1
        while form >= 0 and templates[form] != row.template:
            form -= 1
        if form < 0:
            form, forms, templates[forms], counts[forms] = forms, forms + 1, row.template, 0
        counts[form], pvcs = counts[form] + 1, pvcs + 1
    out.recent_r_on_t, out.recent_short_long_short = recent_r_on_t, recent_cycles
    if all_ms >= 1000 * LEAST_COVERED_S:
        out.af_burden, out.couplets, out.r_on_t, out.short_long_short = 100 * af_ms / all_ms, couplets, r_on_t, cycles
        common = 0
        for form in range(forms):
            common += counts[form] >= max(LEAST_FORM_BEATS, LEAST_FORM_SHARE * pvcs)
        out.pvc_forms = max(common, min(pvcs, 1)) if rows[len(rows) - 1].template else math.nan


@kernel
def commonest_reason(rows: Sequence[BeatRow], counts: Vector, for_qtc: bool) -> int:
    """Among the beats left out of the pairs, or of QTc. `counts` keeps the tally, which has CHANGING_QRS too."""
    fill(counts[: CHANGING_QRS + 1], 0.0)
    other = codes.NOT_DOMINANT
    for row in rows:
        reason, on_time = row.reason, row.label in (codes.NORMAL, codes.PACED)
        if reason in (codes.NOT_DOMINANT, codes.SECOND_KIND):
            reason = other = CHANGING_QRS if on_time and reason == codes.NOT_DOMINANT else reason
        elif for_qtc and not math.isnan(row.qt_ms):
            reason = codes.NO_REASON if on_time else codes.NOT_DOMINANT
        elif reason == codes.AFTER_OTHER:
            reason = other
        counts[reason] += reason != codes.NO_REASON
    return place_of_highest(counts, 0, CHANGING_QRS + 1)
