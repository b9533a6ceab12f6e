"""What a Holter summary counts: rates, ventricular beats and pauses. docs/research.md defines each figure."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.analysis.rhythms import covered_s
from qtvlive.events import Alarm, Beat, Window
from qtvlive.report.coverage import blind_stretches
from qtvlive.spans import Span, merged, overlap_s, total_s
from qtvlive.store.columns import Columns, Flags, Floats
from qtvlive.store.timeline import Timeline

RATE_BEATS = 5  # as the alarms for bradycardia and VT count them
SHORTEST_RUN = 3
PAUSE_S = 2.0
_VF_UNSEEN_S, _RATE_UNSEEN_S = 5.0, 10.0  # before their alarms
_ALARM_LAG_S, _AGREES_S = 1.5, 0.3  # how far an alarm may place and time a pause otherwise than the beats
_SILENT_FOR = re.compile(r"no QRS for (\d+\.\d) s")
_OVERLAP_S = 0.01  # tables round both RR and time


class Counts(NamedTuple):
    """Of one span or several. Shares and burdens are in percent."""

    analysable_s: float
    beats: int
    mean_hr_bpm: float | None
    min_hr_bpm: float | None
    max_hr_bpm: float | None
    pvcs: int
    pvc_burden: float | None
    couplets: int
    runs: int
    longest_run_beats: int
    supraventricular_beats: int
    pauses: int
    longest_pause_s: float | None
    af_burden: float | None
    max_qtc_ms: float | None


class Extreme(NamedTuple):
    value: float
    span: Span
    beats: int = 0  # that it was measured on; none for a pause that an alarm measured


class Holter:
    """Rates and pauses leave out VF and the time that was not analysed, where a missing or extra beat means nothing.

    No extreme may fall short of an alarm, so the beats that an alarm was raised on always count.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.beats = beats = Columns.of(Beat, timeline.beats)
        self.windows = Columns.of(Window, timeline.windows)
        self._times_s, self._end_s = beats.numbers("time_s"), timeline.end_s
        blind = blind_stretches(timeline.alarms, timeline.gaps, (timeline.start_s, timeline.end_s), timeline.excluded)
        self._blind, rr_s = merged(each[:2] for each in blind), beats.numbers("rr_ms") / 1000
        true = replace(timeline, alarms=[each for each in timeline.alarms if each not in timeline.judged_false])

        def during(spans: Iterable[Span], before_s: float = 0.0) -> Flags:
            return _overlap(self._times_s - rr_s, self._times_s, ((start - before_s, end) for start, end in spans))

        self._vf = [(start_s - _VF_UNSEEN_S, end_s) for start_s, end_s in true.alarm_spans("vf")]
        self.trusted = ~during(self._blind) & ~during(self._vf)  # of each beat's RR
        self._rr_s, self._may_be_slowest = rr_s, self.trusted | during(true.alarm_spans("brady"), _RATE_UNSEEN_S)
        self._may_be_fastest = self.trusted | during(true.alarm_spans("vt", "nsvt", "tachy"), _RATE_UNSEEN_S)
        self._is_pvc, self._is_early = beats.equal("label", "V"), beats.equal("label", "S")
        self._is_stated = ~beats.equal("rhythm", None) & (covered_s(beats) > 0)
        self._in_af = beats.equal("rhythm", "AF")
        goes_on = self._is_pvc & np.roll(self._is_pvc, 1) & (rr_s < PAUSE_S)
        goes_on[:1] = False
        self._run_firsts = np.flatnonzero(self._is_pvc & ~goes_on)
        self._run_beats = np.flatnonzero(self._is_pvc & ~np.roll(goes_on, -1)) - self._run_firsts + 1
        self._pauses = self._find_pauses(true)
        self._pause_ends_s = np.array([pause.span[1] for pause in self._pauses])

    def counts(self, spans: Sequence[Span]) -> Counts:
        """A run belongs to the span in which it starts, and an interval to that in which it ends."""
        slowest, fastest, longest_qtc = self.slowest(spans), self.fastest(spans), self.longest_qtc(spans)
        own = self._within(self._times_s, spans)
        rr_s, stated_s = self._rr_s[own[self.trusted[own]]], np.where(self._is_stated[own], self._rr_s[own], 0.0)
        runs = self._run_beats[self._within(self._times_s[self._run_firsts], spans)]
        pvcs, pauses = int(self._is_pvc[own].sum()), self.pauses(spans)
        blind_s = sum(
            total_s((max(a, start), min(b, end)) for a, b in self._blind if a < end and b > start)
            for start, end in spans
        )
        return Counts(
            analysable_s=max(0.0, total_s(spans) - blind_s),
            beats=len(own),
            mean_hr_bpm=60 / float(np.nanmean(rr_s)) if (rr_s > 0).any() else None,
            min_hr_bpm=slowest.value if slowest else None,
            max_hr_bpm=fastest.value if fastest else None,
            pvcs=pvcs,
            pvc_burden=100 * pvcs / len(own) if len(own) else None,
            couplets=int(np.sum(runs == 2)),
            runs=int(np.sum(runs >= SHORTEST_RUN)),
            longest_run_beats=int(runs[runs >= SHORTEST_RUN].max(initial=0)),
            supraventricular_beats=int(self._is_early[own].sum()),
            pauses=len(pauses),
            longest_pause_s=max(pauses).value if pauses else None,
            af_burden=float(100 * stated_s[self._in_af[own]].sum() / stated_s.sum()) if stated_s.any() else None,
            max_qtc_ms=longest_qtc.qtc_ms if longest_qtc else None,
        )

    def meets_vf(self, span: Span) -> bool:
        return any(overlap_s(span, each) for each in self._vf)

    def slowest(self, spans: Sequence[Span]) -> Extreme | None:
        return self._rate(self._within(self._times_s, spans), RATE_BEATS, -1)

    def fastest(self, spans: Sequence[Span]) -> Extreme | None:
        """The first three or four beats of a ventricular run count too, as an alarm may quote their rate."""
        own = self._within(self._times_s, spans)
        found = [self._rate(own, RATE_BEATS, 1)]
        for beats in range(SHORTEST_RUN, RATE_BEATS):
            lasts = self._run_firsts[self._run_beats >= beats] + beats - 1
            found.append(self._rate(lasts[self._within(self._times_s[lasts], spans)], beats, 1))
        return max(filter(None, found), default=None)

    def longest_run(self, spans: Sequence[Span]) -> Extreme | None:
        """Its value is its rate."""
        own = self._within(self._times_s[self._run_firsts], spans)
        if self._run_beats[own].max(initial=0) < SHORTEST_RUN:
            return None
        longest = own[self._run_beats[own].argmax()]
        first, beats = self._run_firsts[longest], int(self._run_beats[longest])
        start_s, end_s = self._times_s[[first, first + beats - 1]].tolist()
        return Extreme(60 * (beats - 1) / (end_s - start_s), (start_s, end_s), beats)

    def pauses(self, spans: Sequence[Span]) -> list[Extreme]:
        return [self._pauses[number] for number in self._within(self._pause_ends_s, spans)]

    def longest_qtc(self, spans: Sequence[Span]) -> Window | None:
        own = self._within(self.windows.numbers("time_s"), spans)
        qtc_ms = self.windows.numbers("qtc_ms")[own]
        return self.windows[int(own[np.nanargmax(qtc_ms)])] if np.isfinite(qtc_ms).any() else None

    def _rate(self, lasts: NDArray[np.intp], beats: int, sign: int) -> Extreme | None:
        """The highest, or with a negative sign the lowest, over so many beats up to one of `lasts`."""
        lasts, counts = lasts[lasts >= beats - 1], self._may_be_fastest if sign > 0 else self._may_be_slowest
        lengths_s = np.zeros(len(lasts))
        for back in range(beats - 1):
            lengths_s += self._rr_s[lasts - back]
            lengths_s[~counts[lasts - back]] = np.nan
        if not (lengths_s > 0).any():
            return None
        best = np.nanargmin(sign * lengths_s)
        length_s, end_s = float(lengths_s[best]), float(self._times_s[lasts[best]])
        return Extreme(60 * (beats - 1) / length_s, (end_s - length_s, end_s), beats)

    def _within(self, times_s: Floats, spans: Sequence[Span]) -> NDArray[np.intp]:
        """A span's end belongs to the next span, unless nothing follows."""
        edges = [times_s.searchsorted([start, math.inf if end >= self._end_s else end]) for start, end in spans]
        return np.concatenate([np.arange(0), *(np.arange(*own) for own in edges)])

    def _find_pauses(self, timeline: Timeline) -> list[Extreme]:
        """In order. Of those that overlap the longest stands, and an interval wins over an alarm that agrees."""
        long = np.flatnonzero(self.trusted & (self._rr_s >= PAUSE_S))
        intervals = zip(self._rr_s[long].tolist(), self._times_s[long].tolist(), strict=True)
        found = [Extreme(rr_s, (end_s - rr_s, end_s), 2) for rr_s, end_s in intervals]
        found += filter(None, (self._silence(alarm, timeline) for alarm in timeline.alarms))
        kept: list[Extreme] = []
        reach_s = -math.inf
        for pause in sorted(found, key=lambda each: each.span):
            if pause.span[0] > reach_s - _ALARM_LAG_S:
                kept.append(pause)
            else:
                kept[-1] = max(kept[-1], pause, key=lambda each: each.value + _AGREES_S * bool(each.beats))
            reach_s = max(reach_s, pause.span[1])
        return sorted(kept, key=lambda each: each.span[1])

    def _silence(self, alarm: Alarm, timeline: Timeline) -> Extreme | None:
        """A standstill has no RR interval if it follows VF, if no beat ends it, or if doubtful beats lie in it."""
        limits = timeline.config.limits
        if (limit_s := {"asystole": limits.asystole_s, "pause": limits.pause_s}.get(alarm.kind)) is None:
            return None
        start_s, end_s = alarm.raised_s - limit_s, alarm.cleared_s or self._end_s
        if stated := alarm.cleared_s and _SILENT_FOR.search(alarm.detail or ""):
            end_s = min(end_s, start_s + float(stated[1]))
            start_s = end_s - float(stated[1])
        else:  # a gap ends no alarm, but nothing is known of the heart in it
            end_s = min([end_s, *(first for first, last in self._blind if last > alarm.raised_s)])
        inside = self.beats.during(start_s, end_s)
        has_added_beat = (inside.numbers("reported_s") == inside.numbers("time_s")).any()
        if has_added_beat or any(overlap_s((start_s, end_s), span) for span in timeline.excluded):
            return None
        return Extreme(end_s - start_s, (start_s, end_s)) if end_s - start_s >= PAUSE_S else None


def _overlap(starts_s: Floats, ends_s: Floats, spans: Iterable[Span]) -> Flags:
    """Which intervals reach into one of the spans."""
    firsts, lasts = np.array([*merged(spans), (math.inf, math.inf)]).T
    following = np.minimum(lasts.searchsorted(starts_s + _OVERLAP_S), len(lasts) - 1)
    return np.asarray(firsts[following] < ends_s - _OVERLAP_S)
