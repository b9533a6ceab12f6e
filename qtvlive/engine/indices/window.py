"""All the indices of one window, computed afresh from its beats, so that nothing can accumulate over hours.

"The window" in docs/methods.md defines them, after Imam et al. 2015 and Imam's thesis.
"""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.codes import BeatRow
from qtvlive.engine.indices import current
from qtvlive.engine.indices.breathing import BREATHING_SPAN_S, breathing_rate
from qtvlive.engine.indices.log import OUTLIER_SD
from qtvlive.engine.indices.quadrants import count_paper, count_smooth
from qtvlive.engine.indices.statistics import moments
from qtvlive.engine.indices.tables import Result, WindowRules
from qtvlive.engine.indices.variability import measure_diastole, measure_spread, measure_steps, measure_t_peak
from qtvlive.engine.jit import entry_point, kernel
from qtvlive.engine.records import Vector


@entry_point
def measure_window(
    rows: Sequence[BeatRow],
    settings: Sequence[WindowRules],
    whole: bool,
    numbers: Vector,
    work: Vector,
    results: Sequence[Result],
) -> None:
    """Fill a result whose `time_s` is set and whose other fields are NaN.

    With `whole`, the current values too are taken over all rows.
    """
    setting, out = settings[0], results[0]
    move, turn = current.last_break(rows, codes.QT_MOVED), current.last_break(rows, codes.TURNED)
    start = current.last_break(rows, codes.RELEARNED)
    out.moved_s, out.turned_s = rows[move].time_s if move >= 0 else 0.0, rows[turn].time_s if turn >= 0 else 0.0
    out.relearned_s = rows[start].time_s if start >= 0 else 0.0
    rows, move, first = rows[max(start, 0) :], move - max(start, 0), 0
    _measure_current(rows, math.inf if whole else 1.0, setting.exponent, work, out)
    current.count_patterns(rows, work, out)
    if (setting.paper or setting.drop_outliers) and move > 0:  # their pairs and outlier rule would span the move
        rows, move = rows[move:], 0
    used = numbers[: _select(rows, setting.drop_outliers, numbers, work[0])]
    out.pairs = 0
    for k in range(1, len(used)):
        if setting.paper or used[k] == used[k - 1] + 1:
            out.pairs += 1
            out.age_s = out.time_s - rows[used[k]].time_s
    out.obstacle = current.commonest_reason(rows, work[0], False)
    if len(rows):
        out.coverage, out.irregular_share = len(used) / len(rows), work[0][codes.ECTOPIC] / len(rows)
    out.unsure_share = _unsure_share(rows, used)
    if out.pairs >= setting.min_pairs:
        if setting.paper:
            count_paper(rows, used, setting, work, out)
        else:
            count_smooth(rows, used, setting.grid_ms, out)
        measure_steps(rows, used, work, out)
    while first < len(used) and used[first] < move:
        first += 1
    if min(out.pairs, len(used) - first - 1) >= setting.min_pairs:
        measure_spread(rows, used[first:], setting.detrend, work, out)
        measure_t_peak(rows, used[first:], work, out)
        measure_diastole(rows, used[first:], work, out)


@kernel
def _measure_current(rows: Sequence[BeatRow], reach: float, exponent: float, work: Vector, out: Result) -> None:
    recent = current.since(rows, out.time_s - reach * current.QT_SPAN_S)
    newest = current.since(rows, out.time_s - current.STALE_QT_S)
    out.pair_obstacle = current.commonest_reason(newest, work[0], False)
    out.qt_obstacle = current.commonest_reason(newest, work[0], True)
    out.pvc_per_min = current.ventricular_per_min(current.since(rows, out.time_s - reach * current.PVC_SPAN_S), False)
    out.ectopy_per_min = current.ventricular_per_min(current.since(rows, out.time_s - current.ECTOPY_SPAN_S), True)
    out.edr_per_min = breathing_rate(current.since(rows, out.time_s - BREATHING_SPAN_S), work)
    current.mean_qt(recent, out)
    current.correct_qt(recent, exponent, out)


@kernel
def _unsure_share(rows: Sequence[BeatRow], used: Vector) -> float:
    unsure = bounded = 0
    for number in used:
        width_ms = rows[number].qt_upper_ms - rows[number].qt_lower_ms
        unsure, bounded = unsure + (width_ms > codes.UNSURE_MS), bounded + (width_ms >= 0)
    return 100 * unsure / bounded if bounded else math.nan


@kernel
def _select(rows: Sequence[BeatRow], drop_outliers: bool, numbers: Vector, qt_ms: Vector) -> int:
    """List the usable rows in `numbers`, and count them."""
    count = 0
    for number in range(len(rows)):
        numbers[count], qt_ms[count] = number, rows[number].qt_ms
        count += rows[number].reason == codes.NO_REASON
    if not drop_outliers or count < 2:
        return count
    (mean, variance), kept = moments(qt_ms[:count]), 0
    for k in range(count):
        numbers[kept] = numbers[k]
        kept += variance == 0 or (qt_ms[k] - mean) ** 2 <= OUTLIER_SD**2 * variance
    return kept
