"""Beats or windows stored by column, in a fraction of the memory that they take as tuples."""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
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


def _field_types(kind: type) -> dict[str, type]:
    """Each field is a bool, a float, an int or a str, when it is not None."""
    types = {name: get_args(hint) or (hint,) for name, hint in get_type_hints(kind).items()}
    return {name: next((each for each in (bool, float, int) if each in own), str) for name, own in types.items()}


FIELD_TYPES: dict[type, dict[str, type]] = {kind: _field_types(kind) for kind in (Beat, Window, Alarm)}


class Columns(Sequence[E]):
    """Reads as a sequence of events. A float column has NaN where absent, and any other holds objects and None.

    A column with few different values is stored as places in its list of `levels`.
    """

    def __init__(self, kind: type[E], arrays: Mapping[str, NDArray[Any]], levels: Mapping[str, NDArray[Any]]) -> None:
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
        return self._levels[name][self._arrays[name]] if name in self._levels else self._arrays[name]

    def numbers(self, name: str) -> Floats:
        """NaN where absent. Not to be changed."""
        return np.asarray(self.values(name), float)

    def equal(self, name: str, value: object) -> Flags:
        if name in self._levels:
            return np.asarray((self._levels[name] == value)[self._arrays[name]])
        return np.asarray(self._arrays[name] == value)

    def during(self, start_s: float, end_s: float) -> "Columns[E]":
        """Both edges included. It shares this one's memory."""
        times_s = self._arrays["time_s"]
        return self[times_s.searchsorted(start_s) : times_s.searchsorted(end_s, "right")]

    def __len__(self) -> int:
        return len(self._arrays["time_s"])

    @overload
    def __getitem__(self, index: int) -> E: ...
    @overload
    def __getitem__(self, index: slice) -> "Columns[E]": ...
    def __getitem__(self, index: int | slice) -> "E | Columns[E]":
        if isinstance(index, slice):
            return Columns(self.kind, {name: values[index] for name, values in self._arrays.items()}, self._levels)
        stored = ((name, values.item(index)) for name, values in self._arrays.items())
        row = (self._levels[name].item(value) if name in self._levels else value for name, value in stored)
        return self.kind._make(value if value == value else None for value in row)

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
        arrays, levels = {}, {}
        for name in self._kind._fields:
            store = self._stores.pop(name)
            if isinstance(store, array):
                arrays[name] = values = np.frombuffer(store)
                if name != "time_s" and len(known := np.unique(values)) <= min(_MOST_LEVELS, len(values) // 2):
                    arrays[name], levels[name] = known.searchsorted(values).astype(np.uint16), known
            else:
                places = {value: place for place, value in enumerate(dict.fromkeys(store))}
                arrays[name] = np.fromiter(map(places.get, store), np.min_scalar_type(len(places)), len(store))
                levels[name] = np.fromiter(places, object)
        return Columns(self._kind, arrays, levels)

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
