"""A case's beats and windows with its corrections: the one place where they are applied.

Counting a week again takes many seconds, so it is done a block at a time, as blocks are asked for. The blocks lie on a
fixed grid, and so every reader gets the same values, wherever it begins.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qtvlive.config import Config
from qtvlive.events import WINDOW_COLUMNS, Beat, Window
from qtvlive.spans import Span, inside, merged
from qtvlive.store import correcting
from qtvlive.store.correcting import CONTEXT_S, SAME_BEAT_S
from qtvlive.store.corrections import Exclude, MoveTEnd, OfBeats, Saved
from qtvlive.store.event_files import OUTLINE, StoredEvents
from qtvlive.store.frames import Floats, arrays_of, column, during, events_of, frame, frame_of, joined

BLOCK_S = 900.0
EVER = (-math.inf, math.inf)
_LEAD_IN_S = 10 * CONTEXT_S  # to state the rhythm again, that before a correction must be known
_LONGEST_REACH_S = 300.0  # of the values that do not follow the window's length
_SINCE_DOSE = "qtc_since_dose_ms"


class _Done(NamedTuple):
    key: object  # all that it was made from
    made: Any


class Corrected:
    """Reads as `Reported` does. What is in `done` is used again where it still holds."""

    def __init__(
        self,
        reported: StoredEvents,
        corrections: Sequence[Saved],
        config_at: Callable[[float], Config],
        doses_s: Sequence[float],
        done: dict[tuple[str, int], _Done],
    ) -> None:
        self._reported, self._config_at, self._doses_s = reported, config_at, doses_s
        self._changes = [saved for saved in corrections if saved.changes_beats]
        self._done = done
        self._block = lru_cache(4)(self._correct_beats)
        self._measured = lru_cache(16)(reported.beats)

    @cached_property
    def outline(self) -> pd.DataFrame:
        parts = {block: self._outline_of(block)[0] for block in self._outline_blocks}
        return _spliced(EVER, sorted(parts), partial(during, self._reported.outline), parts.__getitem__)

    @property
    def unmatched(self) -> int:
        """Relabelled beats that are not there."""
        return sum(self._outline_of(block)[1] for block in self._outline_blocks)

    def beats(self, span: Span, names: Sequence[str] = Beat._fields) -> pd.DataFrame:
        def corrected(block: int) -> pd.DataFrame:
            return during(self._block(block)[0], span)[list(names)]

        return _spliced(span, _among(self._beat_blocks, span), partial(self._reported.beats, names=names), corrected)

    def windows(self, span: Span, names: Sequence[str] = WINDOW_COLUMNS, *, wait: bool = True) -> pd.DataFrame:
        """Without `wait`, those in the `pending` spans are as they were reported."""
        blocks, stored = _among(self._window_blocks, span), self._reported.windows(span, names)
        if not self._changes:
            return stored
        columns = arrays_of(stored)
        for block in blocks if wait else filter(partial(self._is_done, "windows"), blocks):
            made = self._windows_of(block)
            first, end = made["time_s"].searchsorted(span)
            at = columns["time_s"].searchsorted(max(span[0], block * BLOCK_S))
            for name, values in columns.items():
                values[at : at + end - first] = made[name][first:end]
        if _SINCE_DOSE in names:
            columns[_SINCE_DOSE] += self._change_since_dose_ms(span, wait)
        return frame(columns)

    def leads(self, span: Span) -> pd.DataFrame:
        stored = self._reported.leads(span)
        excluded = [self._after(each.correction.span) for each in self._changes if isinstance(each.correction, Exclude)]
        if not (own := inside(column(stored, "time_s"), excluded)).any():
            return stored
        columns = arrays_of(stored)
        for name in ("st_uv", "st_change_uv", "st_noise_uv", "qt_ms"):
            columns[name][own] = np.nan
        columns["why_no_st"][own] = "excluded_in_review"
        return frame(columns)

    def pending(self) -> list[Span]:
        """Where the windows have not yet been counted again."""
        return merged(_span(block) for block in self._window_blocks if not self._is_done("windows", block))

    def work(self) -> Iterator[tuple[bool, float]]:
        """Does what is left a block at a time, and tells whether the outline is ready and the share done."""
        steps = [*(("outline", b) for b in self._outline_blocks), *(("windows", b) for b in self._window_blocks)]
        for number, (what, block) in enumerate(steps):
            if not self._is_done(what, block):
                yield what != "outline", number / len(steps)
                (self._outline_of if what == "outline" else self._windows_of)(block)

    def _reaching(self, after_s: float, saved: Sequence[Saved], edges_only: bool = False) -> dict[int, list[Saved]]:
        """For each block with events, the corrections in it or so long before it."""
        found: dict[int, list[Saved]] = {}
        for each in saved:
            change, starts_s = each.correction, self._starts_s
            if isinstance(change, OfBeats) or (edges_only and isinstance(change, MoveTEnd)):
                firsts_s = lasts_s = np.array(change.times_s if isinstance(change, OfBeats) else change.span)
            else:
                firsts_s, lasts_s = np.array(change.span)[:, None]
            reached = firsts_s.searchsorted(starts_s + BLOCK_S + SAME_BEAT_S) > lasts_s.searchsorted(starts_s - after_s)
            for block in np.rint(starts_s[reached] / BLOCK_S).astype(int).tolist():
                found.setdefault(block, []).append(each)
        return dict(sorted(found.items()))

    @cached_property
    def _starts_s(self) -> Floats:
        """Windows stop in a long gap, which so costs nothing."""
        times_s = [self._times_s, column(self._reported.windows(EVER, ["time_s"]), "time_s")]
        times_s.append(np.array([saved.correction.span[0] for saved in self._changes]))
        return np.unique(np.concatenate([BLOCK_S * pd.unique(np.floor(each / BLOCK_S)) for each in times_s]))

    @property
    def _times_s(self) -> Floats:
        return column(self._reported.outline, "time_s")

    @cached_property
    def _beat_blocks(self) -> dict[int, list[Saved]]:
        return self._reaching(_LEAD_IN_S, self._changes)

    @cached_property
    def _outline_blocks(self) -> dict[int, list[Saved]]:
        """A T end shows in the outline only by the step at each of its edges."""
        return self._reaching(_LEAD_IN_S, self._changes, edges_only=True)

    @cached_property
    def _window_blocks(self) -> dict[int, list[Saved]]:
        longest_s = max((self._reach_s(saved.correction.span[1]) for saved in self._changes), default=0)
        return self._reaching(_LEAD_IN_S + BLOCK_S + longest_s, self._changes)

    def _reach_s(self, time_s: float) -> float:
        """For how long after a correction the windows may differ."""
        return max(self._config_at(time_s).window.length_s, _LONGEST_REACH_S) + CONTEXT_S

    def _key(self, what: str, block: int) -> object:
        changes = (self._outline_blocks if what == "outline" else self._window_blocks)[block]
        beats = int(self._times_s.searchsorted(_span(block)[1] + CONTEXT_S))
        windows = int(self._window_times_s.searchsorted(_span(block)[1]))
        return [saved.id for saved in changes], self._reported.lineage, beats, windows

    @cached_property
    def _window_times_s(self) -> Floats:
        return column(self._reported.windows(EVER, ["time_s"]), "time_s")

    def _is_done(self, what: str, block: int) -> bool:
        return (done := self._done.get((what, block))) is not None and done.key == self._key(what, block)

    def _outline_of(self, block: int) -> tuple[pd.DataFrame, int]:
        if not self._is_done("outline", block):
            beats, unmatched = self._block(block)
            self._done["outline", block] = _Done(self._key("outline", block), (beats[list(OUTLINE)].copy(), unmatched))
        made: tuple[pd.DataFrame, int] = self._done["outline", block].made
        return made

    def _correct_beats(self, block: int) -> tuple[pd.DataFrame, int]:
        own = _span(block)
        around = own[0] - _LEAD_IN_S, own[1] + CONTEXT_S
        shares = (saved.correction.within(*around) for saved in self._beat_blocks[block])
        measured, config = self._reported.beats(around), self._config_at(own[0])
        beats, unmatched = correcting.corrected_beats(measured, list(filter(None, shares)), config, self._measured)
        return during(beats, own), sum(own[0] <= time_s < own[1] for time_s in unmatched)

    def _windows_of(self, block: int) -> dict[str, Any]:
        if not self._is_done("windows", block):
            self._done["windows", block] = _Done(self._key("windows", block), self._correct_windows(block))
        made: dict[str, Any] = self._done["windows", block].made
        return made

    def _correct_windows(self, block: int) -> dict[str, Any]:
        from qtvlive.series import windows_at  # which brings numba with it

        own, stored = _span(block), self._reported.windows(_span(block))
        config, reach_s, ends_s = self._config_at(own[0]), self._reach_s(own[0]), column(stored, "time_s")
        over = own[0] - reach_s, own[1]
        changes = [each for saved in self._window_blocks[block] if (each := saved.correction.within(*over))]
        reached = np.zeros(len(stored), bool)
        for change in changes:
            reached |= (ends_s >= change.span[0] - SAME_BEAT_S) & (ends_s < change.span[1] + reach_s)
        if not reached.any():
            return arrays_of(stored)
        counted = (
            windows_at(correcting.rows_of(beats), ends_s[reached], config)
            for beats in (self._reported.beats(over), self.beats(over))
        )
        windows = events_of(Window, stored)
        for place, before, after in zip(np.flatnonzero(reached), *counted, strict=True):
            windows[place] = correcting.corrected_window(windows[place], before, after)
        columns = arrays_of(frame_of(Window, windows))
        for change in changes:
            if isinstance(change, Exclude):
                self._withhold_t_waves(columns, change.span)
        return columns

    def _withhold_t_waves(self, windows: dict[str, Any], excluded: Span) -> None:
        """They come from the signal, so an excluded beat cannot be taken out of them."""
        from qtvlive.engine.indices.meter import T_WAVES

        own = inside(windows["time_s"], [self._after(excluded)])
        for place in np.flatnonzero(own & np.isfinite([windows[name] for name in T_WAVES]).any(axis=0)):
            reasons = windows["reason"][place], f"no alternans: {correcting.EXCLUDED}"
            windows["reason"][place] = "; ".join(filter(None, reasons))
        for name in (*T_WAVES, "st_change_uv"):
            windows[name][own] = np.nan

    def _after(self, excluded: Span) -> Span:
        """Until its beats have left the averages."""
        from qtvlive.engine.repolarisation.alternans import TWA_BEATS, TWA_EVERY

        clear_s = self._times_s[self._times_s.searchsorted(excluded[1]) + TWA_BEATS + TWA_EVERY :][:1]
        return excluded[0], clear_s.min(initial=excluded[1] + self._reach_s(excluded[1]))

    def _change_since_dose_ms(self, span: Span, wait: bool) -> Floats:
        """What the corrections add to it. NaN where too little is left of the QTc before the dose, or at hand."""
        from qtvlive.alarms.torsades import BEFORE_DOSE_S, LEAST_BEFORE_S

        def qtc_ms(over: Span, wait: bool = True) -> tuple[Floats, Floats]:
            tables = self._reported.windows(over), self.windows(over, ["time_s", "qtc_ms"], wait=wait)
            return column(tables[0], "qtc_ms"), column(tables[1], "qtc_ms")

        (was, now), ends_s = qtc_ms(span, wait), column(self._reported.windows(span), "time_s")
        added_ms = now - was
        for dose_s, next_s in pairwise([-math.inf, *self._doses_s, math.inf]):
            if (own := (ends_s > dose_s) & (ends_s <= next_s)).any():
                was, now = (each[np.isfinite(each)] for each in qtc_ms((dose_s - BEFORE_DOSE_S, dose_s + SAME_BEAT_S)))
                if not len(was):
                    added_ms[own & (added_ms != 0)] = np.nan
                elif not np.array_equal(was, now):
                    is_enough = len(now) * self._config_at(dose_s).window.step_s >= LEAST_BEFORE_S
                    added_ms[own] -= now.mean() - was.mean() if is_enough else np.nan
        return added_ms


def _span(block: int) -> Span:
    return block * BLOCK_S, (block + 1) * BLOCK_S


def _among(blocks: dict[int, Any], span: Span) -> list[int]:
    return [block for block in blocks if span[0] - BLOCK_S < block * BLOCK_S < span[1]]


def _spliced(
    span: Span,
    blocks: Sequence[int],
    measured: Callable[[Span], pd.DataFrame],
    corrected: Callable[[int], pd.DataFrame],
) -> pd.DataFrame:
    tables, at_s = [], span[0]
    for block in blocks:
        tables += [measured((at_s, block * BLOCK_S))] if at_s < block * BLOCK_S else []
        tables.append(corrected(block))
        at_s = _span(block)[1]
    return joined([*tables, measured((at_s, span[1]))] if at_s < span[1] or not tables else tables)
