"""Finds the text lines that lost a byte and still read as numbers, as the 52 in 512, 52, 514.

Such a line would pass for a QRS complex, and two that ran together would shorten time. A line that leaps away from the
one before waits for two more. It is damaged if they come back, and one more character would bring it back too. A real
wave can look the same, so the case must be plain, unless the link has been seen to lose bytes.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from qtvlive.sources.protocols.base import Reading

_LEAP = 6  # times a column's mean step
_NEARER, _PLAINLY_NEARER = 5, 12  # times, for the mended line and its neighbours
_STEPS_AVERAGED, _LARGEST_STEP = 250, 50  # the second is in mean steps, so that one wild line does not blind it
_MEMORY_LINES = 10_000
_LONGEST_CELL = 24
_LINES_AT_ONCE = 64


class ReadLine(NamedTuple):
    reading: Reading
    cells: tuple[bytes, ...]  # the numbers as they were spelt
    size: int  # bytes


class _Column:
    def __init__(self, value: float) -> None:
        self.value, self.step, self.mean_step, self._steps = value, 0.0, 0.0, 0
        self.cell = b""  # as the value was spelt

    def take(self, value: float, cell: bytes) -> None:
        self.cell, step, mean = cell, abs(value - self.value), self.mean_step
        if step < math.inf:
            if self._steps < _STEPS_AVERAGED:
                self._steps += 1
            most = _LARGEST_STEP * mean
            self.step, self.mean_step = step, mean + ((most if 0 < most < step else step) - mean) / self._steps
        self.value = value

    def until_doubt(self, values: list[float], first: int, end: int) -> tuple[int, float]:
        """Where the first value is that needs a closer look, and what `take` would make the mean step by then."""
        last, step, mean = self.value, self.step, self.mean_step
        if self._steps < _STEPS_AVERAGED:
            return first, mean
        for at, value in enumerate(values[first:end], first):
            last_step, step = step, value - last if value > last else last - value
            if step <= _LEAP * mean:
                mean += (step - mean) / _STEPS_AVERAGED
            else:
                if not step < math.inf or len(following := values[at + 1 : at + 3]) < 2:
                    return at, mean
                low, high = _neighbours(last, last_step, value, following)
                if max(low - value, value - high) > max(_LEAP * mean, last_step):
                    return at, mean
                most = _LARGEST_STEP * mean
                mean += ((most if 0 < most < step else step) - mean) / _STEPS_AVERAGED
            last = value
        return end, mean

    def leaps_to(self, value: float) -> bool:
        return abs(value - self.value) > _LEAP * self.mean_step


class DamageFilter:
    """Lines in, and the sound ones out, with the others counted as lost."""

    def __init__(self) -> None:
        self._columns: list[_Column] = []
        self._waiting: deque[ReadLine] = deque()
        self._lines = self._lost = 0
        self._damaged_at = (-math.inf, -math.inf)

    @property
    def is_lossy(self) -> bool:
        """Once may be chance."""
        return self._lines - self._damaged_at[0] < _MEMORY_LINES

    def note_damage(self) -> None:
        """For what is beyond doubt."""
        self._damaged_at = self._damaged_at[1], self._lines

    def sound(self, line: ReadLine) -> Iterator[ReadLine]:
        self._lines += 1
        self._waiting.append(line)
        while self._waiting:
            counts = self._waiting[0].reading.counts
            leaping = [at for at, column in enumerate(self._columns[: len(counts)]) if column.leaps_to(counts[at])]
            if leaping and len(self._waiting) < 3:
                return
            line = self._waiting.popleft()
            self._lost += line.reading.lost
            if samples := max((self._samples_lost(line, at) for at in leaping), default=0):
                self._lost += samples
            else:
                yield self._passed(line)

    def sound_run(self, values: Sequence[list[float]], cells: Sequence[list[bytes]]) -> list[Reading]:
        """As `sound` for each line of these columns of finite numbers, and many times quicker."""
        passed: list[Reading] = []
        rows, columns, at = list(zip(*values, strict=True)), self._columns, 0
        while at < len(rows):
            if not (self._waiting or self._lost) and len(columns) == len(values):
                end = min(at + _LINES_AT_ONCE, len(rows))
                found = [column.until_doubt(series, at, end) for column, series in zip(columns, values, strict=True)]
                end = min(found)[0]
                if end > at:
                    for column, series, spelt, (reached, mean) in zip(columns, values, cells, found, strict=True):
                        column.mean_step = mean if reached == end else column.until_doubt(series, at, end)[1]
                        column.step = abs(series[end - 1] - (series[end - 2] if end - at > 1 else column.value))
                        column.value, column.cell = series[end - 1], spelt[end - 1]
                    passed += map(Reading, rows[at:end])
                    self._lines, at = self._lines + end - at, end
            if at < len(rows):
                line = ReadLine(Reading(rows[at]), tuple([spelt[at] for spelt in cells]), 0)
                passed += [each.reading for each in self.sound(line)]
                at += 1
        return passed

    def _passed(self, line: ReadLine) -> ReadLine:
        counts, lost, self._lost = line.reading.counts, self._lost, 0
        self._columns += map(_Column, counts[len(self._columns) :])
        for column, value, cell in zip(self._columns, counts, line.cells, strict=False):
            column.take(value, cell)
        return line._replace(reading=line.reading._replace(lost=lost)) if lost else line

    def _samples_lost(self, line: ReadLine, at: int) -> int:
        """How many samples the line stands for if this column shows it to be damaged, or else 0."""
        column, cell, value = self._columns[at], line.cells[at], line.reading.counts[at]
        following = [each.reading.counts[at] for each in self._waiting if not each.reading.lead_off]
        if not following or len(cell) > _LONGEST_CELL:
            return 0
        low, high = _neighbours(column.value, column.step, value, following)
        leap = max(low - value, value - high)
        if not leap > max(_LEAP * column.mean_step, column.step):
            return 0
        is_spike = max(column.step, high - low) <= leap / _PLAINLY_NEARER
        is_lone = is_spike and max(following) - min(following) <= leap / _PLAINLY_NEARER
        if not (is_lone or self.is_lossy):
            return 0
        mended = list(_mended(cell, has_point=b"." in column.cell, is_alone=len(line.cells) == 1))

        def samples_within(margin: float) -> int:
            return next((len(each) for each in mended if low - margin <= min(each) and max(each) <= high + margin), 0)

        # Near zero, any pacing spike can be read as two small numbers.
        if is_lone and (samples := samples_within(min(leap, abs(column.value)) / _PLAINLY_NEARER)):
            self.note_damage()
            return samples
        return (samples_within(leap / _NEARER) or int(is_spike)) if self.is_lossy else 0


def _neighbours(last: float, last_step: float, value: float, following: list[float]) -> tuple[float, float]:
    """The values on either side of one that leaps, the lower first."""
    # The next line may be damaged too. But so looks a narrow R wave, which begins with a slope.
    is_calm = abs(value - last) > _NEARER * last_step
    after = min(following, key=lambda each: abs(each - last)) if is_calm else following[0]
    return (after, last) if after < last else (last, after)


def _mended(cell: bytes, *, has_point: bool, is_alone: bool) -> Iterator[tuple[float, ...]]:
    """What may have been sent: two lines with the break between them, or one with a character more."""
    for at in range(1, len(cell) if is_alone and not has_point else 0):
        with suppress(ValueError):
            yield float(cell[:at]), float(cell[at:])
    for at in range(len(cell) + 1):
        for character in b"0123456789-" + b"." * has_point:
            with suppress(ValueError):
                yield (float(b"%s%c%s" % (cell[:at], character, cell[at:])),)
