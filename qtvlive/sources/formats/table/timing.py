"""How the rows that hold some leads are timed: by which columns, and which rows are only another sensor's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qtvlive.sources.formats.placement import Stamping, counter_steps
from qtvlive.sources.formats.table import columns
from qtvlive.sources.formats.table.columns import Array, Column, TimeColumn

Mask = NDArray[np.bool_]
_MOST_NEIGHBOURS = 0.05  # of a slower signal's values, for it to have rows between them by design
_FEWEST_TURNS, _MOST_SHARED = 10, 0.8
_MOST_HELD = 1000


@dataclass(frozen=True)
class Timing:
    time: TimeColumn | None
    counter: Column | None
    modulus: int | None
    rows: int  # that the clock was fitted to
    takes_turns: bool = False  # with other sensors, so a row without a value is theirs

    @property
    def columns(self) -> list[Column]:
        return [column for column in (self.time and self.time.column, self.counter) if column]

    @property
    def clock(self) -> Stamping | None:
        return self.time.clock if self.time else None

    @property
    def is_exact(self) -> bool:
        """Whether the stamps show the loss of a single sample."""
        return self.time is not None and self.time.clock.jitter_s < self.time.clock.interval_s / 2


def find_timing(bookkeeping: Sequence[Column], leads: Sequence[Column], others: Sequence[Column]) -> Timing:
    """In a table that was merged from several sensors, each has rows of its own, and a rate of its own."""
    own = np.any([np.isfinite(lead.head) for lead in leads], axis=0)
    if own.all() or own.sum() < _FEWEST_TURNS:
        return _of_rows(bookkeeping, np.ones(len(own), bool))
    timing = _of_rows(bookkeeping, own)
    is_slower = timing.time is not None and np.mean(own[1:][own[:-1]]) < _MOST_NEIGHBOURS
    if is_slower or _takes_turns(own, [np.isfinite(other.head) for other in others]):
        return replace(timing, takes_turns=True)
    return timing if timing.is_exact else _of_rows(bookkeeping, np.ones(len(own), bool))


def _takes_turns(own: Mask, others: Sequence[Mask]) -> bool:
    """The rows without the leads belong to signals that often lack theirs, as those of the same device would not."""
    apart = [other[~own] for other in others if other[own].mean() < _MOST_SHARED]
    return bool(apart and np.sum(own[:-1] & ~own[1:]) >= _FEWEST_TURNS and np.any(apart, axis=0).mean() > 0.5)


def _of_rows(bookkeeping: Sequence[Column], rows: Mask) -> Timing:
    """Of several time columns, the steadiest is the device's own."""
    counter = next(filter(columns.counts_by_one, bookkeeping), None)
    modulus = columns.counter_modulus(counter) if counter else None
    steps = np.ones(rows.sum() - 1)
    if counter:
        counts = counter.head - np.cumsum(~rows & np.isfinite(counter.head))
        steps = np.maximum(1, counter_steps(counts[rows], modulus))
    kept = (replace(column, head=column.head[rows]) for column in bookkeeping if column is not counter)
    times = filter(None, (columns.as_time(column, steps) for column in kept))
    return Timing(min(times, key=lambda found: found.clock.jitter_s, default=None), counter, modulus, int(rows.sum()))


class Sieve:
    """Takes out the rows without a value that stand for no sample. Its rows are `[*leads, ..., *timing.columns]`."""

    def __init__(self, timing: Timing, leads: int) -> None:
        self._timing, self._leads = timing, leads
        self._held: list[Array] = []  # rows that the next value must decide
        self._last_place = np.nan  # of the last value, in samples
        self._counted = 0  # rows that were taken out though the counter counts them
        self.taken_out = 0

    def sift(self, rows: Array) -> Array:
        rows, timing = np.concatenate([*self._held, rows]), self._timing
        foreign = empty = np.isnan(rows[:, 0])
        empty[empty] = np.isnan(rows[empty, : self._leads]).all(axis=1)
        if not timing.takes_turns:
            if not (timing.time and timing.is_exact):
                return rows
            with np.errstate(over="ignore"):  # a damaged time, which is dealt with when the rows are placed
                places = rows[:, -len(timing.columns)] * timing.time.unit_s / timing.time.clock.interval_s
            if len(rows) and not empty.any():
                self._last_place, self._held = places[-1], []
                return self._without(rows, empty)
            foreign = self._between_neighbours(places, empty)
            rows, self._held = rows[: len(foreign)], [rows[len(foreign) :].copy()]
        return self._without(rows, foreign)

    def _without(self, rows: Array, foreign: Mask) -> Array:
        if self._timing.counter:
            counted = foreign & np.isfinite(rows[:, -1])
            rows[:, -1] -= self._counted + np.cumsum(counted)
            self._counted += int(counted.sum())
        self.taken_out += int(foreign.sum())
        kept: Array = rows[~foreign] if foreign.any() else rows
        return kept

    def _between_neighbours(self, places: Array, empty: Mask) -> Mask:
        """Which rows lie between two values that follow each other. The last rows get no answer if they still may."""
        valued, seen = np.append(self._last_place, places[~empty]), np.cumsum(~empty)
        self._last_place = valued[-1]
        follows = np.append(np.abs(np.diff(valued) - 1) < 0.5, False)
        trailing = int(np.sum(empty & (seen == len(valued) - 1)))
        may_follow = 0 < trailing < _MOST_HELD and places[-1] - valued[-1] < 1.5
        answers: Mask = (empty & follows[seen])[: len(places) - trailing * bool(may_follow)]
        return answers
