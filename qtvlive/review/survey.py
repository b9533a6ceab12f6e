"""What takes a pass over a whole part: its corrected trends, its counts, and the findings to step through.

The pass goes half an hour at a time between other requests, and after a correction only where that reaches.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.analysis.holter import PAUSE_S, SHORTEST_RUN
from qtvlive.analysis.rhythms import rhythm_spans
from qtvlive.events import Beat, Window
from qtvlive.review.index import EventIndex
from qtvlive.review.lines import Column, numeric_fields
from qtvlive.review.parts import Part
from qtvlive.spans import Span, true_runs
from qtvlive.store import correcting
from qtvlive.store.columns import Columns
from qtvlive.store.timeline import column

STRETCH_S = 1800.0
SHORTEST_SPELL_S = 5.0
_SAME_DOUBT_S = 60.0
_PATTERNS = ("r_on_t", "short_long_short")
_PLAIN_RHYTHMS = ("sinus", "unknown")
_SAME_SPELL_S = 0.01
NUMERIC = numeric_fields(Window)


class Finding(NamedTuple):
    group: str  # pause, run, rhythm or doubt
    start_s: float
    end_s: float
    text: str
    size: float  # by which the worst comes first
    rhythm: str = ""


_Key = tuple[tuple[str, ...], float, EventIndex[Beat]]  # the corrections that reach a stretch, and its beats


class _Stretch(NamedTuple):
    key: _Key
    times_s: Column
    labels: NDArray[np.bytes_]
    rr_ms: NDArray[np.float32]
    patterns: NDArray[np.bool_]  # a column for each of _PATTERNS
    rhythms: dict[str, list[Span]]
    moved_s: list[float]
    unmatched: int
    windows: NDArray[np.float32] | None  # a row of NUMERIC for each, if a correction reaches here


class Survey:
    def __init__(self, part: Part) -> None:
        self._part = part
        self._done: dict[int, _Stretch] = {}
        self._keys: dict[int, _Key] = {}
        self._state: object = None

    def pending(self) -> list[int]:
        """Those with corrections come first, as their trends are out of date."""
        part, case = self._part, self._part.case
        if (state := (part.measured_beats, part.measured_beats.size, part.file.standing)) != self._state:
            reach_s, keys = correcting.reach_s(case.config), {}
            changes = [(each.id, *each.correction.span) for each in part.file.standing if correcting.of_beats([each])]
            for number in self._numbers():
                start_s, end_s = number * STRETCH_S - reach_s, (number + 1) * STRETCH_S + correcting.CONTEXT_S
                ids = tuple(name for name, first_s, last_s in changes if first_s <= end_s and last_s >= start_s)
                keys[number] = ids, math.inf if end_s < case.end_s else part.measured_beats.size, part.measured_beats
            self._state, self._keys = state, keys
            self._done = {number: done for number, done in self._done.items() if number in keys}
        stale = [
            number for number, key in self._keys.items() if number not in self._done or self._done[number].key != key
        ]
        return sorted(stale, key=lambda number: not self._keys[number][0] and number not in self._done)

    def _numbers(self) -> list[int]:
        """Windows stop in a long gap, which so costs nothing."""
        case, times_s = self._part.case, self._part.measured_windows.columns(["time_s"])["time_s"]
        edges_s = np.concatenate([times_s, times_s - case.config.window.step_s, [case.start_s, case.end_s]])
        if case.end_s - case.start_s < 2000 * STRETCH_S:
            edges_s = np.append(edges_s, np.arange(case.start_s, case.end_s, STRETCH_S))
        return [int(number) for number in np.unique(edges_s[np.isfinite(edges_s)] // STRETCH_S)]

    @property
    def size(self) -> int:
        return len(self._keys)

    def take(self, number: int) -> None:
        span, key = (number * STRETCH_S, (number + 1) * STRETCH_S), self._keys[number]
        rows = [[getattr(each, name) for name in NUMERIC] for each in self._part.windows(*span)] if key[0] else None
        beats, unmatched = self._part.beats_and_unmatched(*span)
        patterns = np.zeros((len(beats), len(_PATTERNS)), bool)
        for place, beat in enumerate(beats):
            if beat.pattern:
                patterns[place] = [name in beat.pattern for name in _PATTERNS]
        times_s, rr_ms = column(beats, "time_s"), column(beats, "rr_ms")
        # All the columns would take ten times as long to make.
        stated = {"time_s": times_s, "rr_ms": rr_ms, "rhythm": np.array([beat.rhythm for beat in beats], object)}
        self._done[number] = _Stretch(
            key,
            times_s,
            np.array([beat.label for beat in beats], "U1").astype("S1"),
            rr_ms.astype(np.float32),
            patterns,
            rhythm_spans(Columns(Beat, stated, {})),
            [beat.time_s for beat in beats if beat.reason == correcting.MARKS_MOVED],
            unmatched,
            np.array(rows, np.float32) if rows else None,
        )

    def trends(self, names: Sequence[str]) -> dict[str, Column]:
        """With `time_s`. They follow the corrections but for the spans that are `stale`."""
        measured = self._part.measured_windows.columns(["time_s", *names])
        columns = {name: values.copy() for name, values in measured.items()}
        for number, stretch in self._done.items():
            if stretch.windows is not None:
                first = columns["time_s"].searchsorted(number * STRETCH_S)
                for name in names:
                    values = columns[name][first : first + len(stretch.windows)]
                    values[:] = stretch.windows[: len(values), NUMERIC.index(name)]
        return columns

    def stale(self) -> list[Span]:
        """Where corrections have been made or undone, and the trends have not yet been counted again."""
        spans: list[Span] = []
        for number in sorted(self.pending()):
            done = self._done.get(number)
            ids, _, beats = self._keys[number]
            if ids != (done.key[0] if done else ()) or (ids and done and done.key[2] is not beats):
                joins = spans and spans[-1][1] == number * STRETCH_S
                spans.append((spans.pop()[0] if joins else number * STRETCH_S, (number + 1) * STRETCH_S))
        return spans

    @property
    def unmatched(self) -> int:
        return sum(stretch.unmatched for stretch in self._done.values())

    def label_counts(self) -> dict[str, int]:
        labels, counts = np.unique(self._joined("labels"), return_counts=True)
        return {label.decode(): count for label, count in zip(labels.tolist(), counts.tolist(), strict=True)}

    def pattern_counts(self) -> dict[str, int]:
        """As in the report."""
        if not any(stretch.rhythms for stretch in self._done.values()):  # the first release marked none
            return {}
        (on_t, cycles), (_, beats) = self._joined("patterns").T, self._runs("V")
        counts = {"Couplets": beats == 2, "Runs of three or more": beats >= SHORTEST_RUN}
        counts |= {"R on T": on_t, "Short-long-short cycles": cycles}
        if not on_t.any() and np.isnan(self.trends(["qtc_ms"])["qtc_ms"]).all():  # it cannot be seen without a QT
            del counts["R on T"]
        return {name: int(holds.sum()) for name, holds in counts.items()}

    def _runs(self, label: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The first beat of each, and how many it has. A pause or a gap ends one."""
        own = self._joined("labels").astype("S1") == label.encode()
        goes_on = own & np.roll(own, 1) & (self._joined("rr_ms") < 1000 * PAUSE_S)
        goes_on[:1] = False
        firsts = np.flatnonzero(own & ~goes_on)
        return firsts, np.flatnonzero(own & ~np.roll(goes_on, -1)) - firsts + 1

    def rhythms(self) -> dict[str, list[Span]]:
        found: dict[str, list[Span]] = {}
        for number in sorted(self._done):
            for name, (first, *rest) in self._done[number].rhythms.items():
                own = found.setdefault(name, [])
                joins = own and first[0] - own[-1][1] < _SAME_SPELL_S
                own += [(own.pop()[0] if joins else first[0], first[1]), *rest]
        return found

    def findings(self) -> Iterator[Finding]:
        times_s, rr_ms = self._joined("times_s"), self._joined("rr_ms")
        for place in np.flatnonzero(rr_ms >= 1000 * PAUSE_S):
            length_s = float(rr_ms[place]) / 1000
            yield Finding("pause", times_s[place] - length_s, times_s[place], f"Pause of {length_s:.1f} s", length_s)
        for label in "VS":
            runs = np.column_stack(self._runs(label))
            for first, beats in runs[runs[:, 1] >= SHORTEST_RUN].tolist():
                start_s, end_s = times_s[first], times_s[first + beats - 1]
                text = f"{label} run of {beats}, {60 * (beats - 1) / (end_s - start_s):.0f} bpm"
                yield Finding("run", start_s, end_s, text, beats)
        yield from self._spells()
        yield from self._doubts()

    def _spells(self) -> Iterator[Finding]:
        """A short run of PVCs does not end a spell of AF, and is listed among the runs."""
        for name, spans in self.rhythms().items():
            starts_s, ends_s = np.array(spans).T
            parted = starts_s[1:] - ends_s[:-1] >= SHORTEST_SPELL_S
            spells = zip(starts_s[np.append(True, parted)], ends_s[np.append(parted, True)], strict=True)
            for start_s, end_s in () if name in _PLAIN_RHYTHMS else spells:
                if name != "ventricular rhythm" or end_s - start_s >= SHORTEST_SPELL_S:
                    text = f"{name[0].upper()}{name[1:]} for {_length_text(end_s - start_s)}"
                    yield Finding("rhythm", start_s, end_s, text, end_s - start_s, name)

    def _doubts(self) -> Iterator[Finding]:
        trends = self.trends(["qt_unsure"])
        times_s = trends["time_s"]
        for first, end in true_runs(trends["qt_unsure"] > 0):
            length_s = times_s[end - 1] - times_s[first] + self._part.case.config.window.step_s
            text = f"QT unsure for {_length_text(length_s)}"
            yield Finding("doubt", times_s[first], times_s[end - 1], text, length_s)
        last_s = -math.inf
        for time_s in (time_s for _, stretch in sorted(self._done.items()) for time_s in stretch.moved_s):
            if time_s - last_s > _SAME_DOUBT_S:
                yield Finding("doubt", time_s, time_s, "The QT marks moved", 0)
            last_s = time_s

    def _joined(self, name: str) -> Column:
        arrays = [getattr(self._done[number], name) for number in sorted(self._done)]
        return np.concatenate(arrays) if arrays else np.empty(0)


def _length_text(length_s: float) -> str:
    return f"{length_s / 60:.0f} min" if length_s >= 120 else f"{length_s:.0f} s"
