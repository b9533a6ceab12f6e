"""The two ways in which beats and windows are spelt as lines: an events.jsonl, and a table of `analyze`.

Each reads many lines at once, which fails on any damage, and one by itself, so that the damaged one can be left out.
"""

import csv
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import nan
from typing import Any, Generic

import msgspec
import numpy as np
import orjson
from msgspec.structs import astuple
from numpy.typing import NDArray

from qtvlive.events import Beat
from qtvlive.store.case import event_of_row
from qtvlive.store.columns import FIELD_TYPES
from qtvlive.store.tables import EVENT_NAMES
from qtvlive.store.timeline import E

DAMAGE = (AttributeError, LookupError, TypeError, ValueError, csv.Error, msgspec.DecodeError)
_BEAT_START = b'{"event":"b'
_NAMED_WITHIN = 32

Column = NDArray[np.float64]
Others = Callable[[bytes], None] | None


def numeric_fields(event_type: type) -> tuple[str, ...]:
    return tuple(name for name, own in FIELD_TYPES[event_type].items() if own is not str)


class JsonLines(Generic[E]):
    def __init__(self, event_type: type[E]) -> None:
        self._type: type[E] = event_type
        self._name = EVENT_NAMES[event_type]

    def split(self, data: bytes, others: Others = None) -> list[bytes]:
        """`others` gets the lines that are neither beats nor windows."""
        if self._type is Beat:  # the beats' pass is the one that sees any damaged line
            return _whole_lines(data)
        own, word = [], f'"{self._name}"'.encode()
        for line in _not_beats(data):
            if word in line[:_NAMED_WITHIN]:
                own.append(line)
            elif others:
                others(line)
        return own

    def event(self, line: bytes) -> E | None:
        """None if it is of another kind."""
        row = orjson.loads(line)
        return self._type._make(map(row.get, self._type._fields)) if row["event"] == self._name else None

    def events(self, lines: Sequence[bytes]) -> list[E]:
        return list(map(self._type._make, self._rows(lines, self._type._fields)))

    def numbers(self, lines: Sequence[bytes], names: Sequence[str]) -> Column:
        return np.array(self._rows(lines, names), float)

    def _rows(self, lines: Sequence[bytes], names: Sequence[str]) -> list[tuple[Any, ...]]:
        rows = map(astuple, map(_decoder(self._name, *names).decode, lines))
        return [row[1:] for row in rows if row[0] == self._name]


class TableLines(Generic[E]):
    def __init__(self, event_type: type[E], header: bytes) -> None:
        self._type: type[E] = event_type
        self._header = next(csv.reader([header.decode("utf-8-sig", "replace").rstrip()]), [])

    def split(self, data: bytes, others: Others = None) -> list[bytes]:
        return _whole_lines(data)

    def event(self, line: bytes) -> E | None:
        return event_of_row(self._type, dict(zip(self._header, next(csv.reader([line.decode()])), strict=True)))

    def events(self, lines: Sequence[bytes]) -> list[E]:
        rows = list(csv.reader(map(bytes.decode, lines)))
        cells, absent = dict(zip(self._header, zip(*rows, strict=True), strict=True)), [""] * len(rows)
        if len(rows) != len(lines) or not all(cells["time_s"]):
            raise ValueError("a quote is left open, or a time is missing")
        parsers = ((name, "1".__eq__ if own is bool else own) for name, own in FIELD_TYPES[self._type].items())
        columns = [[parse(cell) if cell else None for cell in cells.get(name, absent)] for name, parse in parsers]
        return list(map(self._type._make, zip(*columns, strict=True)))

    def numbers(self, lines: Sequence[bytes], names: Sequence[str]) -> Column:
        numbers = np.full((len(lines), len(names)), nan)
        if lines:
            cells = np.loadtxt(
                map(bytes.decode, lines),
                comments=None,
                delimiter=",",
                converters=lambda cell: float(cell or nan),
                usecols=[self._header.index(name) for name in names if name in self._header],
                ndmin=2,
                quotechar='"',
            )
            numbers[:, [name in self._header for name in names]] = cells.reshape(len(lines), -1)
        return numbers


@lru_cache
def _decoder(event: str, *names: str) -> msgspec.json.Decoder[Any]:
    """It checks these fields and passes over the others, in half the time that it takes to make a dict."""
    types = next(FIELD_TYPES[kind] for kind, name in EVENT_NAMES.items() if name == event)
    fields: list[Any] = [(name, float) if name == "time_s" else (name, types[name] | None, None) for name in names]
    return msgspec.json.Decoder(msgspec.defstruct("Row", [("event", str), *fields], kw_only=True, gc=False))


def _whole_lines(data: bytes) -> list[bytes]:
    """A last line with no end is still being written, or was torn by a crash."""
    return list(filter(bytes.strip, data.split(b"\n")[:-1]))


def _not_beats(data: bytes) -> list[bytes]:
    """Nearly all the lines of an events.jsonl are beats, which are passed over in one sweep."""
    letters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    starts = np.concatenate([[0], ends + 1])[:-1]
    other = letters[np.minimum(starts + (len(_BEAT_START) - 1), ends)] != _BEAT_START[-1]
    return [data[start:end] for start, end in zip(starts[other].tolist(), ends[other].tolist(), strict=True)]
