"""A stage's memory, declared once for numpy, numba and the type checker.

A `Record` class is never instantiated. It describes a numpy record, whose fields compiled and uncompiled kernels alike
reach as attributes, and which starts as all zeros.
"""

import inspect
import math
from collections.abc import Sequence
from functools import partial, reduce
from operator import getitem, itemgetter
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
R = TypeVar("R", bound="Record")
_CACHE_LINE = 64


def _layout(cls: type, real: type) -> np.dtype[np.void]:
    scalars, fields, end = {float: real, int: np.int64, bool: np.bool_}, {}, 0
    step = np.dtype(real).itemsize  # numpy forgets the alignment of a nested record, so every field gets the widest
    for name, kind in inspect.get_annotations(cls).items():
        if hasattr(np.void, name):
            raise TypeError(f"uncompiled, numpy's own attribute would hide {cls.__name__}.{name}; rename the field")
        form = np.dtype(vars(cls)[name] if name in vars(cls) else scalars.get(kind) or kind.dtype)
        fields[name], end = (form, end), end + math.ceil(form.itemsize / step) * step
    forms, offsets = zip(*fields.values(), strict=True) if fields else ((), ())
    return np.dtype({"names": list(fields), "formats": forms, "offsets": offsets, "itemsize": end}, align=True)


def _set_field(name: str, record: Any, value: object) -> None:
    record[name] = value


def _with_attributes(cls: Any, layout: np.dtype[np.void]) -> np.dtype[Any]:
    """As with `np.record`, whose attributes take twenty times as long to read from Python."""
    fields = {name: property(itemgetter(name), partial(_set_field, name)) for name in layout.names or ()}
    where = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.scalar"}  # so that it can be pickled
    cls.scalar = type(cls.__name__, (np.void,), fields | where | {"__slots__": ()})
    return np.dtype((cls.scalar, layout))


class Record:
    """Annotate a field as float, int, bool or another record. An array gets `floats()` or `several()` as its value."""

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        cls.dtype = _with_attributes(cls, _layout(cls, np.float64))


class Features(Record):
    """A model's inputs by name, in single precision. `vector` is the same memory, in the order of `names`."""

    if TYPE_CHECKING:  # otherwise these would be fields
        names: ClassVar[tuple[str, ...]]
        vector: Vector

    def __init_subclass__(cls) -> None:
        cls.names = tuple(
            name
            for field, kind in inspect.get_annotations(cls).items()
            for name in ([f"{field}.{inner}" for inner in kind.names] if issubclass(kind, Features) else [field])
        )
        fields = dict(_layout(cls, np.float32).fields or {}) | {"vector": (floats(len(cls.names)), 0)}
        cls.dtype = _with_attributes(cls, np.dtype(cast(Any, fields), align=True))


def floats(*shape: int, precise: bool = False) -> Vector:
    """An array field, in single precision unless `precise`."""
    return cast(Vector, np.dtype((np.float64 if precise else np.float32, shape)))


def several(kind: type[R], count: int) -> Sequence[R]:
    """A field that is an array of records."""
    return cast(Sequence[R], np.dtype((kind.dtype, count)))


def aligned(values: Vector) -> Vector:
    """A copy that starts on a cache line. Lanes that straddle two take two loads."""
    memory = np.empty(values.nbytes + _CACHE_LINE, np.uint8)
    copy: Vector = np.ndarray(values.shape, values.dtype, memory, -memory.ctypes.data % _CACHE_LINE)
    copy[...] = values
    return copy


def new_records(kind: type[R], count: int) -> Sequence[R]:
    return cast(Sequence[R], np.zeros(count, kind.dtype))


def new_record(kind: type[R]) -> R:
    return new_records(kind, 1)[0]


def view_of(records: Sequence[Record] | Vector, path: str) -> Any:
    """A field of each record, by a dotted path. It follows the records, and is far quicker to read than they are."""
    return memoryview(reduce(getitem, path.split("."), cast(Any, records)))
