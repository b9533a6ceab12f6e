"""The beats of the last window, in a table of fixed size that the kernels write into."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from qtvlive.config import WindowConfig
from qtvlive.engine import codes
from qtvlive.engine.codes import BeatRow
from qtvlive.engine.records import Vector, view_of
from qtvlive.events import Beat

OUTLIER_SD = 3.0  # as in the thesis
MOST_BEATS_PER_S = 8  # well over what the detector's refractory time allows
SPARE_ROWS = 512
# It unpacks a row in a third of the time that numpy's `tolist` takes.
_ROW = Struct("".join("d" if BeatRow.dtype[name].kind == "f" else "q" for name in BeatRow.dtype.names or ()))
_REASON_CODES = {reason: code for code, reason in enumerate(codes.REASONS)}
_LABEL_CODES = {label: code for code, label in enumerate(codes.LABELS)}


class BeatLog:
    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self.rows = np.zeros(int(length_s * MOST_BEATS_PER_S) + 2 * SPARE_ROWS, BeatRow.dtype)
        self._times_s, self.used = view_of(self.rows, "time_s"), 0

    def window(self, end_s: float) -> Vector:
        return self.rows[bisect_right(self._times_s, end_s - self._length_s, hi=self.used) : self.used]

    def has_break(self, since_s: float) -> bool:
        """Among the beats reported since then."""
        rows = self.rows[: self.used]
        return bool((rows["reason"][bisect_left(rows["reported_s"], since_s) :] >= codes.QT_MOVED).any())

    def make_room(self, now_s: float) -> None:
        if self.used > len(self.rows) - SPARE_ROWS // 2:
            kept = self.window(now_s)[SPARE_ROWS - len(self.rows) :].copy()
            self.rows[: len(kept)], self.used = kept, len(kept)


def beats_of(rows: Vector) -> list[Beat]:
    """Written out, as slices and loops over the fields take twice as long. Only NaN differs from itself."""
    beats = []
    for (
        time_s, label, rr_ms, onset_s, t_peak_s, t_end_s, qt_ms, qrs_ms, lead, reason, reported_s,
        r_mv, noise_ms, global_ms, lower_ms, upper_ms, p_wave, template, rhythm, pattern,
    ) in _ROW.iter_unpack(rows.tobytes()):  # fmt: skip
        fields = (
            time_s,
            codes.LABELS[label],
            rr_ms if rr_ms == rr_ms else None,
            onset_s if onset_s == onset_s else None,
            t_peak_s if t_peak_s == t_peak_s else None,
            t_end_s if t_end_s == t_end_s else None,
            qt_ms if qt_ms == qt_ms else None,
            qrs_ms if qrs_ms == qrs_ms else None,
            lead or None,
            not reason,
            codes.REASONS[reason],
            reported_s if reported_s == reported_s else None,
            r_mv if r_mv == r_mv else None,
            noise_ms if noise_ms == noise_ms else None,
            global_ms if global_ms == global_ms else None,
            lower_ms if lower_ms == lower_ms else None,
            upper_ms if upper_ms == upper_ms else None,
            p_wave if p_wave == p_wave else None,
            template or None,
            codes.RHYTHMS[rhythm],
            codes.PATTERN_TEXTS[pattern & 7],
        )
        beats.append(tuple.__new__(Beat, fields))
    return beats


def rows_of(beats: Iterable[Beat]) -> Vector:
    """A beat that is not usable stays so, unless only its timing was against it: that is judged again."""
    return np.array([_row(beat) for beat in beats], BeatRow.dtype)


def _row(beat: Beat) -> tuple[float | None, ...]:
    reason = _REASON_CODES.get(beat.reason or "", codes.EXCLUDED)
    reason = codes.NO_REASON if beat.usable or reason == codes.ECTOPIC else reason
    label = _LABEL_CODES.get(beat.label, codes.UNKNOWN)
    return (beat.time_s, label, *beat[2:8], beat.qt_lead or 0, reason, *beat[11:-3], beat.template or 0, 0, 0)


def counted_rows(rows: Vector, config: WindowConfig) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """For a picture of what `measure_window` counts: the rows, and which of them make a pair with the one before."""
    paper, reasons = config.counting == "paper", rows["reason"]
    drops_outliers = config.ectopic_rule == "thesis" or (paper and config.ectopic_rule == "auto")
    first = np.flatnonzero(reasons >= (codes.QT_MOVED if paper or drops_outliers else codes.RELEARNED)).max(initial=0)
    used = first + np.flatnonzero(reasons[first:] == codes.NO_REASON)
    if drops_outliers and len(qt_ms := rows["qt_ms"][used]) > 1:
        used = used[np.abs(qt_ms - qt_ms.mean()) <= OUTLIER_SD * qt_ms.std(ddof=1) + 1e-9]
    return used, (steps := np.diff(used, prepend=used[:1])) == (np.maximum(steps, 1) if paper else 1)


def quadrant_points(rows: Vector, config: WindowConfig) -> NDArray[np.float64]:
    """RR_PI and QT_PI of each pair, in percent, oldest first."""
    used, paired = counted_rows(rows, config)
    intervals = np.column_stack([rows["rr_ms"][used], rows["qt_ms"][used]])
    points: NDArray[np.float64] = (100 * (intervals[1:] / intervals[:-1] - 1))[paired[1:]]
    return points
