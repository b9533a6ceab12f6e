"""Eight single-precision values at once, for the few loops that take most of the time.

The compiler vectorises a plain loop for long arrays, and ours are short. Lanes can be added, subtracted and
multiplied. Uncompiled, they are small numpy arrays.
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
LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def load(values: Vector, start: int) -> Lanes:
    return values[start : start + LANES].reshape(LANES).copy()


def put(values: Vector, start: int, lanes: Lanes) -> None:
    values[start : start + LANES] = lanes


def splat(value: float | np.float32) -> Lanes:
    return np.full(LANES, value, np.float32)


def lesser(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


def greater(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


def total(lanes: Lanes) -> Any:
    return lanes.sum()


def greatest(lanes: Lanes) -> Any:
    return lanes.max()


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    view = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        last = builder.sub(view.nitems, start.type(LANES))
        with builder.if_then(
            builder.or_(builder.icmp_signed("<", start, start.type(0)), builder.icmp_signed(">", start, last))
        ):
            context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    return builder.bitcast(builder.gep(view.data, [start]), _VECTOR.as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], *values), align=4)


def _emit_put(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature.args[0], *values[:2]), align=4)
    return context.get_dummy_value()


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(None), values[0], _INDEX(0)), [0] * LANES)


def _emit_greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, LANES)(order))


def _is_row(values: Any) -> bool:
    return isinstance(values, types.Array) and (values.dtype, values.ndim, values.layout) == (types.float32, 1, "C")


_load = intrinsic(lambda _, values, start: (_LANES(values, types.intp), _emit_load) if _is_row(values) else None)
_put = intrinsic(
    lambda _, values, start, lanes: (types.void(values, types.intp, _LANES), _emit_put) if _is_row(values) else None
)
_splat = intrinsic(lambda _, value: (_LANES(types.float32), _emit_splat))
overload(load)(lambda values, start: lambda values, start: _load(values, start))
overload(put)(lambda values, start, lanes: lambda values, start, lanes: _put(values, start, lanes))
overload(splat)(lambda value: lambda value: _splat(value))


def _reduction(function: Callable[..., Any], combine: Callable[[Any, Any, Any], Any]) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = values[0]
        for step in (4, 2, 1):
            lanes = combine(builder, lanes, _shuffled(builder, lanes, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(lanes, _INDEX(0))

    reduced = intrinsic(lambda _, lanes: (types.float32(_LANES), emit))
    overload(function)(lambda lanes: lambda lanes: reduced(lanes))


def _pairwise(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    both = intrinsic(lambda _, a, b: (_LANES(a, b), lambda context, builder, signature, values: emit(builder, *values)))
    overload(function)(lambda a, b: (lambda a, b: both(a, b)) if a == b == _LANES else None)


_pairwise(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=("contract",)))
_pairwise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=("contract",)))
_pairwise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=("contract",)))
_pairwise(lesser, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_pairwise(greater, _emit_greater)
_reduction(total, lambda builder, a, b: builder.fadd(a, b))
_reduction(greatest, _emit_greater)
