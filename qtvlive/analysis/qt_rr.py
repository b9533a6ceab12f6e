"""QT against heart rate over a whole span: the patient's own QT/RR relation with hysteresis."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qtvlive.engine import codes
from qtvlive.store.absences import LONGEST_RR_S, covered_s
from qtvlive.store.event_files import OUTLINE
from qtvlive.store.frames import Flags, Floats, column, equal

QT_COLUMNS = (*OUTLINE, "usable", "qt_ms")
LAGS_S = (0, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 130, 180)
USUAL_LAG_S = 40
IMMEDIATE_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4)
HISTORY_S, FEWEST_BEATS, LEAST_RANGE_MS, LEAST_R2 = 60.0, 250, 80.0, 0.3
_MOST_SEARCHED = 20_000  # beats, evenly spread, on which the lag is chosen
_FORGOTTEN_S = 3600.0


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


def qt_rr_relation(beats: pd.DataFrame) -> Relation:
    """QT follows a mixture of the beat's own RR and a fading mean of those before. The best fit chooses the mixture."""
    times_s, rr_s = column(beats, "time_s"), covered_s(beats)
    usable = (
        _has_history(times_s)
        & equal(beats, "usable", True)
        & ~equal(beats, "rhythm", "AF")
        & np.isfinite(column(beats, "qt_ms"))
    )
    used = np.flatnonzero(usable & (rr_s > 0))
    qt_ms, rr_ms = column(beats, "qt_ms")[used], 1000 * rr_s[used]
    if len(used) < FEWEST_BEATS:
        reason = f"too few usable beats outside AF ({len(used)} of {FEWEST_BEATS})"
        return Relation(QtRr(reason=reason), qt_ms, rr_ms, rr_ms)
    # When the marks move or the lead changes, QT takes a step of its own, so each stretch has its own level.
    stretch = np.cumsum(equal(beats, "reason", *codes.BREAKS), dtype=np.intp)[used]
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
