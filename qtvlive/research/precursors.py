"""What might rise before VT or VF, read at each window from the past alone ("Precursors" in docs/research.md)."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from qtvlive.engine.codes import PATTERN_TEXTS, PVC_PATTERNS
from qtvlive.store.absences import LONGEST_RR_S
from qtvlive.store.case import Case
from qtvlive.store.event_files import OUTLINE
from qtvlive.store.frames import column, equal

Array = NDArray[np.float64]

FROM_RR = ("early_beats", "rate", "rate_rise")
FROM_BEATS = ("pvcs", "couplets", "short_long_short", "bigeminy", *FROM_RR)
PRECURSORS = ("quadrants", "qtvi", "qt_lability", "alternans", "r_on_t", *FROM_BEATS)
_COUNTED_S, _RATE_S, _RISE_S = 180.0, 60.0, 120.0
_LEAST_COVERED = 0.8
_EARLY, _USUAL_BEATS = 0.8, 8


def precursors_of(case: Case) -> Array:
    """A row for each window and a column for each of PRECURSORS, NaN where unknown."""
    windows, beats = case.windows(), case.beats(None, OUTLINE)
    now_s, times_s, rr_s = column(windows, "time_s"), column(beats, "time_s"), column(beats, "rr_ms") / 1000
    timed = rr_s <= LONGEST_RR_S

    def per_min(marked: Sequence[bool] | NDArray[np.bool_], span_s: float = _COUNTED_S, ago_s: float = 0.0) -> Array:
        first, stop = (times_s.searchsorted(now_s - ago_s - back_s, "right") for back_s in (span_s, 0))
        counts, covered_s = (np.r_[0, np.cumsum(np.where(timed, each, 0))] for each in (marked, rr_s))
        seconds = covered_s[stop] - covered_s[first]
        enough_s = np.where(seconds >= _LEAST_COVERED * span_s, seconds, np.nan)
        # Rounding keeps the residue of the running sums from breaking ties.
        return np.asarray(np.round(60 * (counts[stop] - counts[first]) / enough_s, 6))

    couplets, r_on_t, cycles = (
        equal(beats, "pattern", *(x for x in PATTERN_TEXTS if name in (x or "").split())) for name in PVC_PATTERNS
    )
    excess = column(windows, "qt_jitter_ms") ** 2 - column(windows, "qt_floor_ms") ** 2
    values = {
        "quadrants": column(windows, "qtrr_nn") + column(windows, "qtrr_pn"),
        "qtvi": column(windows, "qtvi"),
        "qt_lability": np.sqrt(excess.clip(0)),
        "alternans": column(windows, "twa_uv") - column(windows, "twa_floor_uv"),
        "r_on_t": per_min(r_on_t),
        "pvcs": per_min(equal(beats, "label", "V")),
        "couplets": per_min(couplets),
        "short_long_short": per_min(cycles),
        "bigeminy": per_min(equal(beats, "rhythm", "bigeminy", "trigeminy")),
        "early_beats": per_min(_early(rr_s)),
        "rate": per_min(timed, _RATE_S),
        "rate_rise": per_min(timed, _RATE_S) - per_min(timed, _RATE_S, _RISE_S),
    }
    return np.column_stack([values[name] for name in PRECURSORS])


def _early(rr_s: Array) -> NDArray[np.bool_]:
    before = sliding_window_view(np.r_[np.full(_USUAL_BEATS, np.nan), rr_s], _USUAL_BEATS)[:-1]
    return np.asarray(rr_s < _EARLY * np.median(before, axis=1))
