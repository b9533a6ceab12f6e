"""Runs, pauses, rhythms and the time that was not analysed: each worked out here, and nowhere else.

"Episodes" in docs/research.md defines them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qtvlive.alarms.onsets import BEATS_BEFORE_STATED, af_change
from qtvlive.engine.codes import RHYTHMS
from qtvlive.events import Alarm
from qtvlive.spans import Span, merged, overlap_s
from qtvlive.store.absences import CAUSES, covered_s, event_span
from qtvlive.store.case import Case
from qtvlive.store.corrections import AddBeat
from qtvlive.store.frames import Flags, Floats, column, equal

SHORTEST_RUN, PAUSE_S, SHORTEST_BREAK_S = 3, 2.0, 5.0
COLUMNS = ("kind", "start_s", "end_s", "beats", "rate_bpm", "cut")
RHYTHM_KINDS = {name.lower().replace(" ", "_"): name for name in RHYTHMS}  # and their titles
PLAIN_RHYTHMS = ("sinus", "unknown")
RUNS = {"v_run": "V", "s_run": "S"}
_ALARM_LAG_S, _AGREES_S = 1.5, 0.3  # how far an alarm may place and time a pause otherwise than the beats
_ROUNDING_S = 0.01  # tables round both RR and time
_AF, _PACED, _VENTRICULAR = map(RHYTHMS.index, ("AF", "paced", "ventricular rhythm"))


class RhythmTime(NamedTuple):
    title: str
    episodes: int
    seconds: float
    percent: float  # of the time that has a rhythm, be that unknown


class Episodes:
    """Of a whole case. `trusted` tells for each beat whether its RR means anything: not in VF, or in unreadable ECG."""

    def __init__(self, case: Case) -> None:
        self._case, self._beats, self._times_s = case, case.outline, column(case.outline, "time_s")
        self._alarms = [alarm for alarm in case.all_alarms if not case.is_false(alarm)]
        self.trusted = ~self.reaching([*(each[:2] for each in case.absences), *self.alarmed("vf")])

    def alarmed(self, *kinds: str) -> list[Span]:
        """The events of those alarms that nobody has judged false."""
        return [event_span(alarm) for alarm in self._alarms if alarm.kind in kinds]

    def reaching(self, spans: Iterable[Span]) -> Flags:
        """Which beats' RR intervals reach into one of the spans."""
        found, times_s, rr_ms = np.zeros(len(self._times_s), bool), self._times_s, column(self._beats, "rr_ms")
        for start_s, end_s in merged(spans):
            first, end = times_s.searchsorted([start_s + _ROUNDING_S, end_s], "right")
            found[first:end] = True
            found[end : end + 1] |= times_s[end : end + 1] - rr_ms[end : end + 1] / 1000 < end_s - _ROUNDING_S
        return found

    def during(self, span: Span | None = None) -> pd.DataFrame:
        """The one rule: an episode that crosses an edge is `cut` to the part inside, and its beats are those inside."""
        start_s, end_s = span or self._case.span
        table, until_s = self._all, self._case.bounds(span)[1]
        starts_s, ends_s = column(table, "start_s"), column(table, "end_s")
        of_beats = equal(table, "kind", "couplet", *RUNS)  # they last from their first beat to their last
        own = (starts_s < np.where(of_beats, until_s, end_s)) & np.where(of_beats, ends_s >= start_s, ends_s > start_s)
        kinds, starts_s, ends_s, of_beats = table["kind"][own].array, starts_s[own], ends_s[own], of_beats[own]
        is_cut = (starts_s < start_s) | (ends_s > end_s) | (of_beats & (ends_s >= until_s))
        starts_s, ends_s = np.maximum(starts_s, start_s), np.minimum(ends_s, end_s)
        times_s = np.append(self._times_s, np.nan) if not len(self._times_s) else self._times_s
        first = np.where(of_beats, *(times_s.searchsorted(starts_s + by_s) for by_s in (0, _ROUNDING_S)))
        end = np.minimum(times_s.searchsorted(ends_s, "right"), times_s.searchsorted(until_s))
        beats = np.where(kinds.isin(["pause", *CAUSES]), 0, np.maximum(end - first, 0))
        with np.errstate(all="ignore"):
            rates = 60 * (beats - 1) / (times_s.take(end - 1, mode="clip") - times_s.take(first, mode="clip"))
        values = kinds, starts_s, ends_s, beats, np.where(beats > 1, rates, np.nan), is_cut
        table = pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))
        return table[~of_beats | (beats > 0)].reset_index(drop=True)

    @cached_property
    def _all(self) -> pd.DataFrame:
        found: list[tuple[str, Any]] = [*self._runs(), ("pause", self._pauses()), *self._rhythms()]
        found += [(kind, merged(self.alarmed(kind))) for kind in ("vt", "vf")]
        found += [(cause, [each[:2] for each in self._case.absences if each.cause == cause]) for cause in CAUSES]
        starts_s, ends_s = np.concatenate([np.reshape(spans, (-1, 2)) for _, spans in found]).T
        codes = np.repeat(np.arange(len(found)), [len(spans) for _, spans in found])
        kinds = pd.Categorical.from_codes(codes, pd.Index([kind for kind, _ in found], dtype=object))
        table = pd.DataFrame({"kind": kinds, "start_s": starts_s, "end_s": np.minimum(ends_s, self._last_s)})
        return table.sort_values("start_s", kind="stable")

    @property
    def _last_s(self) -> float:
        """An episode that lasts to the end of a whole case is not cut."""
        return math.inf if self._case.is_part else self._case.end_s

    def _runs(self) -> Iterator[tuple[str, Floats]]:
        """A pause or a gap ends one."""
        for kind, label in RUNS.items():
            own = equal(self._beats, "label", label)
            goes_on = own & np.append(False, own[:-1]) & (column(self._beats, "rr_ms") < 1000 * PAUSE_S)
            edges = np.flatnonzero(own & ~goes_on), np.flatnonzero(own & ~np.append(goes_on[1:], False))
            spans, beats = self._times_s[np.column_stack(edges)], edges[1] - edges[0] + 1
            yield kind, spans[beats >= SHORTEST_RUN]
            if label == "V":
                yield "couplet", spans[beats == 2]

    def _pauses(self) -> list[Span]:
        """Of those that overlap the longest stands, and an interval wins over an alarm that agrees."""
        long = self.trusted & (column(self._beats, "rr_ms") >= 1000 * PAUSE_S)
        ends_s, rr_s = self._times_s[long], column(self._beats, "rr_ms")[long] / 1000
        found = [(start, end, _AGREES_S) for start, end in zip((ends_s - rr_s).tolist(), ends_s.tolist(), strict=True)]
        found += [(*span, 0.0) for alarm in self._alarms if (span := self._standstill(alarm))]
        kept, reach_s = list[tuple[float, float, float]](), -math.inf
        for pause in sorted(found):
            if pause[0] > reach_s - _ALARM_LAG_S:
                kept.append(pause)
            else:
                kept[-1] = max(kept[-1], pause, key=lambda each: each[1] - each[0] + each[2])
            reach_s = max(reach_s, pause[1])
        return [each[:2] for each in kept]

    def _standstill(self, alarm: Alarm) -> Span | None:
        """It has no RR interval if it follows VF, if no beat ends it, or if doubtful beats lie in it."""
        if alarm.kind not in ("asystole", "pause"):
            return None
        start_s, end_s = event_span(alarm)
        if alarm.cleared_s is None or not alarm.value:  # a gap ends no alarm, but nothing is known of the heart in it
            blind = (each.start_s for each in self._case.absences if each.end_s > alarm.raised_s)
            end_s = min(end_s, self._case.end_s, max(next(blind, math.inf), alarm.raised_s))
        has_added_beat = any(start_s < time_s < end_s for time_s in self._added_s)
        is_excluded = any(overlap_s((start_s, end_s), span) for span in self._excluded)
        return None if has_added_beat or is_excluded or end_s - start_s < PAUSE_S else (start_s, end_s)

    @cached_property
    def _added_s(self) -> list[float]:
        return [each.correction.time_s for each in self._case.corrections if isinstance(each.correction, AddBeat)]

    @cached_property
    def _excluded(self) -> list[Span]:
        return [each[:2] for each in self._case.absences if each.cause == "excluded"]

    def _rhythms(self) -> Iterator[tuple[str, Floats]]:
        """A beat's rhythm covers the RR interval that it ends. In VF it means nothing."""
        stated, lengths_s = self._beats["rhythm"].cat, covered_s(self._beats)
        codes = np.array([*(RHYTHMS.index(x) if x in RHYTHMS else 0 for x in stated.categories), -1], np.int8)
        has_rhythm = (lengths_s > 0) & stated.codes.ge(0).to_numpy() & ~self.reaching(self.alarmed("vf"))
        rhythms, beats = codes[stated.codes][has_rhythm], self._beats[["time_s", "rr_ms", "label"]][has_rhythm]
        ends_s = column(beats, "time_s")
        starts_s = ends_s - lengths_s[has_rhythm]
        follows_hole = np.append(True, starts_s[1:] - ends_s[:-1] >= SHORTEST_BREAK_S)[: len(ends_s)]
        _from_onsets(rhythms, beats, follows_hole, starts_s)
        firsts, ends = _spells(rhythms, follows_hole)
        for code, kind in enumerate(RHYTHM_KINDS):
            own = rhythms[firsts] == code
            yield kind, np.column_stack([starts_s[firsts[own]], ends_s[ends[own] - 1]])


def _spells(rhythms: NDArray[np.int8], follows_hole: Flags) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first beat of each, and the one after its last."""
    firsts = np.flatnonzero(follows_hole | (np.diff(rhythms, prepend=rhythms[:1]) != 0))
    return firsts, np.append(firsts[1:], len(rhythms))[: len(firsts)]


def _from_onsets(rhythms: NDArray[np.int8], beats: pd.DataFrame, follows_hole: Flags, starts_s: Floats) -> None:
    """The monitor states a rhythm once it is sure. This takes each back to where it began, over any short break."""
    times_s, rr_ms, holes = column(beats, "time_s"), column(beats, "rr_ms"), np.flatnonzero(follows_hole)
    is_ventricular, is_paced = equal(beats, "label", "V", "Q"), equal(beats, "label", "P")

    def spells_of(code: int) -> Sequence[tuple[int, int, int]]:
        """With the first beat that each may be taken back to."""
        firsts, ends = _spells(rhythms, follows_hole)
        firsts, ends = firsts[own := rhythms[firsts] == code], ends[own]
        earliest = np.maximum(holes[holes.searchsorted(firsts, "right") - 1], np.append(0, ends[:-1])[: len(ends)])
        return list(zip(firsts.tolist(), ends.tolist(), earliest.tolist(), strict=True))

    def bridge(code: int) -> None:
        for (_, end, _), (first, _, earliest) in zip(spells := spells_of(code), spells[1:], strict=False):
            if earliest == end and starts_s[first] - times_s[end - 1] < SHORTEST_BREAK_S:
                rhythms[end:first] = code

    for first, end, earliest in spells_of(_VENTRICULAR):  # a short one is a run, and no more
        began = max(earliest, first - BEATS_BEFORE_STATED[RHYTHMS[_VENTRICULAR]])
        is_short = times_s[end - 1] - starts_s[began] < SHORTEST_BREAK_S
        rhythms[first if is_short else began : end] = (rhythms[first - 1] if first else 0) if is_short else _VENTRICULAR
    bridge(_AF)
    for first, end, earliest in spells_of(_AF):
        if first > earliest and rhythms[first - 1] < _AF:
            rhythms[(first := af_change(times_s, rr_ms, is_ventricular, first, earliest, begins=True)) : end] = _AF
        if end < len(rhythms) and not follows_hole[end] and rhythms[end] < _AF:
            rhythms[af_change(times_s, rr_ms, is_ventricular, end, first + 1, begins=False) : end] = rhythms[end]
    for code in range(_PACED, _VENTRICULAR):
        for first, _, earliest in spells_of(code):
            began = max(earliest, first - BEATS_BEFORE_STATED.get(RHYTHMS[code], 0))
            while code == _PACED and began > earliest and is_paced[began - 1]:
                began -= 1
            rhythms[began:first] = code
    for code in range(_PACED, _VENTRICULAR + 1):
        bridge(code)


def of_kind(episodes: pd.DataFrame, *kinds: str) -> pd.DataFrame:
    return episodes[equal(episodes, "kind", *kinds)]


def spans_of(episodes: pd.DataFrame, *kinds: str) -> list[Span]:
    own = of_kind(episodes, *kinds)
    return list(zip(own["start_s"].tolist(), own["end_s"].tolist(), strict=True))


def lengths_s(episodes: pd.DataFrame) -> Floats:
    return column(episodes, "end_s") - column(episodes, "start_s")


def rhythm_times(episodes: pd.DataFrame) -> dict[str, RhythmTime]:
    """By kind, the longest first."""
    spells = {kind: own for kind in RHYTHM_KINDS if len(own := lengths_s(of_kind(episodes, kind)))}
    stated_s = sum(float(own.sum()) for own in spells.values())
    return {
        kind: RhythmTime(RHYTHM_KINDS[kind], len(own), float(own.sum()), 100 * float(own.sum()) / stated_s)
        for kind, own in sorted(spells.items(), key=lambda item: -item[1].sum())
    }
