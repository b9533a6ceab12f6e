"""From rows of beats to `Window` events, with the reason for each value that is absent."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtvlive.config import Config
from qtvlive.engine import codes
from qtvlive.engine.indices import tables
from qtvlive.engine.indices.breathing import RATES
from qtvlive.engine.indices.current import CHANGING_QRS
from qtvlive.engine.indices.periodic import Periodic, periodic_part
from qtvlive.engine.indices.screening import THESIS, rule_of
from qtvlive.engine.indices.window import measure_window
from qtvlive.engine.records import Vector
from qtvlive.events import MOST_AF_BURDEN, WINDOW_COLUMNS, WINDOW_TEXTS, Window
from qtvlive.reasons import WORDS

_EXPONENTS = {"fridericia": 1 / 3, "bazett": 1 / 2}
# What it means for a window when most of its beats were left out for one reason.
_OBSTACLES = {
    codes.NO_REASON: "few_beats",
    **dict.fromkeys((codes.LEARNING, codes.QT_RESTART, codes.TURNED, codes.RELEARNED), "learning"),
    codes.NOT_DOMINANT: "few_normal_beats",
    CHANGING_QRS: "changing_qrs",
    codes.GAP: "gap",
    codes.NOISE: "noise",
    codes.SMALL_T: "small_t",
    codes.TOO_FAST: "too_fast",
    codes.CUT_SHORT: "next_beat_on_t",
    codes.UNLIKE_T: "changing_t",
    codes.NO_QT: "no_qt",
    codes.PACED_BEAT: "paced",
    codes.NO_RR: "no_rr",
    codes.ECTOPIC: "irregular_rhythm",
    codes.EXCLUDED: "excluded",
    codes.EXCLUDED_IN_REVIEW: "excluded_in_review",
    codes.SECOND_KIND: "second_kind",
    codes.QT_MOVED: "marks_moved",
}
_QTC = ("qtc_ms", "qtc_lower_ms", "qtc_upper_ms", "qtc_adjusted_ms", "jtc_ms")
_QT = ("qt_ms", "qt_global_ms", "qt_unsure", "t_end_lead", "qrs_ms", *_QTC)
_COUNTS = ("couplets", "r_on_t", "short_long_short", "pvc_forms")
T_WAVES = ("twa_uv", "twa_floor_uv", "t_spread_uv")  # these need the signal, so they come from the engine
# The columns that need no pairs.
CURRENT = (
    "hr_bpm",
    "pvc_per_min",
    *_QT,
    "why_no_qtc",
    "qtc_since_dose_ms",
    "rhythm",
    "af_burden",
    *_COUNTS,
    *T_WAVES,
    "st_change_uv",
    "leads",
)
_VARIABILITY = tuple(set(tables.COLUMNS) - {"time_s", "pairs", "coverage", "age_s", *WINDOW_TEXTS, *CURRENT})
_PAIRS, _HR, _UNSURE, _JITTER, _PERIODIC, _HZ = map(
    WINDOW_COLUMNS.index, ("pairs", "hr_bpm", "qt_unsure", "qt_jitter_ms", "qt_periodic_ms", "periodic_hz")
)
_RHYTHM, _FIRST_COUNT, _TWA = map(WINDOW_COLUMNS.index, ("rhythm", _COUNTS[0], T_WAVES[0]))
_RELEARNED = len(tables.COLUMNS) + tables.FINDINGS.index("relearned_s")
PERIODIC_EVERY_S = 60.0  # its lines change slowly, and cost more to find than all else in a window


def why_not_sinus(rhythm: str | None, window: Window | None) -> str | None:
    """A rhythm, now or in the window, in which the variability indices mean nothing."""
    if rhythm == "AF":
        return "atrial fibrillation"
    if window and (window.af_burden or 0.0) > MOST_AF_BURDEN:
        return "recent atrial fibrillation"
    return "paced rhythm" if rhythm == "paced" else None


def without_qt(window: Window, why: str) -> Window:
    """For a time when the last QT does not describe the present heart. A window that had no QTc keeps its reason."""
    leads = tuple(each.without_values(each.why_no_st or why) for each in window.leads)
    window = window._replace(leads=leads, st_change_uv=None)
    if window.why_no_qtc:
        return _without(window, _QT)
    return _without(
        window, _QT, reason="; ".join(filter(None, (window.reason, f"no QTc: {WORDS[why]}"))), why_no_qtc=why
    )


def _without(window: Window, names: Iterable[str], **reasons: Any) -> Window:
    absent: dict[str, Any] = dict.fromkeys(names)
    return window._replace(**absent, **reasons)


class Breaks(NamedTuple):
    """When each last happened, if within the window; or 0. Each counts as those before it too."""

    moved_s: float = 0.0  # the QT marks went to another wave
    turned_s: float = 0.0  # the other kind of beat took over
    relearned_s: float = 0.0


class WindowReading(NamedTuple):
    """A window, and what the warnings need to know besides."""

    window: Window
    irregular_share: float | None  # of the beats, dropped as ectopic by timing
    ectopy_per_min: float | None
    no_pairs: str  # what keeps pairs from coming, if anything does
    no_qtc: str | None
    no_variability: str | None
    breaks: Breaks
    r_on_t: float  # in the last five minutes, as is the next
    short_long_short: float
    not_sinus: str | None  # a rhythm in which the variability indices mean nothing


class Meter:
    def __init__(self, config: Config) -> None:
        window = config.window
        self._min_pairs, exponent = window.min_pairs, _EXPONENTS[config.qt.correction]
        # A warning must hold for a while, and so meets at least one fresh measurement.
        self._periodic_every_s = min(PERIODIC_EVERY_S, config.warnings.raise_after_s)
        self._periodic, self._periodic_s = Periodic(0.0, None), -math.inf
        paper, thesis = window.counting == "paper", rule_of(window) == THESIS
        values = (paper, thesis, window.detrend, window.dead_band, window.grid_ms, window.min_pairs, exponent)
        self._settings = np.array([values], tables.WindowRules.dtype)
        self._result = np.zeros(1, tables.Result.dtype)
        self._values: Any = self._result.view(np.float64).data  # a memoryview is quicker to fill and to read
        self._blank = np.full(len(self._values), math.nan).data
        self._make_room(RATES)
        self.withheld: dict[str, str | None] = {}  # "qtc" or "variability", and why

    def _make_room(self, beats: int) -> None:
        self._numbers, self._work = np.zeros(beats, np.int64), np.zeros((tables.WORK_ROWS, beats))

    def read(
        self,
        rows: Vector,
        time_s: float,
        hr_bpm: float | None,
        rhythm: str,
        *,
        whole: bool = False,
        no_qt: str | None = None,
        t_waves: Sequence[float | None] = (None,) * len(T_WAVES),
    ) -> WindowReading:
        """`no_qt` is the code of what rules out a QT just now."""
        if len(rows) > len(self._numbers):
            self._make_room(2 * len(rows))
        self._values[:] = self._blank
        self._values[0] = time_s
        measure_window(rows, self._settings, whole, self._numbers, self._work, self._result)
        values: list[Any] = [value if value == value else None for value in self._values.tolist()]
        values[_PAIRS], values[_HR] = int(values[_PAIRS]), hr_bpm
        values[_UNSURE] = None if values[_UNSURE] is None else values[_UNSURE] > 0
        values[_RHYTHM], values[_TWA : _TWA + len(T_WAVES)] = rhythm, t_waves
        values[_FIRST_COUNT:_TWA] = [count if count is None else int(count) for count in values[_FIRST_COUNT:_TWA]]
        if values[_JITTER] is not None:
            if time_s - self._periodic_s >= self._periodic_every_s or values[_RELEARNED] > self._periodic_s:
                since = rows["time_s"].searchsorted(values[_RELEARNED]) if values[_RELEARNED] else 0
                self._periodic, self._periodic_s = periodic_part(rows[since:]), time_s
            values[_PERIODIC], values[_HZ] = values[_JITTER] * math.sqrt(self._periodic.share), self._periodic.hz
        window = Window._make((*values[: len(tables.COLUMNS)], ()))
        findings = values[len(tables.COLUMNS) :]
        irregular_share, ectopy_per_min, obstacle, pair_obstacle, qt_obstacle, *breaks, r_on_t, cycles = findings
        no_variability, no_pairs = self.withheld.get("variability"), WORDS[_OBSTACLES[pair_obstacle or obstacle]]
        withheld = None if no_qt else self.withheld.get("qtc")
        why_no_qtc = "withheld" if withheld else no_qt or (None if window.qtc_ms else _OBSTACLES[qt_obstacle])
        no_qtc = withheld or (why_no_qtc and WORDS[why_no_qtc])
        not_sinus = why_not_sinus(rhythm, window)
        reasons = [
            not_sinus and f"{not_sinus}, in which the variability indices mean nothing",
            no_variability or self._why_absent(window, obstacle),
            no_qtc and f"no QTc: {no_qtc}",
        ]
        if reason := "; ".join(filter(None, reasons)):
            hidden = (_QT if no_qt else _QTC if no_qtc else ()) + (_VARIABILITY if no_variability else ())
            why = "withheld" if no_variability else _OBSTACLES[obstacle] if window.qtrr_nn is None else None
            window = _without(window, hidden, reason=reason, why_no_indices=why, why_no_qtc=why_no_qtc)
        return WindowReading(
            window,
            irregular_share,
            ectopy_per_min,
            no_pairs,
            no_qtc,
            no_variability,
            Breaks(*breaks),
            r_on_t,
            cycles,
            not_sinus,
        )

    def _why_absent(self, window: Window, obstacle: int) -> str | None:
        if window.pairs < self._min_pairs:
            cause = "" if window.coverage == 1 else f": {WORDS[_OBSTACLES[obstacle]]}"
            return f"too few pairs ({window.pairs:.0f} of {self._min_pairs}){cause}"
        if window.sdqt_ms is None:
            return "no QT variance: too few beats since the QT marks moved"
        if window.qtvi is None:
            return "no QTVI: RR or QT does not vary"
        return "no noise floor: too little signal between T wave and QRS" if window.qt_floor_ms is None else None
