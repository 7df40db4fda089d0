"""Write LLVM code for two things that numba lacks: in-place calls of LAPACK, and explicit vector instructions.

lapack.py and vectors.py say what each operation does, in plain Python, and run that version if this module cannot load.
"""

from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils

_intrinsic: Any = extending.intrinsic
_POINTER = ir.IntType(8).as_pointer()
_INDEX = ir.IntType(32)
# LLVM splits a vector of 32 numbers to suit any processor. Most have registers for 8.
_WIDTH, _NATIVE_WIDTH = 32, 8
_FLOATS = ir.VectorType(ir.FloatType(), _WIDTH)


def _by_reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit code for a pointer to a Fortran argument: an array's data, or a scalar copied to the stack."""
    if isinstance(kind, types.Array):
        return builder.bitcast(context.make_array(kind)(context, builder, value).data, _POINTER)
    if isinstance(kind, types.Integer) and kind != types.uint8:
        value = context.cast(builder, value, kind, types.int32)
    return builder.bitcast(cgutils.alloca_once_value(builder, value), _POINTER)


def fortran_routine(name: str, address: int) -> Any:
    """Return a function for compiled code that passes a tuple of arguments, by reference, to the routine at `address`.

    The routine is linked by name, where ctypes would embed its address, so numba can cache the callers.
    """
    symbol = f"ratemap_{name}"
    binding.add_symbol(symbol, address)

    def routine(_: Any, arguments: Any) -> Any:
        """Return the signature and the code generator of a call with this tuple of arguments."""

        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            """Emit the call to the Fortran routine, with a pointer to each argument."""
            values = zip(arguments, cgutils.unpack_tuple(builder, given[0]), strict=True)
            pointers = [_by_reference(context, builder, kind, value) for kind, value in values]
            kind = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers)
            return context.get_dummy_value()

        return types.none(arguments), generate

    return _intrinsic(routine)


class _VectorType(types.Type):
    pass


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        """Represent the vector type in LLVM as 32 single-precision numbers."""
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _VectorType("ratemap.vector")


def _row_pointer(context: Any, builder: Any, signature: Any, table: Any, row: Any) -> Any:
    """Emit code for a pointer to one row of a float32 table, typed as a vector."""
    data = context.make_array(signature.args[0])(context, builder, table).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


def _broadcast(builder: Any, number: Any, width: int) -> Any:
    """Emit code for a vector that repeats `number` in each of `width` lanes."""
    first = builder.insert_element(ir.VectorType(number.type, width)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))


@_intrinsic
def _load(_: Any, table: Any, row: Any) -> Any:
    """Define the numba intrinsic that loads one row of a float32 table as a vector."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        """Emit the vector load."""
        return builder.load(_row_pointer(context, builder, signature, *given), align=4)

    return _VECTOR(table, types.intp), generate


@_intrinsic
def _store(_: Any, table: Any, row: Any, values: Any) -> Any:
    """Define the numba intrinsic that stores a vector in one row of a float32 table."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        """Emit the vector store."""
        builder.store(given[2], _row_pointer(context, builder, signature, *given[:2]), align=4)

    return types.void(table, types.intp, _VECTOR), generate


@_intrinsic
def _add(_: Any, left: Any, right: Any) -> Any:
    """Define the numba intrinsic that adds two vectors elementwise."""
    return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, given: builder.fadd(*given)


@_intrinsic
def _subtract(_: Any, left: Any, right: Any) -> Any:
    """Define the numba intrinsic that subtracts one vector from another elementwise."""
    return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, given: builder.fsub(*given)


@_intrinsic
def _subtract_multiple(_: Any, values: Any, factor: Any, others: Any) -> Any:
    """Define the numba intrinsic for `values - factor * others`, with two vectors and a number."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        """Emit a multiplication and a subtraction that may be fused."""
        product = builder.fmul(_broadcast(builder, given[1], _WIDTH), given[2], flags=["contract"])
        return builder.fsub(given[0], product, flags=["contract"])

    return _VECTOR(_VECTOR, types.float32, _VECTOR), generate


@_intrinsic
def _any_above(_: Any, values: Any, level: Any) -> Any:
    """Define the numba intrinsic that tests whether any element of a vector exceeds `level`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        """Emit the comparison of the lanes' maxima with the level."""
        # Taking the maximum first spares the processor from packing 32 comparisons into one number.
        greatest = levels = _broadcast(builder, given[1], _NATIVE_WIDTH)
        for start in range(0, _WIDTH, _NATIVE_WIDTH):
            lanes = ir.VectorType(_INDEX, _NATIVE_WIDTH)(list(range(start, start + _NATIVE_WIDTH)))
            part = builder.shuffle_vector(given[0], given[0], lanes)
            greatest = builder.select(builder.fcmp_ordered(">", part, greatest), part, greatest)
        bits = builder.bitcast(builder.fcmp_ordered(">", greatest, levels), ir.IntType(_NATIVE_WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_VECTOR, types.float32), generate
