"""Beats or windows stored by column, in a fraction of the memory that they take as tuples."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar, get_args, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

from qtvlive.events import Alarm, Beat, Window

E = TypeVar("E", Beat, Window)
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
_BATCH_VALUES = 200_000
_MOST_LEVELS = 1 << 16
_MARKS, _TICKS_PER_S = ("qrs_onset_s", "t_peak_s", "t_end_s"), 1e5


def _field_types(kind: type) -> dict[str, type]:
    """Each field is a bool, a float, an int or a str, when it is not None."""
    types = {name: get_args(hint) or (hint,) for name, hint in get_type_hints(kind).items()}
    return {name: next((each for each in (bool, float, int) if each in own), str) for name, own in types.items()}


FIELD_TYPES: dict[type, dict[str, type]] = {kind: _field_types(kind) for kind in (Beat, Window, Alarm)}


class Columns(Sequence[E]):
    """Reads as a sequence of events. A float column has NaN where absent, and any other holds objects and None.

    A column with few different values is stored as places in its list of `levels`. The levels of a beat's marks
    are ticks of 10 µs from its R peak, as those recur where the times do not.
    """

    def __init__(self, kind: type[E], arrays: dict[str, NDArray[Any]], levels: dict[str, NDArray[Any]]) -> None:
        self.kind: type[E] = kind
        self._arrays, self._levels = arrays, levels

    @staticmethod
    def of(kind: type[E], events: Iterable[E]) -> "Columns[E]":
        if isinstance(events, Columns):
            return events
        gatherer = Gatherer(kind)
        for event in events:
            gatherer.add(event)
        return gatherer.finished()

    def values(self, name: str) -> NDArray[Any]:
        """Not to be changed."""
        if name not in self._levels:
            return self._arrays[name]
        values: NDArray[Any] = self._levels[name][self._arrays[name]]
        return (self._ticks() + values) / _TICKS_PER_S if name in _MARKS else values

    def _ticks(self) -> Floats:
        return np.asarray(np.rint(self._arrays["time_s"] * _TICKS_PER_S))

    def numbers(self, name: str) -> Floats:
        """NaN where absent. Not to be changed."""
        return np.asarray(self.values(name), float)

    def equal(self, name: str, value: object) -> Flags:
        if name in self._levels and name not in _MARKS:
            return np.asarray((self._levels[name] == value)[self._arrays[name]])
        return np.asarray(self.values(name) == value)

    def during(self, start_s: float, end_s: float) -> "Columns[E]":
        """Both edges included. It shares this one's memory."""
        times_s = self._arrays["time_s"]
        return self[times_s.searchsorted(start_s) : times_s.searchsorted(end_s, "right")]

    def splice(self, spans: Sequence[tuple[float, float]], parts: "Sequence[Columns[E]]") -> None:
        """Put each part in place of the events in its span, a column at a time, so that only one is held twice."""
        kept = np.reshape([0, *self._arrays["time_s"].searchsorted(spans).flat, len(self)], (-1, 2))
        before = self[:]
        for name in self.kind._fields:
            old = before.values(name)
            pieces = [old[slice(*kept[0])]]
            for part, (first, end) in zip(parts, kept[1:], strict=True):
                pieces += [part.values(name), old[first:end]]
            self.set(name, np.concatenate(pieces))
            if name != "time_s":  # by which the marks are read
                del before._arrays[name]

    def set(self, name: str, store: Any) -> None:
        """A float column takes a buffer of doubles. `time_s` comes first. Earlier slices keep the old column."""
        self._levels = {other: own for other, own in self._levels.items() if other != name}
        if FIELD_TYPES[self.kind][name] is float:
            self._arrays[name] = values = np.frombuffer(store)
            if name in _MARKS:
                ticks = np.rint(values * _TICKS_PER_S)
                if not np.array_equal(ticks / _TICKS_PER_S, values, equal_nan=True):
                    return
                values = ticks - self._ticks()
            if name != "time_s" and len(known := np.unique(values)) <= min(_MOST_LEVELS, len(values) // 2):
                self._arrays[name], self._levels[name] = known.searchsorted(values).astype(np.uint16), known
        else:
            places = {value: place for place, value in enumerate(dict.fromkeys(store))}
            self._arrays[name] = np.fromiter(map(places.get, store), np.min_scalar_type(len(places)), len(store))
            self._levels[name] = np.fromiter(places, object)

    def __len__(self) -> int:
        return len(self._arrays["time_s"])

    @overload
    def __getitem__(self, index: int) -> E: ...
    @overload
    def __getitem__(self, index: slice) -> "Columns[E]": ...
    def __getitem__(self, index: int | slice) -> "E | Columns[E]":
        if isinstance(index, slice):
            return Columns(self.kind, {name: values[index] for name, values in self._arrays.items()}, self._levels)
        row = {name: values.item(index) for name, values in self._arrays.items()}
        for name, levels in self._levels.items():
            row[name] = levels.item(row[name])
            if name in _MARKS:
                row[name] = (round(row["time_s"] * _TICKS_PER_S) + row[name]) / _TICKS_PER_S
        return self.kind._make(value if value == value else None for value in row.values())

    def __iter__(self) -> Iterator[E]:
        step = _BATCH_VALUES // len(self._arrays)
        for first in range(0, len(self), step):
            parts = map(self[first : first + step].values, self._arrays)
            lists = (np.where(part == part, part, np.array(None)).tolist() for part in parts)
            yield from map(self.kind._make, zip(*lists, strict=True))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


class Gatherer(Generic[E]):
    """Makes `Columns` of events as they come, without ever holding many as tuples."""

    def __init__(self, kind: type[E]) -> None:
        self._kind: type[E] = kind
        self._waiting: list[E] = []
        self._stores: dict[str, Any] = {
            name: array("d") if own is float else [] for name, own in FIELD_TYPES[kind].items()
        }
        self._texts: dict[str | None, str | None] = {}

    def add(self, event: E) -> None:
        self._waiting.append(event)
        if len(self._waiting) * len(event) > _BATCH_VALUES:
            self._store_waiting()

    def add_column(self, name: str, values: Any) -> None:
        own = FIELD_TYPES[self._kind][name]
        if own is float:
            self._stores[name].frombytes(np.asarray(values, float).tobytes())
        else:  # a text that recurs is held once
            self._stores[name] += map(self._texts.setdefault, values, values) if own is str else values

    def finished(self) -> Columns[E]:
        self._store_waiting()
        columns = Columns(self._kind, {}, {})
        for name in self._kind._fields:
            columns.set(name, self._stores.pop(name))
        return columns

    def _store_waiting(self) -> None:
        for name, values in zip(self._kind._fields, zip(*self._waiting, strict=True), strict=False):
            self.add_column(name, values)
        self._waiting = []


def read_columns(path: Path, kind: type[E]) -> Columns[E]:
    """From beats.csv or windows.csv. Columns that the table lacks are absent, but each row needs its time."""
    import pandas as pd

    types, gatherer = FIELD_TYPES[kind], Gatherer(kind)
    with pd.read_csv(
        path,
        dtype={name: object if own is str else float for name, own in types.items()},
        na_values=[""],
        keep_default_na=False,
        encoding="utf-8-sig",
        chunksize=_BATCH_VALUES // len(types),
    ) as batches:
        for batch in batches:
            if batch["time_s"].isna().any() or not isinstance(batch.index, pd.RangeIndex):
                raise ValueError(f"a row of {path.name} has no time, or more cells than the header")
            for name, own in types.items():
                values = batch[name].to_numpy() if name in batch else np.full(len(batch), np.nan)
                if own is not float:
                    known, objects = values == values, np.full(len(values), None)
                    objects[known] = values[known] if own is str else values[known].astype(own)
                    values = objects.tolist()
                gatherer.add_column(name, values)
    return gatherer.finished()
