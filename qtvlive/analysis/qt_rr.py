"""QT against heart rate over a whole span: its mean QTc, and the patient's own QT/RR relation with hysteresis."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.analysis.rhythms import LONGEST_RR_S, covered_s
from qtvlive.config import Config
from qtvlive.engine import codes
from qtvlive.engine.indices.current import LEAST_QT_BEATS, QT_SPAN_S, USUAL_QRS_MS
from qtvlive.events import WIDE_QRS_MS, Beat
from qtvlive.store.columns import Columns, Flags, Floats

LAGS_S = (0, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 130, 180)
USUAL_LAG_S = 40
IMMEDIATE_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4)
HISTORY_S, FEWEST_BEATS, LEAST_RANGE_MS, LEAST_R2 = 60.0, 250, 80.0, 0.3
_MOST_SEARCHED = 20_000  # beats, evenly spread, on which the lag is chosen
_EXPONENTS = {"fridericia": 1 / 3, "bazett": 1 / 2}
_FORGOTTEN_S = 3600.0


class SpanQt(NamedTuple):
    """These columns of a window, over every beat of a span that came on time."""

    qt_ms: float | None = None
    qrs_ms: float | None = None
    qt_global_ms: float | None = None
    qtc_ms: float | None = None
    qtc_lower_ms: float | None = None
    qtc_upper_ms: float | None = None
    qtc_adjusted_ms: float | None = None
    jtc_ms: float | None = None


class QtRr(NamedTuple):
    """`reason` says why any figure is absent."""

    qt_rr_slope: float | None = None
    qt_rr_r2: float | None = None
    qt_lag_s: float | None = None
    qtci_exponent: float | None = None
    qtci_ms: float | None = None
    reason: str | None = None


class Relation(NamedTuple):
    """The figures, and the beats that they were fitted to."""

    figures: QtRr
    qt_ms: Floats
    rr_ms: Floats
    felt_rr_ms: Floats  # what QT had adapted to


def span_qt(beats: Columns[Beat], config: Config) -> SpanQt:
    """As in a window, the mean QT is corrected for the mean RR, without the intervals inside a ventricular run."""
    times_s, qt_ms, rr_ms = (beats.numbers(name) for name in ("time_s", "qt_ms", "rr_ms"))
    timed = np.isfinite(qt_ms) & (beats.equal("label", "N") | beats.equal("label", "P"))
    is_pvc = beats.equal("label", "V")
    if timed.sum() < LEAST_QT_BEATS:
        return SpanQt()
    # The rate of a long stretch without any QT, such as a tachycardia, says nothing of the QT that was measured.
    near = times_s[timed].searchsorted(times_s + QT_SPAN_S) > times_s[timed].searchsorted(times_s - QT_SPAN_S)
    mean_rr_ms = _mean(rr_ms[near & (covered_s(beats) > 0) & ~(is_pvc & np.append(False, is_pvc[:-1]))])
    qt, qrs = _mean(qt_ms[timed]), _mean(beats.numbers("qrs_ms")[timed])
    factor = (1000 / mean_rr_ms) ** _EXPONENTS[config.qt.correction]
    widest, lower, upper = (
        qt + _mean((beats.numbers(name) - qt_ms)[timed]) for name in ("qt_global_ms", "qt_lower_ms", "qt_upper_ms")
    )
    jtc = factor * qt - qrs if qrs > WIDE_QRS_MS else math.nan
    values = qt, qrs, widest, factor * qt, factor * lower, factor * upper, jtc + USUAL_QRS_MS, jtc
    return SpanQt._make(None if math.isnan(value) else value for value in values)


def qt_rr_relation(beats: Columns[Beat]) -> Relation:
    """QT follows a mixture of the beat's own RR and a fading mean of those before. The best fit chooses the mixture."""
    times_s, rr_s = beats.numbers("time_s"), covered_s(beats)
    usable = (
        _has_history(times_s)
        & beats.equal("usable", True)
        & ~beats.equal("rhythm", "AF")
        & np.isfinite(beats.numbers("qt_ms"))
    )
    used = np.flatnonzero(usable & (rr_s > 0))
    qt_ms, rr_ms = beats.numbers("qt_ms")[used], 1000 * rr_s[used]
    if len(used) < FEWEST_BEATS:
        reason = f"too few usable beats outside AF ({len(used)} of {FEWEST_BEATS})"
        return Relation(QtRr(reason=reason), qt_ms, rr_ms, rr_ms)
    # When the marks move or the lead changes, QT takes a step of its own, so each stretch has its own level.
    stretch = np.cumsum(np.any([beats.equal("reason", each) for each in codes.BREAKS], axis=0), dtype=np.intp)[used]
    clock_s = np.minimum(np.diff(times_s, prepend=0), _FORGOTTEN_S).cumsum()

    def history_ms(lag_s: float) -> Floats:
        """Each interval weighs by its length. The sums are of logarithms, as the weights would overflow."""
        if not lag_s:
            return rr_ms
        with np.errstate(divide="ignore"):
            squares, lengths = (
                np.logaddexp.accumulate(power * np.log(rr_s) + clock_s / lag_s)[used] for power in (2, 1)
            )
        return np.asarray(1000 * np.exp(squares - lengths))

    some = slice(None, None, 1 + len(used) // _MOST_SEARCHED)
    histories = {lag_s: history_ms(lag_s)[some].copy() for lag_s in LAGS_S}
    lag_s, share = max(
        product(LAGS_S, IMMEDIATE_SHARES),
        key=lambda mix: _line(mix[1] * rr_ms[some] + (1 - mix[1]) * histories[mix[0]], qt_ms[some], stretch[some])[1],
    )
    is_drift = lag_s == LAGS_S[-1]  # a slow drift of QT fits any long mean of RR, with too steep a slope
    felt_ms = history_ms(USUAL_LAG_S) if is_drift else share * rr_ms + (1 - share) * history_ms(lag_s)
    return Relation(_figures(felt_ms, qt_ms, stretch, None if is_drift else float(lag_s)), qt_ms, rr_ms, felt_ms)


def _has_history(times_s: Floats) -> Flags:
    after_gap = np.diff(times_s, prepend=-math.inf) > LONGEST_RR_S
    return np.asarray(times_s - np.maximum.accumulate(np.where(after_gap, times_s, -math.inf)) >= HISTORY_S)


def _figures(felt_ms: Floats, qt_ms: Floats, stretch: NDArray[np.intp], lag_s: float | None) -> QtRr:
    range_ms = np.ptp(np.percentile(_centred(felt_ms, stretch), [5, 95]))
    if range_ms < LEAST_RANGE_MS:
        return QtRr(
            reason=f"the heart rate is too steady (RR spans {int(range_ms)} ms, and {LEAST_RANGE_MS:g} are needed)"
        )
    slope, r2 = _line(felt_ms, qt_ms, stretch)
    if r2 < LEAST_R2 or slope <= 0:
        return QtRr(slope, r2, reason="QT does not follow RR closely enough for a lag or an individual QTc")
    exponent = _line(np.log(felt_ms), np.log(qt_ms), stretch)[0]
    qtci_ms = float(np.mean(qt_ms * (1000 / felt_ms) ** exponent))
    reason = f"no lag under {LAGS_S[-1]} s fits best, so {USUAL_LAG_S} s is assumed" if lag_s is None else None
    return QtRr(slope, r2, lag_s, exponent, qtci_ms, reason)


def _line(x: Floats, y: Floats, stretch: NDArray[np.intp]) -> tuple[float, float]:
    """The slope and r² by least squares, within the stretches."""
    x, y = _centred(x, stretch), _centred(y, stretch)
    xx, yy, xy = (float(np.mean(one * other)) for one, other in ((x, x), (y, y), (x, y)))
    return (xy / xx, xy**2 / (xx * yy)) if min(xx, yy) > 1e-18 else (0.0, 0.0)


def _centred(values: Floats, stretch: NDArray[np.intp]) -> Floats:
    return np.asarray(values - (np.bincount(stretch, values) / np.maximum(np.bincount(stretch), 1))[stretch])


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan
