"""Call SciPy's LAPACK and BLAS from kernels, in place on parts of an array and without the interpreter's lock.

Each routine takes one tuple of its Fortran arguments, in which an array stands for a pointer to its first element.
"""

import ctypes
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ratemap._jit.fallback import intrinsics

UPPER, LEFT, RIGHT, PLAIN, TRANSPOSED = (np.uint8(ord(letter)) for letter in "ULRNT")


def _routine(library: str, name: str) -> Any:
    """Return a caller of SciPy's named BLAS or LAPACK routine: an intrinsic if possible, or else by ctypes."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    if intrinsics:
        return intrinsics.fortran_routine(name, address)

    def call(arguments: tuple[Any, ...]) -> None:
        """Call the routine through ctypes, passing each argument by reference."""
        arrays = [np.asarray(value, np.int32 if isinstance(value, int | np.int64) else None) for value in arguments]
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)(*(array.ctypes.data for array in arrays))

    return call


potrf, trtri, lauum = (_routine("lapack", name) for name in ("dpotrf", "dtrtri", "dlauum"))
gemm, symm, syrk, trmm = (_routine("blas", name) for name in ("dgemm", "dsymm", "dsyrk", "dtrmm"))
