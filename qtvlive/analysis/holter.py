"""What a Holter summary counts: rates, ventricular beats and pauses. docs/research.md defines each figure."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from qtvlive.analysis.episodes import SHORTEST_RUN, Episodes, lengths_s, of_kind, rhythm_times
from qtvlive.events import Window
from qtvlive.spans import Span, total_s
from qtvlive.store.absences import CAUSES
from qtvlive.store.case import Case
from qtvlive.store.correcting import EXCLUDED
from qtvlive.store.frames import Flags, column, equal, events_of

RATE_BEATS = 5  # as the alarms for bradycardia and VT count them
_RATE_UNSEEN_S = 10.0  # before the event of a rate alarm


class Counts(NamedTuple):
    """Of one span or several. Shares and burdens are in percent."""

    analysable_s: float
    beats: int
    pvcs: int
    pvc_burden: float | None
    couplets: int
    runs: int
    longest_run_beats: int
    supraventricular_beats: int
    pauses: int
    longest_pause_s: float | None
    af_burden: float | None


class Extreme(NamedTuple):
    value: float
    span: Span
    beats: int = 0  # that it was measured on
    is_cut: bool = False  # it goes on beyond the edge of the span


class Holter:
    """Rates leave out VF and the time that was not analysed, where a missing or extra beat means nothing.

    No extreme may fall short of an alarm, so the beats that an alarm was raised on always count.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.episodes, self._times_s = case, Episodes(case), column(case.outline, "time_s")

    def rows(self, span: Span) -> slice:
        """Of the span's beats, in the case's outline."""
        return slice(*self._times_s.searchsorted(self.case.bounds(span)).tolist())

    def labels(self, span: Span) -> Counter[str]:
        """A beat that was excluded in review counts for nothing."""
        beats = self.case.outline.iloc[self.rows(span)]
        counts = beats["label"][~equal(beats, "reason", EXCLUDED)].value_counts()
        return Counter({str(label): int(count) for label, count in counts.items() if count})

    def counts(self, spans: Sequence[Span]) -> Counts:
        labels, episodes = sum(map(self.labels, spans), Counter[str]()), pd.concat(map(self.episodes.during, spans))
        runs, pauses_s, rhythms = (
            of_kind(episodes, "v_run"),
            lengths_s(of_kind(episodes, "pause")),
            rhythm_times(episodes),
        )
        return Counts(
            analysable_s=max(0.0, total_s(spans) - float(lengths_s(of_kind(episodes, *CAUSES)).sum())),
            beats=labels.total(),
            pvcs=labels["V"],
            pvc_burden=100 * labels["V"] / labels.total() if labels else None,
            couplets=len(of_kind(episodes, "couplet")),
            runs=len(runs),
            longest_run_beats=int(column(runs, "beats").max(initial=0)),
            supraventricular_beats=labels["S"],
            pauses=len(pauses_s),
            longest_pause_s=float(pauses_s.max()) if len(pauses_s) else None,
            af_burden=(rhythms["af"].percent if "af" in rhythms else 0.0) if rhythms else None,
        )

    def patterns(self, span: Span, counts: Counts) -> dict[str, int | None]:
        """By title, with None for what the input does not allow. Empty if no rhythm was stated."""
        beats, windows = (
            self.case.outline.iloc[self.rows(span)],
            self.case.windows(span, ["time_s", "qt_ms"], wait=False),
        )
        texts = beats["pattern"].value_counts().items()
        found = Counter(dict.fromkeys(("r_on_t", "short_long_short"), 0))
        for text, number in texts:
            found.update(dict.fromkeys(str(text).split(), int(number)))
        patterns = {
            "PVCs": counts.pvcs,
            "Couplets": counts.couplets,
            "Runs of three or more": counts.runs,
            "R on T": found["r_on_t"] if found["r_on_t"] or windows["qt_ms"].notna().any() else None,
            "Short-long-short cycles": found["short_long_short"],
        }
        return patterns if beats["rhythm"].notna().any() else {}

    def mean_hr_bpm(self, spans: Sequence[Span]) -> float | None:
        all_ms, trusted = column(self.case.outline, "rr_ms"), self.episodes.trusted
        rr_ms = np.concatenate([all_ms[rows][trusted[rows]] for rows in map(self.rows, spans)])
        return 60_000 / float(np.nanmean(rr_ms)) if (rr_ms > 0).any() else None

    def slowest(self, spans: Sequence[Span]) -> Extreme | None:
        return min(filter(None, (self._rate(self.rows(span), RATE_BEATS, -1) for span in spans)), default=None)

    def fastest(self, spans: Sequence[Span]) -> Extreme | None:
        """The first three or four beats of a ventricular run count too, as an alarm may quote their rate."""
        found = [self._rate(self.rows(span), RATE_BEATS, 1) for span in spans]
        for span in spans:
            runs, rows = of_kind(self.episodes.during(span), "v_run"), self.rows(span)
            for beats in range(SHORTEST_RUN, RATE_BEATS):
                firsts = self._times_s.searchsorted(column(runs, "start_s")[column(runs, "beats") >= beats])
                found.append(self._rate(rows, beats, 1, firsts - rows.start))
        return max(filter(None, found), default=None)

    def longest(self, kind: str, span: Span) -> Extreme | None:
        """The value of a run is its rate, and that of a pause its length."""
        if not len(own := of_kind(self.episodes.during(span), kind)):
            return None
        row = own.iloc[int((lengths_s(own) if kind == "pause" else column(own, "beats")).argmax())]
        value = row["end_s"] - row["start_s"] if kind == "pause" else row["rate_bpm"]
        return Extreme(float(value), (float(row["start_s"]), float(row["end_s"])), int(row["beats"]), bool(row["cut"]))

    def longest_qtc(self, span: Span) -> Window | None:
        if not len(windows := self.case.trends(span, ["time_s", "qtc_ms"]).dropna()):
            return None
        time_s = float(column(windows, "time_s")[column(windows, "qtc_ms").argmax()])
        return events_of(Window, self.case.windows((time_s - 0.5, time_s)))[0]

    def _rate(self, rows: slice, beats: int, sign: int, firsts: object = slice(None)) -> Extreme | None:
        """The highest, or with a negative sign the lowest, over so many of these beats from one of their `firsts`."""
        rr_s = np.where(self._counting[sign][rows], column(self.case.outline, "rr_ms")[rows] / 1000, np.nan)[1:]
        if len(rr_s) < beats - 1:
            return None
        sums_s = np.convolve(rr_s, np.ones(beats - 1), "valid")[firsts]  # type: ignore[call-overload]
        if not (sums_s > 0).any():
            return None
        best = np.nanargmin(sign * sums_s)
        times_s = self._times_s[rows]
        span = float(times_s[: 1 - beats][firsts][best]), float(times_s[beats - 1 :][firsts][best])  # type: ignore[call-overload]
        return Extreme(60 * (beats - 1) / float(sums_s[best]), span, beats)

    @cached_property
    def _counting(self) -> dict[int, Flags]:
        """The beats whose RR counts for the lowest rate, and for the highest."""
        alarmed = {-1: self.episodes.alarmed("brady"), 1: self.episodes.alarmed("vt", "nsvt", "tachy")}
        return {
            sign: self.episodes.trusted | self.episodes.reaching((start - _RATE_UNSEEN_S, end) for start, end in spans)
            for sign, spans in alarmed.items()
        }
