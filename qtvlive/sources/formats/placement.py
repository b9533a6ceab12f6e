"""Puts rows on one timeline by their counter and time stamps.

Intervals always come from sample counts. Stamps jitter and come in clumps, so they only give the mean rate and find
real gaps. A row's lateness is its stamp less the time that its count implies. Jitter adds lateness for a moment, and
a gap adds it for good: so a gap is a step in the floor, the least lateness of the next few seconds.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, minimum_filter1d

from qtvlive.sources.formats.base import BREAK_S, LONGEST_GAP_S, Piece, Samples, SignalFile
from qtvlive.sources.formats.ordering import RowPace, true_order
from qtvlive.stream import Gap, Notice
from qtvlive.text import clock_text

Array = NDArray[np.float64]
RATE_TOLERANCE = 0.02
_USUAL_FS = 250.0  # sizes a break where the file gives no rate
_FLOOR_S = 3.0
_JITTERY = 0.01  # stamps that step back more often than this do so by jitter
_GLITCH_ROWS = 5  # a median of this many removes a garbled stamp or two, and keeps every step
_RATE_CHECK_S = 20.0
_COUNTED_REACH = 200  # rows that a mix-up may span where only a counter shows it
_FEWEST_STAMPS = 3
_LONGEST_CLUMP_S = 2.0
_DOUBT_WORTH_TELLING = 0.002


class Rows(NamedTuple):
    """Samples with their stamps in seconds and their counter. Both are NaN where the file has none."""

    samples: Samples
    stamps: Array
    counts: Array


@dataclass(frozen=True)
class Stamping:
    """How a file's stamps run."""

    interval_s: float
    jitter_s: float = 0.0
    periods_s: tuple[float, ...] = ()  # after which they may start again, as at midnight

    @property
    def floor_rows(self) -> int:
        return min(max(_GLITCH_ROWS, round(_FLOOR_S / self.interval_s)), 100_000)

    @property
    def shortest_gap_s(self) -> float:
        return max(0.5 * self.interval_s, 1.25 * self.jitter_s)

    @property
    def pace(self) -> RowPace:
        return RowPace(self.interval_s, self.shortest_gap_s, self.floor_rows)


def counter_steps(counts: Array, modulus: int | None) -> Array:
    """Samples from each row to the next. Negative where the counter starts again without cause."""
    if np.isnan(counts).all():  # most files have no counter
        return np.ones(max(0, len(counts) - 1))
    steps = np.nan_to_num(np.diff(counts), nan=1.0)
    pairs = steps[:-1] + steps[1:]
    if modulus:
        steps, pairs = steps % modulus, pairs % modulus
    else:
        with np.errstate(all="ignore"):  # a counter too long to have wrapped yet does so at a power of two
            steps[(counts[1:] == 0) & (np.log2(counts[:-1] + 1) % 1 == 0)] = 1
    garbled = np.flatnonzero((pairs == 2) & (steps[:-1] != 1))
    steps[garbled] = steps[garbled + 1] = 1
    return np.where(steps == 0, 1.0, np.rint(steps))


def _late_steps(stamps: Array, steps: Array, clock: Stamping) -> tuple[Array, NDArray[np.bool_]]:
    """How lateness changes from row to row, and where the stamps break with what went before."""
    lateness = stamps - clock.interval_s * np.concatenate([[0], np.cumsum(steps)])
    known = np.flatnonzero(np.isfinite(lateness))
    if len(known) == 0:
        return np.zeros(len(steps)), np.zeros(len(steps), bool)
    if len(known) < len(stamps):
        lateness = lateness[known[np.maximum(0, np.searchsorted(known, np.arange(len(stamps)), "right") - 1)]]
    late = np.diff(median_filter(lateness, _GLITCH_ROWS, mode="mirror" if len(stamps) > _GLITCH_ROWS else "nearest"))
    for period in clock.periods_s:
        late[np.abs(late + period) < _FLOOR_S] += period
    breaks = (late < -2 * (clock.shortest_gap_s + clock.interval_s)) | (late > LONGEST_GAP_S)
    return np.where(breaks, 0.0, late), breaks


def _floor(lateness: Array, rows: int) -> Array:
    floor: Array = minimum_filter1d(lateness, rows, mode="nearest", origin=-(rows // 2))
    return floor


def fit_clock(stamps: Array, steps: Array, periods_s: tuple[float, ...] = ()) -> Stamping | None:
    """The interval and jitter of the first rows' stamps, or None if they do not run forward."""
    seldom_goes_back = 0 < np.sum(np.diff(stamps) < 0) < _JITTERY * len(steps)
    if seldom_goes_back and (tidy := _fit(np.sort(stamps), np.ones(len(steps)), periods_s)):
        order = true_order(stamps, stamps, tidy.pace)
        if not np.array_equal(order, np.arange(len(stamps))):  # packets out of turn would pass for jitter
            return _fit(stamps[order], np.ones(len(order) - 1), periods_s)
    return _fit(stamps, steps, periods_s)


def _fit(stamps: Array, steps: Array, periods_s: tuple[float, ...]) -> Stamping | None:
    """Uneven steps have two readings: steady stamps with rows lost, where the usual step is the interval, or rough
    stamps on unbroken rows, where the mean step is.
    """
    spans = np.diff(stamps) / steps
    spans = spans[np.abs(spans) <= _LONGEST_CLUMP_S]
    if len(spans) < _FEWEST_STAMPS - 1 or not (spans > 0).any():
        return None
    median = np.percentile(spans, 50, method="lower")
    usual = spans[np.abs(spans - median) <= 0.51 * abs(median)]
    steady = _refined(float(usual.mean()), stamps, steps, periods_s) if median > spans.mean() / 2 else None
    if steady and len(usual) >= 0.95 * len(spans):
        return steady
    rough = _refined(float(spans.mean()), stamps, steps, periods_s)
    if steady and rough and rough.jitter_s > max(2 * steady.jitter_s, 1.5 * median):  # more than rounding explains
        return steady
    return rough or steady


def _refined(interval_s: float, stamps: Array, steps: Array, periods_s: tuple[float, ...]) -> Stamping | None:
    """Finding the gaps needs the interval and the jitter, and the reverse, so this goes round a few times."""
    places = np.concatenate([[0], np.cumsum(steps)])
    jitter_s = _FLOOR_S if np.mean(np.diff(stamps) < 0) > _JITTERY else 0.0
    for _ in range(3):
        if not 0 < interval_s < math.inf:
            return None
        clock = Stamping(interval_s, jitter_s, periods_s)
        late, breaks = _late_steps(stamps, steps, clock)
        lateness = np.concatenate([[0], np.cumsum(late)])
        floor = _floor(lateness, clock.floor_rows)
        jitter_s = float(np.percentile(lateness - floor, 99))
        cuts = breaks | (np.diff(floor) > Stamping(interval_s, jitter_s).shortest_gap_s)
        interval_s += _common_slope(places, lateness, np.concatenate([[0], np.cumsum(cuts)]))
    return Stamping(interval_s, jitter_s, periods_s) if 0 < interval_s < math.inf else None


def _common_slope(x: Array, y: Array, stretch: NDArray[np.intp]) -> float:
    """The least-squares slope of lines that differ only in height, one to each stretch."""
    x = x - (np.bincount(stretch, x) / np.bincount(stretch))[stretch]
    y = y - (np.bincount(stretch, y) / np.bincount(stretch))[stretch]
    return float(x @ y / (x @ x)) if x.any() else 0.0


def plain_rate(clock: Stamping, rows: int) -> float:
    """The clock's rate, as a whole number if the stamps cannot tell it from one."""
    fs = 1 / clock.interval_s
    doubt = min(max(1e-6, clock.jitter_s * fs / rows / 4), RATE_TOLERANCE / 4)
    return float(round(fs)) if abs(round(fs) - fs) <= doubt * fs else float(f"{fs:.7g}")


class Placement:
    """Turns rows into blocks and gaps, and tells the file's reader what it found."""

    def __init__(self, file: SignalFile, fs: float | None, clock: Stamping | None, modulus: int | None = None) -> None:
        self._file, self._fs, self._clock, self._modulus = file, fs or _USUAL_FS, clock, modulus
        self._pace = clock.pace if clock else Stamping(1 / self._fs).pace._replace(reach=_COUNTED_REACH)
        self._at = self._gaps = self._lost = self._moved = 0
        self._checked_at, self._drift_s, self._rate_is_off = 0, 0.0, False

    def pieces(self, batches: Iterable[Rows]) -> Iterator[Piece]:
        ahead = _GLITCH_ROWS + self._pace.reach
        held, done = None, 0  # of the rows held, `done` were given out already and only give context
        for batch in batches:
            if len(batch.samples) == 0:  # a sign of life from a silent pipe
                yield batch.samples
                continue
            held = Rows(*map(np.concatenate, zip(held, batch, strict=True))) if held else batch
            held = self._in_order(held, done, whole=False)
            if (stop := len(held.samples) - ahead) > done:
                yield from self._place(held, done, stop)
                done = min(stop, _GLITCH_ROWS)
                held = Rows(*(part[stop - done :] for part in held))
        if held and len(held.samples) > done:
            held = self._in_order(held, done, whole=True)
            yield from self._place(held, done, len(held.samples))

    def findings(self) -> Iterator[str]:
        """Of the rows so far."""
        if self._moved:
            yield f"{self._moved} rows were out of order or came twice; they are put right by their stamps"
        if self._gaps:
            yield f"rows are missing in {self._gaps} places, {self._lost} samples in all; they count as gaps"

    def _in_order(self, rows: Rows, start: int, *, whole: bool) -> Rows:
        stamps = rows.stamps if self._clock else rows.counts / self._fs
        leads = rows.samples[:, : rows.samples.shape[1] - len(self._file.waves)]
        order = true_order(stamps, leads, self._pace, start, whole=whole)
        moved = int(np.sum(order < np.maximum.accumulate(order))) + len(stamps) - len(order)
        if not moved:
            return rows
        self._moved += moved
        # A device's counter goes with its samples, and one that numbers the file's rows stays.
        counts = min(rows.counts[order], rows.counts[-len(order) :], key=self._irregular_steps)
        return Rows(rows.samples[order], rows.stamps[order], counts)

    def _irregular_steps(self, counts: Array) -> int:
        return int(np.sum(counter_steps(counts, self._modulus) != 1))

    def _place(self, rows: Rows, start: int, stop: int) -> Iterator[Piece]:
        missing, breaks, drift = np.pad(np.array(self._between(rows), np.float64), ((0, 0), (1, 0)))
        cuts = start + np.flatnonzero((missing + breaks)[start:stop])
        for first, last in pairwise(dict.fromkeys([start, *cuts.tolist(), stop])):
            if breaks[first]:
                yield self._file.time_break(self._at, self._fs)
                self._at += round(BREAK_S * self._fs)
            elif size := int(missing[first]):
                self._at, self._gaps, self._lost = self._at + size, self._gaps + 1, self._lost + size
                yield Gap(size)
            self._check_rate(drift[first:last])
            yield rows.samples[first:last]
            self._at += last - first

    def _between(self, rows: Rows) -> tuple[Array, NDArray[np.bool_], Array]:
        """From each row to the next: the samples missing, whether time breaks, and the stamps' drift in seconds."""
        steps = counter_steps(rows.counts, self._modulus)
        breaks = (steps < 0) | (steps > LONGEST_GAP_S * self._fs)
        steps[breaks] = 1
        if self._clock is None:
            return steps - 1, breaks, np.zeros(len(steps))
        late, breaks = _late_steps(rows.stamps, steps, self._clock)
        rise = np.diff(_floor(np.concatenate([[0], np.cumsum(late)]), self._clock.floor_rows))
        is_gap = rise > self._clock.shortest_gap_s
        return steps - 1 + is_gap * np.rint(rise / self._clock.interval_s), breaks, rise * ~is_gap

    def _check_rate(self, drift: Array) -> None:
        """A rate that changes within a file would stretch every interval, unseen."""
        if self._clock is None:
            return
        step = max(1, round(_RATE_CHECK_S * self._fs))
        for first in range(0, len(drift), step):
            self._drift_s += float(drift[first : first + step].sum())
            now = self._at + min(len(drift), first + step)
            if now - self._checked_at >= step:
                self._judge_rate((now - self._checked_at) * self._clock.interval_s, self._clock)
                self._checked_at, self._drift_s = now, 0.0

    def _judge_rate(self, span_s: float, clock: Stamping) -> None:
        is_off = abs(self._drift_s) > RATE_TOLERANCE * span_s + clock.shortest_gap_s
        if is_off != self._rate_is_off:
            share = 100 * abs(self._drift_s) / span_s
            detail = (
                f"from about {clock_text(self._checked_at / self._fs)} the time stamps and the rate differ by "
                f"{share:.0f}%, so intervals there may be as wrong; if the rate changes, split the file"
            )
            self._file.notices.append(Notice("rate_mismatch", is_off, detail if is_off else ""))
        self._rate_is_off = is_off


def agreed_rate(file: SignalFile, stated: float | None, clock: Stamping | None, rows: int) -> float | None:
    """The rate that a file states, or else that of its stamps. If they disagree there is none, and the user decides."""
    if clock is None:
        return stated
    measured = plain_rate(clock, rows)
    doubt = clock.jitter_s * measured / rows
    if stated is None:
        if doubt > _DOUBT_WORTH_TELLING:
            file.notes.append(f"rough time stamps give the rate only to {doubt:.1%}; if you know it, add --fs HZ")
        return measured
    if abs(measured / stated - 1) > RATE_TOLERANCE + doubt:
        file.why_no_rate = f"states {stated:g} Hz, but its time stamps show {measured:.5g} Hz"
        return None
    return stated
