"""The moments whose QT is looked at closely: the baseline, each warning, and the run-up to VT or VF."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median, mode

import numpy as np
from numpy.typing import NDArray

from qtvlive.alarms.kinds import KINDS
from qtvlive.engine import codes
from qtvlive.events import Alarm, Beat, Window
from qtvlive.spans import Span
from qtvlive.status import AverageBeat
from qtvlive.store.case import Case
from qtvlive.store.excerpts import Samples

WARNINGS = (*(kind.name for kind in KINDS.values() if kind.category == "advisory"), "qtc_high", "qtc_rise")
PROVISIONAL = "Provisional baseline (too little usable ECG for a full one)"
AVERAGED_S = 40.0
BEAT_MS, LONG_BEAT_MS = (-250, 650), (-400, 1400)
_AFTER_T_MS = 80  # of the trace, so that the T wave is seen to end
FEWEST_BEATS = 5
_SAME_MOMENT_S = 0.05  # a warning bears the time of the last sample of the window that raised it
_LEVEL_MS = 20  # before the QRS onset, where the trace is taken to be at zero


@dataclass(frozen=True)
class Moment:
    """`beats` are those of the sliding window at that time, and `window` its indices as they were reported."""

    title: str
    time_s: float
    window: Window | None
    beats: Sequence[Beat]
    is_baseline: bool = False

    @property
    def averaged(self) -> list[Beat]:
        """The newest usable beats that share a QT lead."""
        usable = [beat for beat in self.beats if beat.usable and beat.qt_lead]
        recent = [beat for beat in usable if beat.time_s > usable[-1].time_s - AVERAGED_S]
        lead = mode(beat.qt_lead for beat in recent) if recent else None
        return [beat for beat in recent if beat.qt_lead == lead]

    @property
    def span(self) -> Span:
        last_s = next((beat.time_s for beat in reversed(self.averaged)), self.time_s)
        return last_s - AVERAGED_S - 1, last_s + 2


def baselines(case: Case) -> list[Moment]:
    """The first good window, from the start and after each reset. The monitor's own baseline then follows slowly.

    Without a good window, the one with the most pairs is a provisional baseline.
    """
    rules, found, windows = case.config.warnings, [], case.window_columns
    times_s, pairs = windows.numbers("time_s"), windows.numbers("pairs")
    has_shares = np.isfinite(windows.numbers("qtrr_nn"))
    for start_s, end_s in pairwise([case.start_s, *case.resets_s, case.end_s]):
        counted = has_shares & (times_s > start_s) & (times_s <= end_s)
        good = counted & (pairs >= rules.min_pairs) & (times_s >= start_s + rules.baseline_s)
        if good.any():
            title = "Baseline after the reset" if start_s > case.start_s else "Baseline"
            found.append(moment_at(case, title, float(times_s[good][0]), is_baseline=True))
        elif counted.any():
            fullest_s = float(times_s[counted][pairs[counted].argmax()])
            found.append(moment_at(case, PROVISIONAL, fullest_s, is_baseline=True))
    return found


def at_alarms(case: Case, alarms: Sequence[Alarm]) -> list[Moment]:
    """Of VT and VF, only an episode that follows a whole window without one. The warnings come first."""
    found = [moment_at(case, KINDS[alarm.kind].title, alarm.raised_s) for alarm in alarms if alarm.kind in WARNINGS]
    quiet_from = -np.inf
    for alarm in alarms:
        if alarm.kind in ("vt", "vf"):
            if alarm.raised_s >= quiet_from:
                found.append(moment_at(case, f"Before {alarm.kind.upper()}", alarm.raised_s))
            quiet_from = alarm.raised_s + case.config.window.length_s
    return found


def at_end(case: Case, end_s: float) -> list[Moment]:
    last = moment_at(case, "At the end", end_s)
    return [last] if last.averaged else []


def moment_at(case: Case, title: str, time_s: float, *, is_baseline: bool = False) -> Moment:
    newest = bisect_right(case.windows, time_s + _SAME_MOMENT_S, key=lambda window: window.time_s) - 1
    is_current = newest >= 0 and time_s - case.windows[newest].time_s <= 2 * case.config.window.step_s
    window = case.windows[newest] if is_current else None
    end_s = window.time_s if window else time_s
    beats = between_relearnings(case.beats.during(end_s - case.config.window.length_s, end_s), end_s)
    return Moment(title, time_s, window, beats, is_baseline)


def between_relearnings(beats: Sequence[Beat], time_s: float) -> Sequence[Beat]:
    """Those that were measured with what had been learned at that time."""
    firsts = [number for number, beat in enumerate(beats) if beat.reason == codes.REASONS[codes.RELEARNED]]
    place = bisect_right(firsts, time_s, key=lambda number: beats[number].time_s)
    return beats[slice(*[0, *firsts, len(beats)][place : place + 2])]


def baseline_caveat(case: Case, *times_s: float) -> str:
    """For a baseline beat that is drawn behind a later or an earlier one."""
    between = any(alarm.kind == "relearning" and min(times_s) < alarm.raised_s <= max(times_s) for alarm in case.alarms)
    return " (the lead may have changed)" * between


def quadrant_points(beats: Sequence[Beat]) -> NDArray[np.float64]:
    """The change of RR and of QT, in percent, over each pair of neighbouring usable beats."""
    points = [
        (100 * (second.rr_ms / first.rr_ms - 1), 100 * (second.qt_ms / first.qt_ms - 1))
        for first, second in pairwise(beats)
        if first.usable and second.usable and first.rr_ms and second.rr_ms and first.qt_ms and second.qt_ms
    ]
    return np.array(points, dtype=float).reshape(-1, 2)


def beat_span_ms(chosen: Sequence[Moment]) -> Span:
    """One for all the average beats, so that they can be compared, and long enough for the latest T end."""
    latest_ms = max((_median_mark(moment.averaged, "t_end_s") or 0 for moment in chosen), default=0)
    return BEAT_MS if latest_ms + _AFTER_T_MS <= BEAT_MS[1] else LONG_BEAT_MS


def average_beat(
    moment: Moment, samples: Samples, fs: float, leads: Sequence[int], span_ms: Span = BEAT_MS
) -> AverageBeat | None:
    """The median of the stored ECG around the beats, with their median marks. `samples` is the moment's span."""
    beats = moment.averaged
    if not beats or (lead := beats[0].qt_lead or 0) - 1 not in leads:
        return None
    trace = samples[:, leads.index(lead - 1)]
    return median_beat(beats, lead, (round(moment.span[0] * fs) + np.arange(len(trace))) / fs, trace, span_ms)


def median_beat(
    beats: Sequence[Beat], lead: int, times_s: NDArray[np.float64], trace: Samples, span_ms: Span = BEAT_MS
) -> AverageBeat | None:
    """None if too few of the beats are whole in this trace."""
    if len(beats) < FEWEST_BEATS:
        return None
    time_ms = np.arange(*span_ms, 2.0)
    rows = np.array([np.interp(beat.time_s + time_ms / 1000, times_s, trace) for beat in beats])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < FEWEST_BEATS:
        return None
    onset, peak, end = (_median_mark(beats, name) for name in ("qrs_onset_s", "t_peak_s", "t_end_s"))
    level = np.abs(time_ms - ((onset or -50) - _LEVEL_MS / 2)) <= _LEVEL_MS / 2
    mv = np.median(rows - rows[:, level].mean(axis=1, keepdims=True), axis=0)
    return AverageBeat(lead, time_ms, mv, onset, peak, end)


def _median_mark(beats: Sequence[Beat], name: str) -> float | None:
    offsets = [1000 * (mark_s - beat.time_s) for beat in beats if (mark_s := getattr(beat, name)) is not None]
    return float(median(offsets)) if offsets else None
