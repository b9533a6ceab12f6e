"""Eight single-precision values at once, for the few loops that take most of the time.

The compiler vectorises a plain loop for long arrays, and ours are short. Lanes can be added, subtracted and
multiplied. Wide lanes hold 32 values. Uncompiled, both are small numpy arrays.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from qtvlive.engine.records import Vector

Lanes: TypeAlias = Vector
LANES, WIDE_LANES = 8, 32
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        super().__init__(f"Lanes{count}")
        self.count = count


_LANES, _WIDE = _LanesType(LANES), _LanesType(WIDE_LANES)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind)))


def load(values: Vector, start: int) -> Lanes:
    return values[start : start + LANES].reshape(LANES).copy()


def load_wide(values: Vector, start: int) -> Lanes:
    return values[start : start + WIDE_LANES].reshape(WIDE_LANES).copy()


def put(values: Vector, start: int, lanes: Lanes) -> None:
    values[start : start + len(lanes)] = lanes


def splat(value: float | np.float32) -> Lanes:
    return np.full(LANES, value, np.float32)


def splat_wide(value: float | np.float32) -> Lanes:
    return np.full(WIDE_LANES, value, np.float32)


def bits_over(a: Lanes, b: Lanes) -> int:
    """A bit for each lane in which the first is the greater. The first lane has the lowest."""
    return sum(1 << int(lane) for lane in np.flatnonzero(a > b))


def lowest_bit(bits: int) -> int:
    """Its place. There must be one."""
    return int(bits & -bits).bit_length() - 1


def lesser(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


def greater(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


def total(lanes: Lanes) -> Any:
    return lanes.sum()


def greatest(lanes: Lanes) -> Any:
    return lanes.max()


def _vector(kind: _LanesType) -> Any:
    return ir.VectorType(ir.FloatType(), kind.count)


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: _LanesType) -> Any:
    view, start = context.make_array(signature.args[0])(context, builder, values[0]), values[1]
    if numba.config.BOUNDSCHECK:
        last = builder.sub(view.nitems, start.type(kind.count))
        with builder.if_then(
            builder.or_(builder.icmp_signed("<", start, start.type(0)), builder.icmp_signed(">", start, last))
        ):
            context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    return builder.bitcast(builder.gep(view.data, [start]), _vector(kind).as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values, signature.return_type), align=4)


def _emit_put(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values, signature.args[2]), align=4)
    return context.get_dummy_value()


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    return _shuffled(builder, builder.insert_element(_vector(kind)(None), values[0], _INDEX(0)), [0] * kind.count)


def _emit_bits_over(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(signature.args[0].count))
    return builder.zext(bits, ir.IntType(64))


def _emit_lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], ir.IntType(1)(1))


def _emit_greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, len(order))(order))


def _is_row(values: Any) -> bool:
    return isinstance(values, types.Array) and (values.dtype, values.ndim, values.layout) == (types.float32, 1, "C")


def _makers(kind: _LanesType, load: Callable[..., Any], splat: Callable[..., Any]) -> None:
    loaded = intrinsic(lambda _, values, start: (kind(values, types.intp), _emit_load) if _is_row(values) else None)
    spread = intrinsic(lambda _, value: (kind(types.float32), _emit_splat))
    overload(load)(lambda values, start: lambda values, start: loaded(values, start))
    overload(splat)(lambda value: lambda value: spread(value))


_makers(_LANES, load, splat)
_makers(_WIDE, load_wide, splat_wide)
_put = intrinsic(
    lambda _, values, start, lanes: (types.void(values, types.intp, lanes), _emit_put) if _is_row(values) else None
)
_bits_over = intrinsic(lambda _, a, b: (types.int64(a, a), _emit_bits_over))
_lowest_bit = intrinsic(lambda _, bits: (types.int64(types.int64), _emit_lowest_bit))
overload(put)(lambda values, start, lanes: lambda values, start, lanes: _put(values, start, lanes))
overload(bits_over)(lambda a, b: lambda a, b: _bits_over(a, b))
overload(lowest_bit)(lambda bits: lambda bits: _lowest_bit(bits))


def _reduction(function: Callable[..., Any], combine: Callable[[Any, Any, Any], Any]) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = values[0]
        for step in (4, 2, 1):
            lanes = combine(builder, lanes, _shuffled(builder, lanes, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(lanes, _INDEX(0))

    reduced = intrinsic(lambda _, lanes: (types.float32(_LANES), emit))
    overload(function)(lambda lanes: lambda lanes: reduced(lanes))


def _pairwise(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    both = intrinsic(lambda _, a, b: (a(a, b), lambda context, builder, signature, values: emit(builder, *values)))
    overload(function)(lambda a, b: (lambda a, b: both(a, b)) if a == b and isinstance(a, _LanesType) else None)


_pairwise(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=("contract",)))
_pairwise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=("contract",)))
_pairwise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=("contract",)))
_pairwise(lesser, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_pairwise(greater, _emit_greater)
_reduction(total, lambda builder, a, b: builder.fadd(a, b))
_reduction(greatest, _emit_greater)
