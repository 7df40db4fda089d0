"""For compiled code: `WIDTH` single-precision numbers as one value, which stays in the processor's vector registers.

LLVM splits such a value to suit any processor. Left to itself, it does not vectorise the scan's loop.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

WIDTH = 32
_NATIVE = 8
intrinsic: Any = extending.intrinsic
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)


class _Vector(types.Type):
    pass


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _Vector("ratemap.vector")


def side_by_side(maps: Any) -> Any:
    """Maps x areas as sets x areas x `WIDTH`, filled up with NaN. Each row starts on a line of the cache."""
    sets, areas = -(-len(maps) // WIDTH), maps.shape[1]
    room = np.full((sets * areas + 1) * WIDTH, np.nan, np.float32)
    start = -room.ctypes.data % (4 * WIDTH) // 4
    table = room[start : start + sets * areas * WIDTH].reshape(sets, areas, WIDTH)
    for number, own in enumerate(table):
        rows = maps[number * WIDTH : (number + 1) * WIDTH]
        own[:, : len(rows)] = rows.T
    return table


def _row(context: Any, builder: Any, signature: Any, table: Any, row: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, table).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


def _repeated(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, count)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), count)(None))


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous float32 table of `WIDTH` columns."""

    def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_row(context, builder, signature, *given), align=4)

    return _VECTOR(table, types.intp), write


@intrinsic
def store(_: Any, table: Any, row: Any, values: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _row(context, builder, signature, *given[:2]), align=4)

    return types.void(table, types.intp, _VECTOR), write


@intrinsic
def add(_: Any, left: Any, right: Any) -> Any:
    return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, given: builder.fadd(*given)


@intrinsic
def subtract(_: Any, left: Any, right: Any) -> Any:
    return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, given: builder.fsub(*given)


@intrinsic
def less_times(_: Any, values: Any, factor: Any, others: Any) -> Any:
    """values - factor x others."""

    def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        product = builder.fmul(_repeated(builder, given[1], WIDTH), given[2], flags=["contract"])
        return builder.fsub(given[0], product, flags=["contract"])

    return _VECTOR(_VECTOR, types.float32, _VECTOR), write


@intrinsic
def any_above(_: Any, values: Any, level: Any) -> Any:
    """NaN is not above. Taking the greatest first spares the processor from packing `WIDTH` answers together."""

    def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        greatest = levels = _repeated(builder, given[1], _NATIVE)
        for start in range(0, WIDTH, _NATIVE):
            places = ir.VectorType(ir.IntType(32), _NATIVE)(list(range(start, start + _NATIVE)))
            part = builder.shuffle_vector(given[0], given[0], places)
            greatest = builder.select(builder.fcmp_ordered(">", part, greatest), part, greatest)
        bits = builder.bitcast(builder.fcmp_ordered(">", greatest, levels), ir.IntType(_NATIVE))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_VECTOR, types.float32), write
