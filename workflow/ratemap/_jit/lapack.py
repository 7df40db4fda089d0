"""SciPy's LAPACK and BLAS for compiled code, working in place on parts of an array and without the interpreter's lock.

Each routine takes a tuple of its Fortran arguments. An array stands for its first element. Linking by name, where
ctypes would embed an address, lets numba cache the callers.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

UPPER, LEFT, RIGHT, PLAIN, TRANSPOSED = (np.uint8(ord(letter)) for letter in "ULRNT")
_POINTER = ir.IntType(8).as_pointer()


def _by_reference(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return builder.bitcast(context.make_array(kind)(context, builder, value).data, _POINTER)
    if isinstance(kind, types.Integer) and kind != types.uint8:
        value = context.cast(builder, value, kind, types.int32)
    return builder.bitcast(cgutils.alloca_once_value(builder, value), _POINTER)


def _routine(library: str, name: str) -> Any:
    symbol = f"ratemap_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def routine(typing: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            values = zip(arguments, cgutils.unpack_tuple(builder, given[0]), strict=True)
            pointers = [_by_reference(context, builder, kind, value) for kind, value in values]
            kind = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers)
            return context.get_dummy_value()

        return types.none(arguments), generate

    return intrinsic(routine)


potrf, trtri, lauum = (_routine("lapack", name) for name in ("dpotrf", "dtrtri", "dlauum"))
gemm, symm, syrk, trmm = (_routine("blas", name) for name in ("dgemm", "dsymm", "dsyrk", "dtrmm"))
