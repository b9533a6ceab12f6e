"""Which columns are time, a counter or signals, going by their names and by their first values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from qtvlive.sources.formats.placement import Stamping, fit_clock
from qtvlive.sources.formats.table import cells, names
from qtvlive.sources.formats.table.layout import Layout
from qtvlive.sources.formats.table.preamble import DescribedColumn, Facts
from qtvlive.sources.leads import is_named_as_ecg, is_named_as_lead_off, is_named_as_other, mv_per

Array = NDArray[np.float64]
TIME_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns", 60.0: "min", cells.DAY_S: "days"}
_UNNAMED_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9, cells.DAY_S)  # days, as spreadsheets and MATLAB count
_PLAUSIBLE_HZ = (20, 20_000)  # a thousandfold, so that just one unit of time fits
_SAMPLED_CELLS = 2000
_LEAST_STEPS_OF_ONE = 0.8  # of a counter's steps
_LEAST_RISING = 0.9  # of the steps of a column that is taken for time without being named so
_MOST_TIME_SWINGS = 10
_PARTS = 5
_UNIX_MS = 1e12
_UNIX_S = (1e9, 2.5e9)  # 2001 to 2049. Other epochs and times since boot lie outside
_CLOCK_PERIODS_S = (cells.DAY_S, cells.DAY_S / 2, 3600.0)
_TIMER_TICKS = 2**32
_FEWEST_LEVELS = 8  # fewer make a switch or a marker
_SPIKY = 6.0  # steep slopes over usual ones: 4 in noise, 1.5 in hum, and far more in an ECG
_SLOPE_ROWS = 3


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    channel: DescribedColumn
    mark: str  # the decimal mark, a colon for clock times, or a question mark for true and false
    head: Array  # its first values

    @property
    def name(self) -> str:
        return self.channel.name

    def values(self, texts: Sequence[str]) -> Array:
        if self.mark == ":":
            return np.fromiter(map(cells.clock_time, texts), np.float64, len(texts))
        if self.mark == "?":
            return np.array([cells.TRUTHS.get(cells.trimmed(text).casefold(), np.nan) for text in texts])
        return cells.numbers(texts, self.mark)

    @property
    def known(self) -> Array:
        return self.head[np.isfinite(self.head)]


@dataclass(frozen=True)
class TimeColumn:
    column: Column
    unit_s: float
    clock: Stamping


def describe_columns(layout: Layout, facts: Facts, texts: Sequence[Sequence[str]]) -> list[Column]:
    """`texts` holds each column's first cells."""
    columns = []
    for index, own in enumerate(texts):
        name, unit = names.name_and_unit(layout.names[index])
        below = layout.units[index].strip("()[] ")
        channel = DescribedColumn(name, below if mv_per(below) or names.seconds_per(below) else unit or below)
        if index < len(facts.channels) and (facts.names_all or not any(map(names.is_telling, layout.names))):
            channel = facts.channels[index]
        some = own[:: len(own) // _SAMPLED_CELLS + 1]
        is_flag = is_named_as_lead_off(channel.name) and any(cells.trimmed(c).casefold() in cells.TRUTHS for c in some)
        column = Column(index, channel, "?" if is_flag else _mark(some, facts), np.empty(0))
        columns.append(replace(column, head=column.values(own)))
    has_value = np.any([np.isfinite(column.head) for column in columns], axis=0)  # not so a repeated heading
    return [replace(column, head=column.head[has_value]) for column in columns]


def _mark(texts: Sequence[str], facts: Facts) -> str:
    if sum(map(cells.is_clock_time, texts)) > len(texts) / 2:
        return ":"
    mark = cells.decimal_mark(texts)
    return {".": ",", ",": "."}[mark] if facts.has_counts and cells.may_be_thousands(texts, mark) else mark


def counts_by_one(column: Column) -> bool:
    """Whole numbers that go up by one. In a column of time, that is time only if the unit is certain."""
    steps = np.diff(column.known)
    if len(steps) == 0 or np.mean(steps == 1) < _LEAST_STEPS_OF_ONE:
        return False
    if column.mark == ":" or is_named_as_ecg(column.name):
        return False
    return names.seconds_per(column.channel.unit) is None and column.known[0] < _UNIX_MS


def counter_modulus(column: Column) -> int | None:
    """The number of values after which the counter starts again, if it has been seen to."""
    steps = np.diff(column.known)
    back = steps[steps < 0]
    span = np.percentile(column.known, 99.9, method="higher") - np.percentile(column.known, 0.1, method="lower")
    return round(1 - np.median(back)) if len(back) > 1 and 0 < span <= -np.median(back) else None


def is_bookkeeping(column: Column, alone: bool) -> bool:
    """Whether the column is a time or a count, and so no signal."""
    steps = np.diff(column.known)
    if column.mark == ":" or names.seconds_per(column.channel.unit):
        return True
    if names.is_named_as_time(column.name):  # unless it goes up and down, as a "TimeSeries" does
        return len(steps) == 0 or bool(np.ptp(column.known) >= np.abs(steps).sum() / _MOST_TIME_SWINGS)
    is_other = is_named_as_other(column.name) and not names.is_named_as_counter(column.name)
    is_signal = column.channel.is_ecg or is_named_as_ecg(column.name) or is_other
    if alone or is_signal or np.sum(steps > 0) < 2:
        return False
    return counts_by_one(column) or bool(
        np.mean(steps < 0) < (0.1 if names.is_named_as_counter(column.name) else 0.002)
    )


def as_time(column: Column, steps: Array) -> TimeColumn | None:
    """The column as time stamps, if it can be that."""
    is_named = names.is_named_as_time(column.name, column.channel.unit)
    if counts_by_one(column) or (names.is_named_as_counter(column.name) and not is_named):
        return None
    if column.name and not is_named and column.mark != ":" and np.mean(np.diff(column.known) > 0) < _LEAST_RISING:
        return None
    unit_s = 1.0 if column.mark == ":" else names.seconds_per(column.channel.unit) or _likely_unit(column)
    if unit_s is None:
        return None
    clock = fit_clock(column.head * unit_s, steps, _CLOCK_PERIODS_S if column.mark == ":" else (_TIMER_TICKS * unit_s,))
    return TimeColumn(column, unit_s, clock) if clock else None


def _likely_unit(column: Column) -> float | None:
    """The one unit that gives a rate an ECG could have."""
    parts = np.array_split(column.known, _PARTS)  # most of them are free of gaps
    steps = [(part[-1] - part[0]) / (len(part) - 1) for part in parts if len(part) > 1 and part[-1] > part[0]]
    step = float(np.median(steps)) if steps else 0.0
    slowest, fastest = _PLAUSIBLE_HZ
    return next((unit_s for unit_s in _UNNAMED_UNITS_S if 1 / fastest < step * unit_s <= 1 / slowest), None)


def start_time(time: TimeColumn, first_cell: str) -> datetime | None:
    """When the first row was taken, if its stamp is a date, a time of day or a Unix time."""
    if time.column.mark == ":":
        return None if "elapsed" in time.column.name.casefold() else cells.moment(first_cell)
    seconds = time.column.known[0] * time.unit_s
    return datetime.fromtimestamp(seconds, UTC) if _UNIX_S[0] < seconds < _UNIX_S[1] else None


def choose_leads(signals: Sequence[Column]) -> tuple[list[int], list[int]]:
    """Those named as ECG; or the one that can be; or one of a board's numbered inputs, and then the others to try."""
    levels = [len(np.unique(signal.known)) for signal in signals]
    varied = [index for index, count in enumerate(levels) if count >= _FEWEST_LEVELS]
    named = [index for index, signal in enumerate(signals) if signal.channel.is_ecg or is_named_as_ecg(signal.name)]
    if named:
        return [index for index in named if index in varied or levels[index] <= 1] or named, []
    possible = [index for index, signal in enumerate(signals) if not is_named_as_other(signal.name)]
    possible = [index for index in possible if index in varied] or possible
    voltages = [index for index in possible if mv_per(signals[index].channel.unit)]
    values = [index for index in possible if names.is_named_as_value(signals[index].name)]
    for group in (possible, voltages, values):
        if len(group) == 1:
            return group, []
    inputs = [index for index in possible if names.is_board_channel(signals[index].name)]
    inputs.sort(key=lambda index: int(names.words(signals[index].name).split()[-1]))
    inputs.sort(key=lambda index: not _is_spiky(signals[index].known))
    return inputs[:1], inputs[1:]


def _is_spiky(values: Array) -> bool:
    slopes = np.abs(values[_SLOPE_ROWS:] - values[:-_SLOPE_ROWS])
    return len(slopes) > 0 and bool(np.percentile(slopes, 99) > _SPIKY * np.median(slopes))
