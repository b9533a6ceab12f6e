"""The moments whose QT is looked at closely: the baseline, each warning, and the run-up to VT or VF."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median, mode

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qtvlive.alarms.kinds import KINDS
from qtvlive.engine import codes
from qtvlive.engine.indices.log import counted_rows, quadrant_points
from qtvlive.events import Alarm, Beat, Window
from qtvlive.spans import Span
from qtvlive.status import AverageBeat
from qtvlive.store.case import Case, Excerpt
from qtvlive.store.correcting import rows_of
from qtvlive.store.frames import Flags, Floats, column, equal, events_of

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
    """`points` are the pairs of the sliding window at that time, and `window` its indices as they were reported."""

    title: str
    time_s: float
    window: Window | None
    points: Floats
    averaged: Sequence[Beat]  # the newest usable beats that share a QT lead
    is_baseline: bool = False

    @property
    def span(self) -> Span:
        last_s = next((beat.time_s for beat in reversed(self.averaged)), self.time_s)
        return last_s - AVERAGED_S - 1, last_s + 2


def baseline_times(case: Case) -> list[tuple[float, str]]:
    """The first good window, from the start and after each reset. The monitor's own baseline then follows slowly.

    Without a good window, the one with the most pairs is a provisional baseline.
    """
    rules, found = case.config.warnings, []
    for start_s, end_s in pairwise([case.start_s, *case.resets_s, case.end_s]):
        counted = case.trends((start_s, end_s), ["time_s", "pairs", "qtrr_nn"], wait=False).dropna()
        times_s, pairs = column(counted, "time_s"), column(counted, "pairs")
        if (good := (pairs >= rules.min_pairs) & (times_s >= start_s + rules.baseline_s)).any():
            found.append(
                (float(times_s[good][0]), "Baseline after the reset" if start_s > case.start_s else "Baseline")
            )
        elif len(counted):
            found.append((float(times_s[pairs.argmax()]), PROVISIONAL))
    return found


def alarm_times(case: Case, alarms: Sequence[Alarm]) -> list[tuple[float, str]]:
    """Of VT and VF, only an episode that follows a whole window without one. The warnings come first."""
    found = [(alarm.raised_s, KINDS[alarm.kind].title) for alarm in alarms if alarm.kind in WARNINGS]
    quiet_from = -np.inf
    for alarm in alarms:
        if alarm.kind in ("vt", "vf"):
            if alarm.raised_s >= quiet_from:
                found.append((alarm.raised_s, f"Before {alarm.kind.upper()}"))
            quiet_from = alarm.raised_s + case.config.window.length_s
    return found


def moment_at(case: Case, time_s: float, title: str = "", *, is_baseline: bool = False) -> Moment:
    recent = case.trends((time_s - 2 * case.config.window.step_s, time_s + _SAME_MOMENT_S))
    window = next(reversed(events_of(Window, recent)), None)
    beats = window_beats(case, window.time_s if window else time_s)
    usable = beats[equal(beats, "usable", True) & beats["qt_lead"].notna()]
    newest = events_of(Beat, usable[usable["time_s"] > usable["time_s"].max() - AVERAGED_S])
    lead = mode(beat.qt_lead for beat in newest) if newest else None
    points = quadrant_points(rows_of(beats), case.config_at(time_s).window)
    return Moment(title, time_s, window, points, [beat for beat in newest if beat.qt_lead == lead], is_baseline)


def window_beats(case: Case, end_s: float) -> pd.DataFrame:
    """Those that the monitor had reported by then. It judges the last beats of an input after its last window."""
    segment = case.segment_at(end_s - _SAME_MOMENT_S)
    until_s = end_s - 1.5 / segment.fs if segment.fs and end_s >= segment.span[1] else end_s
    beats = case.beats((np.nextafter(end_s - case.config_at(end_s).window.length_s, np.inf), end_s + _SAME_MOMENT_S))
    return between_relearnings(beats[~(beats["reported_s"] > until_s)], end_s)


def paired(case: Case, beats: pd.DataFrame, time_s: float) -> tuple[NDArray[np.intp], Flags]:
    return counted_rows(rows_of(beats), case.config_at(time_s).window)


def between_relearnings(beats: pd.DataFrame, time_s: float) -> pd.DataFrame:
    """Those that were measured with what had been learned at that time."""
    firsts = np.flatnonzero(equal(beats, "reason", codes.REASONS[codes.RELEARNED]))
    place = column(beats, "time_s")[firsts].searchsorted(time_s, "right")
    return beats.iloc[slice(*[0, *firsts, len(beats)][place : place + 2])]


def baseline_caveat(case: Case, *times_s: float) -> str:
    """For a baseline beat that is drawn behind a later or an earlier one."""
    between = any(alarm.kind == "relearning" and min(times_s) < alarm.raised_s <= max(times_s) for alarm in case.alarms)
    return " (the lead may have changed)" * between


def beat_span_ms(chosen: Sequence[Moment]) -> Span:
    """One for all the average beats, so that they can be compared, and long enough for the latest T end."""
    latest_ms = max((_median_mark(moment.averaged, "t_end_s") or 0 for moment in chosen), default=0)
    return BEAT_MS if latest_ms + _AFTER_T_MS <= BEAT_MS[1] else LONG_BEAT_MS


def median_beat(beats: Sequence[Beat], ecg: Excerpt, lead: int, span_ms: Span = BEAT_MS) -> AverageBeat | None:
    """Of the stored ECG around the beats, with their median marks. None if too few of them are whole in this lead."""
    if len(beats) < FEWEST_BEATS or lead > len(ecg.lead_labels):
        return None
    time_ms = np.arange(*span_ms, 2.0)
    rows = np.interp(column(beats, "time_s")[:, None] + time_ms / 1000, ecg.times_s, ecg.samples[:, lead - 1])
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
