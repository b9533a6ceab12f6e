"""The shares of the RR_PI-QT_PI plane, in both countings. In each name the first letter is QT's, the second RR's."""

import math
from collections.abc import Sequence

from qtvlive.engine.codes import BeatRow
from qtvlive.engine.indices.statistics import quantile
from qtvlive.engine.indices.tables import Result, WindowRules
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Vector

BAND_QUANTILE = 0.75


@kernel
def count_smooth(rows: Sequence[BeatRow], used: Vector, grid_ms: float, out: Result) -> None:
    """The count for intervals rounded to the grid, averaged over all positions of that grid."""
    _start(out)
    pairs = 0
    for k in range(1, len(used)):
        if used[k] == used[k - 1] + 1:
            first, second = rows[used[k - 1]], rows[used[k]]
            rr, qt = (second.rr_ms - first.rr_ms) / grid_ms, (second.qt_ms - first.qt_ms) / grid_ms
            rr_up, rr_down = min(max(rr, 0.0), 1.0), min(max(-rr, 0.0), 1.0)
            qt_up, qt_down = min(max(qt, 0.0), 1.0), min(max(-qt, 0.0), 1.0)
            _add(out, rr_up, rr_down, qt_up, qt_down, qt_up, qt_down)
            pairs += 1
    _finish(out, pairs)


@kernel
def count_paper(rows: Sequence[BeatRow], used: Vector, settings: WindowRules, work: Vector, out: Result) -> None:
    """Marks on the grid, the series closed up over dropped beats, and the published formulas."""
    pairs, grid_s = len(used) - 1, settings.grid_ms / 1000
    x, y = work[0][:pairs], work[1][:pairs]
    rr_before, qt_before = _on_grid(rows[used[0]], grid_s)
    for k in range(pairs):
        rr, qt = _on_grid(rows[used[k + 1]], grid_s)
        x[k], y[k] = 100 * (rr - rr_before) / rr_before, 100 * (qt - qt_before) / qt_before
        rr_before, qt_before = rr, qt
    x_band, y_band = settings.dead_band * _usual_size(x, work[2]), settings.dead_band * _usual_size(y, work[2])
    _start(out)
    for k in range(pairs):
        rr_up, rr_down = 1.0 * (x[k] > x_band), 1.0 * (x[k] < -x_band)
        _add(out, rr_up, rr_down, 1.0 * (y[k] > y_band), 1.0 * (y[k] < -y_band), 1.0 * (y[k] > 0), 1.0 * (y[k] < 0))
    _finish(out, pairs)


@kernel
def _on_grid(row: BeatRow, grid_s: float) -> tuple[int, int]:
    """RR and QT in whole steps, so that a tie is exactly a tie."""
    onset_s = row.time_s if math.isnan(row.qrs_onset_s) else row.qrs_onset_s
    rr = _step(row.time_s, grid_s) - _step(row.time_s - row.rr_ms / 1000, grid_s)
    return rr, _step(onset_s + row.qt_ms / 1000, grid_s) - _step(onset_s, grid_s)


@kernel
def _step(time_s: float, grid_s: float) -> int:
    return math.floor(time_s / grid_s + 0.5001)  # a mark halfway goes up, whatever its floating-point residue


@kernel
def _usual_size(values: Vector, work: Vector) -> float:
    for k in range(len(values)):
        work[k] = abs(values[k])
    return quantile(work[: len(values)], BAND_QUANTILE)


@kernel
def _start(out: Result) -> None:
    out.qtrr_pp = out.qtrr_nn = out.qtrr_pn = out.qtrr_np = out.qtrr_pe = out.qtrr_ne = out.qtrr_ceiling = 0.0


@kernel
def _add(
    out: Result, rr_up: float, rr_down: float, qt_up: float, qt_down: float, any_up: float, any_down: float
) -> None:
    out.qtrr_pp += qt_up * rr_up
    out.qtrr_pn += qt_up * rr_down
    out.qtrr_nn += qt_down * rr_down
    out.qtrr_np += qt_down * rr_up
    out.qtrr_pe += any_up * (1 - rr_up - rr_down)
    out.qtrr_ne += any_down * (1 - rr_up - rr_down)
    out.qtrr_ceiling += rr_down


@kernel
def _finish(out: Result, pairs: int) -> None:
    percent = 100 / pairs
    out.qtrr_pp *= percent
    out.qtrr_pn *= percent
    out.qtrr_nn *= percent
    out.qtrr_np *= percent
    out.qtrr_pe *= percent
    out.qtrr_ne *= percent
    out.qtrr_ceiling *= percent
    out.qtrr_pne = out.qtrr_pe + out.qtrr_ne
