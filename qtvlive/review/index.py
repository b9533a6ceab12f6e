"""Finds events by time in files of lines that are too long to parse whole, and that may still be growing."""

import csv
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import nan
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO, Generic, get_args, get_type_hints

import msgspec
import numpy as np
import orjson
from msgspec.structs import astuple
from numpy.typing import NDArray

from qtvlive.events import Beat
from qtvlive.outputs.tables import EVENT_NAMES
from qtvlive.study.case import event_of_row
from qtvlive.study.timeline import E, between

BLOCK_BYTES = 1 << 17  # some 350 beats, which take about a quarter of that in a table
_BLOCKS_KEPT = 40
_BEAT_START = b'{"event":"b'
_NAMED_WITHIN = 32
_FIRST_LOOK_BYTES = 1 << 10
_DAMAGE = (AttributeError, LookupError, TypeError, ValueError, csv.Error, msgspec.DecodeError)

Column = NDArray[np.float64]


@dataclass(eq=False)
class _Block:
    """Whole lines. `time_s` is that of its first event, or of the block before if it has none."""

    offset: int
    size: int
    time_s: float
    names: Sequence[str] = ()
    numbers: Column | None = None  # a column for each name


def numeric_fields(event_type: type) -> tuple[str, ...]:
    hints = get_type_hints(event_type).items()
    return tuple(name for name, hint in hints if {float, int, bool} & set(get_args(hint) or [hint]))


def _parsers(event_type: type) -> list[tuple[str, Callable[[str], object]]]:
    by_type: dict[type, Callable[[str], object]] = {bool: "1".__eq__, float: float, int: int}
    hints = get_type_hints(event_type).items()
    return [(name, by_type.get((get_args(hint) or (hint,))[0], str)) for name, hint in hints]


def _not_beats(data: bytes) -> list[bytes]:
    """Nearly all the lines of an events.jsonl are beats, which are passed over in one sweep."""
    letters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    starts = np.concatenate([[0], ends + 1])[:-1]
    other = letters[np.minimum(starts + (len(_BEAT_START) - 1), ends)] != _BEAT_START[-1]
    return [data[start:end] for start, end in zip(starts[other].tolist(), ends[other].tolist(), strict=True)]


@lru_cache
def _decoder(event: str, *names: str) -> msgspec.json.Decoder[Any]:
    """It passes over the other fields, which halves the time."""
    fields: list[Any] = [(name, float | bool | None, nan) for name in names]
    return msgspec.json.Decoder(msgspec.defstruct("Numbers", fields, tag_field="event", tag=event))


def _table_numbers(lines: Sequence[bytes], header: Sequence[str], names: Sequence[str]) -> Column:
    numbers = np.full((len(lines), len(names)), nan)
    if lines:
        cells = np.loadtxt(
            map(bytes.decode, lines),
            comments=None,
            delimiter=",",
            converters=lambda cell: float(cell or nan),
            usecols=[header.index(name) for name in names if name in header],
            ndmin=2,
            quotechar='"',
        )
        numbers[:, [name in header for name in names]] = cells.reshape(len(lines), -1)
    return numbers


class EventIndex(Generic[E]):
    """The beats or the windows of an events.jsonl, or of a table of `analyze`.

    With `wanted`, all of the file is read as it comes, for those columns, and `others` gets its alarms' lines.
    """

    def __init__(
        self, path: Path, event_type: type[E], wanted: Sequence[str] = (), others: Callable[[bytes], None] | None = None
    ) -> None:
        self._wanted, self._others = wanted, others
        self._columns: dict[str, Column] = {}
        self._path: Path = path
        self._name: str = EVENT_NAMES[event_type]
        self._type: type[E] = event_type
        self._numbers_of = attrgetter(*numeric_fields(event_type))
        self._parsers = _parsers(event_type)
        self._header: list[str] | None = None  # of a table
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
                self._header = next(csv.reader([file.readline().decode("utf-8-sig", "replace").rstrip()]), [])
            offset, step = file.tell(), BLOCK_BYTES // (1 if self._header is None else 4)
            while offset < size:
                block = _Block(offset, min(step, size - offset), self._blocks[-1].time_s if self._blocks else -np.inf)
                first_s = self._read_whole(file, block) if self._wanted else self._look_into(file, block)
                block.time_s = max(block.time_s, next(iter(first_s), block.time_s))
                self._blocks.append(block)
                offset += max(block.size, 1)
            self.size = offset

    def _read_whole(self, file: BinaryIO, block: _Block) -> Iterable[float]:
        """Takes the block on to the end of a line, and gives the times of its events. So does the next."""
        data = _read_at(file, block.offset, block.size)
        data += b"" if data.endswith(b"\n") else file.readline()
        block.size, block.names = len(data), self._wanted
        block.numbers = self._numbers(self._lines(data, self._others), self._wanted)
        return map(float, block.numbers[:, self._wanted.index("time_s")])

    def _look_into(self, file: BinaryIO, block: _Block) -> Iterable[float]:
        file.seek(block.offset + block.size - 1)
        block.size += len(file.readline()) - 1
        looks = (_read_at(file, block.offset, min(most, block.size)) for most in (_FIRST_LOOK_BYTES, block.size))
        return (event.time_s for data in looks for event in self._made(self._lines(data)))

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
                    block.names, block.numbers = wanted, self._numbers(self._lines(self._read(block)), wanted)
                numbers.append(block.numbers)
            self._columns = dict(zip(wanted, np.concatenate(numbers).T.copy(), strict=True))
        return {name: self._columns[name] for name in names}

    def _numbers(self, lines: Sequence[bytes], names: Sequence[str]) -> Column:
        """The quick way fails on any damaged line, which the slow one leaves out."""
        try:
            if self._header is None:
                numbers = np.array(list(map(astuple, map(_decoder(self._name, *names).decode, lines))), float)
            else:
                numbers = _table_numbers(lines, self._header, names)
        except _DAMAGE:
            numbers = np.array([[getattr(event, name) for name in names] for event in self._made(lines)], float)
        return numbers.reshape(-1, len(names))

    def _parse(self, block: _Block) -> list[E]:
        events: list[E] = []
        lines = self._lines(self._read(block))
        for event in self._made_by_columns(lines) or self._made(lines):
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

    def _lines(self, data: bytes, others: Callable[[bytes], None] | None = None) -> list[bytes]:
        """A last line with no end is still being written, or was torn by a crash."""
        if self._header is not None or self._type is Beat:  # the beats' pass is the one that sees any damaged line
            return list(filter(bytes.strip, data.split(b"\n")[:-1]))
        own, word = [], f'"{self._name}"'.encode()
        for line in _not_beats(data):
            if word in line[:_NAMED_WITHIN]:
                own.append(line)
            elif others:
                others(line)
        return own

    def _made_by_columns(self, lines: Sequence[bytes]) -> list[E]:
        """Of a table, in half the time that its rows take one by one. Empty if a line is damaged."""
        if self._header is None:
            return []
        try:
            rows = list(csv.reader(map(bytes.decode, lines)))
            cells = dict(zip(self._header, zip(*rows, strict=True), strict=True))
            if len(rows) != len(lines) or not all(cells["time_s"]):
                return []
            absent = [""] * len(rows)
            columns = [[parse(x) if x else None for x in cells.get(name, absent)] for name, parse in self._parsers]
        except _DAMAGE:
            return []
        return list(map(self._type._make, zip(*columns, strict=True)))

    def _made(self, lines: Iterable[bytes]) -> Iterator[E]:
        for line in lines:
            try:
                if self._header is not None:
                    cells = next(csv.reader([line.decode()]))
                    event = event_of_row(self._type, dict(zip(self._header, cells, strict=True)))
                elif (row := orjson.loads(line))["event"] == self._name:
                    event = self._type._make(map(row.get, self._type._fields))
                else:
                    continue
                sum(filter(None, self._numbers_of(event)), event.time_s + 0)  # fails on a text, or without a time
            except _DAMAGE:
                self._damaged.add(hash(line))
            else:
                yield event


def _read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def _time(block: _Block) -> float:
    return block.time_s
