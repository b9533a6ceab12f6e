"""Finds events by time in files of lines that are too long to parse whole, and that may still be growing."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO, Generic

import numpy as np

from qtvlive.review.lines import DAMAGE, Column, JsonLines, Others, TableLines, numeric_fields
from qtvlive.store.tables import EVENT_NAMES
from qtvlive.store.timeline import E, between

BLOCK_BYTES = 1 << 17  # some 350 beats, which take about a quarter of that in a table
_BLOCKS_KEPT = 40
_FIRST_LOOK_BYTES = 1 << 10


@dataclass(eq=False)
class _Block:
    """Whole lines. `time_s` is that of its first event, or of the block before if it has none."""

    offset: int
    size: int
    time_s: float
    names: Sequence[str] = ()
    numbers: Column | None = None  # a column for each name


class EventIndex(Generic[E]):
    """The beats or the windows of an events.jsonl, or of a table of `analyze`.

    With `wanted`, all of the file is read as it comes, for those columns, and `others` gets its alarms' lines.
    """

    def __init__(self, path: Path, event_type: type[E], wanted: Sequence[str] = (), others: Others = None) -> None:
        self._wanted, self._others = wanted, others
        self._columns: dict[str, Column] = {}
        self._path: Path = path
        self._name: str = EVENT_NAMES[event_type]
        self._type: type[E] = event_type
        self._numbers_of = attrgetter(*numeric_fields(event_type))
        self._lines: JsonLines[E] | TableLines[E] = JsonLines(event_type)
        self._blocks: list[_Block] = []
        self.size: int = 0
        self._damaged: set[int] = set()  # the hashes of lines, as one may be read twice
        self._unreadable: str | None = None
        self._events: Callable[[_Block], list[E]] = lru_cache(_BLOCKS_KEPT)(self._parse)
        self.grow()

    @property
    def problems(self) -> list[str]:
        damaged = f"{self._path.name} has {len(self._damaged)} damaged line(s) among its {self._name}s, left out"
        return [self._unreadable] if self._unreadable else [damaged] * bool(self._damaged)

    def grow(self) -> None:
        """Take in what has been appended."""
        try:
            if (size := self._path.stat().st_size) != self.size:
                self._scan(size)
        except OSError as error:
            self._unreadable = f"there are no {self._name}s: cannot read {self._path}: {error.strerror}"
            self._blocks, self._columns, self.size = [], {}, 0

    def _scan(self, size: int) -> None:
        self._unreadable, self._columns = None, {}
        with self._path.open("rb") as file:
            if self._blocks:
                file.seek(self._blocks.pop().offset)
            elif self._path.suffix == ".csv":
                self._lines = TableLines(self._type, file.readline())
            offset, step = file.tell(), BLOCK_BYTES // (4 if isinstance(self._lines, TableLines) else 1)
            while offset < size:
                block = _Block(offset, min(step, size - offset), self._blocks[-1].time_s if self._blocks else -np.inf)
                first_s = self._read_whole(file, block) if self._wanted else self._look_into(file, block)
                block.time_s = max(block.time_s, next(iter(first_s), block.time_s))
                self._blocks.append(block)
                offset += max(block.size, 1)
            self.size = offset

    def _read_whole(self, file: BinaryIO, block: _Block) -> Iterable[float]:
        """Extends the block to the end of a line, parses its wanted columns, and gives the times of its events."""
        data = _read_at(file, block.offset, block.size)
        data += b"" if data.endswith(b"\n") else file.readline()
        block.size, block.names = len(data), self._wanted
        block.numbers = self._numbers(self._lines.split(data, self._others), self._wanted)
        return map(float, block.numbers[:, self._wanted.index("time_s")])

    def _look_into(self, file: BinaryIO, block: _Block) -> Iterable[float]:
        """Extends the block likewise, but parses lazily, as only the time of its first event is needed."""
        file.seek(block.offset + block.size - 1)
        block.size += len(file.readline()) - 1
        looks = (_read_at(file, block.offset, min(most, block.size)) for most in (_FIRST_LOOK_BYTES, block.size))
        return (event.time_s for data in looks for event in self._whole(self._lines.split(data)))

    def between(self, start_s: float, end_s: float) -> list[E]:
        first = bisect_left(self._blocks, start_s, key=_time) - 1
        first = bisect_left(self._blocks, self._blocks[first].time_s, key=_time) if first > 0 else 0
        blocks = self._blocks[first : bisect_right(self._blocks, end_s, key=_time)]
        return between([event for block in blocks for event in self._events(block)], start_s, end_s)

    def last_s(self) -> float:
        return next((events[-1].time_s for block in reversed(self._blocks) if (events := self._events(block))), 0.0)

    def columns(self, names: Sequence[str]) -> dict[str, Column]:
        """Numeric fields of all the events, NaN where absent. They are shared, so change only a copy."""
        if not self._columns.keys() >= set(names):
            # All are read together, so that they leave out the same lines.
            wanted = list(dict.fromkeys([*(self._blocks[0].names if self._blocks else ()), *names]))
            numbers = [np.empty((0, len(wanted)))]
            for block in self._blocks:
                if block.numbers is None or list(block.names) != wanted:
                    block.names, block.numbers = wanted, self._numbers(self._lines.split(self._read(block)), wanted)
                numbers.append(block.numbers)
            self._columns = dict(zip(wanted, np.concatenate(numbers).T.copy(), strict=True))
        return {name: self._columns[name] for name in names}

    def _numbers(self, lines: Sequence[bytes], names: Sequence[str]) -> Column:
        try:
            numbers = self._lines.numbers(lines, names)
        except DAMAGE:
            numbers = np.array([[getattr(event, name) for name in names] for event in self._whole(lines)], float)
        return numbers.reshape(-1, len(names))

    def _parse(self, block: _Block) -> list[E]:
        lines = self._lines.split(self._read(block))
        try:
            found = self._lines.events(lines)
        except DAMAGE:
            found = list(self._whole(lines))
        events: list[E] = []
        for event in found:
            if not events or event.time_s > events[-1].time_s:
                events.append(event)
            else:
                self._damaged.add(hash(event))
        return events

    def _read(self, block: _Block) -> bytes:
        try:
            with self._path.open("rb") as file:
                return _read_at(file, block.offset, block.size)
        except OSError as error:
            self._unreadable = f"{self._name}s are missing: cannot read {self._path}: {error.strerror}"
            return b""

    def _whole(self, lines: Iterable[bytes]) -> Iterator[E]:
        """The events of those that are not damaged."""
        for line in lines:
            try:
                if (event := self._lines.event(line)) is None:
                    continue
                sum(filter(None, self._numbers_of(event)), event.time_s + 0)  # fails on a text, or without a time
            except DAMAGE:
                self._damaged.add(hash(line))
            else:
                yield event


def _read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def _time(block: _Block) -> float:
    return block.time_s
