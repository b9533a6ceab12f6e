"""What a Holter summary counts: rates, ventricular beats and pauses. docs/research.md defines each figure."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.events import Alarm, Beat, Window
from qtvlive.study.columns import Columns, Flags, Floats
from qtvlive.study.rhythms import covered_s
from qtvlive.study.scoring.spans import Span, merged, total_s
from qtvlive.study.timeline import Timeline

RATE_BEATS = 5  # as the alarms for bradycardia and VT count them
SHORTEST_RUN = 3
PAUSE_S = 2.0
_VF_UNSEEN_S = 5.0  # before its alarm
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
    beats: int = 0


class Holter:
    """Rates and pauses leave out the `blind` time and VF, in which a missing or an extra beat means nothing."""

    def __init__(self, timeline: Timeline, blind: Iterable[Span]) -> None:
        self.beats = beats = Columns.of(Beat, timeline.beats)
        self.windows = Columns.of(Window, timeline.windows)
        self._blind, self._times_s, self._end_s = merged(blind), beats.numbers("time_s"), timeline.end_s
        in_vf = [(start - _VF_UNSEEN_S, end) for start, end in timeline.alarm_spans("vf")]
        rr_s = beats.numbers("rr_ms") / 1000
        self.rr_s = np.where(_overlap(self._times_s - rr_s, self._times_s, [*self._blind, *in_vf]), np.nan, rr_s)
        self._is_pvc, self._is_early = beats.equal("label", "V"), beats.equal("label", "S")
        self._stated_s = np.where(beats.equal("rhythm", None), 0.0, covered_s(beats))
        self._in_af = beats.equal("rhythm", "AF")
        goes_on = self._is_pvc & np.roll(self._is_pvc, 1) & (rr_s < PAUSE_S)
        goes_on[:1] = False
        self._run_firsts = np.flatnonzero(self._is_pvc & ~goes_on)
        self._run_beats = np.flatnonzero(self._is_pvc & ~np.roll(goes_on, -1)) - self._run_firsts + 1
        self._silences = self._alarmed_silences(timeline)

    def counts(self, spans: Sequence[Span]) -> Counts:
        """A run belongs to the span in which it starts, and an interval to that in which it ends."""
        own = self._within(self._times_s, spans)
        rr_s, stated_s = self.rr_s[own], self._stated_s[own]
        runs = self._run_beats[self._within(self._times_s[self._run_firsts], spans)]
        pvcs, pauses = int(self._is_pvc[own].sum()), self.pauses(spans)
        blind_s = sum(
            total_s((max(a, start), min(b, end)) for a, b in self._blind if a < end and b > start)
            for start, end in spans
        )
        slowest, fastest, longest_qtc = self.slowest(spans), self.fastest(spans), self.longest_qtc(spans)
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
        own = self._within(self._times_s, spans)
        own = own[self.rr_s[own] >= PAUSE_S]
        between_beats = zip(self.rr_s[own].tolist(), self._times_s[own].tolist(), strict=True)
        alarmed = self._within(np.array([each.span[1] for each in self._silences]), spans)
        found = [Extreme(rr_s, (end_s - rr_s, end_s)) for rr_s, end_s in between_beats]
        return found + [self._silences[number] for number in alarmed]

    def longest_qtc(self, spans: Sequence[Span]) -> Window | None:
        own = self._within(self.windows.numbers("time_s"), spans)
        qtc_ms = self.windows.numbers("qtc_ms")[own]
        return self.windows[int(own[np.nanargmax(qtc_ms)])] if np.isfinite(qtc_ms).any() else None

    def _rate(self, lasts: NDArray[np.intp], beats: int, sign: int) -> Extreme | None:
        """The highest, or with a negative sign the lowest, over so many beats up to one of `lasts`."""
        lasts = lasts[lasts >= beats - 1]
        lengths_s = sum((self.rr_s[lasts - back] for back in range(beats - 1)), np.zeros(len(lasts)))
        if not (lengths_s > 0).any():
            return None
        best = np.nanargmin(sign * lengths_s)
        length_s, end_s = float(lengths_s[best]), float(self._times_s[lasts[best]])
        return Extreme(60 * (beats - 1) / length_s, (end_s - length_s, end_s), beats)

    def _within(self, times_s: Floats, spans: Sequence[Span]) -> NDArray[np.intp]:
        """A span's end belongs to the next span, unless nothing follows."""
        edges = [times_s.searchsorted([start, math.inf if end >= self._end_s else end]) for start, end in spans]
        return np.concatenate([np.arange(0), *(np.arange(*own) for own in edges)])

    def _alarmed_silences(self, timeline: Timeline) -> list[Extreme]:
        """A standstill that follows VF, or that no beat ends, has no RR interval. Its alarm gives its length."""
        limits_s = {"asystole": timeline.config.limits.asystole_s, "pause": timeline.config.limits.pause_s}
        spans = (self._silence(alarm, limits_s[alarm.kind]) for alarm in timeline.alarms if alarm.kind in limits_s)
        blind_from_s = [start for start, _ in self._blind]
        cut = [(a, min([b, *(s for s in blind_from_s if a < s < b)])) for a, b in merged(filter(None, spans))]
        return [Extreme(end - start, (start, end)) for start, end in cut if end - start >= PAUSE_S]

    def _silence(self, alarm: Alarm, limit_s: float) -> Span | None:
        following = int(self._times_s.searchsorted(alarm.raised_s - limit_s / 2))
        before_s, after_s = (
            float(self._times_s[number]) if 0 <= number < len(self._times_s) else edge_s
            for number, edge_s in ((following - 1, -math.inf), (following, self._end_s))
        )
        if following < len(self._times_s) and self.rr_s[following] > 0:
            return None
        span = max(before_s, alarm.raised_s - limit_s), min(after_s, alarm.cleared_s or math.inf)
        return span if span[0] < span[1] else None


def _overlap(starts_s: Floats, ends_s: Floats, spans: Iterable[Span]) -> Flags:
    """Which intervals reach into one of the spans."""
    firsts, lasts = np.array([*merged(spans), (math.inf, math.inf)]).T
    following = np.minimum(lasts.searchsorted(starts_s + _OVERLAP_S), len(lasts) - 1)
    return np.asarray(firsts[following] < ends_s - _OVERLAP_S)
