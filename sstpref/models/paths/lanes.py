"""Four numbers at a time, for compiled code.

The filter's loops are too short for Numba to vectorise unaided. A value of the type here is one LLVM vector, which
takes ``+`` and ``*`` with another or with a float. Arrays are C-contiguous tables of float64, and no index is checked.
Numba's cache does not notice a change to this file: after one, delete ``__pycache__``.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from sstpref.compiled import intrinsic

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def aligned_zeros(rows: int, columns: int) -> NDArray[np.float64]:
    """A table in which no vector straddles two lines of the cache."""
    flat = np.zeros(rows * columns + LANES)
    skip = -(flat.ctypes.data // flat.itemsize) % LANES
    return flat[skip : skip + rows * columns].reshape(rows, columns)


class _Lanes(types.Type):
    pass


_lanes = _Lanes(name="sstpref_lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


def _define(operation: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_as_vector(builder, value) for value in arguments), flags=["contract"])

    operands = [(_lanes, _lanes), (types.float64, _lanes)]
    type_callable(operation)(lambda context: lambda left, right: _lanes if (left, right) in operands else None)
    for pair in operands:
        lower_builtin(operation, *pair)(lower)


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, arguments[0])
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, table, arguments[1:3]), _VECTOR.as_pointer()
    )


def _is_table(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C")


@intrinsic
def window(typing: Any, table: Any, first: Any, rows: Any, columns: Any) -> Any:
    """``table[first : first + rows]``, which has these ``columns``. The compiler makes use of any that are constant."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, first, rows, columns = arguments
        start = builder.gep(context.make_array(table)(context, builder, whole).data, [builder.mul(first, columns)])
        part, item = context.make_array(table)(context, builder), cgutils.intp_t(8)
        strides = [builder.mul(columns, item), item]
        context.populate_array(part, data=start, shape=[rows, columns], strides=strides, itemsize=item, meminfo=None)
        return part._getvalue()

    return (table(table, types.intp, types.intp, types.intp), lower) if _is_table(table) else None


@intrinsic
def load(typing: Any, table: Any, row: Any, column: Any) -> Any:
    """``table[row, column : column + LANES]``."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return (_lanes(table, types.intp, types.intp), lower) if _is_table(table) else None


@intrinsic
def store(typing: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    """``table[row, column : column + LANES] = value``."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(_as_vector(builder, arguments[3]), _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(table, types.intp, types.intp, value), lower) if _is_table(table) else None


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while half := vector.type.count // 2:
            mask = ir.VectorType(cgutils.int32_t, half)
            low, high = (builder.shuffle_vector(vector, vector, mask(list(range(a, a + half)))) for a in (0, half))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, cgutils.int32_t(0))

    return types.float64(_lanes), lower
